//! Which flow a full switch gives up. Only flows with a timeout may go: their controller expects
//! to lose them, whereas a permanent flow may be the one that reports misses.

use std::sync::Arc;
use std::time::Duration;

use rules::replacement::{Replacement, Strategy, Usage, nanos};

use super::datapath::{Datapath, Rule, Slot};

/// A flow's place in the order of replacement. It outlasts the flow's slot, so a rule that is sent
/// again, as prefetching does, keeps its turn and its history.
#[derive(Clone, Copy)]
pub(super) struct Ticket(u32);

struct Holder {
    rule: Arc<Rule>,
    slot: Slot,
    /// The use of its earlier slots.
    earlier: Usage,
}

impl Holder {
    fn usage(&self, datapath: &impl Datapath) -> Usage {
        let packets = datapath.counts(self.slot).packets;
        let last_hit = if packets > 0 { nanos(datapath.last_hit(self.slot)) } else { 0 };
        let Usage { packets: before, last_hit: hit_before } = self.earlier;
        Usage { packets: before + packets, last_hit: last_hit.max(hit_before) }
    }
}

pub(super) struct Eviction {
    strategy: Strategy,
    order: Replacement,
    /// By ticket.
    holders: Vec<Option<Holder>>,
    free: Vec<Ticket>,
}

impl Eviction {
    pub fn new(strategy: Strategy) -> Self {
        let order = Replacement::new(&strategy);
        Self { strategy, order, holders: Vec::new(), free: Vec::new() }
    }

    pub fn strategy(&self) -> &Strategy {
        &self.strategy
    }

    pub fn enter(&mut self, rule: &Arc<Rule>, slot: Slot, now: Duration) -> Ticket {
        let ticket = self.free.pop().unwrap_or_else(|| {
            self.holders.push(None);
            Ticket(self.holders.len() as u32 - 1)
        });
        let holder = Holder { rule: rule.clone(), slot, earlier: Usage::default() };
        self.holders[ticket.0 as usize] = Some(holder);
        self.order.insert(ticket.0, rule, &self.strategy.schedules(&rule.pattern), nanos(now));
        ticket
    }

    /// The flow now counts in another slot.
    pub fn follow(&mut self, ticket: Ticket, slot: Slot, datapath: &impl Datapath) {
        if let Some(holder) = &mut self.holders[ticket.0 as usize] {
            (holder.earlier, holder.slot) = (holder.usage(datapath), slot);
        }
    }

    pub fn leave(&mut self, ticket: Ticket) {
        self.order.remove(ticket.0);
        self.holders[ticket.0 as usize] = None;
        self.free.push(ticket);
    }

    /// The flow that should go. It must then [leave](Self::leave).
    pub fn choose(&mut self, now: Duration, datapath: &impl Datapath) -> Option<Arc<Rule>> {
        let holder = |ticket: u32| self.holders[ticket as usize].as_ref();
        let usage = |ticket| holder(ticket).map_or(Usage::default(), |it| it.usage(datapath));
        let victim = holder(self.order.victim(nanos(now), usage)?)?;
        Some(victim.rule.clone())
    }
}
