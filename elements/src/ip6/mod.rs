//! IPv6.

mod check_ip6_header;
mod dec_ip6_hlim;
mod get_ip6_address;
mod icmp6_error;
mod ip6_nd_advertiser;
mod ip6_nd_solicitor;

use std::net::Ipv6Addr;

use engine::{Packet, Reason, Registry, anno};

const NOT_IP6: Reason = Reason("no IPv6 header");

/// The IPv6 destination annotation.
#[inline(always)]
fn next_hop(packet: &Packet) -> Ipv6Addr {
    packet.anno::<[u8; 16]>(anno::DST_IP).into()
}

pub(crate) fn register(registry: &mut Registry) {
    crate::ip::register_ip6_lookups(registry);
    registry
        .add::<check_ip6_header::CheckIp6Header>()
        .add::<dec_ip6_hlim::DecIp6Hlim>()
        .add::<get_ip6_address::GetIp6Address>()
        .add::<icmp6_error::Icmp6Error>()
        .add::<ip6_nd_advertiser::Ip6NdAdvertiser>()
        .add::<ip6_nd_solicitor::Ip6NdSolicitor>();
}
