//! One worker's use of the TCAM: lookups, counting, and its flow cache.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Zeroable;
use dpdk::prefetch;
use engine::Packet;
use rules::Key;
use rules::classifier::{MISS, Snapshot};

use super::flow_table::FlowTable;
use super::tables::{Board, Tables, band};
use crate::difane::journey::{Journey, Step, flag, state};

/// The most packets that are looked up together.
const GROUP: usize = 64;
/// The counters and steps of this many rules stay in the processor's cache.
const FEW_RULES: usize = 1024;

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
    /// How many `Divert`s bring the view up to date as packets enter the switch.
    pub entrances: usize,
}

impl View {
    pub fn new(board: Arc<Board>) -> Self {
        let (tables, tally) = (board.current(), Tally::default());
        Self { tables, board, worker: 0, flows: None, tally, entrances: 0 }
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

    /// As [`View::refresh`], but leaves a new version of the policy to an entrance, if there is one.
    /// A packet then meets one version in all its passes through this switch.
    #[inline(always)]
    pub fn refresh_between_passes(&mut self) {
        self.board.refresh_if(self.worker, &mut self.tables, |old, new| {
            self.entrances == 0 || old.surroundings.version == new.surroundings.version
        });
    }

    /// Gives each staged packet the step of its best rule in its module, and counts it there.
    /// Returns the kinds of rule that matched, as a set of bits.
    pub fn look_up(&mut self, packets: &mut [Packet], now: u64) -> u8 {
        let mut bands = 0;
        for group in packets.chunks_mut(GROUP) {
            // Packets are at different modules only after a jump or a tunnel.
            while let Some(module) = group.iter().find_map(staged).map(|journey| journey.module) {
                let (found, was_all) = self.pass(module, group, now);
                bands |= found;
                if was_all {
                    break;
                }
            }
        }
        bands
    }

    /// One pass through the TCAM for the packets staged at `module`: cache, authority, then partition
    /// rules. Also returns whether that was every packet.
    fn pass(&mut self, module: u8, group: &mut [Packet], now: u64) -> (u8, bool) {
        let tables = &*self.tables;
        let own = tables.modules.get(usize::from(module)).and_then(Option::as_ref);
        let all_rules = [
            (band::CACHE, own.map(|own| &own.cache), MISS),
            (
                band::AUTHORITY,
                own.map(|own| &own.authority),
                own.and_then(|own| own.no_match).unwrap_or(MISS),
            ),
            (band::PARTITION, Some(&tables.surroundings.partition), MISS),
        ];
        let (meters, steps) = (tables.meters[self.worker].borrow(), tables.steps.borrow());
        let (mut bands, mut matched, mut found) =
            (0, 0, Found { positions: [0; GROUP], slots: [MISS; GROUP] });
        for (band, rules, fallback) in all_rules {
            let Some(rules) = rules.filter(|rules| !rules.is_empty() || fallback != MISS) else {
                continue;
            };
            let (count, mut misses) = (found.search(rules, module, group), 0);
            if rules.len() > FEW_RULES {
                for &slot in found.slots[..count].iter().filter(|&&slot| slot != MISS) {
                    prefetch(meters.at(slot));
                    prefetch(steps.at(slot));
                }
            }
            let (state, flags) = match band {
                band::CACHE => (state::MATCHED, 0),
                band::AUTHORITY => (state::MATCHED, flag::AUTHORITY),
                _ => (state::LEAVING, 0),
            };
            for (&position, &slot) in found.positions.iter().zip(&found.slots).take(count) {
                let slot = if slot == MISS { fallback } else { slot };
                if slot == MISS {
                    misses += 1;
                    continue;
                }
                let (journey, data) = group[usize::from(position)].scratch_mut::<Journey>();
                meters.at(slot).count(data.len(), now);
                (journey.step, journey.slot) = (bytemuck::cast(steps.at(slot).load(Relaxed)), slot);
                (journey.state, journey.band, journey.flags) = (state, band, journey.flags | flags);
                if let Some(place) = journey.trail.get_mut(usize::from(journey.trail_len)) {
                    *place = slot;
                }
                journey.trail_len = journey.trail_len.saturating_add(1);
                if band == band::PARTITION {
                    self.tally.redirected += u64::from(journey.has(flag::FROM_HOST));
                }
            }
            bands |= u8::from(misses < count) << band;
            matched += count - misses;
            if misses == 0 {
                return (bands, matched == group.len());
            }
        }
        for journey in group
            .iter_mut()
            .filter_map(|packet| Journey::in_state(packet, state::STAGED))
            .filter(|journey| journey.module == module)
        {
            (journey.step, journey.state, journey.band) =
                (Step::zeroed(), state::MATCHED, band::CACHE);
        }
        (bands, false)
    }
}

#[inline(always)]
fn staged(packet: &Packet) -> Option<&Journey> {
    packet.scratch::<Journey>().filter(|journey| journey.state == state::STAGED)
}

/// Some packets of a group, and the slots that they matched.
struct Found {
    positions: [u8; GROUP],
    slots: [u32; GROUP],
}

impl Found {
    /// Looks up the packets that are staged at `module`, and returns their number.
    #[inline(always)]
    fn search(&mut self, rules: &Snapshot, module: u8, group: &[Packet]) -> usize {
        static NO_KEY: Key = Key { words: [0; _] };
        let (mut keys, mut count) = ([&NO_KEY; GROUP], 0);
        for (packet, position) in group.iter().zip(0..) {
            if let Some(journey) = staged(packet).filter(|journey| journey.module == module) {
                (keys[count % GROUP], self.positions[count % GROUP]) = (&journey.key, position);
                count += 1;
            }
        }
        rules.lookup_batch(&keys[..count], &mut self.slots);
        count
    }
}
