//! One worker's use of the TCAM: lookups, counting, and its flow cache.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Zeroable;
use engine::Packet;
use rules::Key;
use rules::classifier::{MISS, Snapshot};

use super::flow_table::FlowTable;
use super::tables::{Board, ModuleTables, Tables, band};
use crate::difane::journey::{Journey, Step, flag, state};

/// Packets looked up together: as many as a word has bits.
const GROUP: usize = 64;

/// How the packets of a switch's own hosts were decided.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    /// By cache rules alone.
    pub cache_hits: u64,
    /// Here, but with authority rules of this switch.
    pub local: u64,
    /// By another switch.
    pub redirected: u64,
}

pub struct View {
    board: Arc<Board>,
    pub tables: Arc<Tables>,
    pub worker: usize,
    pub flows: Option<FlowTable>,
    pub tally: Tally,
}

/// The positions of the set bits.
#[inline(always)]
fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        position
    })
}

impl View {
    pub fn new(board: Arc<Board>) -> Self {
        Self { tables: board.current(), board, worker: 0, flows: None, tally: Tally::default() }
    }

    pub fn sibling(&self) -> Self {
        Self::new(self.board.clone())
    }

    pub fn join(&mut self, worker: usize) {
        self.worker = worker;
        self.board.join(worker, &mut self.tables);
    }

    #[inline(always)]
    pub fn refresh(&mut self) {
        self.board.refresh(self.worker, &mut self.tables);
    }

    /// Gives each staged packet the step of its best rule in its module, and counts it there.
    /// Returns the kinds of rule that matched, as a set of bits.
    pub fn look_up(&mut self, packets: &mut [Packet], now: u64) -> u8 {
        let mut bands = 0;
        for group in packets.chunks_mut(GROUP) {
            let mut waiting = u64::MAX >> (GROUP - group.len());
            // Packets are at different modules only after a jump or a tunnel.
            while waiting != 0 {
                let (mut module, mut same) = (None, 0);
                for position in members(waiting) {
                    match group[position]
                        .scratch::<Journey>()
                        .filter(|journey| journey.state == state::STAGED)
                    {
                        Some(journey) => {
                            same |=
                                u64::from(*module.get_or_insert(journey.module) == journey.module)
                                    << position
                        }
                        None => waiting &= !(1 << position),
                    }
                }
                waiting &= !same;
                bands |= module.map_or(0, |module| self.pass(module, group, same, now));
            }
        }
        bands
    }

    /// One pass through the TCAM, for the packets in `set`: cache, authority, then partition rules.
    fn pass(&mut self, module: u8, group: &mut [Packet], mut set: u64, now: u64) -> u8 {
        let tables = &*self.tables;
        let own = tables.modules.get(usize::from(module)).and_then(Option::as_ref);
        let rules: [(u8, Option<(&Snapshot, Option<u32>)>); 3] = [
            (band::CACHE, own.map(|own: &ModuleTables| (&own.cache, None))),
            (band::AUTHORITY, own.map(|own| (&own.authority, own.no_match))),
            (band::PARTITION, Some((&tables.surroundings.partition, None))),
        ];
        let (meters, mut bands) = (&tables.meters[self.worker], 0);
        for (band, rules) in rules {
            let Some((rules, fallback)) = rules
                .filter(|(rules, fallback)| set != 0 && (!rules.is_empty() || fallback.is_some()))
            else {
                continue;
            };
            let slots = search(rules, group, set);
            for (position, &slot) in members(set).zip(&slots) {
                let Some(slot) = (if slot == MISS { fallback } else { Some(slot) }) else {
                    continue;
                };
                set &= !(1 << position);
                bands |= 1 << band;
                let (journey, data) = group[position].scratch_mut::<Journey>();
                meters.at(slot).count(data.len(), now);
                (journey.step, journey.slot) =
                    (bytemuck::cast(tables.steps.at(slot).load(Relaxed)), slot);
                (journey.state, journey.band) = (state::MATCHED, band);
                if let Some(place) = journey.trail.get_mut(usize::from(journey.trail_len)) {
                    *place = slot;
                }
                journey.trail_len = journey.trail_len.saturating_add(1);
                if band == band::AUTHORITY {
                    journey.flags |= flag::AUTHORITY;
                } else if band == band::PARTITION {
                    journey.state = state::LEAVING;
                    self.tally.redirected += u64::from(journey.has(flag::FROM_HOST));
                }
            }
        }
        for position in members(set) {
            let (journey, _) = group[position].scratch_mut::<Journey>();
            (journey.step, journey.state, journey.band) =
                (Step::zeroed(), state::MATCHED, band::CACHE);
        }
        bands
    }
}

/// The slots of the packets in `set`, in order.
#[inline]
fn search(rules: &Snapshot, group: &[Packet], set: u64) -> [u32; GROUP] {
    static NO_KEY: Key = Key { words: [0; _] };
    let (mut keys, mut slots) = ([&NO_KEY; GROUP], [MISS; GROUP]);
    for (key, position) in keys.iter_mut().zip(members(set)) {
        *key = group[position].scratch::<Journey>().map_or(&NO_KEY, |journey| &journey.key);
    }
    rules.lookup_batch(&keys[..set.count_ones() as usize], &mut slots);
    slots
}
