//! The header fields that rules can match, and their well-known values.

use std::fmt;

/// The bit of [`Field::Vlan`] that says a tag is present.
pub const VLAN_PRESENT: u128 = 0x1000;

/// Values of [`Field::DlType`].
pub mod ether_type {
    /// IPv4.
    pub const IPV4: u16 = 0x0800;
    /// ARP.
    pub const ARP: u16 = 0x0806;
    /// Reverse ARP, which has ARP's layout.
    pub const RARP: u16 = 0x8035;
    /// IPv6.
    pub const IPV6: u16 = 0x86dd;
    /// An 802.3 frame, which has a length where the type would be.
    pub const NONE: u16 = 0x05ff;
}

/// Values of [`Field::NwProto`].
pub mod protocol {
    /// ICMP for IPv4.
    pub const ICMP: u8 = 1;
    /// TCP.
    pub const TCP: u8 = 6;
    /// UDP.
    pub const UDP: u8 = 17;
    /// ICMP for IPv6.
    pub const ICMPV6: u8 = 58;
    /// SCTP.
    pub const SCTP: u8 = 132;
}

/// Bits of [`Field::Frag`].
pub mod frag {
    /// The packet is a fragment.
    pub const ANY: u8 = 1;
    /// The packet is a fragment other than the first.
    pub const LATER: u8 = 2;
}

/// One axis of the flow space. A field that a packet lacks is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Field {
    /// The switch where the packet entered the network.
    InSwitch,
    /// The port where it entered that switch.
    InPort,
    /// Source MAC address.
    DlSrc,
    /// Destination MAC address.
    DlDst,
    /// The EtherType behind all VLAN tags.
    DlType,
    /// The outermost tag: 0 if absent, else [`VLAN_PRESENT`] and the VLAN ID.
    Vlan,
    /// IPv4 source, or ARP's sender.
    NwSrc,
    /// IPv4 destination, or ARP's target.
    NwDst,
    /// IPv6 source.
    Ipv6Src,
    /// IPv6 destination.
    Ipv6Dst,
    /// IP protocol, or ARP's operation.
    NwProto,
    /// Differentiated services code point.
    Dscp,
    /// Fragment state; see [`frag`].
    Frag,
    /// TCP, UDP or SCTP source port.
    TpSrc,
    /// TCP, UDP or SCTP destination port.
    TpDst,
    /// TCP flags.
    TcpFlags,
    /// ICMP or ICMPv6 type.
    IcmpType,
    /// ICMP or ICMPv6 code.
    IcmpCode,
}

impl Field {
    /// The number of fields.
    pub const COUNT: usize = 18;

    /// Every field, in the order of [`Field::index`].
    pub const ALL: [Field; Field::COUNT] = {
        use Field::*;
        [
            InSwitch, InPort, DlSrc, DlDst, DlType, Vlan, NwSrc, NwDst, Ipv6Src, Ipv6Dst, NwProto,
            Dscp, Frag, TpSrc, TpDst, TcpFlags, IcmpType, IcmpCode,
        ]
    };

    /// The field's place in [`Field::ALL`].
    #[inline]
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The field's width.
    #[inline]
    pub const fn bits(self) -> u32 {
        use Field::*;
        match self {
            Frag => 2,
            Dscp => 6,
            NwProto | IcmpType | IcmpCode => 8,
            TcpFlags => 12,
            Vlan => 13,
            InSwitch | InPort | DlType | TpSrc | TpDst => 16,
            NwSrc | NwDst => 32,
            DlSrc | DlDst => 48,
            Ipv6Src | Ipv6Dst => 128,
        }
    }

    /// The field's largest value.
    #[inline]
    pub const fn max(self) -> u128 {
        // A table, since a 128-bit shift by a variable is slow.
        const MAXIMA: &[u128; Field::COUNT] = &{
            let (mut maxima, mut at) = ([0; Field::COUNT], 0);
            while at < Field::COUNT {
                maxima[at] = u128::MAX >> (128 - Field::ALL[at].bits());
                at += 1;
            }
            maxima
        };
        MAXIMA[self.index()]
    }

    /// The field's name in rule files and reports.
    pub const fn name(self) -> &'static str {
        use Field::*;
        match self {
            InSwitch => "in_switch",
            InPort => "in_port",
            DlSrc => "dl_src",
            DlDst => "dl_dst",
            DlType => "dl_type",
            Vlan => "vlan",
            NwSrc => "nw_src",
            NwDst => "nw_dst",
            Ipv6Src => "ipv6_src",
            Ipv6Dst => "ipv6_dst",
            NwProto => "nw_proto",
            Dscp => "dscp",
            Frag => "frag",
            TpSrc => "tp_src",
            TpDst => "tp_dst",
            TcpFlags => "tcp_flags",
            IcmpType => "icmp_type",
            IcmpCode => "icmp_code",
        }
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}
