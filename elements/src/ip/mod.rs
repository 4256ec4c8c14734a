//! IPv4.

pub(crate) mod address_list;
mod address_place;
mod check_ip_header;
mod check_transport_header;
mod dec_ip_ttl;
mod dscp;
pub(crate) mod failures;
mod filter;
mod fix_ip_src;
pub(crate) mod flow_hash;
pub(crate) mod fused;
mod get_ip_address;
mod icmp_error;
mod icmp_ping_responder;
mod icmp_ping_source;
mod ip_encap;
mod ip_fragmenter;
mod ip_gw_options;
mod ip_mirror;
mod ip_reassembler;
mod lookup;
mod mark_ip_header;
pub(crate) mod options;
mod outer_header;
mod partial_payload;
mod round_trips;
mod segment;
mod set_ip_address;
mod set_ip_checksum;
mod set_ip_dscp;
mod set_tcp_checksum;
mod set_udp_checksum;
mod store_ip_address;
mod strip_ip_header;
mod udp_ip_encap;

use check_transport_header::{CheckTransportHeader, OfIcmp, OfTcp, OfUdp};
use engine::{Reason, Registry};
pub(crate) use filter::Predicate;
pub(crate) use lookup::register_ip6 as register_ip6_lookups;
pub(crate) use outer_header::Fields;

const NOT_IP: Reason = Reason("no IP header");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<dec_ip_ttl::DecIpTtl>();
    registry.add::<check_ip_header::CheckIpHeader>();
    registry.add::<mark_ip_header::MarkIpHeader>();
    registry.add::<strip_ip_header::StripIpHeader>();
    registry.add::<get_ip_address::GetIpAddress>();
    registry.add::<set_ip_address::SetIpAddress>();
    registry.add::<store_ip_address::StoreIpAddress>();
    registry.add::<ip_gw_options::IpGwOptions>();
    registry.add::<fix_ip_src::FixIpSrc>();
    registry.add::<ip_fragmenter::IpFragmenter>();
    registry.add::<ip_encap::IpEncap>();
    registry.add::<udp_ip_encap::UdpIpEncap>();
    registry.add::<ip_mirror::IpMirror>();
    registry.add::<set_ip_dscp::SetIpDscp>();
    registry.add::<set_ip_checksum::SetIpChecksum>();
    registry.add::<set_udp_checksum::SetUdpChecksum>();
    registry.add::<set_tcp_checksum::SetTcpChecksum>();
    registry.add::<CheckTransportHeader<OfUdp>>();
    registry.add::<CheckTransportHeader<OfTcp>>();
    registry.add::<CheckTransportHeader<OfIcmp>>();
    registry.add::<ip_reassembler::IpReassembler>();
    lookup::register(registry);
    registry.add::<icmp_error::IcmpError>();
    registry.add::<icmp_ping_responder::IcmpPingResponder>();
    registry.add::<icmp_ping_source::IcmpPingSource>();
    registry.add::<filter::IpClassifier>().add::<filter::IpFilter>();
}
