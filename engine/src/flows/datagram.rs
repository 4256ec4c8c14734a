//! What an IP packet says of its flow, in either version.

use std::hint::select_unpredictable;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use wire::ipv4::{MORE_FRAGMENTS, TCP, UDP};
use wire::{Ipv4, Ipv6, icmp, ipv4, ipv6};

const SCTP: u8 = 132;
const UDP_LITE: u8 = 136;

/// The addresses of one version of IP, whose keys have `W` words.
pub trait Family<const W: usize>: Copy + Ord + Into<IpAddr> {
    /// The number of its ICMP.
    const ICMP: u8;
    /// The ICMP types of a ping and of its answer.
    const ECHO: [u8; 2];

    /// Reads a packet from its IP header on. It may be cut short, as one that an error quotes is.
    fn read(packet: &[u8]) -> Option<Datagram<'_, Self>>;
    /// Whether ICMP of this type is an error that ends a packet, and quotes it.
    fn is_error(kind: u8) -> bool;
    /// A key: two addresses, and then `rest`.
    fn key(addresses: [Self; 2], rest: u64) -> [u64; W];
    /// The addresses in a key.
    fn addresses(key: &[u64; W]) -> [Self; 2];
}

/// Where a fragment belongs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fragment {
    /// Names the whole, with the addresses.
    pub id: u32,
    /// In bytes.
    pub offset: u16,
}

/// An IP packet, less the headers that say nothing of its flow.
#[derive(Debug, Clone, Copy)]
pub struct Datagram<'a, A> {
    /// The source and the destination.
    pub addresses: [A; 2],
    /// What follows IPv6's extension headers; in a later fragment, what follows the fragment header.
    pub protocol: u8,
    /// Set if it is one.
    pub fragment: Option<Fragment>,
    /// From the transport header to the packet's stated end.
    pub payload: &'a [u8],
}

impl<A> Datagram<'_, A> {
    /// The source and destination ports; zeros for a protocol with none. A ping's identifier stands for its
    /// sender's port. `None` for a later fragment, or a header that is cut short.
    #[inline(always)]
    pub fn ports<const W: usize>(&self) -> Option<[u16; 2]>
    where
        A: Family<W>,
    {
        if self.fragment.is_some_and(|fragment| fragment.offset != 0) {
            return None;
        }
        let word = |header: &[u8; 8], at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        if matches!(self.protocol, TCP | UDP | SCTP | UDP_LITE) {
            self.payload.first_chunk().map(|header| [word(header, 0), word(header, 2)])
        } else if self.protocol == A::ICMP {
            let header = self.payload.first_chunk()?;
            Some(A::ECHO.map(|kind| if header[0] == kind { word(header, 4) } else { 0 }))
        } else {
            Some([0; 2])
        }
    }

    /// The key that both directions have, given the [`ports`](Self::ports), and which end of it sent this: 0 or 1.
    #[inline(always)]
    pub fn conversation<const W: usize>(&self, ports: [u16; 2]) -> ([u64; W], usize)
    where
        A: Family<W>,
    {
        let ([source, destination], [from, to]) = (self.addresses, ports);
        let ports = u32::from(from) << 16 | u32::from(to);
        if W == 2 {
            return ipv4_conversation(A::key(self.addresses, 0)[0], self.protocol, ports);
        }
        let is_second = (source > destination) | ((source == destination) & (from > to));
        let choose = select_unpredictable;
        let addresses =
            [choose(is_second, destination, source), choose(is_second, source, destination)];
        let ports = ports.rotate_left(16 * u32::from(is_second));
        (A::key(addresses, u64::from(self.protocol) << 32 | u64::from(ports)), is_second.into())
    }
}

/// [`Datagram::conversation`] for IPv4, whose keys have two words, from the addresses and the ports as they stand in a packet.
#[inline(always)]
pub fn ipv4_conversation<const W: usize>(
    addresses: u64,
    protocol: u8,
    ports: u32,
) -> ([u64; W], usize) {
    let (turned, turned_ports) = (addresses.rotate_left(32), ports.rotate_left(16));
    let number = |addresses: u64, ports: u32| u128::from(addresses) << 64 | u128::from(ports);
    // The order is as good as random, so no branch may depend on it.
    let is_second = number(addresses, ports) > number(turned, turned_ports);
    let mut key = [select_unpredictable(is_second, turned, addresses); W];
    key[W - 1] =
        u64::from(protocol) << 32 | u64::from(select_unpredictable(is_second, turned_ports, ports));
    (key, is_second.into())
}

impl Family<2> for Ipv4Addr {
    const ICMP: u8 = ipv4::ICMP;
    const ECHO: [u8; 2] = [icmp::ECHO, icmp::ECHO_REPLY];

    #[inline(always)]
    fn read(packet: &[u8]) -> Option<Datagram<'_, Self>> {
        let ip = Ipv4::new(packet).ok().filter(|_| (0x45..=0x4f).contains(&packet[0]))?;
        let is_fragment = ip.fragment() & (MORE_FRAGMENTS | ipv4::OFFSET_MASK) != 0;
        let fragment = Fragment {
            id: u32::from(ip.protocol()) << 16 | u32::from(ip.id()),
            offset: ip.fragment_offset() as u16,
        };
        Some(Datagram {
            addresses: [ip.source(), ip.destination()],
            protocol: ip.protocol(),
            fragment: is_fragment.then_some(fragment),
            payload: packet.get(ip.header_len()..packet.len().min(ip.total_len().into()))?,
        })
    }

    fn is_error(kind: u8) -> bool {
        matches!(kind, icmp::UNREACHABLE | icmp::TIME_EXCEEDED | icmp::PARAMETER_PROBLEM)
    }

    #[inline(always)]
    fn key([first, second]: [Self; 2], rest: u64) -> [u64; 2] {
        [u64::from(first.to_bits()) << 32 | u64::from(second.to_bits()), rest]
    }

    fn addresses(key: &[u64; 2]) -> [Self; 2] {
        [(key[0] >> 32) as u32, key[0] as u32].map(Self::from_bits)
    }
}

impl Family<5> for Ipv6Addr {
    const ICMP: u8 = ipv6::ICMP;
    const ECHO: [u8; 2] = [128, 129];

    #[inline]
    fn read(packet: &[u8]) -> Option<Datagram<'_, Self>> {
        let ip = Ipv6::new(packet).ok().filter(|_| packet[0] >> 4 == 6)?;
        let mut datagram = Datagram {
            addresses: [ip.source(), ip.destination()],
            protocol: ip.next_header(),
            fragment: None,
            payload: packet.get(ipv6::HEADER..packet.len().min(ip.total_len()))?,
        };
        loop {
            let rest = datagram.payload;
            let length = match datagram.protocol {
                // Hop-by-hop options, routing, and destination options.
                0 | 43 | 60 => (usize::from(*rest.get(1)?) + 1) * 8,
                // Authentication.
                51 => (usize::from(*rest.get(1)?) + 2) * 4,
                44 if datagram.fragment.is_some() => return None,
                44 => {
                    let &[_, _, high, low, a, b, c, d] = rest.first_chunk()?;
                    let place = u16::from_be_bytes([high, low]) & !6;
                    let (id, offset) = (u32::from_be_bytes([a, b, c, d]), place & !1);
                    datagram.fragment = (place != 0).then_some(Fragment { id, offset });
                    8
                }
                _ => return Some(datagram),
            };
            (datagram.protocol, datagram.payload) = (rest[0], rest.get(length..)?);
            if datagram.fragment.is_some_and(|fragment| fragment.offset != 0) {
                return Some(datagram);
            }
        }
    }

    fn is_error(kind: u8) -> bool {
        (1..=4).contains(&kind)
    }

    #[inline(always)]
    fn key(addresses: [Self; 2], rest: u64) -> [u64; 5] {
        let [first, second] = addresses.map(Self::to_bits);
        [(first >> 64) as u64, first as u64, (second >> 64) as u64, second as u64, rest]
    }

    fn addresses(key: &[u64; 5]) -> [Self; 2] {
        [0, 2].map(|at| Self::from_bits(u128::from(key[at]) << 64 | u128::from(key[at + 1])))
    }
}
