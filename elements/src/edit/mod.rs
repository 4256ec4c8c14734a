//! Changing a packet's bytes, length and marks, whatever its protocol.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
