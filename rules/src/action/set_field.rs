//! The argument of `set_field`.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use wire::openflow::OxmField;

use super::Operation;
use crate::Field;
use crate::space::VLAN_PRESENT;

/// The fields that can be set, by their names in flow files. The first name of a field is printed.
/// A name with several stands for whichever the packet has.
pub(crate) const NAMES: &[(&[OxmField], &[&str])] = {
    use OxmField::*;
    &[
        (&[EthSrc], &["eth_src", "dl_src", "nxm_of_eth_src", "oxm_of_eth_src"]),
        (&[EthDst], &["eth_dst", "dl_dst", "nxm_of_eth_dst", "oxm_of_eth_dst"]),
        (&[VlanVid], &["vlan_vid", "dl_vlan", "vlan", "oxm_of_vlan_vid"]),
        (&[VlanPcp], &["vlan_pcp", "dl_vlan_pcp", "oxm_of_vlan_pcp"]),
        (&[IpDscp], &["ip_dscp", "dscp", "oxm_of_ip_dscp"]),
        (&[IpEcn], &["nw_ecn", "ip_ecn", "nxm_nx_ip_ecn", "oxm_of_ip_ecn"]),
        (&[Ipv4Src], &["ip_src", "nw_src", "ipv4_src", "nxm_of_ip_src", "oxm_of_ipv4_src"]),
        (&[Ipv4Dst], &["ip_dst", "nw_dst", "ipv4_dst", "nxm_of_ip_dst", "oxm_of_ipv4_dst"]),
        (&[Ipv6Src], &["ipv6_src", "nxm_nx_ipv6_src", "oxm_of_ipv6_src"]),
        (&[Ipv6Dst], &["ipv6_dst", "nxm_nx_ipv6_dst", "oxm_of_ipv6_dst"]),
        (&[Ipv6Flabel], &["ipv6_label", "nxm_nx_ipv6_label", "oxm_of_ipv6_flabel"]),
        (&[TcpSrc, UdpSrc, SctpSrc], &["tp_src"]),
        (&[TcpDst, UdpDst, SctpDst], &["tp_dst"]),
        (&[TcpSrc], &["tcp_src", "nxm_of_tcp_src", "oxm_of_tcp_src"]),
        (&[TcpDst], &["tcp_dst", "nxm_of_tcp_dst", "oxm_of_tcp_dst"]),
        (&[UdpSrc], &["udp_src", "nxm_of_udp_src", "oxm_of_udp_src"]),
        (&[UdpDst], &["udp_dst", "nxm_of_udp_dst", "oxm_of_udp_dst"]),
        (&[SctpSrc], &["sctp_src", "oxm_of_sctp_src"]),
        (&[SctpDst], &["sctp_dst", "oxm_of_sctp_dst"]),
        (&[Icmpv4Type, Icmpv6Type], &["icmp_type", "nxm_of_icmp_type"]),
        (&[Icmpv4Code, Icmpv6Code], &["icmp_code", "nxm_of_icmp_code"]),
        (&[Icmpv4Type], &["icmpv4_type", "oxm_of_icmpv4_type"]),
        (&[Icmpv4Code], &["icmpv4_code", "oxm_of_icmpv4_code"]),
        (&[Icmpv6Type], &["icmpv6_type", "nxm_nx_icmpv6_type", "oxm_of_icmpv6_type"]),
        (&[Icmpv6Code], &["icmpv6_code", "nxm_nx_icmpv6_code", "oxm_of_icmpv6_code"]),
        (&[ArpOp], &["arp_op", "nxm_of_arp_op", "oxm_of_arp_op"]),
        (&[ArpSpa], &["arp_spa", "nxm_of_arp_spa", "oxm_of_arp_spa"]),
        (&[ArpTpa], &["arp_tpa", "nxm_of_arp_tpa", "oxm_of_arp_tpa"]),
        (&[ArpSha], &["arp_sha", "nxm_nx_arp_sha", "oxm_of_arp_sha"]),
        (&[ArpTha], &["arp_tha", "nxm_nx_arp_tha", "oxm_of_arp_tha"]),
    ]
};

/// The match field whose kind of address a field holds. The others hold numbers.
pub(crate) fn notation(field: OxmField) -> Option<Field> {
    use OxmField::*;
    match field {
        EthSrc | EthDst | ArpSha | ArpTha => Some(Field::DlSrc),
        Ipv4Src | Ipv4Dst | ArpSpa | ArpTpa => Some(Field::NwSrc),
        Ipv6Src | Ipv6Dst => Some(Field::Ipv6Src),
        _ => None,
    }
}

/// New values for some bits of a header field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SetField {
    field: OxmField,
    value: u128,
    mask: u128,
}

impl SetField {
    /// Sets the whole field. Bits beyond its width are ignored.
    pub fn new(field: OxmField, value: u128) -> Self {
        Self::masked(field, value, u128::MAX)
    }

    /// Sets the bits of `mask`. Setting a VLAN ID always sets [`VLAN_PRESENT`] too.
    pub fn masked(field: OxmField, value: u128, mask: u128) -> Self {
        let present = if field == OxmField::VlanVid { VLAN_PRESENT } else { 0 };
        let mask = mask & field.max() | present;
        Self { field, value: value & mask | present, mask }
    }

    /// The field.
    pub fn field(&self) -> OxmField {
        self.field
    }

    /// The new bits, all within the mask.
    pub fn value(&self) -> u128 {
        self.value
    }

    /// The bits that are set.
    pub fn mask(&self) -> u128 {
        self.mask
    }

    /// If `operations` begin by setting all the fields of one name alike, writes that as one action,
    /// and returns how many they are.
    pub(super) fn write_alike<T>(
        operations: &[Operation<T>],
        f: &mut fmt::Formatter,
    ) -> Option<Result<usize, fmt::Error>> {
        let Some(Operation::Set(first)) = operations.first() else { return None };
        let is_alike = |(&field, operation): (&OxmField, &Operation<T>)| matches!(operation, Operation::Set(set) if *set == SetField { field, ..*first });
        let (fields, names) = NAMES.iter().find(|(fields, _)| {
            fields.len() <= operations.len() && fields.iter().zip(operations).all(is_alike)
        })?;
        let written = match names[0] {
            name @ ("tp_src" | "tp_dst") if first.mask == first.field.max() => {
                write!(f, "mod_{name}:{}", first.value)
            }
            name => first.write(name, f),
        };
        Some(written.map(|()| fields.len()))
    }

    fn write(&self, name: &str, f: &mut fmt::Formatter) -> fmt::Result {
        let is_whole = self.mask == self.field.max();
        let number = |number: u128| match notation(self.field) {
            Some(Field::NwSrc) => Ipv4Addr::from(number as u32).to_string(),
            Some(Field::Ipv6Src) => Ipv6Addr::from(number).to_string(),
            Some(_) => number.to_be_bytes().map(|octet| format!("{octet:02x}"))[10..].join(":"),
            None if is_whole => number.to_string(),
            None => format!("{number:#x}"),
        };
        match is_whole {
            true => write!(f, "set_field:{}->{name}", number(self.value)),
            false => write!(f, "set_field:{}/{}->{name}", number(self.value), number(self.mask)),
        }
    }
}

/// Flow syntax.
impl fmt::Display for SetField {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match NAMES.iter().find(|(fields, _)| **fields == [self.field]) {
            Some((_, names)) => self.write(names[0], f),
            None => self.write(&format!("{:?}", self.field), f),
        }
    }
}
