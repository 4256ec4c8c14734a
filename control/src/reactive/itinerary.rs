//! Where a packet has yet to go, and the VLAN ID that says so between switches.

use std::hash::BuildHasher;

use rules::SwitchId;
use rules::space::VLAN_PRESENT;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// The ID of a plain broadcast. Those of hosts count from 1, and the rest are given out as needed.
const EVERYONE: u16 = 4094;
pub(super) const MAX_HOSTS: usize = EVERYONE as usize - 1;

/// Who gets a packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) enum Destination {
    #[default]
    Nobody,
    /// The host at this position.
    Host(usize),
    /// Every host but its sender.
    Everyone,
}

/// All that the switches after the ingress must know of a packet.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Itinerary {
    /// The switches to pass first, in order.
    pub vias: Vec<SwitchId>,
    pub to: Destination,
    /// The sender of a broadcast that spreads from another switch than its ingress.
    pub sender: Option<usize>,
    pub paint: Option<u8>,
}

impl From<Destination> for Itinerary {
    fn from(to: Destination) -> Self {
        Self { to, ..Self::default() }
    }
}

/// The VLAN IDs of a network.
pub(super) struct Tags {
    hosts: u16,
    given: FxHashMap<u16, Itinerary>,
    /// Whether an itinerary has found none free.
    pub ran_out: bool,
}

impl Tags {
    pub fn new(hosts: usize) -> Self {
        Self { hosts: hosts as u16, given: FxHashMap::default(), ran_out: false }
    }

    /// The ID of an itinerary, unless all are taken.
    pub fn id(&mut self, itinerary: &Itinerary) -> Option<u16> {
        match (itinerary.to, itinerary.vias.is_empty(), itinerary.sender, itinerary.paint) {
            (Destination::Host(host), true, None, None) => return Some(host as u16 + 1),
            (Destination::Everyone, true, None, None) => return Some(EVERYONE),
            _ => {}
        }
        // By hash, so that a controller that starts anew gives an ID no new meaning, as a rule.
        let spare = self.hosts + 1..EVERYONE;
        let start = (FxBuildHasher.hash_one(itinerary) as usize).checked_rem(spare.len());
        let mut ids = spare.clone().skip(start.unwrap_or(0)).chain(spare);
        let id =
            ids.find(|&id| self.given.entry(id).or_insert_with(|| itinerary.clone()) == itinerary);
        self.ran_out |= id.is_none();
        id
    }

    /// The reverse, from a key's VLAN field.
    pub fn itinerary(&self, tag: u128) -> Itinerary {
        match (tag & !VLAN_PRESENT) as u16 {
            EVERYONE => Destination::Everyone.into(),
            id if (1..=self.hosts).contains(&id) => Destination::Host(usize::from(id) - 1).into(),
            id => self.given.get(&id).cloned().unwrap_or_default(),
        }
    }
}
