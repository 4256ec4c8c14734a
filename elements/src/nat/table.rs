//! The mappings of the rewriters that share one capacity.

use std::collections::HashMap;
use std::net::SocketAddrV4;

use engine::flows::{self, FlowTable, Found, Ledger, Lifetime};
use rustc_hash::FxHashMap;

use super::edit::Changes;
use super::flow::{Flow, Key, Member};
use super::lifetime::{Direction, History, Phase};
use super::sequence::Shifts;

/// No table holds more, whatever its capacity.
pub const MAX_MAPPINGS: usize = 1 << 22;

/// The translation of a conversation.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mapping {
    /// The input that made it.
    pub input: u16,
    /// By [`Direction`].
    pub outputs: [u16; 2],
    pub changes: Changes,
    pub history: History,
    /// The `REPLY_ANNO` of the first packet.
    pub annotation: u8,
    /// The IP protocol of the first packet.
    pub protocol: u8,
    /// Whether the [`Census`] has shifts for it.
    pub is_shifted: bool,
    /// Whether its destination is a load balancer's backend.
    pub is_balanced: bool,
}

/// A mapping under the keys of its two flows as they arrive, by [`Direction`]. It fills one cache line.
pub type Entry = flows::Flow<Mapping, 2, 2>;
const _: () = assert!(size_of::<Entry>() == 64);

pub type Table = FlowTable<Mapping, 2, 2, Census>;

#[inline(always)]
pub fn direction_of(found: Found) -> Direction {
    if found.key == 0 { Direction::Forward } else { Direction::Reply }
}

/// The flow that packets of this direction arrive in, and the one that they leave in.
pub fn flows_of(entry: &Entry, direction: Direction) -> [Flow; 2] {
    let flow = |direction: usize| Flow::with_key(&entry.keys()[direction]);
    [flow(direction as usize), flow(1 - direction as usize).reversed()]
}

pub fn member_of(entry: &Entry) -> Member {
    Member::of(&entry.keys()[0])
}

/// What is kept beside one worker's mappings, so that no handler has to go through them.
#[derive(Default)]
pub struct Census {
    /// Mappings by rewriter and input.
    pub inputs: FxHashMap<(Member, u16), usize>,
    /// Mappings by load balancer and backend. Senders choose the port where a backend names none.
    pub backends: HashMap<(Member, SocketAddrV4), usize>,
    /// By forward key.
    pub shifts: HashMap<Key, Shifts>,
    /// Those under which each rewriter's mappings were last refreshed.
    pub lifetimes: FxHashMap<Member, [Lifetime; Phase::COUNT]>,
}

fn backend_of(entry: &Entry) -> (Member, SocketAddrV4) {
    (member_of(entry), Flow::with_key(&entry.keys()[1]).source)
}

impl Ledger<Entry> for Census {
    fn enter(&mut self, entry: &Entry) {
        *self.inputs.entry((member_of(entry), entry.value.input)).or_default() += 1;
        if entry.value.is_balanced {
            *self.backends.entry(backend_of(entry)).or_default() += 1;
        }
    }

    fn leave(&mut self, entry: &Entry) {
        self.inputs.entry((member_of(entry), entry.value.input)).and_modify(|count| *count -= 1);
        if entry.value.is_balanced {
            match self.backends.get_mut(&backend_of(entry)) {
                Some(count @ 2..) => *count -= 1,
                _ => _ = self.backends.remove(&backend_of(entry)),
            }
        }
        if entry.value.is_shifted {
            self.shifts.remove(&entry.keys()[0]);
        }
    }
}
