//! Queues, the tasks that empty them, shapers and schedulers.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
