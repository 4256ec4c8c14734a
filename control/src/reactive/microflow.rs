//! The narrowest OpenFlow match around a packet.

use rules::space::ether_type::{ARP, IPV4, IPV6};
use rules::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use rules::{Field, Key, PortId};
use wire::openflow::{Match, OxmField};

/// Overwrites `fields` with all that both a policy and OpenFlow 1.3 can tell of this packet.
pub(super) fn describe(port: PortId, key: &Key, fields: &mut Match) {
    use Field::*;
    use OxmField::{
        ArpOp, ArpSpa, ArpTpa, EthDst, EthSrc, EthType, Icmpv4Code, Icmpv4Type, Icmpv6Code,
        Icmpv6Type, IpDscp, IpProto, Ipv4Dst, Ipv4Src, SctpDst, SctpSrc, TcpDst, TcpSrc, UdpDst,
        UdpSrc, VlanVid,
    };
    const IP: [(OxmField, Field); 2] = [(IpDscp, Dscp), (IpProto, NwProto)];

    fields.clear();
    fields.push(OxmField::InPort, port.0.into(), None);
    let mut add = |pairs: &[(OxmField, Field)]| {
        pairs.iter().for_each(|&(name, field)| fields.push(name, key.get(field), None));
    };
    add(&[(EthDst, DlDst), (EthSrc, DlSrc), (EthType, DlType), (VlanVid, Vlan)]);
    let kind = key.get(DlType) as u16;
    match kind {
        IPV4 => add(&[(Ipv4Src, NwSrc), (Ipv4Dst, NwDst)]),
        IPV6 => add(&[(OxmField::Ipv6Src, Ipv6Src), (OxmField::Ipv6Dst, Ipv6Dst)]),
        ARP => return add(&[(ArpOp, NwProto), (ArpSpa, NwSrc), (ArpTpa, NwDst)]),
        _ => return,
    }
    add(&IP);
    match (kind, key.get(NwProto) as u8) {
        (_, TCP) => add(&[(TcpSrc, TpSrc), (TcpDst, TpDst)]),
        (_, UDP) => add(&[(UdpSrc, TpSrc), (UdpDst, TpDst)]),
        (_, SCTP) => add(&[(SctpSrc, TpSrc), (SctpDst, TpDst)]),
        (IPV4, ICMP) => add(&[(Icmpv4Type, IcmpType), (Icmpv4Code, IcmpCode)]),
        (IPV6, ICMPV6) => add(&[(Icmpv6Type, IcmpType), (Icmpv6Code, IcmpCode)]),
        _ => {}
    }
}
