//! Elements that configure and drive the router, and carry no packets.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
