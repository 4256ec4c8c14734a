//! What a rule does to a packet, with every name resolved, and where it counts.

use std::fmt;
use std::net::Ipv4Addr;

use rules::{Action, ModuleId, PortId, Target};
use serde::{Deserialize, Serialize};
use wire::cache_message;

/// A version of the policy. Each change of rules, and each move of a host, makes a higher one.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Version(pub u32);

/// Names the counter of one policy rule, which all its clipped and cached copies add to. It stays
/// the same while other rules come and go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CounterId(pub u32);

impl CounterId {
    /// For entries that stand for no policy rule.
    pub const NONE: Self = Self(u32::MAX);
}

/// A port of a switch, as a tunnel names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "[u8; 6]", into = "[u8; 6]")]
pub struct Endpoint {
    /// The switch's tunnel address.
    pub address: Ipv4Addr,
    /// The port, or [`Endpoint::ANY_PORT`].
    pub port: PortId,
}

impl Endpoint {
    /// Leaves the choice among its hosts to the egress switch.
    pub const ANY_PORT: PortId = PortId(u16::MAX);
    /// The tunnel address that stands for every host but the sender.
    pub const EVERYONE: Ipv4Addr = Ipv4Addr::BROADCAST;
    /// The one that stands for the host which has a packet's destination, in a network with subnets.
    pub const ROUTED: Ipv4Addr = Ipv4Addr::new(255, 255, 255, 254);

    /// A switch as a whole.
    pub fn switch(address: Ipv4Addr) -> Self {
        Self { address, port: Self::ANY_PORT }
    }

    /// Where a target is, given what is `known` of it. Failing that, an address is a switch's, and a
    /// name has the unspecified address.
    pub fn of(target: &Target, known: Option<Self>) -> Self {
        known.unwrap_or(Self::switch(match target {
            Target::Address(address) => *address,
            Target::Name(_) => Ipv4Addr::UNSPECIFIED,
        }))
    }
}

/// As a [`Program`] encodes it.
impl From<Endpoint> for [u8; 6] {
    fn from(Endpoint { address, port }: Endpoint) -> Self {
        let ([a, b, c, d], [high, low]) = (address.octets(), port.0.to_be_bytes());
        [a, b, c, d, high, low]
    }
}

impl From<[u8; 6]> for Endpoint {
    fn from([address @ .., high, low]: [u8; 6]) -> Self {
        Self { address: address.into(), port: PortId(u16::from_be_bytes([high, low])) }
    }
}

/// The address, and then `:PORT` unless it is a switch as a whole.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Self::ANY_PORT => self.address.fmt(f),
            port => write!(f, "{}:{port}", self.address),
        }
    }
}

/// What a rule does before its [`Verdict`], with every name resolved.
pub type Program = rules::action::Program<Endpoint>;

/// The action that ends a rule's pass, with every name resolved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// A rule drops the packet.
    Drop,
    /// A rule drops the packet, and its sender is answered.
    Reject,
    /// No rule of the module matches, which drops it too.
    NoMatch,
    /// Go on to the first module after this one.
    After(ModuleId),
    /// Leave by a port of the ingress switch.
    Output(PortId),
    /// Leave by a port of any switch.
    Deliver(Endpoint),
}

impl Verdict {
    /// Its action, operand and address, as messages give them.
    pub fn to_wire(self) -> (u8, u16, Ipv4Addr) {
        let none = Ipv4Addr::UNSPECIFIED;
        match self {
            Self::Drop => (cache_message::DROP, 0, none),
            Self::Reject => (cache_message::REJECT, 0, none),
            Self::NoMatch => (cache_message::NO_MATCH, 0, none),
            Self::After(module) => (cache_message::AFTER, module.0.into(), none),
            Self::Output(port) => (cache_message::OUTPUT, port.0, none),
            Self::Deliver(to) => (cache_message::DELIVER, to.port.0, to.address),
        }
    }

    /// The reverse of [`Verdict::to_wire`], if a rule of `module` can have that verdict.
    pub fn from_wire(
        (action, operand, address): (u8, u16, Ipv4Addr),
        module: ModuleId,
    ) -> Option<Self> {
        Some(match action {
            cache_message::DROP => Self::Drop,
            cache_message::REJECT => Self::Reject,
            cache_message::NO_MATCH => Self::NoMatch,
            // A rule that led backwards would make its packets circle.
            cache_message::AFTER => Self::After(
                u8::try_from(operand).map(ModuleId).ok().filter(|&last| last >= module)?,
            ),
            cache_message::OUTPUT => Self::Output(PortId(operand)),
            cache_message::DELIVER => Self::Deliver(Endpoint { address, port: PortId(operand) }),
            _ => return None,
        })
    }

    /// The verdict that ends an action in `module`. `locate` says where a target is.
    pub fn of(action: &Action, module: ModuleId, locate: impl Fn(&Target) -> Endpoint) -> Self {
        match action {
            Action::Drop => Self::Drop,
            Action::Reject => Self::Reject,
            Action::List(_) => Self::of(action.end(), module, locate),
            Action::Next => Self::After(module),
            Action::Goto(next) => Self::After(module.max(ModuleId(next.0.saturating_sub(1)))),
            Action::Output(port) => Self::Output(*port),
            Action::Forward(target) => Self::Deliver(locate(target)),
        }
    }
}

/// What a rule does, and where it counts.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Outcome {
    /// What runs first.
    pub program: Program,
    /// What ends the pass.
    pub verdict: Verdict,
    /// The counter.
    pub counter: CounterId,
}

impl Outcome {
    /// The outcome where no rule matches.
    pub const NO_MATCH: Self = Self::plain(Verdict::NoMatch, CounterId::NONE);

    /// An outcome with no program.
    pub const fn plain(verdict: Verdict, counter: CounterId) -> Self {
        Self { program: Program::EMPTY, verdict, counter }
    }

    /// Whether its program fits a cache message. If not, its packets always go to an authority.
    pub fn is_cacheable(&self) -> bool {
        let mut bytes = Vec::new();
        self.program.encode(&mut bytes);
        bytes.len() <= cache_message::MAX_PROGRAM
    }

    /// Appends what a cache message has between its header and its box, and returns its action.
    pub(crate) fn encode_program(&self, bytes: &mut Vec<u8>) -> u8 {
        let (action, start) = (self.verdict.to_wire().0, bytes.len());
        if self.program.is_empty() {
            return action;
        }
        bytes.extend([0; 2]);
        self.program.encode(bytes);
        let length = (bytes.len() - start - 2) as u16;
        bytes[start..][..2].copy_from_slice(&length.to_be_bytes());
        action | cache_message::HAS_PROGRAM
    }

    /// The outcome of an action in `module`. Its targets are placed by [`Endpoint::of`], from what
    /// `known` says of them.
    pub fn of(
        action: &Action,
        module: ModuleId,
        counter: CounterId,
        known: impl Fn(&Target) -> Option<Endpoint>,
    ) -> Self {
        let locate = |target: &Target| Endpoint::of(target, known(target));
        let program = action.program().map_targets(locate);
        Self { program, verdict: Verdict::of(action, module, locate), counter }
    }
}
