//! The tally of a router's packets.

use std::collections::BTreeMap;

use crate::Context;

/// What became of every packet: `entered = left + held + dropped`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Accounts {
    /// Packets received, made or copied.
    pub entered: u64,
    /// Packets transmitted or consumed.
    pub left: u64,
    /// Packets inside elements.
    pub held: u64,
    /// Packets dropped, by element and reason.
    pub drops: BTreeMap<(String, &'static str), u64>,
}

impl Accounts {
    /// All packets dropped.
    pub fn dropped(&self) -> u64 {
        self.drops.values().sum()
    }

    /// Whether every packet is accounted for.
    pub fn is_balanced(&self) -> bool {
        self.entered == self.left + self.held + self.dropped()
    }

    /// The accounts of a worker, of the others if it is worker 0, and of graphs since replaced.
    pub(crate) fn of(cx: &Context) -> Self {
        let paused: Vec<_> = cx.others.iter().map(|seat| seat.pause()).collect();
        let mut accounts = cx.remote().past_accounts();
        accounts.add(cx);
        paused.iter().for_each(|other| accounts.add(other));
        accounts
    }

    pub(crate) fn add(&mut self, cx: &Context) {
        self.entered += cx.packets_in;
        self.left += cx.packets_out;
        for (node, element) in cx.nodes.iter().zip(&cx.plan.flat.elements) {
            self.held += node.instance.as_ref().map_or(0, |instance| instance.held() as u64);
            for &(reason, count) in &node.drops {
                *self.drops.entry((element.name.clone(), reason.0)).or_default() += count;
            }
        }
    }
}
