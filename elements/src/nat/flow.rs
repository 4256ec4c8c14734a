//! What identifies one direction of a conversation.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::{Mutex, PoisonError};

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
    /// Anything between two addresses. The ports are zero.
    Pair,
    /// Anything from an address. All else is zero.
    From,
    /// Anything to an address.
    To,
}

impl Space {
    const ALL: [Self; 8] = {
        use Space::*;
        [Tcp, Datagram, Echo, EchoReply, Pair, From, To, To]
    };
}

/// A flow as a table has it: the addresses as they stand in a packet; then the ports likewise, the space, and
/// the rewriter.
pub type Key = [u64; 2];

/// The key of no flow.
pub const NO_KEY: Key = [u64::MAX; 2];

/// One of the rewriters that use a table. It has 24 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Member(u32);

impl Member {
    /// A name has the same number on every worker, and after every reload.
    pub fn named(name: &str) -> Self {
        static NUMBERS: Mutex<BTreeMap<String, u32>> = Mutex::new(BTreeMap::new());
        let mut numbers = NUMBERS.lock().unwrap_or_else(PoisonError::into_inner);
        let next = numbers.len() as u32;
        Self(*numbers.entry(name.into()).or_insert(next))
    }

    pub fn of(key: &Key) -> Self {
        Self((key[1] >> 40) as u32)
    }

    #[inline(always)]
    pub fn key(self, space: Space, addresses: [u8; 8], ports: [u8; 4]) -> Key {
        let rest = u64::from(self.0) << 40 | (space as u64) << 32;
        [u64::from_le_bytes(addresses), rest | u64::from(u32::from_le_bytes(ports))]
    }
}

/// The packets that a rewriter translates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocols {
    TcpAndUdp,
    Tcp,
    TcpAsUdp,
    Ping,
    /// All, by one address.
    Addresses,
    /// All, by both.
    AddressPairs,
}

impl Protocols {
    /// The spaces of TCP and of UDP, where they are translated by their ports.
    pub fn spaces(self) -> [Option<Space>; 2] {
        match self {
            Self::TcpAndUdp => [Some(Space::Tcp), Some(Space::Datagram)],
            Self::Tcp => [Some(Space::Tcp), None],
            Self::TcpAsUdp => [Some(Space::Datagram); 2],
            Self::Ping | Self::Addresses | Self::AddressPairs => [None; 2],
        }
    }

    pub fn has_ports(self) -> bool {
        !matches!(self, Self::Addresses | Self::AddressPairs)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flow {
    pub space: Space,
    pub source: SocketAddrV4,
    pub destination: SocketAddrV4,
}

impl Flow {
    fn between(space: Space, source: Ipv4Addr, destination: Ipv4Addr, ports: [u16; 2]) -> Self {
        let source = SocketAddrV4::new(source, ports[0]);
        Self { space, source, destination: SocketAddrV4::new(destination, ports[1]) }
    }

    /// The flow of a packet, if it has one among `protocols`. Ports take eight transport bytes,
    /// which is also what an ICMP error must quote.
    pub fn of(ip: Ipv4<&[u8]>, transport: &[u8], protocols: Protocols) -> Option<Self> {
        let flow = |space, ports| Some(Self::between(space, ip.source(), ip.destination(), ports));
        match protocols {
            Protocols::Addresses => return Some(Self::from(ip.source())),
            Protocols::AddressPairs => return flow(Space::Pair, [0; 2]),
            _ if ip.fragment_offset() != 0 => return None,
            _ => {}
        }
        let (udp, icmp) = (Udp::new(transport).ok()?, Icmp::new(transport).ok()?);
        let ports = [udp.source_port(), udp.destination_port()];
        match (protocols, ip.protocol(), icmp.kind()) {
            (_, TCP, _) => flow(protocols.spaces()[0]?, ports),
            (_, UDP, _) => flow(protocols.spaces()[1]?, ports),
            (Protocols::Ping, ICMP, icmp::ECHO) => flow(Space::Echo, [icmp.identifier(), 0]),
            (Protocols::Ping, ICMP, icmp::ECHO_REPLY) => {
                flow(Space::EchoReply, [0, icmp.identifier()])
            }
            _ => None,
        }
    }

    /// All that an address sends.
    pub fn from(source: Ipv4Addr) -> Self {
        Self::between(Space::From, source, Ipv4Addr::UNSPECIFIED, [0; 2])
    }

    /// The flow of the answers.
    #[inline(always)]
    pub fn reversed(self) -> Self {
        let space = match self.space {
            Space::Echo => Space::EchoReply,
            Space::EchoReply => Space::Echo,
            Space::From => Space::To,
            Space::To => Space::From,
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
            _ => None,
        }
    }

    pub fn key(self, member: Member) -> Key {
        let Self { space, source, destination } = self;
        let addresses =
            u64::from(source.ip().to_bits()) << 32 | u64::from(destination.ip().to_bits());
        let ports = u32::from(source.port()) << 16 | u32::from(destination.port());
        member.key(space, addresses.to_be_bytes(), ports.to_be_bytes())
    }

    pub fn with_key(&[addresses, rest]: &Key) -> Self {
        let (addresses, ports) = (addresses.swap_bytes(), (rest as u32).swap_bytes());
        let [source, destination] =
            [addresses >> 32, addresses].map(|bits| Ipv4Addr::from_bits(bits as u32));
        let space = Space::ALL[(rest >> 32) as usize % Space::ALL.len()];
        Self::between(space, source, destination, [(ports >> 16) as u16, ports as u16])
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, destination, .. } = self;
        let (from, to) = (source.ip(), destination.ip());
        match (self.identifier(), self.space) {
            (Some(identifier), _) => write!(f, "({from}, {to}, {identifier})"),
            (_, Space::Pair) => write!(f, "({from}, {to})"),
            (_, Space::From) => write!(f, "({from}, -)"),
            (_, Space::To) => write!(f, "(-, {to})"),
            _ => write!(f, "({from}, {}, {to}, {})", source.port(), destination.port()),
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
