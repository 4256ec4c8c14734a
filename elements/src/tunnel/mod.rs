//! VXLAN, GRE and GTP-U.
//!
//! `VXLANTunnel`, `GRETunnel` and `GTPTunnel` are one `gateway`, which puts packets into tunnels
//! (`sending`) and takes them out (`receiving`), by one `table` of `endpoint`s. They differ in
//! `format`, and share the `underlay`'s IP and UDP headers. The other elements are FastClick's,
//! which add or remove one header alone.

mod check_gre_header;
mod endpoint;
mod format;
#[macro_use]
mod gateway;
mod gre_encap;
mod gre_tunnel;
mod gtp_decap;
mod gtp_encap;
mod gtp_tunnel;
mod receiving;
mod sending;
mod strip_gre_header;
mod table;
mod underlay;
mod vxlan_tunnel;

use engine::{Packet, Reason, Registry};
use gateway::Tunnels;
use wire::{Ipv4, Ipv6, ipv6};

const MALFORMED: Reason = Reason("malformed tunnel");
const NOT_TUNNEL: Reason = Reason("not such a tunnel");
const FRAGMENT: Reason = Reason("fragment of a tunnel");
const BAD_CHECKSUM: Reason = Reason("bad tunnel checksum");
const UNKNOWN: Reason = Reason("unknown tunnel");
const WRONG_PAYLOAD: Reason = Reason("wrong payload for the tunnel");
const SPOOFED: Reason = Reason("address not of the tunnel");
const SIGNALLING: Reason = Reason("GTP signalling");
const CONGESTED: Reason = Reason("congestion without ECN");
const NO_ENDPOINT: Reason = Reason("no tunnel for the packet");
const TOO_BIG: Reason = Reason("too big for the tunnel");

/// Makes the data start at the network header, if that is marked within it.
#[inline(always)]
fn strip_to_network(packet: &mut Packet) {
    packet.strip(network_start(packet));
}

#[inline(always)]
fn network_start(packet: &Packet) -> usize {
    packet.network_offset().map_or(0, |offset| offset.max(0) as usize).min(packet.len())
}

/// Marks the IP header at `start`, and makes its destination the next hop.
#[inline(always)]
fn mark_ip(packet: &mut Packet, start: usize) {
    let bytes = packet.data().get(start..).unwrap_or_default();
    if let Ok(ip) = Ipv4::checked(bytes) {
        let (length, destination) = (ip.header_len(), ip.destination());
        packet.mark_network(start, length);
        packet.set_dst_ip(destination);
    } else if let Ok(ip) = Ipv6::checked(bytes) {
        let destination = ip.destination();
        packet.mark_network(start, ipv6::HEADER);
        packet.set_anno(engine::anno::DST_IP, destination.octets());
    } else {
        // The marks would still be the outer headers'.
        packet.set_network(isize::MIN);
        packet.set_transport(isize::MIN);
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry
        .add::<Tunnels<vxlan_tunnel::Vxlan>>()
        .add::<Tunnels<gre_tunnel::Gre>>()
        .add::<Tunnels<gtp_tunnel::Gtp>>()
        .add::<gre_encap::GreEncap>()
        .add::<check_gre_header::CheckGreHeader>()
        .add::<strip_gre_header::StripGreHeader>()
        .add::<gtp_encap::GtpEncap>()
        .add::<gtp_decap::GtpDecap>();
}
