//! OpenFlow's fields, as places in the classifier's flow space.
//!
//! Most are in the table of fields. A [`Key`] has no room for the others, so they borrow
//! fields that OpenFlow 1.3 never matches or that the packet's protocol leaves empty. [`key_of`]
//! fills them in.

use rules::space::ether_type::{ARP, IPV4, IPV6, RARP};
use rules::space::{Header, frag, protocol};
use rules::{Field, FieldMatch, Key, Malformed, Match, PortId, SwitchId};
use wire::openflow::{self, ErrorCode, OxmField, PortNumber};
use wire::vlan;

use super::error::Result;

/// The bits of metadata that exist.
pub const METADATA: u64 = u64::MAX;
/// The numbers from here up stand for the reserved ports.
const RESERVED_PORTS: u128 = 0xff00;

/// What a packet must be, to have a field.
#[derive(Clone, Copy)]
pub(super) enum Needs {
    Nothing,
    Tag,
    /// One of these headers, above the link layer.
    Protocol(&'static [Header]),
}

pub(super) const IP: Needs = Needs::Protocol(&[Header::Ipv4, Header::Ipv6]);

impl Needs {
    fn of(headers: &'static [Header]) -> Self {
        match headers {
            [] | [Header::Ethernet] => Self::Nothing,
            [Header::Tag] => Self::Tag,
            _ => Self::Protocol(headers),
        }
    }

    /// Whether every packet within these sides has it.
    pub(super) fn is_met(self, side: impl Fn(Field) -> FieldMatch) -> bool {
        match self {
            Self::Nothing => true,
            Self::Tag => Header::Tag.is_announced(side),
            // To OpenFlow, RARP is no kind of ARP.
            Self::Protocol(headers) => {
                headers.iter().any(|header| header.is_announced(&side))
                    && side(Field::DlType).low != RARP.into()
            }
        }
    }
}

/// Where a field lies and what it needs, if it can be matched.
pub(super) fn place(field: OxmField) -> Option<(Field, Needs)> {
    let (place, headers): (_, &[Header]) = match field {
        OxmField::IpEcn => (Field::TcpFlags, &[Header::Ipv4, Header::Ipv6]),
        OxmField::ArpSha => (Field::Ipv6Src, &[Header::Arp]),
        OxmField::ArpTha => (Field::Ipv6Dst, &[Header::Arp]),
        OxmField::Ipv6Flabel => (Field::NwSrc, &[Header::Ipv6]),
        _ => Field::of_oxm(field as u8)?,
    };
    Some((place, Needs::of(headers)))
}

/// Masks on transport ports are beyond the specification, but controllers use them for ranges.
pub(super) fn takes_mask(field: OxmField) -> bool {
    field.is_maskable() || (OxmField::TcpSrc..=OxmField::SctpDst).contains(&field)
}

/// The keys of the packets that a match describes.
pub fn pattern_of(fields: &openflow::Match) -> Result<Match> {
    let (mut sides, mut seen) = (Match::OPEN, 0u64);
    for oxm in fields.iter() {
        let (field, value, mask) = oxm.basic()?;
        let (place, needs) = place(field).ok_or(ErrorCode::BAD_FIELD)?;
        if seen >> field as u8 & 1 == 1 {
            return Err(ErrorCode::DUPLICATE_FIELD);
        }
        seen |= 1 << field as u8;
        if mask.is_some() && !takes_mask(field) {
            return Err(ErrorCode::BAD_MASK);
        }
        if mask.is_some_and(|mask| value & !mask != 0) {
            return Err(ErrorCode::BAD_WILDCARDS);
        }
        if !needs.is_met(|field| sides[field.index()]) {
            return Err(ErrorCode::BAD_PREREQUISITE);
        }
        let mask = mask.unwrap_or(u128::MAX) & field.max();
        let (value, mask) = match field {
            _ if value > field.max() => return Err(ErrorCode::BAD_VALUE),
            OxmField::InPort if value > PortNumber::MAX.0.into() => (value & place.max(), mask),
            OxmField::InPort if value >= RESERVED_PORTS => return Err(ErrorCode::BAD_VALUE),
            _ if value > place.max() => return Err(ErrorCode::BAD_VALUE),
            _ => (value, mask),
        };
        let side = &mut sides[place.index()];
        let wanted = FieldMatch::masked(place, value, mask & place.max());
        *side = if side.is_any(place) {
            wanted
        } else {
            side.intersect(&wanted).ok_or(ErrorCode::BAD_VALUE)?
        };
    }
    Ok(Match::from_sides(&sides))
}

/// The EtherType behind a frame's tags, and where its payload begins.
#[inline(always)]
pub fn network_layer(frame: &[u8]) -> Option<(u16, usize)> {
    let mut at = 12;
    loop {
        let kind = u16::from_be_bytes(*frame.get(at..)?.first_chunk()?);
        if !matches!(kind, wire::ethernet::VLAN | wire::ethernet::QINQ) {
            return Some((kind, at + 2));
        }
        at += vlan::TAG;
    }
}

/// Overwrites `key` with that of a frame, for the patterns of [`pattern_of`].
#[inline]
pub fn key_of(
    frame: &[u8],
    in_port: PortNumber,
    metadata: u64,
    key: &mut Key,
) -> std::result::Result<(), Malformed> {
    key.parse_into(frame, SwitchId(0), PortId(in_port.0 as u16))?;
    key.set_metadata(metadata);
    let (kind, at) = network_layer(frame).ok_or(Malformed::Ethernet)?;
    let number = |from: usize, count: usize| {
        let bytes = frame.get(from..from + count).unwrap_or_default();
        bytes.iter().fold(0, |all, &byte| all << 8 | u64::from(byte))
    };
    let ecn = match kind {
        IPV4 => number(at + 1, 1) & 3,
        IPV6 => {
            key.set(Field::NwSrc, (number(at, 4) & 0xf_ffff).into());
            // OpenFlow cannot match fragments, but Open vSwitch's controllers know them by this.
            if key.get(Field::Frag) as u8 & frag::LATER != 0 {
                key.set(Field::NwProto, protocol::IPV6_FRAGMENT.into());
            }
            number(at + 1, 1) >> 4 & 3
        }
        ARP => {
            key.set(Field::Ipv6Src, number(at + 8, 6).into());
            key.set(Field::Ipv6Dst, number(at + 18, 6).into());
            0
        }
        _ => 0,
    };
    key.set(Field::TcpFlags, ecn.into());
    Ok(())
}
