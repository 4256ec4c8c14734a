//! What a sentence may say after `on`, and the packets that this stands for.

use super::ranges::Family;
use crate::space::ether_type::{ARP, IPV4, IPV6};
use crate::space::frag;
use crate::space::protocol::{AH, ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::{Field, FieldMatch, Match};

/// The extension headers that may begin the fragmented part of an IPv6 packet. Its later fragments
/// then name one of these in place of the protocol.
const FRAGMENTED_EXTENSIONS: [u8; 2] = [AH, 60];

/// The EtherTypes that carry IP where the key does not look: bridged Ethernet, MPLS, PPPoE, MACsec,
/// backbone bridging, NSH, and the tags from before 802.1ad.
const CARRIERS: [(u16, u16); 9] = [
    (0x6558, 0x6558),
    (0x8847, 0x8848),
    (0x8864, 0x8864),
    (0x88e5, 0x88e5),
    (0x88e7, 0x88e7),
    (0x894f, 0x894f),
    (0x9100, 0x9100),
    (0x9200, 0x9200),
    (0x9300, 0x9300),
];

/// Every EtherType but those of IP and ARP.
const NOT_IP: [(u16, u16); 4] =
    [(0, IPV4 - 1), (IPV4 + 1, ARP - 1), (ARP + 1, IPV6 - 1), (IPV6 + 1, u16::MAX)];

/// Which packets of a protocol are meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Detail {
    /// All.
    All,
    /// Those to these ports, and any between them.
    Ports(u16, u16),
    /// Those from these ports.
    SourcePorts(u16, u16),
    /// The ICMP messages of a type, and perhaps of one code.
    Icmp(u8, Option<u8>),
}

/// Some packets of one protocol, in one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Service {
    /// The family.
    pub family: Family,
    /// The protocol's number.
    pub protocol: u8,
    /// Which of its packets.
    pub detail: Detail,
}

fn of_protocol(family: Family, protocol: u8) -> Match {
    family.packets().with(Field::NwProto, FieldMatch::exact(protocol.into()))
}

fn fragments(are_later: bool) -> FieldMatch {
    FieldMatch::masked(Field::Frag, if are_later { !0 } else { 0 }, frag::LATER.into())
}

impl Service {
    /// The packets that answer these, if any do.
    pub(super) fn replies(&self) -> Option<Self> {
        let detail = match (self.detail, self.protocol) {
            (Detail::All, _) => Detail::All,
            (Detail::Ports(low, high), _) => Detail::SourcePorts(low, high),
            (Detail::SourcePorts(low, high), _) => Detail::Ports(low, high),
            // Of all ICMP, only a ping has a connection.
            (Detail::Icmp(8, _), ICMP) => Detail::Icmp(0, None),
            (Detail::Icmp(128, _), ICMPV6) => Detail::Icmp(129, None),
            (Detail::Icmp(..), _) => return None,
        };
        Some(Self { detail, ..*self })
    }

    /// The packets that show themselves to be of this service.
    pub(super) fn pattern(&self) -> Match {
        let all = of_protocol(self.family, self.protocol);
        let (field, side, code) = match self.detail {
            Detail::All => return all,
            Detail::Ports(low, high) => (Field::TpDst, (low.into(), high.into()), None),
            Detail::SourcePorts(low, high) => (Field::TpSrc, (low.into(), high.into()), None),
            Detail::Icmp(kind, code) => (Field::IcmpType, (kind.into(), kind.into()), code),
        };
        let mut pattern = all.with(field, FieldMatch::range(side.0, side.1));
        code.inspect(|&code| pattern.set(Field::IcmpCode, FieldMatch::exact(code.into())));
        // The key of a later fragment has zero for the port or type that it lacks.
        if side.0 == 0 { pattern.with(Field::Frag, fragments(false)) } else { pattern }
    }

    /// The packets that may be of this service without showing it. A later fragment is no use
    /// without the first, so it is let by; what a wrapper hides is stopped.
    fn doubtful(&self, allows: bool) -> Vec<Match> {
        let later = |it| of_protocol(self.family, it).with(Field::Frag, fragments(true));
        let own = (self.detail != Detail::All).then_some(self.protocol);
        match (allows, self.family) {
            (true, Family::V4) => own.into_iter().map(later).collect(),
            (true, Family::V6) => own.into_iter().chain(FRAGMENTED_EXTENSIONS).map(later).collect(),
            (false, Family::V4) if matches!(self.protocol, TCP | UDP | SCTP | ICMP) => {
                vec![of_protocol(Family::V4, AH)]
            }
            (false, _) => Vec::new(),
        }
    }
}

/// The packets of one family that a sentence on these services applies to. `None` is no `on`.
pub(super) fn packets(services: Option<&[Service]>, family: Family, allows: bool) -> Vec<Match> {
    let Some(services) = services else { return vec![family.packets()] };
    let own = services.iter().filter(|service| service.family == family);
    let all = own.clone().map(Service::pattern).chain(own.flat_map(|it| it.doubtful(allows)));
    let mut seen = rustc_hash::FxHashSet::default();
    all.filter(|pattern| seen.insert(pattern.clone())).collect()
}

/// The same for the frames that are not IP. No sentence allows those.
pub(super) fn other_frames(services: Option<&[Service]>, allows: bool) -> Vec<Match> {
    let types: &[(u16, u16)] = match (allows, services) {
        (true, _) | (_, Some([])) => &[],
        (false, Some(_)) => &CARRIERS,
        (false, None) => &NOT_IP,
    };
    let pattern = |&(low, high): &(u16, u16)| {
        Match::any().with(Field::DlType, FieldMatch::range(low.into(), high.into()))
    };
    types.iter().map(pattern).collect()
}
