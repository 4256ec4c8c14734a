//! Telling a host that its packet will not fit in a tunnel.

use control::network::ROOM_FOR_TAGS;
use engine::prelude::*;
use wire::{Ethernet, Icmp, Ipv4, Ipv6, ethernet, icmp, icmpv6, ipv4, ipv6};

use crate::io::capture::LinkType;

pub const TOO_BIG: Reason = Reason("too big for the network");

/// As much of the packet as fits the shortest datagram that every IPv4 host accepts.
const QUOTED: usize = 576 - ipv4::HEADER - icmp::HEADER;
const HOPS: u8 = 64;

/// Whether a frame holds more than `mtu` bytes after its header and VLAN tags.
#[inline]
pub fn exceeds(frame: &[u8], mtu: u16) -> bool {
    let longest = |header: usize| header + usize::from(mtu);
    frame.len() > longest(ethernet::HEADER) && {
        let header = LinkType::ETHERNET.network(frame).map_or(0, |(_, header)| header);
        frame.len() > longest(header.min(ethernet::HEADER + usize::from(ROOM_FOR_TAGS)))
    }
}

/// The ICMP error for a frame that [`exceeds`] the MTU, if it is due one. The switch has no address
/// among the hosts, so it answers in the name of the destination.
pub fn answer(frame: &[u8], mtu: u16, cx: &mut Context) -> Option<Packet> {
    let link = Ethernet::new(frame).ok().filter(|link| !link.destination().is_group())?;
    let (ether_type, start) = LinkType::ETHERNET.network(frame).ok()?;
    let quote = frame[start..].get(..QUOTED)?;
    let mut message = [0; icmp::HEADER + QUOTED];
    message[icmp::HEADER..].copy_from_slice(quote);
    let length = message.len() as u16;
    let mut view = Icmp::new(&mut message[..]).ok()?;
    view.set_mtu(mtu);
    let header: &[u8] = match ether_type {
        ethernet::IPV4 => {
            let ip = Ipv4::checked(&frame[start..]).ok()?;
            let is_error = ip.protocol() == ipv4::ICMP
                && ip.payload().first().is_some_and(|&kind| icmp::is_error(kind));
            if ip.fragment_offset() > 0 || is_error {
                return None;
            }
            view.set_kind(icmp::UNREACHABLE);
            view.set_code(icmp::NEEDS_FRAGMENTATION);
            view.fill_checksum();
            &ipv4::header(ip.destination(), ip.source(), ipv4::ICMP, 0, HOPS, length)
        }
        ethernet::IPV6 => {
            let ip = Ipv6::checked(&frame[start..]).ok()?;
            view.set_kind(icmpv6::TOO_BIG);
            view.set_checksum(icmpv6::checksum(ip.destination(), ip.source(), view.bytes()));
            &ipv6::header(ip.destination(), ip.source(), ipv6::ICMP, HOPS, length)
        }
        _ => return None,
    };
    let mut packet = cx.alloc(start + header.len() + message.len())?;
    let addresses = [link.source().0, link.destination().0];
    let parts = [addresses.as_flattened(), &frame[12..start], header, &message];
    packet
        .data_mut()
        .iter_mut()
        .zip(parts.into_iter().flatten())
        .for_each(|(to, from)| *to = *from);
    Some(packet)
}
