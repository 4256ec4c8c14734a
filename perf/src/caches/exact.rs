//! A switch's table with one rule for each flow.

use rules::replacement::{Kind, Replacement, Schedule, Strategy, Usage};

use super::Arrival;
use super::trace::flow_count;

/// One of the switch's kinds of replacement, or Belady's: the rule whose next packet really is last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Replacer {
    Switch(Kind),
    Optimal,
}

impl Replacer {
    pub const ALL: [Self; 5] = [
        Self::Switch(Kind::Fifo),
        Self::Switch(Kind::Lru),
        Self::Switch(Kind::Fdrc),
        Self::Switch(Kind::Adaptive),
        Self::Optimal,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Switch(kind) => kind.name(),
            Self::Optimal => "optimal",
        }
    }
}

/// For each packet, the position of its flow's next one; the maximum if there is none.
pub(crate) fn next_uses(packets: &[Arrival], flows: usize) -> Vec<u32> {
    let (mut next, mut uses) = (vec![u32::MAX; flows], vec![0; packets.len()]);
    for (position, packet) in packets.iter().enumerate().rev() {
        uses[position] = std::mem::replace(&mut next[packet.flow as usize], position as u32);
    }
    uses
}

#[derive(Clone, Copy)]
struct Slot {
    flow: u32,
    next_use: u32,
    usage: Usage,
}

pub(crate) struct Table {
    /// `None` for the optimum.
    order: Option<Replacement>,
    capacity: usize,
    slots: Vec<Slot>,
    /// By flow; beyond the slots for one that has no rule.
    slot_of: Vec<u32>,
}

impl Table {
    /// A table for at least one rule, of flows whose numbers are below `flows`.
    pub fn new(replacer: Replacer, capacity: usize, flows: usize) -> Self {
        let order = match replacer {
            Replacer::Switch(kind) => Some(Replacement::new(&Strategy::of(kind))),
            Replacer::Optimal => None,
        };
        Self { order, capacity: capacity.max(1), slots: Vec::new(), slot_of: vec![u32::MAX; flows] }
    }

    /// Whether the packet's rule was there. It is afterwards.
    #[inline]
    pub fn look_up(&mut self, packet: Arrival, next_use: u32, schedules: &[Schedule]) -> bool {
        let Some(slot) = self.slots.get_mut(self.slot_of[packet.flow as usize] as usize) else {
            self.install(packet, next_use, schedules);
            return false;
        };
        slot.usage = Usage { packets: slot.usage.packets + 1, last_hit: packet.time };
        slot.next_use = next_use;
        true
    }

    fn install(&mut self, Arrival { time, flow }: Arrival, next_use: u32, schedules: &[Schedule]) {
        let (slots, new) = (&mut self.slots, Slot { flow, next_use, usage: Usage::default() });
        let victim = match &mut self.order {
            _ if slots.len() < self.capacity => None,
            Some(order) => order.victim(time, |slot| slots[slot as usize].usage),
            None => (0..).zip(&*slots).max_by_key(|(_, slot)| slot.next_use).map(|it| it.0),
        };
        let slot = victim.unwrap_or(slots.len() as u32);
        match slots.get_mut(slot as usize) {
            Some(old) => self.slot_of[std::mem::replace(old, new).flow as usize] = u32::MAX,
            None => slots.push(new),
        }
        self.slot_of[flow as usize] = slot;
        if let Some(order) = &mut self.order {
            order.insert(slot, flow, schedules, time);
        }
    }
}

/// The share of the packets that hit in one table, with no flow declared periodic.
pub(crate) fn hit_ratio(replacer: Replacer, capacity: usize, packets: &[Arrival]) -> f64 {
    let flows = flow_count(packets);
    let mut table = Table::new(replacer, capacity, flows);
    let all = packets.iter().zip(next_uses(packets, flows));
    let hits = all.filter(|&(&packet, next_use)| table.look_up(packet, next_use, &[])).count();
    hits as f64 / packets.len().max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The string on which Belady showed that FIFO can do worse with more room.
    #[test]
    fn the_misses_of_a_well_known_string_are_right() {
        let flows = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5];
        let packets = Vec::from_iter((1..).zip(flows).map(|(time, flow)| Arrival { time, flow }));
        let misses = |replacer, size| (12.0 * (1.0 - hit_ratio(replacer, size, &packets))).round();
        let [fifo, lru, .., optimal] = Replacer::ALL.map(|it| [misses(it, 3), misses(it, 4)]);
        assert_eq!([fifo, lru, optimal], [[9.0, 10.0], [10.0, 8.0], [7.0, 6.0]]);
    }
}
