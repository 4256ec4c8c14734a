//! What the controller and a switch's gate send each other.

use std::sync::Arc;

use rules::{Match, PortId};

/// Which of its hosts' packets a switch diverts.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Scope {
    /// Those in these boxes. Each takes a rule.
    Boxes(Vec<Match>),
    /// Those of its partition rules at these positions.
    Regions(Vec<u32>),
    /// All of them.
    All,
}

impl Scope {
    /// How many rules it adds to a switch.
    pub fn extra_rules(&self) -> usize {
        if let Self::Boxes(boxes) = self { boxes.len() } else { 0 }
    }

    /// Whether it holds no packet.
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Boxes(boxes) if boxes.is_empty())
    }
}

/// A switch's intermediate rules.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Diversion {
    /// The packets.
    pub scope: Scope,
    /// Whether they go to their first authority, and not to the controller.
    pub to_authority: bool,
    /// The most that may wait in the switch.
    pub buffer: usize,
}

/// A diverted packet.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Held {
    /// The port by which it came in.
    pub port: PortId,
    /// Its bytes.
    pub frame: Vec<u8>,
}

/// From the controller to a switch. All but the last have a number, and may be repeated.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Order {
    /// Take these intermediate rules, all at once.
    Close(u64, Arc<Diversion>),
    /// Keep further diverted packets yourself, since the earlier ones are coming back.
    Drain(u64),
    /// All are back. Send yours after them, and then remove the intermediate rules.
    Open(u64),
    /// Treat this packet as one from its port, but do not divert it.
    Release(Held),
}

/// From a switch to the controller.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Report {
    /// The order with this number is carried out.
    Done(u64),
    /// It cannot be, since the switch's graph has nothing that diverts.
    Unable(u64),
    /// The switch, which has just connected, still has intermediate rules.
    Closed,
    /// A packet met them.
    Diverted(Held),
}
