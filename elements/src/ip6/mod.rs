//! IPv6.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
