//! The DSCP and ECN bits of a frame's IP packet, as a tunnel treats them: both are copied to the outer
//! header, and only ECN comes back from it (RFC 8926, section 4.4.2, and RFC 6040).

use crate::ethernet::{HEADER, IPV4, IPV6, QINQ, VLAN};
use crate::{Ipv4, checksum};

const ECN: u8 = 0b11;
const NOT_ECT: u8 = 0b00;
const ECT_1: u8 = 0b01;
const ECT_0: u8 = 0b10;
const CE: u8 = 0b11;

/// Where the EtherType of an untagged frame is.
const ETHER_TYPE: usize = HEADER - 2;
const TAG: usize = 4;
/// The class stands this far from the low end of an IPv6 header's first 16 bits.
const IPV6_SHIFT: u32 = 4;

/// The place of the EtherType behind any tags, that type, and the 16 bits after it.
fn behind_tags(frame: &[u8]) -> Option<(usize, u16, u16)> {
    let mut at = ETHER_TYPE;
    loop {
        let &[a, b, c, d] = frame.get(at..)?.first_chunk()?;
        match u16::from_be_bytes([a, b]) {
            VLAN | QINQ => at += TAG,
            ether_type => return Some((at, ether_type, u16::from_be_bytes([c, d]))),
        }
    }
}

#[inline(never)]
fn of_any(frame: &[u8]) -> Option<u8> {
    match behind_tags(frame)? {
        (_, IPV4, first) => Some(first as u8),
        (_, IPV6, first) => Some((first >> IPV6_SHIFT) as u8),
        _ => None,
    }
}

/// IPv4's type of service or IPv6's traffic class, behind any VLAN tags. It is 0 for other frames.
#[inline(always)]
pub fn of(frame: &[u8]) -> u8 {
    match frame.first_chunk() {
        Some::<&[u8; 16]>(&[.., a, b, _, class]) if [a, b] == IPV4.to_be_bytes() => class,
        _ => of_any(frame).unwrap_or(0),
    }
}

#[inline(always)]
fn is_ipv6(packet: &[u8]) -> bool {
    packet.first().is_some_and(|first| first >> 4 == 6)
}

/// As [`of`], for a packet that starts with its IP header.
#[inline(always)]
pub fn of_packet(packet: &[u8]) -> u8 {
    let first = packet.first_chunk().map_or(0, |&bytes| u16::from_be_bytes(bytes));
    (if is_ipv6(packet) { first >> IPV6_SHIFT } else { first }) as u8
}

/// A router marked a tunnel whose packet cannot carry the mark, and so must be dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Congested;

/// Passes on to a frame the ECN mark of the tunnel that it has left, whose class was `outer`.
#[inline(always)]
pub fn inherit_mark(frame: &mut [u8], outer: u8) -> Result<(), Congested> {
    if matches!(outer & ECN, ECT_1 | CE) { mark(frame, outer & ECN) } else { Ok(()) }
}

/// As [`inherit_mark`], for a packet that starts with its IP header.
#[inline(always)]
pub fn inherit_mark_in_packet(packet: &mut [u8], outer: u8) -> Result<(), Congested> {
    if !matches!(outer & ECN, ECT_1 | CE) {
        return Ok(());
    }
    mark_packet(packet, is_ipv6(packet), outer & ECN)
}

#[inline(never)]
fn mark(frame: &mut [u8], outer: u8) -> Result<(), Congested> {
    match behind_tags(frame) {
        Some((at, kind @ (IPV4 | IPV6), _)) => {
            mark_packet(&mut frame[at + 2..], kind == IPV6, outer)
        }
        _ => Ok(()),
    }
}

#[inline(never)]
fn mark_packet(packet: &mut [u8], is_ipv6: bool, outer: u8) -> Result<(), Congested> {
    let Some(old) = packet.first_chunk().map(|&it| u16::from_be_bytes(it)) else { return Ok(()) };
    let inner = if is_ipv6 { old >> IPV6_SHIFT } else { old } as u8;
    let changed_bits = match (inner & ECN, outer) {
        (NOT_ECT, CE) => return Err(Congested),
        (ECT_0, _) | (ECT_1, CE) => u16::from(inner & ECN ^ outer),
        _ => return Ok(()),
    };
    if is_ipv6 {
        packet[..2].copy_from_slice(&(old ^ changed_bits << IPV6_SHIFT).to_be_bytes());
    } else if let Ok(mut ip) = Ipv4::new(packet) {
        let new = old ^ changed_bits;
        ip.set_tos(new as u8);
        ip.set_checksum(checksum::update(ip.checksum(), old, new));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;
    use crate::{ipv4, ipv6};

    /// IPv4 and IPv6, under up to two tags.
    fn frames(class: u8) -> Vec<Vec<u8>> {
        let four = ipv4::header(Ipv4Addr::LOCALHOST, Ipv4Addr::BROADCAST, 17, class, 9, 0);
        let mut six = ipv6::header(Ipv6Addr::LOCALHOST, Ipv6Addr::LOCALHOST, 17, 9, 0);
        (six[0], six[1]) = (0x60 | class >> 4, class << 4 | 0xa);
        let packets = [[&[8, 0], &four[..]].concat(), [&[0x86, 0xdd], &six[..]].concat()];
        let tags: [&[u8]; 3] = [&[], &[0x81, 0, 8, 0], &[0x88, 0xa8, 0, 7, 0x81, 0, 0, 5]];
        let tagged =
            |tags: &[u8]| packets.clone().map(|packet| [&[2; 12], tags, &packet[..]].concat());
        tags.into_iter().flat_map(tagged).collect()
    }

    #[test]
    fn marks_come_back_as_in_rfc_6040_and_the_dscp_does_not() {
        let order = [NOT_ECT, ECT_0, ECT_1, CE];
        // Figure 4: a row for each inner mark, and a column for each outer one.
        let table = [
            [Some(NOT_ECT), Some(NOT_ECT), Some(NOT_ECT), None],
            [ECT_0, ECT_0, ECT_1, CE].map(Some),
            [ECT_1, ECT_1, ECT_1, CE].map(Some),
            [CE, CE, CE, CE].map(Some),
        ];
        for dscp in [0, 46 << 2, 0xfc] {
            for (inner, row) in order.into_iter().zip(table) {
                for (outer, result) in order.into_iter().zip(row) {
                    for (form, mut frame) in frames(dscp | inner).into_iter().enumerate() {
                        assert_eq!(of(&frame), dscp | inner);
                        let left = inherit_mark(&mut frame, 0x28 | outer).ok().map(|()| frame);
                        assert_eq!(left, result.map(|ecn| frames(dscp | ecn).remove(form)));
                    }
                }
            }
        }
    }

    #[test]
    fn other_frames_have_no_class_and_cut_ones_do_no_harm() {
        let mut arp = [&[2; 12][..], &[8, 6], &[0xfe; 28]].concat();
        let before = arp.clone();
        assert_eq!((of(&arp), inherit_mark(&mut arp, CE), arp), (0, Ok(()), before));
        for mut frame in frames(ECT_0) {
            for length in 0..frame.len() {
                assert_eq!(inherit_mark(&mut frame[..length], CE), Ok(()));
            }
        }
    }
}
