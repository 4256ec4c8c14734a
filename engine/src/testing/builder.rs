//! Packets for tests, with their lengths and checksums right.

use std::net::{IpAddr, SocketAddr};

use wire::checksum::Sum;
use wire::ipv4::{ICMP, MORE_FRAGMENTS, TCP, UDP};
use wire::{Ipv4, ethernet, icmp, ipv6, tcp, udp};

/// An IPv4 or IPv6 packet, by its addresses. It panics on one that it cannot read, as tests want.
///
/// ```
/// use detent_engine::testing::PacketBuilder;
///
/// let syn = PacketBuilder::tcp("10.0.0.1:4000", "192.0.2.7:80").flags(wire::tcp::SYN).sequence(100);
/// assert_eq!((syn.ip().len(), syn.frame().len()), (40, 54));
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct PacketBuilder {
    addresses: [IpAddr; 2],
    protocol: u8,
    /// The transport header, with no length or checksum.
    header: Vec<u8>,
    payload: Vec<u8>,
    ttl: u8,
}

impl PacketBuilder {
    /// A packet of any protocol, with no transport header.
    #[track_caller]
    pub fn new(protocol: u8, from: &str, to: &str) -> Self {
        let addresses = [from, to].map(|text| text.parse().expect("an IP address"));
        Self { addresses, protocol, header: Vec::new(), payload: Vec::new(), ttl: 64 }
    }

    #[track_caller]
    fn with_ports(protocol: u8, from: &str, to: &str, length: usize) -> Self {
        let ends =
            [from, to].map(|text| text.parse::<SocketAddr>().expect("an address and a port"));
        let mut header = ends.map(|end| end.port().to_be_bytes()).concat();
        header.resize(length, 0);
        Self { addresses: ends.map(|end| end.ip()), protocol, header, payload: Vec::new(), ttl: 64 }
    }

    /// UDP between two ends such as `10.0.0.1:53` or `[2001:db8::1]:53`.
    #[track_caller]
    pub fn udp(from: &str, to: &str) -> Self {
        Self::with_ports(UDP, from, to, 8)
    }

    /// TCP likewise: an ACK with the largest window.
    #[track_caller]
    pub fn tcp(from: &str, to: &str) -> Self {
        Self::with_ports(TCP, from, to, tcp::HEADER).flags(tcp::ACK).window(u16::MAX)
    }

    /// ICMP of the addresses' version, whose header ends with `rest`.
    #[track_caller]
    pub fn icmp(from: &str, to: &str, kind: u8, code: u8, rest: u32) -> Self {
        let packet = Self::new(ICMP, from, to);
        let protocol = if packet.addresses[0].is_ipv4() { ICMP } else { ipv6::ICMP };
        Self { protocol, header: [[kind, code, 0, 0], rest.to_be_bytes()].concat(), ..packet }
    }

    /// A ping, or its answer.
    #[track_caller]
    pub fn ping(from: &str, to: &str, identifier: u16, is_answer: bool) -> Self {
        let kinds = if from.contains(':') { [128, 129] } else { [icmp::ECHO, icmp::ECHO_REPLY] };
        Self::icmp(from, to, kinds[usize::from(is_answer)], 0, u32::from(identifier) << 16)
    }

    #[track_caller]
    fn set(mut self, offset: usize, bytes: &[u8]) -> Self {
        assert_eq!(self.protocol, TCP, "only TCP has this field");
        self.header[offset..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    /// Sets TCP's sequence number.
    pub fn sequence(self, number: u32) -> Self {
        self.set(4, &number.to_be_bytes())
    }

    /// Sets TCP's acknowledgment number.
    pub fn acknowledgment(self, number: u32) -> Self {
        self.set(8, &number.to_be_bytes())
    }

    /// Sets TCP's flags.
    pub fn flags(self, flags: u8) -> Self {
        self.set(13, &[flags])
    }

    /// Sets TCP's window.
    pub fn window(self, window: u16) -> Self {
        self.set(14, &window.to_be_bytes())
    }

    /// Adds TCP options, and pads them.
    pub fn options(mut self, options: &[u8]) -> Self {
        self.header.extend(options);
        self.header.resize(self.header.len().next_multiple_of(4), 1);
        self
    }

    /// Sets what follows the transport header.
    pub fn payload(self, payload: impl AsRef<[u8]>) -> Self {
        Self { payload: payload.as_ref().to_vec(), ..self }
    }

    /// Sets the time to live, or the hop limit.
    pub fn ttl(self, ttl: u8) -> Self {
        Self { ttl, ..self }
    }

    fn transport(&self) -> Vec<u8> {
        let mut bytes = [&self.header[..], &self.payload].concat();
        let length = u16::try_from(bytes.len()).expect("a packet is under 64 KiB");
        let at = match self.protocol {
            _ if self.header.is_empty() => return bytes,
            TCP => {
                bytes[12] = (self.header.len() as u8 / 4) << 4;
                16
            }
            UDP => {
                bytes[4..6].copy_from_slice(&length.to_be_bytes());
                6
            }
            _ => 2,
        };
        let pseudo = match self.addresses {
            [IpAddr::V6(from), IpAddr::V6(to)] => {
                Sum::pseudo_v6(from, to, self.protocol, length.into())
            }
            [IpAddr::V4(from), IpAddr::V4(to)] if at != 2 => {
                Sum::pseudo_v4(from, to, self.protocol, length)
            }
            _ => Sum::default(),
        };
        let sum = pseudo.bytes(&bytes).finish();
        let sum = if self.protocol == UDP { udp::sent_checksum(sum) } else { sum };
        bytes[at..at + 2].copy_from_slice(&sum.to_be_bytes());
        bytes
    }

    /// `fragment` is an identifier, an offset in bytes, and whether more follow.
    fn wrap(&self, data: &[u8], fragment: Option<(u16, u16, bool)>) -> Vec<u8> {
        let (id, offset, has_more) = fragment.unwrap_or_default();
        match self.addresses {
            [IpAddr::V4(from), IpAddr::V4(to)] => {
                let mut bytes = [&[0x45][..], &[0; 19], data].concat();
                let mut ip = Ipv4::new(&mut bytes[..]).expect("there is a header");
                ip.set_total_len(20 + data.len() as u16);
                ip.set_id(id);
                ip.set_fragment((offset / 8) | if has_more { MORE_FRAGMENTS } else { 0 });
                ip.set_ttl(self.ttl);
                ip.set_protocol(self.protocol);
                ip.set_source(from);
                ip.set_destination(to);
                ip.fill_checksum();
                bytes
            }
            [IpAddr::V6(from), IpAddr::V6(to)] => {
                let words = [u16::from(self.protocol) << 8, offset | u16::from(has_more), 0, id];
                let extension =
                    fragment.map_or(Vec::new(), |_| words.map(u16::to_be_bytes).concat());
                let [high, low] = ((extension.len() + data.len()) as u16).to_be_bytes();
                let start =
                    [0x60, 0, 0, 0, high, low, fragment.map_or(self.protocol, |_| 44), self.ttl];
                [&start[..], &from.octets(), &to.octets(), &extension, data].concat()
            }
            _ => panic!("the addresses are of different versions"),
        }
    }

    /// The packet, from its IP header on.
    pub fn ip(&self) -> Vec<u8> {
        self.wrap(&self.transport(), None)
    }

    /// The packet as fragments with `size` bytes each, a multiple of 8, after their IP headers.
    pub fn fragments(&self, id: u16, size: usize) -> Vec<Vec<u8>> {
        let whole = self.transport();
        let fragment = |(nth, data): (usize, &[u8])| {
            self.wrap(data, Some((id, (nth * size) as u16, (nth + 1) * size < whole.len())))
        };
        whole.chunks(size).enumerate().map(fragment).collect()
    }

    /// The packet in an Ethernet frame from 02:00:00:00:00:01 to 02:00:00:00:00:02.
    pub fn frame(&self) -> Vec<u8> {
        let kind = if self.addresses[0].is_ipv4() { ethernet::IPV4 } else { ethernet::IPV6 };
        [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1][..], &kind.to_be_bytes(), &self.ip()].concat()
    }
}
