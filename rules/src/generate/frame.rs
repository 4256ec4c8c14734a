//! A frame for a key.

use wire::ipv6::{is_extension, may_be_extension};

use crate::space::ether_type::{ARP, IPV4, IPV6, NONE, RARP};
use crate::space::protocol::{ICMP, ICMPV6, IPV6_FRAGMENT, SCTP, TCP, UDP};
use crate::space::{Header, frag};
use crate::{Field, Key};

const HOPS: u8 = 64;
const IPV6_NO_NEXT_HEADER: u8 = 59;
const EXPERIMENTAL_ETHER_TYPE: u16 = 0x88b5;
/// Where later fragments lie, in units of eight bytes.
const LATER_OFFSET: u16 = 185;
const MAX_LENGTH: usize = 65_535;

/// A valid frame with this key, of `length` bytes or as many more as its headers need, and at
/// most 65,535. IP, TCP, UDP and ICMP checksums are right; SCTP's is left zero.
///
/// What no packet can carry is coerced: fields that the packet's kind lacks are lost, EtherType 0
/// becomes IPv4, and a type or protocol that names a tag or an extension header becomes an opaque
/// one. [`Key::parse`] gives the key that the frame really has.
///
/// A field that is zero gets its [usual](Key::usual) value, so a key need not name a TTL.
pub fn frame(key: &Key, length: usize) -> Vec<u8> {
    let kind = Some(key.get(Field::DlType)).filter(|&kind| kind != 0).unwrap_or(IPV4.into());
    exact_frame(&key.with(Field::DlType, kind).or_usual(), length)
}

/// As [`frame`], but a field that is zero stays so.
pub fn exact_frame(key: &Key, length: usize) -> Vec<u8> {
    let length = length.min(MAX_LENGTH);
    let mut out = Vec::with_capacity(length);
    out.extend(filled(Header::Ethernet, key, vec![0; 12]));
    if key.has(Header::Tag) {
        out.extend([0x81, 0x00]);
        out.extend(filled(Header::Tag, key, vec![0; 2]));
    }
    let room = length.saturating_sub(out.len() + 2);
    let (ether_type, payload) = match key.get(Field::DlType) as u16 {
        0 | IPV4 => (IPV4, ipv4(key, room)),
        IPV6 => (IPV6, ipv6(key, room)),
        kind @ (ARP | RARP) => (kind, arp(key)),
        ..=NONE => (room.min(1500) as u16, Vec::new()),
        0x8100 | 0x88a8 => (EXPERIMENTAL_ETHER_TYPE, Vec::new()),
        other => (other, Vec::new()),
    };
    out.extend(ether_type.to_be_bytes());
    out.extend(payload);
    out.resize(out.len().max(length), 0);
    out
}

/// A header's bytes, with every field that has a place in it.
fn filled(header: Header, key: &Key, mut bytes: Vec<u8>) -> Vec<u8> {
    for field in Field::ALL {
        for place in field.row().places.iter().filter(|place| place.header == header) {
            place.write(&mut bytes, key.get(field));
        }
    }
    bytes
}

fn put(out: &mut Vec<u8>, key: &Key, fields: &[Field]) {
    for &field in fields {
        out.extend(&key.get(field).to_be_bytes()[16 - field.bits() as usize / 8..]);
    }
}

/// Whether the key is of a first fragment, and whether of a later one.
fn fragment(key: &Key) -> (bool, bool) {
    let state = key.get(Field::Frag) as u8;
    (state == frag::ANY, state & frag::LATER != 0)
}

fn arp(key: &Key) -> Vec<u8> {
    let mut out = vec![0, 1, 8, 0, 6, 4, 0];
    put(&mut out, key, &[Field::NwProto, Field::DlSrc, Field::NwSrc, Field::DlDst, Field::NwDst]);
    filled(Header::Arp, key, out)
}

fn ipv4(key: &Key, room: usize) -> Vec<u8> {
    let protocol = key.get(Field::NwProto) as u8;
    let mut addresses = Vec::new();
    put(&mut addresses, key, &[Field::NwSrc, Field::NwDst]);
    let payload = transport(key, protocol, &addresses, room.saturating_sub(20));
    let (first, later) = fragment(key);
    let mut out = vec![0x45, 0];
    out.extend((20 + payload.len() as u16).to_be_bytes());
    out.extend([0, 0]);
    out.extend((u16::from(first) << 13 | (u16::from(later) * LATER_OFFSET)).to_be_bytes());
    out.extend([HOPS, protocol, 0, 0]);
    out.extend(addresses);
    let mut out = filled(Header::Ipv4, key, out);
    let sum = checksum(&[&out]);
    out[10..12].copy_from_slice(&sum);
    out.extend(payload);
    out
}

fn ipv6(key: &Key, room: usize) -> Vec<u8> {
    let (first, later) = fragment(key);
    let protocol = match key.get(Field::NwProto) as u8 {
        protocol if is_extension(protocol) && !later => IPV6_NO_NEXT_HEADER,
        other => other,
    };
    let mut addresses = Vec::new();
    put(&mut addresses, key, &[Field::Ipv6Src, Field::Ipv6Dst]);
    let mut payload = Vec::new();
    if first || later {
        payload.extend([protocol, 0]);
        payload.extend(((u16::from(later) * LATER_OFFSET) << 3 | u16::from(first)).to_be_bytes());
        payload.extend([0; 4]);
    }
    payload.extend(transport(key, protocol, &addresses, room.saturating_sub(40 + payload.len())));
    let mut out = vec![0x60, 0, 0, 0];
    out.extend((payload.len() as u16).to_be_bytes());
    out.extend([if first || later { IPV6_FRAGMENT } else { protocol }, HOPS]);
    out.extend(addresses);
    out.extend(payload);
    filled(Header::Ipv6, key, out)
}

fn transport(key: &Key, protocol: u8, addresses: &[u8], room: usize) -> Vec<u8> {
    let is_ipv4 = addresses.len() == 8;
    let (_, later) = fragment(key);
    let (header, least, checksum_at) = match protocol {
        _ if later => return vec![0; room],
        TCP => (Header::Tcp, 20, Some(16)),
        UDP => (Header::Udp, 8, Some(6)),
        SCTP => (Header::Sctp, 12, None),
        ICMP if is_ipv4 => (Header::Icmpv4, 8, Some(2)),
        ICMPV6 if !is_ipv4 => (Header::Icmpv6, 8, Some(2)),
        _ if !is_ipv4 && may_be_extension(protocol) => {
            return [vec![IPV6_NO_NEXT_HEADER], vec![0; room.max(8) - 1]].concat();
        }
        _ => return vec![0; room],
    };
    let mut out = filled(header, key, vec![0; room.max(least)]);
    let length = (out.len() as u16).to_be_bytes();
    if protocol == TCP {
        out[12] |= 5 << 4;
        out[14..16].fill(0xff);
    } else if protocol == UDP {
        out[4..6].copy_from_slice(&length);
    }
    if let Some(at) = checksum_at {
        let sum = match protocol {
            ICMP => checksum(&[&out]),
            _ => checksum(&[addresses, &[0, protocol], &length, &out]),
        };
        // To UDP, zero means that there is no checksum.
        let sum = if protocol == UDP && sum == [0; 2] { [0xff; 2] } else { sum };
        out[at..at + 2].copy_from_slice(&sum);
    }
    out
}

/// The Internet checksum. Only the last part may have an odd length.
fn checksum(parts: &[&[u8]]) -> [u8; 2] {
    let pairs = parts.iter().flat_map(|part| part.chunks(2));
    let word = |pair: &[u8]| u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)]);
    let sum = pairs.map(word).fold(0u16, |sum, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    });
    (!sum).to_be_bytes()
}
