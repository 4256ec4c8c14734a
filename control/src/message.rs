//! What the controller and the switches send each other. Any message may be delayed, reordered,
//! duplicated or lost.

use std::fmt;
use std::sync::Arc;

use rules::{Key, Match, ModuleId};
use serde::{Deserialize, Serialize};
use wire::cache_message::{self, CacheMessage};

use crate::{Boot, CounterId, Digest, Endpoint, Lineage, Outcome, SwitchConfig, Verdict, Version};

/// Counts the configurations that the controller has made for one switch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Generation(pub u64);

/// What a switch says of itself whenever it connects.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// This run of it.
    pub boot: Boot,
    /// The generation of its configuration; 0 if it has none.
    pub generation: Generation,
    /// The digest of that configuration.
    pub digest: Digest,
    /// Its lineage.
    pub lineage: Option<Lineage>,
    /// The newest version among its rules, the cached ones included.
    pub version: Version,
}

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
    /// The switch has connected. This one message is never lost, and comes first.
    Hello(Hello),
    /// This is the generation that the switch's packets now meet.
    Configured(Generation),
    /// A packet with this key missed the cache at this module.
    Miss(ModuleId, Key),
    /// A dynamic rule has made a change.
    Changed(crate::dynamic::Report),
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
    /// The most bytes of an encoded rule.
    pub const MAX_BYTES: usize = cache_message::HEADER + Match::MAX_BYTES;

    /// Replaces `bytes` by the rule, as a [`CacheMessage`].
    pub fn encode(&self, bytes: &mut Vec<u8>) {
        let (action, port, address) = self.outcome.verdict.to_wire();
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
        let module = ModuleId(message.module());
        let verdict =
            Verdict::from_wire((message.action(), message.operand(), message.address()), module)?;
        let outcome = Outcome::plain(verdict, CounterId(message.counter()));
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
        write!(f, "actions={}", self.outcome.program)?;
        match self.outcome.verdict {
            Verdict::Reject => write!(f, "reject"),
            Verdict::Drop | Verdict::NoMatch => write!(f, "drop"),
            Verdict::After(last) if last == self.module => write!(f, "next"),
            Verdict::After(last) => write!(f, "goto_table:{}", u16::from(last.0) + 1),
            Verdict::Output(port) => write!(f, "output:{port}"),
            Verdict::Deliver(to) if to.port == Endpoint::ANY_PORT => {
                write!(f, "forward:{}", to.address)
            }
            Verdict::Deliver(to) => write!(f, "forward:{} # port {}", to.address, to.port),
        }
    }
}
