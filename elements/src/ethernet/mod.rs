//! Ethernet, VLANs and ARP.

use engine::Registry;

pub(crate) fn register(_registry: &mut Registry) {}
