//! The DIFANE switch.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
