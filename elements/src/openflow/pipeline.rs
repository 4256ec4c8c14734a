//! Taking a batch through the flow tables, lowest table first, with one search for all the packets
//! that are at a table. The whole journey sees one picture.

use std::sync::atomic::Ordering::Relaxed;

use control::openflow::Operation;
use control::openflow::fields::key_of;
use engine::prelude::*;
use rules::Key;
use rules::classifier::MISS;
use wire::openflow::PortNumber;

use super::actions::Outputs;
use super::picture::{Picture, Step};
use super::transit::{NO_COOKIE, Transit, UNMARKED};
use crate::difane::reason::{MALFORMED, NO_MATCH};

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
    set: Vec<Operation>,
}

impl Walker {
    #[inline(always)]
    fn parse(&mut self) -> bool {
        let Transit { in_port, metadata, .. } = self.transit;
        key_of(self.packet.data(), PortNumber(in_port), metadata, &mut self.key).is_ok()
    }
}

impl Pipeline {
    /// Replaces the packets of the batch with those that their actions send.
    pub fn run(&mut self, picture: &Picture, worker: usize, out: &mut Outputs) {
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
            self.search(&here, picture, table);
            if out.cx.is_tracing() {
                for (walker, &slot) in here.iter_mut().zip(&self.slots) {
                    super::explain::remark(&mut walker.packet, (table, slot), picture, out.cx);
                }
            }
            let gauges = &out.shared.gauges[worker].tables[usize::from(table)];
            gauges.lookups.add(here.len());
            gauges.matches.add(self.slots.iter().filter(|&&slot| slot != MISS).count());
            let now = out.cx.now().0;
            for (position, mut walker) in here.drain(..).enumerate() {
                match self.slots[position] {
                    MISS => out.cx.drop(walker.packet, NO_MATCH),
                    slot => {
                        picture.meters[worker].at(slot).count(walker.packet.len(), now);
                        walker.transit.table = table;
                        self.follow(walker, slot, picture, out);
                    }
                }
            }
            next = self.later.iter().map(|walker| walker.transit.table).min();
            here.extend(self.later.extract_if(.., |walker| Some(walker.transit.table) == next));
        }
        self.here = here;
        self.writes.clear();
    }

    fn search(&mut self, walkers: &[Walker], picture: &Picture, table: u8) {
        self.slots.clear();
        self.slots.resize(walkers.len(), MISS);
        let Some(rules) = picture.tables.get(usize::from(table)) else { return };
        for (group, slots) in walkers.chunks(GROUP).zip(self.slots.chunks_mut(GROUP)) {
            let mut keys = [&group[0].key; GROUP];
            keys.iter_mut().zip(group).for_each(|(key, walker)| *key = &walker.key);
            rules.lookup_batch(&keys[..group.len()], slots);
        }
    }

    /// Carries out the instructions of the flow in `slot`.
    #[inline(always)]
    fn follow(&mut self, walker: Walker, slot: u32, picture: &Picture, out: &mut Outputs) {
        let Walker { packet, mut transit, mut written, .. } = walker;
        let step: Step = bytemuck::cast(picture.steps.at(slot).load(Relaxed));
        let program = &**picture.programs.at(step.program);
        (transit.cookie, transit.reason) =
            (picture.cookies.at(slot).load(Relaxed), step.reason as u8);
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
            return out.finish(self.action_set(written, picture), packet, transit);
        };
        transit.table = table;
        let mut walker = Walker { packet, key: walker.key, transit, written };
        walker.key.set_metadata(transit.metadata);
        if program.apply.is_empty() || walker.parse() {
            self.later.push(walker);
        } else {
            out.cx.drop(walker.packet, MALFORMED);
        }
    }

    /// The latest action of each kind, in the order in which they run.
    fn action_set(&mut self, mut written: Option<u32>, picture: &Picture) -> &[Operation] {
        self.set.clear();
        while let Some((program, before)) = written.map(|at| self.writes[at as usize]) {
            for &operation in picture.programs.at(program).write.iter().rev() {
                if let Err(at) =
                    self.set.binary_search_by_key(&operation.rank(), |other| other.rank())
                {
                    self.set.insert(at, operation);
                }
            }
            written = before;
        }
        &self.set
    }
}
