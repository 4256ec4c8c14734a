//! Taking a batch through the flow tables, lowest table first, with one search for all the packets
//! at a table that the flow cache does not know. All of a packet's lookups see one version.

use control::openflow::ActionSet;
use engine::prelude::*;
use rules::Key;
use rules::action::Operation;
use rules::classifier::MISS;
use tables::Reader;
use wire::openflow::PortNumber;

use super::actions::{OVER_RATE, Outputs};
use super::flow_cache::{FlowCache, Recall};
use super::meters;
use super::transit::{NO_COOKIE, Transit, UNMARKED};
use super::version::{FlowEntry, Version};
use super::walker::Walker;

pub const NO_MATCH: Reason = Reason("no matching rule");
pub const MALFORMED: Reason = Reason("malformed");
/// Packets looked up together.
const GROUP: usize = 64;
/// In place of a slot, for a packet that has no key.
const NO_KEY: u32 = MISS - 1;

/// The cache and the scratch space of one worker, which keeps its memory from batch to batch.
#[derive(Default)]
pub struct Pipeline {
    pub cache: Option<FlowCache>,
    here: Vec<Walker>,
    later: Vec<Walker>,
    /// By a packet's place in its batch.
    keys: Vec<Key>,
    /// What each packet here has matched.
    slots: Vec<u32>,
    /// The positions of those that must be looked up.
    unknown: Vec<usize>,
    /// Writes to action sets: a program, and the same packet's write before.
    writes: Vec<(u32, Option<u32>)>,
    set: ActionSet,
}

/// Passes a packet through a meter, and returns it unless it was dropped.
#[inline(never)]
fn police(mut walker: Walker, id: u32, out: &mut Outputs) -> Option<Walker> {
    // A meter goes in the same version as its flows.
    let Some(meter) = out.version.meters.get(&id) else { return Some(walker) };
    out.count(meter.slot, &walker.packet);
    let Some(exceeded) = meter.police(walker.packet.len(), out.cx.now().0) else {
        return Some(walker);
    };
    out.count(exceeded.slot, &walker.packet);
    let Some(levels) = exceeded.band.remark else {
        out.cx.drop(walker.packet, OVER_RATE);
        return None;
    };
    if let Some(remark) = meters::remark(walker.packet.data(), levels) {
        walker.packet = out.apply(&[remark], walker.packet, walker.transit)?;
        (walker.is_parsed, walker.recall) = (false, Recall::Nothing);
    }
    Some(walker)
}

impl Pipeline {
    /// Replaces the packets of the batch with those that their actions send.
    pub fn run(&mut self, version: &Reader<Version>, out: &mut Outputs) {
        let (worker, now) = (out.cx.worker(), out.cx.now().0);
        let mut here = std::mem::take(&mut self.here);
        for packet in out.batch.drain(..) {
            match packet.scratch() {
                Some(&Transit { in_port, .. }) => {
                    here.push(Walker::new(packet, PortNumber(in_port), here.len() as u32));
                }
                None => out.cx.drop(packet, UNMARKED),
            }
        }
        self.keys.resize(self.keys.len().max(here.len()), Key::default());
        if let Some(cache) = &mut self.cache {
            cache.ask(&mut here, version, worker, now);
        }
        let (slots, mut next) = (version.slots.of(worker), Some(0));
        while let Some(table) = next {
            self.search(&mut here, version, table);
            if out.cx.is_tracing() {
                for (walker, &slot) in here.iter_mut().zip(&self.slots).filter(|it| *it.1 != NO_KEY)
                {
                    super::explain::remark(&mut walker.packet, (table, slot), version, out.cx);
                }
            }
            let searches = &out.shared.counters[worker].tables[usize::from(table)];
            searches.lookups.add(self.slots.iter().filter(|&&slot| slot != NO_KEY).count());
            searches.matches.add(self.slots.iter().filter(|&&slot| slot < NO_KEY).count());
            for (position, mut walker) in here.drain(..).enumerate() {
                match self.slots[position] {
                    NO_KEY => out.cx.drop(walker.packet, MALFORMED),
                    MISS => {
                        self.cache.iter_mut().for_each(|cache| cache.record(&walker, None));
                        out.cx.drop(walker.packet, NO_MATCH);
                    }
                    number => {
                        let slot = slots.at(number);
                        if !matches!(walker.recall, Recall::Counted(_)) {
                            slot.count(walker.packet.len());
                            slot.stamp(now);
                        }
                        walker.transit.table = table;
                        self.follow(walker, (number, slot.action()), out);
                    }
                }
            }
            next = self.later.iter().map(|walker| walker.transit.table).min();
            if self.later.iter().all(|walker| Some(walker.transit.table) == next) {
                std::mem::swap(&mut here, &mut self.later);
            } else {
                here.extend(self.later.extract_if(.., |walker| Some(walker.transit.table) == next));
            }
        }
        self.here = here;
        self.writes.clear();
    }

    /// Finds the slot of each packet at a table.
    fn search(&mut self, walkers: &mut [Walker], version: &Version, table: u8) {
        self.slots.clear();
        self.unknown.clear();
        self.slots.extend(walkers.iter_mut().enumerate().map(|(position, walker)| {
            if let Some(slot) = self.cache.as_ref().and_then(|cache| cache.next_slot(walker)) {
                return slot;
            }
            if let Recall::Counted(_) = walker.recall {
                walker.recall = Recall::Nothing;
            }
            if !walker.parse(&mut self.keys) {
                return NO_KEY;
            }
            self.unknown.push(position);
            MISS
        }));
        let Some(rules) = version.tables.get(usize::from(table)) else { return };
        for group in self.unknown.chunks(GROUP) {
            let (mut keys, mut found) = ([&self.keys[0]; GROUP], [MISS; GROUP]);
            for (key, &position) in keys.iter_mut().zip(group) {
                *key = &self.keys[walkers[position].index as usize];
            }
            rules.lookup_batch(&keys[..group.len()], &mut found[..group.len()]);
            group.iter().zip(found).for_each(|(&position, slot)| self.slots[position] = slot);
        }
    }

    /// Carries out the instructions of the flow in a slot.
    #[inline(always)]
    fn follow(&mut self, mut walker: Walker, (slot, flow): (u32, FlowEntry), out: &mut Outputs) {
        let version = out.version;
        let program = &**version.instructions(flow.program);
        self.cache.iter_mut().for_each(|cache| cache.record(&walker, Some((slot, program))));
        (walker.transit.cookie, walker.transit.reason) = (flow.cookie, flow.reason as u8);
        if let Some(meter) = program.meter {
            let Some(passed) = police(walker, meter, out) else { return };
            walker = passed;
        }
        if program.clear {
            walker.written = None;
        }
        if !program.write.is_empty() {
            self.writes.push((flow.program, walker.written));
            walker.written = Some(self.writes.len() as u32 - 1);
        }
        if program.goto.is_none() && walker.written.is_none() {
            return out.finish(&program.apply, walker.packet, walker.transit);
        }
        if !program.apply.is_empty() {
            let Some(packet) = out.apply(&program.apply, walker.packet, walker.transit) else {
                return;
            };
            walker.packet = packet;
            walker.is_parsed &= !program.apply.writes_bytes();
        }
        if let Some((value, mask)) = program.metadata {
            walker.transit.metadata = walker.transit.metadata & !mask | value & mask;
        }
        if let Some(table) = program.goto {
            (walker.transit.table, walker.met) = (table, walker.met + 1);
            self.later.push(walker);
        } else {
            walker.transit.cookie = NO_COOKIE;
            out.finish(self.action_set(walker.written, version), walker.packet, walker.transit);
        }
    }

    /// The latest action of each kind, in the order in which they run.
    fn action_set(&mut self, mut written: Option<u32>, version: &Version) -> &[Operation] {
        self.set.clear();
        while let Some((program, before)) = written.map(|at| self.writes[at as usize]) {
            self.set.add_earlier(&version.instructions(program).write);
            written = before;
        }
        self.set.operations()
    }
}
