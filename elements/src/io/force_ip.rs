//! Finding the IP header of a packet from a file or a device, for `FORCE_IP`.

use engine::prelude::*;
use wire::{Ipv4, ethernet, ipv4};

use super::capture::LinkType;

pub(super) const NOT_IP: Reason = Reason("not IP");
const IPV6_HEADER: usize = 40;
const VLAN_TAG: usize = 4;

/// Marks the IPv4 or IPv6 header and sets the destination annotation, if there is a whole header.
/// As in Click, it may lie behind one VLAN tag, but not two.
pub(super) fn mark_ip(packet: &mut Packet, link: LinkType) -> Result<(), Reason> {
    let Ok((ethernet::IPV4 | ethernet::IPV6, offset)) = link.network(packet.data()) else {
        return Err(NOT_IP);
    };
    if link == LinkType::ETHERNET && offset > ethernet::HEADER + VLAN_TAG {
        return Err(NOT_IP);
    }
    let bytes = &packet.data()[offset..];
    let ip = Ipv4::new(bytes).map_err(|_| NOT_IP)?;
    match ip.version_and_length() >> 4 {
        4 if (ipv4::HEADER..=bytes.len()).contains(&ip.header_len()) => {
            let (length, destination) = (ip.header_len(), ip.destination());
            packet.mark_network(offset, length);
            packet.set_dst_ip(destination);
        }
        6 if bytes.len() >= IPV6_HEADER => packet.mark_network(offset, IPV6_HEADER),
        _ => return Err(NOT_IP),
    }
    Ok(())
}
