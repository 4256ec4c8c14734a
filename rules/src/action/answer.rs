//! What a switch tells the sender of a packet that it will not carry.
//!
//! A switch has no address among the hosts, so it answers in the name of the destination, under the
//! same VLAN tags. Nothing here allocates: each function writes a frame into the caller's buffer and
//! returns its length, or `None` if no answer is due or the buffer is too small.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use wire::checksum::Sum;
use wire::{
    EtherAddr, Ethernet, Icmp, Ipv4, Ipv6, Tcp, ethernet, icmp, icmpv6, ipv4, ipv6, tcp, vlan,
};

use super::edit::network_layer;

/// A buffer of this size holds the answer to any frame of up to 16 tags.
pub const MAX_BYTES: usize =
    ethernet::HEADER + 16 * vlan::TAG + ipv6::HEADER + icmp::HEADER + QUOTED;

/// As much of the packet as fits the shortest datagram that every IPv4 host accepts.
const QUOTED: usize = 576 - ipv4::HEADER - icmp::HEADER;
const HOPS: u8 = 64;

/// An ICMP error, in both versions of IP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IcmpError {
    /// Its type and code in ICMP.
    pub v4: (u8, u8),
    /// Its type and code in ICMPv6.
    pub v6: (u8, u8),
    /// The MTU that it states, or 0.
    pub mtu: u16,
}

impl IcmpError {
    /// Communication is administratively prohibited.
    pub const PROHIBITED: Self = Self { v4: (icmp::UNREACHABLE, 13), v6: (1, 1), mtu: 0 };

    /// No route leads to the destination.
    pub const NO_ROUTE: Self = Self { v4: (icmp::UNREACHABLE, 0), v6: (1, 0), mtu: 0 };
    /// The destination does not answer.
    pub const NO_HOST: Self = Self { v4: (icmp::UNREACHABLE, 1), v6: (1, 3), mtu: 0 };
    /// Nothing listens there.
    pub const NO_PORT: Self = Self { v4: (icmp::UNREACHABLE, 3), v6: (1, 4), mtu: 0 };
    /// The packet has no hops left.
    pub const TIME_EXCEEDED: Self = Self { v4: (icmp::TIME_EXCEEDED, 0), v6: (3, 0), mtu: 0 };

    /// The packet is longer than `mtu`.
    pub const fn too_big(mtu: u16) -> Self {
        Self { v4: (icmp::UNREACHABLE, icmp::NEEDS_FRAGMENTATION), v6: (icmpv6::TOO_BIG, 0), mtu }
    }
}

/// The answer to a rejected frame: a reset for TCP, and else [`IcmpError::PROHIBITED`].
///
/// None is due to a reset, an ICMP error, a later fragment, a frame to or from a group, or one that
/// is not IP.
pub fn reject(frame: &[u8], out: &mut [u8]) -> Option<usize> {
    let offender = Offender::of(frame)?;
    match offender.transport? {
        (ipv4::TCP, segment) => offender.reset(segment, out),
        _ => offender.icmp_error(IcmpError::PROHIBITED, out),
    }
}

/// An ICMP error that quotes the frame.
///
/// None is due to an ICMP error, a later fragment of IPv4, a frame to or from a group, or one that is
/// not IP.
pub fn icmp_error(frame: &[u8], error: IcmpError, out: &mut [u8]) -> Option<usize> {
    Offender::of(frame)?.icmp_error(error, out)
}

/// As [`icmp_error`], in the name of a router with these addresses.
pub fn router_error(
    frame: &[u8],
    error: IcmpError,
    (ether, router): (EtherAddr, IpAddr),
    out: &mut [u8],
) -> Option<usize> {
    let offender = Offender::of(frame)?;
    let back = match (router, offender.back) {
        (IpAddr::V4(router), Addresses::V4(_, to)) => Addresses::V4(router, to),
        (IpAddr::V6(router), Addresses::V6(_, to)) => Addresses::V6(router, to),
        _ => return None,
    };
    let length = Offender { back, ..offender }.icmp_error(error, out)?;
    Ethernet::new(out).ok()?.set_source(ether);
    Some(length)
}

/// The answer's source and destination.
#[derive(Clone, Copy)]
enum Addresses {
    V4(Ipv4Addr, Ipv4Addr),
    V6(Ipv6Addr, Ipv6Addr),
}

/// A frame that may be answered.
struct Offender<'a> {
    /// Its Ethernet header and tags.
    link: &'a [u8],
    packet: &'a [u8],
    back: Addresses,
    /// A later fragment has none.
    transport: Option<(u8, &'a [u8])>,
}

impl<'a> Offender<'a> {
    fn of(frame: &'a [u8]) -> Option<Self> {
        let ethernet = Ethernet::new(frame).ok()?;
        if ethernet.destination().is_group() || ethernet.source().is_group() {
            return None;
        }
        let (kind, start) = network_layer(frame)?;
        let (link, rest) = frame.split_at(start);
        let (packet, back, transport) = match kind {
            ethernet::IPV4 => {
                let ip = Ipv4::checked(rest).ok().filter(|ip| ip.fragment_offset() == 0)?;
                let is_one_host =
                    |it: Ipv4Addr| !(it.is_multicast() || it.is_broadcast() || it.is_unspecified());
                (is_one_host(ip.source()) && is_one_host(ip.destination())).then_some(())?;
                let packet = &rest[..ip.total_len().into()];
                let transport = Some((ip.protocol(), &packet[ip.header_len()..]));
                (packet, Addresses::V4(ip.destination(), ip.source()), transport)
            }
            ethernet::IPV6 => {
                let ip = Ipv6::checked(rest).ok()?;
                let is_one_host = |it: Ipv6Addr| !(it.is_multicast() || it.is_unspecified());
                (is_one_host(ip.source()) && is_one_host(ip.destination())).then_some(())?;
                let packet = &rest[..ip.total_len()];
                let transport = ip
                    .upper_layer()
                    .map(|(protocol, upper)| (protocol, &packet[packet.len() - upper.len()..]));
                (packet, Addresses::V6(ip.destination(), ip.source()), transport)
            }
            _ => return None,
        };
        Some(Self { link, packet, back, transport })
    }

    /// Writes the headers of an answer. Returns its whole length, the room for its `length` bytes
    /// of `protocol`, zeroed, and the sum of their pseudo-header.
    fn begin<'o>(
        &self,
        protocol: u8,
        length: usize,
        out: &'o mut [u8],
    ) -> Option<(usize, &'o mut [u8], Sum)> {
        let short = length as u16;
        let (header, pseudo): (&[u8], _) = match self.back {
            Addresses::V4(from, to) => (
                &ipv4::header(from, to, protocol, 0, HOPS, short),
                Sum::pseudo_v4(from, to, protocol, short),
            ),
            Addresses::V6(from, to) => (
                &ipv6::header(from, to, protocol, HOPS, short),
                Sum::pseudo_v6(from, to, protocol, short.into()),
            ),
        };
        let total = self.link.len() + header.len() + length;
        let mut rest = out.get_mut(..total)?;
        for part in [&self.link[6..12], &self.link[..6], &self.link[12..], header] {
            rest.split_off_mut(..part.len())?.copy_from_slice(part);
        }
        rest.fill(0);
        Some((total, rest, pseudo))
    }

    fn icmp_error(&self, error: IcmpError, out: &mut [u8]) -> Option<usize> {
        let is_v6 = matches!(self.back, Addresses::V6(..));
        let (protocol, (kind, code)) =
            if is_v6 { (ipv6::ICMP, error.v6) } else { (ipv4::ICMP, error.v4) };
        let is_error = |kind| match is_v6 {
            true => kind < icmpv6::FIRST_INFORMATIONAL || kind == icmpv6::REDIRECT,
            false => icmp::is_error(kind),
        };
        if matches!(self.transport, Some((own, &[kind, ..])) if own == protocol && is_error(kind)) {
            return None;
        }
        let quote = &self.packet[..self.packet.len().min(QUOTED)];
        let (total, message, pseudo) = self.begin(protocol, icmp::HEADER + quote.len(), out)?;
        message[icmp::HEADER..].copy_from_slice(quote);
        let mut message = Icmp::new(message).ok()?;
        message.set_kind(kind);
        message.set_code(code);
        message.set_mtu(error.mtu);
        let sum = if is_v6 { pseudo } else { Sum::default() };
        message.set_checksum(sum.bytes(message.bytes()).finish());
        Some(total)
    }

    /// As from a closed port: RFC 9293, section 3.10.7.1.
    fn reset(&self, segment: &[u8], out: &mut [u8]) -> Option<usize> {
        let theirs = Tcp::new(segment).ok().filter(|it| it.flags() & tcp::RST == 0)?;
        let data =
            segment.get(theirs.header_len()..).filter(|_| theirs.header_len() >= tcp::HEADER)?;
        let (total, ours, pseudo) = self.begin(ipv4::TCP, tcp::HEADER, out)?;
        let mut ours = Tcp::new(ours).ok()?;
        ours.set_source_port(theirs.destination_port());
        ours.set_destination_port(theirs.source_port());
        ours.set_data_offset((tcp::HEADER as u8 / 4) << 4);
        if theirs.flags() & tcp::ACK != 0 {
            ours.set_sequence(theirs.acknowledgment());
            ours.set_flags(tcp::RST);
        } else {
            let length = data.len() as u32 + (theirs.flags() & (tcp::SYN | tcp::FIN)).count_ones();
            ours.set_acknowledgment(theirs.sequence().wrapping_add(length));
            ours.set_flags(tcp::RST | tcp::ACK);
        }
        ours.set_checksum(pseudo.bytes(ours.bytes()).finish());
        Some(total)
    }
}
