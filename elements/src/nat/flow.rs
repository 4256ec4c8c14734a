//! What identifies one direction of a conversation.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};

use engine::value::{FromArg, Scope, TcpPort};
use engine::{Diagnostic, Result};
use wire::ipv4::{ICMP, TCP, UDP};
use wire::{Icmp, Ipv4, Udp, icmp};

/// Flows in different spaces never meet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Space {
    Tcp,
    /// UDP, and TCP too where it is treated as UDP.
    Datagram,
    /// Pings, whose identifier stands for the source port.
    Echo,
    /// Their answers, whose identifier stands for the destination port.
    EchoReply,
}

/// The packets that a rewriter translates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocols {
    TcpAndUdp,
    Tcp,
    TcpAsUdp,
    Ping,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flow {
    pub space: Space,
    pub source: SocketAddrV4,
    pub destination: SocketAddrV4,
}

impl Flow {
    /// The flow of a packet, if it has one among `protocols`. That takes eight transport bytes,
    /// which is also what an ICMP error must quote.
    #[inline(always)]
    pub fn of(ip: Ipv4<&[u8]>, transport: &[u8], protocols: Protocols) -> Option<Self> {
        if ip.fragment_offset() != 0 {
            return None;
        }
        let (udp, icmp) = (Udp::new(transport).ok()?, Icmp::new(transport).ok()?);
        let ports = [udp.source_port(), udp.destination_port()];
        let (space, ports) = match (protocols, ip.protocol(), icmp.kind()) {
            (Protocols::TcpAndUdp | Protocols::Tcp, TCP, _) => (Space::Tcp, ports),
            (Protocols::TcpAndUdp, UDP, _) | (Protocols::TcpAsUdp, TCP | UDP, _) => {
                (Space::Datagram, ports)
            }
            (Protocols::Ping, ICMP, icmp::ECHO) => (Space::Echo, [icmp.identifier(), 0]),
            (Protocols::Ping, ICMP, icmp::ECHO_REPLY) => (Space::EchoReply, [0, icmp.identifier()]),
            _ => return None,
        };
        let source = SocketAddrV4::new(ip.source(), ports[0]);
        Some(Self { space, source, destination: SocketAddrV4::new(ip.destination(), ports[1]) })
    }

    /// The flow of the answers.
    #[inline(always)]
    pub fn reversed(self) -> Self {
        let space = match self.space {
            Space::Echo => Space::EchoReply,
            Space::EchoReply => Space::Echo,
            same => same,
        };
        Self { space, source: self.destination, destination: self.source }
    }

    /// A ping's identifier.
    #[inline(always)]
    pub fn identifier(&self) -> Option<u16> {
        match self.space {
            Space::Echo => Some(self.source.port()),
            Space::EchoReply => Some(self.destination.port()),
            Space::Tcp | Space::Datagram => None,
        }
    }

    /// All of the flow, in the low 104 bits.
    #[inline(always)]
    pub fn to_bits(self) -> u128 {
        let end = |end: SocketAddrV4| u128::from(end.ip().to_bits()) << 16 | u128::from(end.port());
        (self.space as u128) << 96 | end(self.source) << 48 | end(self.destination)
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, destination, .. } = self;
        let (from, to) = (source.ip(), destination.ip());
        match self.identifier() {
            Some(identifier) => write!(f, "({from}, {to}, {identifier})"),
            None => write!(f, "({from}, {}, {to}, {})", source.port(), destination.port()),
        }
    }
}

/// A TCP flow, as the `lookup` handlers take it.
impl FromArg for Flow {
    const TYPE: &'static str = "flow";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let [from, from_port, to, to_port] = Vec::from_iter(text.split_whitespace())[..] else {
            return Err(Diagnostic::new("expected a flow").help("write `SADDR SPORT DADDR DPORT`"));
        };
        let end = |address, port| -> Result<_> {
            Ok(SocketAddrV4::new(
                scope.parse::<Ipv4Addr>(address)?,
                scope.parse::<TcpPort>(port)?.0,
            ))
        };
        Ok(Self {
            space: Space::Tcp,
            source: end(from, from_port)?,
            destination: end(to, to_port)?,
        })
    }
}
