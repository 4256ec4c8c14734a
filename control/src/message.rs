//! What the controller and the switches send each other. Any message may be delayed, reordered,
//! duplicated or lost.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use rules::{Key, Match, ModuleId, PortId};
use wire::cache_message::{self, CacheMessage};

use crate::{CounterId, Endpoint, Outcome, SwitchConfig, Verdict, Version};

/// Counts the configurations that the controller has made for one switch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Generation(pub u64);

/// From the controller to a switch.
#[derive(Debug, Clone)]
pub enum ToSwitch {
    /// Take this configuration, unless you have a later one. It is sent until acknowledged.
    Configure(Generation, Arc<SwitchConfig>),
    /// Cache these rules.
    Install(Vec<CacheRule>),
}

/// From a switch to the controller.
#[derive(Debug, Clone)]
pub enum ToController {
    /// This is the generation that the switch's packets now meet.
    Configured(Generation),
    /// A packet with this key missed the cache at this module.
    Miss(ModuleId, Key),
}

/// A box of packets that all meet one outcome in one module.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CacheRule {
    /// The module.
    pub module: ModuleId,
    /// The version of the range that it came from.
    pub version: Version,
    /// The box.
    pub pattern: Match,
    /// The action and the counter.
    pub outcome: Outcome,
}

impl CacheRule {
    /// The most bytes of an encoded rule: a box takes at most 256.
    pub const MAX_BYTES: usize = cache_message::HEADER + 256;

    /// Replaces `bytes` by the rule, as a [`CacheMessage`].
    pub fn encode(&self, bytes: &mut Vec<u8>) {
        let (action, port, address) = match self.outcome.verdict {
            Verdict::Drop => (cache_message::DROP, 0, Ipv4Addr::UNSPECIFIED),
            Verdict::NoMatch => (cache_message::NO_MATCH, 0, Ipv4Addr::UNSPECIFIED),
            Verdict::After(module) => {
                (cache_message::AFTER, module.0.into(), Ipv4Addr::UNSPECIFIED)
            }
            Verdict::Output(port) => (cache_message::OUTPUT, port.0, Ipv4Addr::UNSPECIFIED),
            Verdict::Deliver(to) => (cache_message::DELIVER, to.port.0, to.address),
        };
        bytes.clear();
        bytes.resize(cache_message::HEADER, 0);
        self.pattern.encode(bytes);
        let length = bytes.len() as u16;
        let mut message = CacheMessage::new(bytes).expect("the header is there");
        message.set_length(length);
        message.set_module(self.module.0);
        message.set_action(action);
        message.set_version(self.version.0);
        message.set_counter(self.outcome.counter.0);
        message.set_address(address);
        message.set_operand(port);
    }

    /// Reads a rule. `None` if the bytes are not one.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let message = CacheMessage::new(bytes).ok()?;
        let (module, port) = (ModuleId(message.module()), PortId(message.operand()));
        let verdict = match message.action() {
            cache_message::DROP => Verdict::Drop,
            cache_message::NO_MATCH => Verdict::NoMatch,
            // A rule that led backwards would make its packets circle.
            cache_message::AFTER => Verdict::After(
                u8::try_from(port.0).map(ModuleId).ok().filter(|&last| last >= module)?,
            ),
            cache_message::OUTPUT => Verdict::Output(port),
            cache_message::DELIVER => {
                Verdict::Deliver(Endpoint { address: message.address(), port })
            }
            _ => return None,
        };
        let outcome = Outcome { verdict, counter: CounterId(message.counter()) };
        Some(Self {
            module,
            version: Version(message.version()),
            pattern: Match::decode(message.pattern()?).ok()?,
            outcome,
        })
    }
}

impl fmt::Display for CacheRule {
    /// In the syntax of flow files, as far as that goes.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "table={},", self.module)?;
        if !self.pattern.is_any() {
            write!(f, "{},", self.pattern)?;
        }
        match self.outcome.verdict {
            Verdict::Drop | Verdict::NoMatch => write!(f, "actions=drop"),
            Verdict::After(last) if last == self.module => write!(f, "actions=next"),
            Verdict::After(last) => write!(f, "actions=goto_table:{}", u16::from(last.0) + 1),
            Verdict::Output(port) => write!(f, "actions=output:{port}"),
            Verdict::Deliver(to) if to.port == Endpoint::ANY_PORT => {
                write!(f, "actions=forward:{}", to.address)
            }
            Verdict::Deliver(to) => write!(f, "actions=forward:{} # port {}", to.address, to.port),
        }
    }
}
