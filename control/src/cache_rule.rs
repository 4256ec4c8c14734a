//! A cache rule, and its form in a cache message.

use std::fmt;

use rules::{Match, ModuleId};
use wire::cache_message::{self, CacheMessage};

use crate::{CounterId, Endpoint, Outcome, Program, Verdict, Version};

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
    pub const MAX_BYTES: usize =
        cache_message::HEADER + 2 + cache_message::MAX_PROGRAM + Match::MAX_BYTES;

    /// Replaces `bytes` by the rule, as a [`CacheMessage`]. It must be
    /// [cacheable](Outcome::is_cacheable).
    pub fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.clear();
        self.append(bytes);
    }

    /// The same, after what `bytes` holds.
    pub fn append(&self, bytes: &mut Vec<u8>) {
        let ((_, port, address), start) = (self.outcome.verdict.to_wire(), bytes.len());
        bytes.extend([0; cache_message::HEADER]);
        let action = self.outcome.encode_program(bytes);
        self.pattern.encode(bytes);
        let length = (bytes.len() - start) as u16;
        let mut message = CacheMessage::new(&mut bytes[start..]).expect("the header is there");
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
        let action = message.action() & !cache_message::HAS_PROGRAM;
        let verdict = Verdict::from_wire((action, message.operand(), message.address()), module)?;
        let (program, pattern) = message.program_and_pattern()?;
        let program = Program::decode(program)?;
        let outcome = Outcome { program, verdict, counter: CounterId(message.counter()) };
        Some(Self {
            module,
            version: Version(message.version()),
            pattern: Match::decode(pattern).ok()?,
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
