//! The transport part of a marked IPv4 packet, for the elements that check or set its checksum.

use engine::prelude::*;
use wire::checksum::Sum;
use wire::{Ipv4, Tcp, ipv4, udp};

use super::options;

pub const BAD_LENGTH: Reason = Reason("bad packet length");

/// The length that the IP header gives its payload.
#[inline(always)]
pub fn stated_length(ip: &Ipv4<&[u8]>) -> Result<usize, Reason> {
    usize::from(ip.total_len()).checked_sub(ip.header_len()).ok_or(BAD_LENGTH)
}

/// The length of the TCP, UDP or ICMP header at the transport mark; 0 for anything else.
pub fn header_length(packet: &Packet) -> usize {
    match Ipv4::new(packet.network())
        .ok()
        .filter(|ip| ip.fragment_offset() == 0)
        .map(|ip| ip.protocol())
    {
        Some(ipv4::TCP) => {
            Tcp::new(packet.transport()).map_or(packet.transport().len(), |tcp| tcp.header_len())
        }
        Some(ipv4::UDP | ipv4::ICMP) => udp::HEADER,
        _ => 0,
    }
}

/// The checksum of the pseudo-header and the first `length` bytes from the transport mark.
#[inline(always)]
pub fn checksum(packet: &Packet, length: usize) -> Result<u16, Reason> {
    let ip = Ipv4::new(packet.network()).map_err(|_| BAD_LENGTH)?;
    let bytes = packet.transport().get(..length).ok_or(BAD_LENGTH)?;
    let has_options = ip.header_len() > ipv4::HEADER;
    let destination = if has_options { options::final_destination(&ip) } else { ip.destination() };
    Ok(Sum::pseudo_v4(ip.source(), destination, ip.protocol(), length as u16).bytes(bytes).finish())
}
