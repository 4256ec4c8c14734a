//! The table of fields. All that the crate knows about a field, but for how the parser finds it,
//! derives from its row; [`Row`] explains the columns.
//!
//! A field's number stands in cache messages, flow-mods, digests and the controller's state. So a
//! new row goes at the end, and no number ever changes.

use super::Header::{self, *};
use super::row::{Notation, Place, Row};

const IP: &[Header] = &[Ipv4, Ipv6];

const fn at(header: Header, first_bit: u32, bits: u32) -> Place {
    Place { header, first_bit, bits }
}

macro_rules! fields {
    ($($(#[$doc:meta])* $field:ident = $number:literal, $name:literal { $($columns:tt)* })*) => {
        /// One axis of the flow space. A field that a packet lacks is zero.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Field {
            $($(#[$doc])* $field = $number,)*
        }

        impl Field {
            /// The number of fields.
            pub const COUNT: usize = [$($number),*].len();

            /// Every field, in the order of [`Field::index`].
            pub const ALL: [Field; Field::COUNT] = [$(Field::$field),*];
        }

        pub(super) const ROWS: &[Row; Field::COUNT] =
            &[$(Row { name: $name, $($columns)* ..Row::BLANK }),*];
    };
}

fields! {
    /// The switch where the packet entered the network.
    InSwitch = 0, "in_switch" {
        bits: 16, key: (5, 16), cover_rank: 150,
    }
    /// The port where it entered that switch.
    InPort = 1, "in_port" {
        bits: 16, key: (5, 0), cover_rank: 60, notation: Notation::Port,
        aliases: &[("in_port_oxm", None)],
        oxm: &[(0, &[])],
    }
    /// Source MAC address.
    DlSrc = 2, "dl_src" {
        bits: 48, key: (7, 0), cover_rank: 70, notation: Notation::Mac, usual: None,
        aliases: &[("eth_src", None)],
        places: &[at(Ethernet, 48, 48)],
        oxm: &[(4, &[Ethernet])],
    }
    /// Destination MAC address.
    DlDst = 3, "dl_dst" {
        bits: 48, key: (6, 16), cover_rank: 80, notation: Notation::Mac, usual: None,
        aliases: &[("eth_dst", None)],
        places: &[at(Ethernet, 0, 48)],
        oxm: &[(3, &[Ethernet])],
    }
    /// The EtherType behind all VLAN tags.
    DlType = 4, "dl_type" {
        bits: 16, key: (4, 16), cover_rank: 180, notation: Notation::Hexadecimal, usual: None,
        aliases: &[("eth_type", None)],
        oxm: &[(5, &[Ethernet])],
    }
    /// The outermost tag: 0 if absent, else [`VLAN_PRESENT`](super::VLAN_PRESENT) and the VLAN ID.
    Vlan = 5, "vlan" {
        bits: 13, key: (4, 0), cover_rank: 140, notation: Notation::Tag,
        ovs_name: Some("vlan_tci"), aliases: &[("dl_vlan", None), ("vlan_vid", None)],
        places: &[at(Tag, 4, 12)],
        oxm: &[(6, &[Ethernet])],
    }
    /// IPv4 source, or ARP's sender.
    NwSrc = 6, "nw_src" {
        bits: 32, key: (0, 0), cover_rank: 100, notation: Notation::Ipv4, usual: None,
        aliases: &[("ip_src", None), ("arp_spa", Some(Arp))],
        needs: &[Ipv4, Arp],
        places: &[at(Ipv4, 96, 32), at(Arp, 112, 32)],
        oxm: &[(11, &[Ipv4]), (22, &[Arp])],
    }
    /// IPv4 destination, or ARP's target.
    NwDst = 7, "nw_dst" {
        bits: 32, key: (1, 0), cover_rank: 120, notation: Notation::Ipv4, usual: None,
        aliases: &[("ip_dst", None), ("arp_tpa", Some(Arp))],
        needs: &[Ipv4, Arp],
        places: &[at(Ipv4, 128, 32), at(Arp, 192, 32)],
        oxm: &[(12, &[Ipv4]), (23, &[Arp])],
    }
    /// IPv6 source.
    Ipv6Src = 8, "ipv6_src" {
        bits: 128, key: (10, 0), cover_rank: 110, notation: Notation::Ipv6, usual: None,
        needs: &[Ipv6],
        places: &[at(Ipv6, 64, 128)],
        oxm: &[(26, &[Ipv6])],
    }
    /// IPv6 destination.
    Ipv6Dst = 9, "ipv6_dst" {
        bits: 128, key: (14, 0), cover_rank: 130, notation: Notation::Ipv6, usual: None,
        needs: &[Ipv6],
        places: &[at(Ipv6, 192, 128)],
        oxm: &[(27, &[Ipv6])],
    }
    /// IP protocol, behind any IPv6 extension headers; or ARP's operation.
    NwProto = 10, "nw_proto" {
        bits: 8, key: (3, 24), cover_rank: 170, usual: None,
        aliases: &[("ip_proto", None), ("arp_op", Some(Arp))],
        needs: &[Ipv4, Ipv6, Arp],
        places: &[at(Arp, 48, 16)],
        oxm: &[(10, IP), (21, &[Arp])],
    }
    /// Differentiated services code point.
    Dscp = 11, "dscp" {
        bits: 6, key: (3, 18), cover_rank: 50,
        ovs_name: Some("ip_dscp"), aliases: &[("nw_tos", None)],
        needs: IP,
        places: &[at(Ipv4, 8, 6), at(Ipv6, 4, 6)],
        oxm: &[(8, IP)],
    }
    /// Fragment state; see [`frag`](super::frag).
    Frag = 12, "frag" {
        bits: 2, key: (3, 16), cover_rank: 160, notation: Notation::Fragment,
        aliases: &[("ip_frag", None), ("nw_frag", None)],
        needs: IP,
    }
    /// TCP, UDP or SCTP source port.
    TpSrc = 13, "tp_src" {
        bits: 16, key: (2, 16), cover_rank: 10, usual: None,
        aliases: &[("tcp_src", Some(Tcp)), ("udp_src", Some(Udp)), ("sctp_src", Some(Sctp))],
        needs: IP,
        places: &[at(Tcp, 0, 16), at(Udp, 0, 16), at(Sctp, 0, 16)],
        oxm: &[(13, &[Tcp]), (15, &[Udp]), (17, &[Sctp])],
    }
    /// TCP, UDP or SCTP destination port.
    TpDst = 14, "tp_dst" {
        bits: 16, key: (2, 0), cover_rank: 90, usual: None,
        aliases: &[("tcp_dst", Some(Tcp)), ("udp_dst", Some(Udp)), ("sctp_dst", Some(Sctp))],
        needs: IP,
        places: &[at(Tcp, 16, 16), at(Udp, 16, 16), at(Sctp, 16, 16)],
        oxm: &[(14, &[Tcp]), (16, &[Udp]), (18, &[Sctp])],
    }
    /// TCP flags.
    TcpFlags = 15, "tcp_flags" {
        bits: 12, key: (3, 0), cover_rank: 20, notation: Notation::TcpFlags, usual: None,
        needs: &[Tcp],
        places: &[at(Tcp, 100, 12)],
    }
    /// ICMP or ICMPv6 type.
    IcmpType = 16, "icmp_type" {
        bits: 8, key: (9, 8), cover_rank: 40, usual: None,
        aliases: &[("icmpv4_type", None), ("icmpv6_type", Some(Icmpv6))],
        needs: &[Icmpv4, Icmpv6],
        places: &[at(Icmpv4, 0, 8), at(Icmpv6, 0, 8)],
        oxm: &[(19, &[Icmpv4]), (29, &[Icmpv6])],
    }
    /// ICMP or ICMPv6 code.
    IcmpCode = 17, "icmp_code" {
        bits: 8, key: (9, 0), cover_rank: 30, usual: None,
        aliases: &[("icmpv4_code", None), ("icmpv6_code", Some(Icmpv6))],
        needs: &[Icmpv4, Icmpv6],
        places: &[at(Icmpv4, 8, 8), at(Icmpv6, 8, 8)],
        oxm: &[(20, &[Icmpv4]), (30, &[Icmpv6])],
    }
    /// What earlier modules wrote. It is no part of the frame, and starts at 0.
    Metadata = 18, "metadata" {
        bits: 64, key: (18, 0), cover_rank: 155, notation: Notation::Bits,
        oxm: &[(2, &[])],
    }
    /// IPv4's time to live, or IPv6's hop limit.
    NwTtl = 19, "nw_ttl" {
        bits: 8, key: (9, 16), cover_rank: 25, usual: Some(64),
        needs: IP,
        places: &[at(Ipv4, 64, 8), at(Ipv6, 56, 8)],
    }
    /// The priority of the outermost tag.
    VlanPcp = 20, "vlan_pcp" {
        bits: 3, key: (4, 13), cover_rank: 55,
        aliases: &[("dl_vlan_pcp", None)],
        needs: &[Tag],
        places: &[at(Tag, 0, 3)],
        oxm: &[(7, &[Tag])],
    }
    /// How the packet stood to its switch's connections when it came in; see [`ct`](super::ct).
    CtState = 21, "ct_state" {
        bits: 6, key: (9, 24), cover_rank: 165, notation: Notation::State,
    }
}
