//! Random keys inside a box.

use fastrand::Rng;

use crate::space::ether_type::{IPV4, IPV6};
use crate::space::frag;
use crate::space::protocol::{ICMP, ICMPV6, TCP, UDP};
use crate::{Field, FieldMatch, Key, Match};

const MULTICAST: u128 = 1 << 40;
const ACK: u128 = 0x10;

fn member(side: FieldMatch, rng: &mut Rng) -> u128 {
    let near = rng.u128(side.low..=side.high) & !side.mask | side.value;
    side.first_from(near).unwrap_or(side.low)
}

/// A point of the box with every field random, whether or not a packet could carry it.
pub fn point_in(pattern: &Match, rng: &mut Rng) -> Key {
    let fill = |key: Key, field| key.with(field, member(pattern.get(field), rng));
    Field::ALL.into_iter().fold(Key::default(), fill)
}

/// A key inside the box that looks like an ordinary packet as far as the box allows: whole,
/// untagged TCP or UDP over IPv4, with random addresses and ports, and zero in the fields that it
/// lacks.
pub fn key_in(pattern: &Match, rng: &mut Rng) -> Key {
    use Field::*;
    let mut key = point_in(pattern, rng);
    let prefer = |key: &mut Key, field, value: u128| {
        if pattern.get(field).contains(value) {
            key.set(field, value);
        }
    };
    let any_of = |fields: &[Field]| fields.iter().any(|&field| pattern.constrains(field));
    // Of several preferences for one field, the last that the box allows stands.
    prefer(&mut key, DlType, IPV6.into());
    if !any_of(&[Ipv6Src, Ipv6Dst]) {
        prefer(&mut key, DlType, IPV4.into());
    }
    let dl_type = key.get(DlType) as u16;
    let icmp = if dl_type == IPV6 { ICMPV6 } else { ICMP };
    let usual = if any_of(&[TcpFlags]) || rng.bool() { TCP } else { UDP };
    for protocol in [UDP, TCP, if any_of(&[IcmpType, IcmpCode]) { icmp } else { usual }] {
        prefer(&mut key, NwProto, protocol.into());
    }
    prefer(&mut key, TcpFlags, ACK);
    prefer(&mut key, Frag, (frag::ANY | frag::LATER).into());
    prefer(&mut key, Frag, frag::ANY.into());
    for field in [DlSrc, DlDst] {
        let unicast = key.get(field) & !MULTICAST;
        prefer(&mut key, field, unicast);
    }
    for field in Field::ALL {
        field.row().usual.into_iter().for_each(|usual| prefer(&mut key, field, usual));
    }
    for field in Field::ALL {
        if !key.carries(field) {
            prefer(&mut key, field, 0);
        }
    }
    key
}
