//! Taking a batch through the flow tables, lowest table first, with one search for all the packets
//! that are at a table. All of a packet's lookups see one version.

use std::sync::atomic::Ordering::Relaxed;

use control::openflow::ActionSet;
use control::openflow::fields::key_of;
use engine::prelude::*;
use rules::Key;
use rules::action::Operation;
use rules::classifier::MISS;
use wire::openflow::PortNumber;

use super::actions::{OVER_RATE, Outputs};
use super::meters;
use super::transit::{NO_COOKIE, Transit, UNMARKED};
use super::version::{FlowEntry, Version};

pub const NO_MATCH: Reason = Reason("no matching rule");
pub const MALFORMED: Reason = Reason("malformed");
/// Packets looked up together.
const GROUP: usize = 64;

/// A packet on its way.
struct Walker {
    packet: Packet,
    key: Key,
    transit: Transit,
    /// The latest of its writes to the action set.
    written: Option<u32>,
}

/// The scratch space of one worker, which keeps its memory from batch to batch.
#[derive(Default)]
pub struct Pipeline {
    here: Vec<Walker>,
    later: Vec<Walker>,
    slots: Vec<u32>,
    /// Writes to action sets: a program, and the same packet's write before.
    writes: Vec<(u32, Option<u32>)>,
    set: ActionSet,
}

impl Walker {
    #[inline(always)]
    fn parse(&mut self) -> bool {
        let Transit { in_port, metadata, .. } = self.transit;
        key_of(self.packet.data(), PortNumber(in_port), metadata, &mut self.key).is_ok()
    }
}

/// Passes a packet through a meter. Returns it unless it was dropped, and whether it was remarked.
#[inline(never)]
fn police(packet: Packet, transit: Transit, id: u32, out: &mut Outputs) -> Option<(Packet, bool)> {
    // A meter goes in the same version as its flows.
    let Some(meter) = out.version.meters.get(&id) else { return Some((packet, false)) };
    out.count(meter.slot, &packet);
    let Some(exceeded) = meter.police(packet.len(), out.cx.now().0) else {
        return Some((packet, false));
    };
    out.count(exceeded.slot, &packet);
    let Some(levels) = exceeded.band.remark else {
        out.cx.drop(packet, OVER_RATE);
        return None;
    };
    let remark = meters::remark(packet.data(), levels);
    out.apply(remark.as_slice(), packet, transit).map(|packet| (packet, true))
}

impl Pipeline {
    /// Replaces the packets of the batch with those that their actions send.
    pub fn run(&mut self, out: &mut Outputs) {
        let (version, worker) = (out.version, out.cx.worker());
        for packet in out.batch.drain(..) {
            let Some(&Transit { in_port, .. }) = packet.scratch() else {
                out.cx.drop(packet, UNMARKED);
                continue;
            };
            let transit = Transit::new(PortNumber(in_port));
            self.here.push(Walker { packet, key: Key::default(), transit, written: None });
            if let Some(walker) = self.here.pop_if(|walker| !walker.parse()) {
                out.cx.drop(walker.packet, MALFORMED);
            }
        }
        let mut here = std::mem::take(&mut self.here);
        let mut next = Some(0);
        while let Some(table) = next {
            self.search(&here, version, table);
            if out.cx.is_tracing() {
                for (walker, &slot) in here.iter_mut().zip(&self.slots) {
                    super::explain::remark(&mut walker.packet, (table, slot), version, out.cx);
                }
            }
            let searches = &out.shared.counters[worker].tables[usize::from(table)];
            searches.lookups.add(here.len());
            searches.matches.add(self.slots.iter().filter(|&&slot| slot != MISS).count());
            let now = out.cx.now().0;
            for (position, mut walker) in here.drain(..).enumerate() {
                match self.slots[position] {
                    MISS => out.cx.drop(walker.packet, NO_MATCH),
                    slot => {
                        version.counters[worker].at(slot).count(walker.packet.len(), now);
                        walker.transit.table = table;
                        self.follow(walker, slot, out);
                    }
                }
            }
            next = self.later.iter().map(|walker| walker.transit.table).min();
            here.extend(self.later.extract_if(.., |walker| Some(walker.transit.table) == next));
        }
        self.here = here;
        self.writes.clear();
    }

    fn search(&mut self, walkers: &[Walker], version: &Version, table: u8) {
        self.slots.clear();
        self.slots.resize(walkers.len(), MISS);
        let Some(rules) = version.tables.get(usize::from(table)) else { return };
        for (group, slots) in walkers.chunks(GROUP).zip(self.slots.chunks_mut(GROUP)) {
            let mut keys = [&group[0].key; GROUP];
            keys.iter_mut().zip(group).for_each(|(key, walker)| *key = &walker.key);
            rules.lookup_batch(&keys[..group.len()], slots);
        }
    }

    /// Carries out the instructions of the flow in `slot`.
    #[inline(always)]
    fn follow(&mut self, walker: Walker, slot: u32, out: &mut Outputs) {
        let Walker { mut packet, mut transit, mut written, .. } = walker;
        let version = out.version;
        let step: FlowEntry = bytemuck::cast(version.steps.at(slot).load(Relaxed));
        let program = &**version.programs.at(step.program);
        (transit.cookie, transit.reason) =
            (version.cookies.at(slot).load(Relaxed), step.reason as u8);
        let mut is_remarked = false;
        if let Some(meter) = program.meter {
            let Some(passed) = police(packet, transit, meter, out) else { return };
            (packet, is_remarked) = passed;
        }
        if program.clear {
            written = None;
        }
        if !program.write.is_empty() {
            self.writes.push((step.program, written));
            written = Some(self.writes.len() as u32 - 1);
        }
        if program.goto.is_none() && written.is_none() {
            return out.finish(&program.apply, packet, transit);
        }
        let Some(packet) = out.apply(&program.apply, packet, transit) else { return };
        if let Some((value, mask)) = program.metadata {
            transit.metadata = transit.metadata & !mask | value & mask;
        }
        let Some(table) = program.goto else {
            transit.cookie = NO_COOKIE;
            return out.finish(self.action_set(written, version), packet, transit);
        };
        transit.table = table;
        let mut walker = Walker { packet, key: walker.key, transit, written };
        walker.key.set_metadata(transit.metadata);
        if !(is_remarked || program.apply.writes_bytes()) || walker.parse() {
            self.later.push(walker);
        } else {
            out.cx.drop(walker.packet, MALFORMED);
        }
    }

    /// The latest action of each kind, in the order in which they run.
    fn action_set(&mut self, mut written: Option<u32>, version: &Version) -> &[Operation] {
        self.set.clear();
        while let Some((program, before)) = written.map(|at| self.writes[at as usize]) {
            self.set.add_earlier(&version.programs.at(program).write);
            written = before;
        }
        self.set.operations()
    }
}
