//! IPv4.

mod dec_ip_ttl;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<dec_ip_ttl::DecIpTtl>();
}
