//! IPv6.

mod address_translator;
mod check_ip6_header;
mod dec_ip6_hlim;
mod encap;
mod fragment_header;
mod get_ip6_address;
mod icmp6_error;
mod ip6_fragmenter;
mod ip6_mirror;
mod ip6_nd_advertiser;
mod ip6_nd_solicitor;
mod ip6_print;
mod mark_ip6_header;
mod protocol_translator;
mod set_ip6_address;
mod set_ip6_dscp;

use std::net::Ipv6Addr;

use engine::{Packet, Reason, Registry, anno};

const NOT_IP6: Reason = Reason("no IPv6 header");

/// The IPv6 destination annotation.
#[inline(always)]
fn next_hop(packet: &Packet) -> Ipv6Addr {
    packet.anno::<[u8; 16]>(anno::DST_IP).into()
}

/// The protocol and the bytes after the extension headers of an IPv6 packet, unless it is a later fragment.
fn upper_layer(packet: &mut [u8]) -> Option<(u8, &mut [u8])> {
    let ip = wire::Ipv6::new(&*packet).ok()?;
    let (protocol, bytes) = ip.upper_layer()?;
    let end = wire::ipv6::HEADER + ip.payload().len();
    let start = end - bytes.len();
    Some((protocol, &mut packet[start..end]))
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
    registry.add::<encap::Ip6Encap>();
    registry.add::<encap::UdpIp6Encap>();
    registry.add::<ip6_fragmenter::Ip6Fragmenter>();
    registry.add::<ip6_mirror::Ip6Mirror>();
    registry.add::<ip6_print::Ip6Print>();
    registry.add::<mark_ip6_header::MarkIp6Header>();
    registry.add::<set_ip6_address::SetIp6Address>();
    registry.add::<set_ip6_dscp::SetIp6Dscp>();
    registry.add::<address_translator::AddressTranslator>();
    registry.add::<protocol_translator::ProtocolTranslator<true>>();
    registry.add::<protocol_translator::ProtocolTranslator<false>>();
}
