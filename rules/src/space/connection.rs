//! The values of [`Field::CtState`].

use super::{Field, FieldMatch, Key, Match};
use crate::{Module, Policy, Rule};

/// Bits of [`Field::CtState`], as Open vSwitch numbers them.
pub mod ct {
    /// The packet would open a connection, or goes the same way before any answer.
    pub const NEW: u8 = 0x01;
    /// It belongs to a connection that has been answered, or is the answer.
    pub const ESTABLISHED: u8 = 0x02;
    /// It is an ICMP error about a connection.
    pub const RELATED: u8 = 0x04;
    /// It goes to the end that opened the connection.
    pub const REPLY: u8 = 0x08;
    /// It belongs to no connection, and cannot open one.
    pub const INVALID: u8 = 0x10;
    /// A tracker has seen it, as it does all IP packets.
    pub const TRACKED: u8 = 0x20;

    /// Their names in flows.
    pub(crate) const NAMES: [(&str, u128); 6] = [
        ("new", NEW as u128),
        ("est", ESTABLISHED as u128),
        ("rel", RELATED as u128),
        ("rpl", REPLY as u128),
        ("inv", INVALID as u128),
        ("trk", TRACKED as u128),
    ];

    /// The states that have all the bits of `set`, and none of `clear`.
    pub fn flags(set: u8, clear: u8) -> super::FieldMatch {
        super::FieldMatch::masked(super::Field::CtState, set.into(), (set | clear).into())
    }
}

/// The combinations of those bits that packets have. Tunnels carry these numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum ConnectionState {
    /// No bit: the packet is not IP, or no tracker has seen it.
    #[default]
    Unseen = 0,
    /// `+trk+new`
    New = 1,
    /// `+trk+est`: from the opener.
    Established = 2,
    /// `+trk+est+rpl`: to the opener.
    Reply = 3,
    /// `+trk+rel`: an error about a reply.
    Related = 4,
    /// `+trk+rel+rpl`: an error about a packet of the opener's.
    RelatedReply = 5,
    /// `+trk+inv`
    Invalid = 6,
    /// `+trk` alone: neighbour and multicast listener discovery, which have no connections.
    Untracked = 7,
}

impl ConnectionState {
    /// All, by their numbers.
    pub const ALL: [Self; 8] = [
        Self::Unseen,
        Self::New,
        Self::Established,
        Self::Reply,
        Self::Related,
        Self::RelatedReply,
        Self::Invalid,
        Self::Untracked,
    ];

    /// The state whose number is the low three bits of `number`.
    #[inline(always)]
    pub fn numbered(number: u8) -> Self {
        Self::ALL[usize::from(number & 7)]
    }

    /// Its value of [`Field::CtState`].
    #[inline(always)]
    pub fn bits(self) -> u8 {
        use ct::*;
        const BY_NUMBER: [u8; 8] = [
            0,
            TRACKED | NEW,
            TRACKED | ESTABLISHED,
            TRACKED | ESTABLISHED | REPLY,
            TRACKED | RELATED,
            TRACKED | RELATED | REPLY,
            TRACKED | INVALID,
            TRACKED,
        ];
        BY_NUMBER[self as usize]
    }

    /// Those that a side of a box holds.
    pub fn within(side: FieldMatch) -> impl Iterator<Item = Self> + Clone {
        Self::ALL.into_iter().filter(move |state| side.contains(state.bits().into()))
    }
}

/// Flow syntax, such as `ct_state=est|rpl|trk`.
impl std::fmt::Display for ConnectionState {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        Match::any().with(Field::CtState, FieldMatch::exact(self.bits().into())).fmt(f)
    }
}

impl Key {
    /// Sets [`Field::CtState`], which parsing a frame has cleared.
    #[inline(always)]
    pub fn add_state(&mut self, state: ConnectionState) {
        const PLACE: (usize, usize, u32) = Key::position(Field::CtState);
        self.words[PLACE.0] |= u32::from(state.bits()) << PLACE.2;
    }
}

impl Module {
    /// Its first rule that matches on the state of connections.
    pub fn stateful_rule(&self) -> Option<&Rule> {
        self.rules.iter().find(|rule| rule.pattern.constrains(Field::CtState))
    }
}

impl Policy {
    /// Its first rule that matches on the state of connections, and that rule's module.
    pub fn stateful_rule(&self) -> Option<(&Module, &Rule)> {
        self.modules.iter().find_map(|module| Some((module, module.stateful_rule()?)))
    }

    /// Whether its switches must track connections.
    pub fn is_stateful(&self) -> bool {
        self.stateful_rule().is_some()
    }
}
