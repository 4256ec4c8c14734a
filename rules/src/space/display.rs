//! Boxes in flow syntax.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::ether_type::{ARP, IPV4, IPV6, RARP};
use super::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use super::{Field, FieldMatch, Match, Notation, VLAN_PRESENT, ct};

/// Words that stand for an EtherType, and perhaps a protocol. The more specific come first.
pub(crate) const SHORTHANDS: [(&str, u16, Option<u8>); 14] = [
    ("tcp", IPV4, Some(TCP)),
    ("udp", IPV4, Some(UDP)),
    ("sctp", IPV4, Some(SCTP)),
    ("icmp", IPV4, Some(ICMP)),
    ("tcp6", IPV6, Some(TCP)),
    ("udp6", IPV6, Some(UDP)),
    ("sctp6", IPV6, Some(SCTP)),
    ("icmp6", IPV6, Some(ICMPV6)),
    ("ip", IPV4, None),
    ("ipv6", IPV6, None),
    ("arp", ARP, None),
    ("rarp", RARP, None),
    ("mpls", 0x8847, None),
    ("mplsm", 0x8848, None),
];

/// The values of `ip_frag`, each with its value and mask.
pub(crate) const FRAGMENT_WORDS: [(&str, u128, u128); 5] =
    [("no", 0, 1), ("yes", 1, 1), ("first", 1, 3), ("later", 2, 2), ("not_later", 0, 2)];

/// One value, written as its field's values are.
struct Value(Field, u128);

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Value(field, value) = *self;
        match field.row().notation {
            Notation::Ipv4 => Ipv4Addr::from(value as u32).fmt(f),
            Notation::Ipv6 => Ipv6Addr::from(value).fmt(f),
            Notation::Mac => {
                let octets = &value.to_be_bytes()[10..];
                write!(f, "{:02x}", octets[0])?;
                octets[1..].iter().try_for_each(|octet| write!(f, ":{octet:02x}"))
            }
            Notation::Hexadecimal | Notation::Tag | Notation::TcpFlags => {
                write!(f, "0x{value:00$x}", field.bits().div_ceil(4) as usize)
            }
            Notation::Bits | Notation::State => write!(f, "{value:#x}"),
            Notation::Decimal | Notation::Port | Notation::Fragment => value.fmt(f),
        }
    }
}

/// The terms of one side: two if it takes both a range and a mask.
fn terms(field: Field, side: FieldMatch, out: &mut Vec<String>) {
    let (value, mask) = (side.value, side.mask & field.max());
    let (name, notation) = (field.row().ovs_name.unwrap_or(field.name()), field.row().notation);
    let fragments = FRAGMENT_WORDS.iter().find(|word| (word.1, word.2) == (value, mask));
    let masked = || match notation.is_address() {
        true => format!("{name}={}/{}", Value(field, value), Value(field, mask)),
        false => format!("{name}={value:#x}/{mask:#x}"),
    };
    let range = || format!("{name}={}-{}", Value(field, side.low), Value(field, side.high));
    match (notation, side.as_exact(), fragments, side.prefix_len(field)) {
        (Notation::Fragment, _, Some((word, ..)), _) if side.is_ternary() => {
            out.push(format!("ip_frag={word}"));
        }
        (Notation::State, Some(bits @ 1..), ..) => {
            let set = ct::NAMES.iter().filter(|flag| bits & flag.1 != 0).map(|flag| flag.0);
            out.push(format!("{name}={}", Vec::from_iter(set).join("|")));
        }
        (Notation::State, None, ..) if side.is_ternary() => {
            let sign = |bit: u128| if value & bit != 0 { '+' } else { '-' };
            let tested = ct::NAMES.iter().filter(|flag| mask & flag.1 != 0);
            let flags = String::from_iter(tested.map(|flag| format!("{}{}", sign(flag.1), flag.0)));
            out.push(format!("{name}={flags}"));
        }
        (Notation::Tag, Some(tag), ..) if tag >= VLAN_PRESENT => {
            out.push(format!("dl_vlan={}", tag - VLAN_PRESENT));
        }
        (_, Some(value), ..) => out.push(format!("{name}={}", Value(field, value))),
        (Notation::Ipv4 | Notation::Ipv6, .., Some(len)) => {
            out.push(format!("{name}={}/{len}", Value(field, value)))
        }
        (Notation::Tag | Notation::TcpFlags | Notation::Mac | Notation::Bits, ..)
            if side.is_ternary() =>
        {
            out.push(masked());
        }
        _ if side.is_range() => out.push(range()),
        _ if side.is_ternary() => out.push(masked()),
        _ => out.extend([range(), masked()]),
    }
}

/// Flow syntax, such as `tcp,nw_dst=10.0.0.0/8,tp_dst=80`. The whole space is `any`.
impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let is = |field, value: u128| self.get(field).as_exact() == Some(value);
        let shorthand = SHORTHANDS.into_iter().find(|&(_, dl_type, protocol)| {
            is(Field::DlType, dl_type.into())
                && protocol.is_none_or(|p| is(Field::NwProto, p.into()))
        });
        let mut out = Vec::from_iter(shorthand.map(|(word, ..)| word.to_string()));
        for (field, side) in self.iter() {
            match (field, shorthand) {
                (Field::DlType, Some(_)) | (Field::NwProto, Some((_, _, Some(_)))) => {}
                // After `icmp`, a lone port would be read as a type or code.
                (Field::TpSrc | Field::TpDst, Some((.., Some(ICMP | ICMPV6))))
                    if side.is_range() =>
                {
                    out.push(format!("{field}={}-{}", side.low, side.high));
                }
                // `vlan_pcp` would be read as asking for a tag.
                (Field::VlanPcp, _)
                    if side.low == 0 && side.is_ternary() && self.get(Field::Vlan).low == 0 =>
                {
                    let mask = (side.mask & field.max()) << Field::Vlan.bits();
                    out.push(format!("vlan_tci=0x0/{mask:#x}"));
                }
                _ => terms(field, side, &mut out),
            }
        }
        if out.is_empty() { f.pad("any") } else { f.pad(&out.join(",")) }
    }
}
