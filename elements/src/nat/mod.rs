//! Address and port translation.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
