//! A hash of a packet's flow, to spread flows over paths.
//!
//! It has no secret, so that every worker, and every router in front of the same paths, agrees.

use std::net::{Ipv4Addr, Ipv6Addr};

use engine::flows::Family;
use wire::ethernet::{IPV4, IPV6};

use crate::io::capture::LinkType;

/// Spreads each bit of `value` over all of the result.
#[inline(always)]
pub fn mix(value: u64) -> u64 {
    let fold = |value: u64, factor: u64| {
        let product = u128::from(value) * u128::from(factor);
        product as u64 ^ (product >> 64) as u64
    };
    fold(fold(value, 0x9e37_79b9_7f4a_7c15), 0xd6e8_feb8_6659_fd93)
}

#[inline(always)]
fn of_family<A: Family<W>, const W: usize>(packet: &[u8]) -> Option<u64> {
    let datagram = A::read(packet)?;
    // Only the first fragment has ports, and all must go one way.
    let rest = match datagram.fragment {
        Some(_) => 0,
        None => {
            let [from, to] = datagram.ports().unwrap_or_default().map(u64::from);
            u64::from(datagram.protocol) << 32 | from << 16 | to
        }
    };
    Some(A::key(datagram.addresses, rest).into_iter().fold(0, |hash, word| mix(hash ^ word)))
}

/// Of an IP packet's addresses, protocol and ports. It is 0 for anything else.
#[inline(always)]
pub fn of_packet(packet: &[u8]) -> u64 {
    of_family::<Ipv4Addr, 2>(packet).or_else(|| of_family::<Ipv6Addr, 5>(packet)).unwrap_or(0)
}

/// Of the IP packet in an Ethernet frame, or else of the frame's addresses.
#[inline]
pub fn of_frame(frame: &[u8]) -> u64 {
    match LinkType::ETHERNET.network(frame) {
        Ok((IPV4 | IPV6, start)) => of_packet(&frame[start..]),
        _ => frame.iter().take(12).fold(0, |hash, &byte| mix(hash ^ u64::from(byte))),
    }
}
