//! The tally of a router's packets.

use std::collections::BTreeMap;

use crate::worker::Pending;
use crate::{Context, Reason, Result};

/// What became of every packet: `entered = left + held + dropped`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Accounts {
    /// Packets received, made or copied, and those that a port dropped as they came.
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

    /// Those of them that the ports dropped by themselves.
    pub fn dropped_by_ports(&self) -> u64 {
        let is_of_port = |reason| Reason::INSIDE_PORTS.contains(&Reason(reason));
        self.drops.iter().filter(|(key, _)| is_of_port(key.1)).map(|(_, count)| count).sum()
    }

    /// Whether every packet is accounted for.
    pub fn is_balanced(&self) -> bool {
        self.entered == self.left + self.held + self.dropped()
    }

    /// The accounts of a worker, of the others if it is worker 0, and of graphs since replaced,
    /// all at one moment, for which the others pause.
    pub(crate) fn of(cx: &Context) -> Self {
        let paused: Vec<_> = cx.others.iter().map(|handle| handle.pause()).collect();
        let mut accounts = cx.remote().past_accounts();
        accounts.add(cx);
        paused.iter().for_each(|other| accounts.add(other));
        cx.remote().port_drops().addition()(accounts)
    }

    /// As [`Accounts::of`], but each worker answers at a moment of its own, and none pauses.
    pub(crate) fn ask(cx: &mut Context) -> Pending<Self> {
        let (past, add_ports) = (cx.remote().past_accounts(), cx.remote().port_drops().addition());
        let own = |cx: &mut Context| {
            let mut own = Self::default();
            own.add(cx);
            own
        };
        cx.ask(cx.reachable(), own).map(|parts| add_ports(parts.into_iter().fold(past, Self::plus)))
    }

    /// Accounts that add up, from what the workers say when they are [asked](Accounts::ask).
    ///
    /// Only a packet that crosses from one worker to another between their answers can unbalance
    /// them. So if a second set of answers is the same, nothing has moved, and a packet really is
    /// unaccounted for. Otherwise the counts stand, and what has entered and not ended is held.
    pub(crate) fn agreed(mut ask: impl FnMut() -> Result<Self>) -> Result<Self> {
        let first = ask()?;
        if first.is_balanced() {
            return Ok(first);
        }
        let mut second = ask()?;
        if second != first && !second.is_balanced() {
            let ended = second.left + second.dropped();
            // A packet that has ended has entered, even if its first worker had not seen it yet.
            second.entered = second.entered.max(ended);
            second.held = second.entered - ended;
        }
        Ok(second)
    }

    /// The value of the `accounts` handler.
    pub(crate) fn listing(&self, mbufs: usize) -> String {
        let (Self { entered, left, held, .. }, dropped) = (self, self.dropped());
        format!("in {entered}\nout {left}\nheld {held}\ndropped {dropped}\nmbufs {mbufs}\n")
    }

    fn plus(mut self, other: Self) -> Self {
        self.entered += other.entered;
        self.left += other.left;
        self.held += other.held;
        other
            .drops
            .into_iter()
            .for_each(|(key, count)| *self.drops.entry(key).or_default() += count);
        self
    }

    pub(crate) fn add(&mut self, cx: &Context) {
        self.entered += cx.packets_in;
        self.left += cx.packets_out;
        self.held += cx.handed_over() as u64;
        for (node, element) in cx.nodes.iter().zip(&cx.plan.flat.elements) {
            self.held += node.instance.as_ref().map_or(0, |instance| instance.held() as u64);
            for &(reason, count) in &node.drops {
                *self.drops.entry((element.name.clone(), reason.0)).or_default() += count;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agreed(answers: &[[u64; 3]]) -> [u64; 3] {
        let mut answers = answers.iter();
        let found = Accounts::agreed(|| {
            let &[entered, left, held] = answers.next().unwrap();
            Ok(Accounts { entered, left, held, ..Accounts::default() })
        });
        found.map(|it| [it.entered, it.left, it.held]).unwrap()
    }

    #[test]
    fn packets_between_workers_are_held_but_a_leak_shows() {
        assert_eq!(agreed(&[[9, 7, 2]]), [9, 7, 2]);
        assert_eq!(agreed(&[[9, 7, 0], [19, 15, 1]]), [19, 15, 4]);
        assert_eq!(agreed(&[[9, 7, 0], [19, 21, 1]]), [21, 21, 0]);
        assert_eq!(agreed(&[[9, 7, 0], [9, 7, 0]]), [9, 7, 0]);
    }
}
