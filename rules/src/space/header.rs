//! The headers that hold fields, and how a key or a box tells that a packet has one.

use super::ether_type::{ARP, IPV4, IPV6, RARP};
use super::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use super::{Field, FieldMatch, Key, VLAN_PRESENT, frag};

/// A header of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Header {
    /// Ethernet's, which every frame has.
    Ethernet,
    /// The outermost VLAN tag, from its priority bits on.
    Tag,
    /// An ARP or RARP message.
    Arp,
    /// IPv4's.
    Ipv4,
    /// IPv6's fixed header.
    Ipv6,
    /// TCP's, over either version of IP.
    Tcp,
    /// UDP's, likewise.
    Udp,
    /// SCTP's, likewise.
    Sctp,
    /// That of ICMP for IPv4.
    Icmpv4,
    /// That of ICMP for IPv6.
    Icmpv6,
}

impl Header {
    /// The EtherTypes of the frames that can have it; none if the type does not matter.
    pub const fn ether_types(self) -> &'static [u16] {
        match self {
            Self::Ethernet | Self::Tag => &[],
            Self::Arp => &[ARP, RARP],
            Self::Ipv4 | Self::Icmpv4 => &[IPV4],
            Self::Ipv6 | Self::Icmpv6 => &[IPV6],
            Self::Tcp | Self::Udp | Self::Sctp => &[IPV4, IPV6],
        }
    }

    /// The IP protocol that announces it, if one does.
    pub const fn protocol(self) -> Option<u8> {
        match self {
            Self::Ethernet | Self::Tag | Self::Arp | Self::Ipv4 | Self::Ipv6 => None,
            Self::Tcp => Some(TCP),
            Self::Udp => Some(UDP),
            Self::Sctp => Some(SCTP),
            Self::Icmpv4 => Some(ICMP),
            Self::Icmpv6 => Some(ICMPV6),
        }
    }

    /// Whether these sides of a box announce it in every packet. A later fragment announces a
    /// transport header that it lacks.
    #[inline]
    pub fn is_announced(self, side: impl Fn(Field) -> FieldMatch) -> bool {
        let is = |field, value: u16| side(field).as_exact() == Some(value.into());
        match self {
            Self::Ethernet => true,
            Self::Tag => side(Field::Vlan).low >= VLAN_PRESENT,
            _ => {
                self.ether_types().iter().any(|&kind| is(Field::DlType, kind))
                    && self.protocol().is_none_or(|protocol| is(Field::NwProto, protocol.into()))
            }
        }
    }
}

impl Key {
    /// Whether the packet has this header.
    #[inline]
    pub fn has(&self, header: Header) -> bool {
        header.is_announced(|field| FieldMatch::exact(self.get(field)))
            && (header.protocol().is_none() || self.get(Field::Frag) as u8 & frag::LATER == 0)
    }

    /// Whether the packet has this field. If not, its key holds zero there.
    pub fn carries(&self, field: Field) -> bool {
        let row = field.row();
        // Flows may match ports with no protocol, so what they need says too little.
        if row.places.iter().any(|place| place.header.protocol().is_some()) {
            return row.places.iter().any(|place| self.has(place.header));
        }
        row.needs.is_empty() || row.needs.iter().any(|&header| self.has(header))
    }

    /// The value of a field in an ordinary packet of this kind, where nobody has chosen one.
    pub fn usual(&self, field: Field) -> u128 {
        field.row().usual.filter(|&value| value != 0 && self.carries(field)).unwrap_or(0)
    }

    /// This key with its [usual](Key::usual) value in each field that is zero.
    #[must_use]
    pub fn or_usual(self) -> Key {
        let unset = Field::ALL.into_iter().filter(|&field| self.get(field) == 0);
        unset.fold(self, |key, field| key.with(field, self.usual(field)))
    }
}
