//! All the passes of a burst in one go, where nothing foreign stands in the loop.
//!
//! Each packet is parsed once, and again only after a program. Its key, length and latest slot stay
//! in arrays, so a pass touches no packet. The result is that of sending the packets round the loop:
//! the search is the one that `Classifier(TCAM)` makes, and `CacheTrigger` gets its packets' keys.

use std::hint::select_unpredictable;

use engine::Peer;
use engine::prelude::*;
use rules::{Key, ModuleId};
use switch::{BURST, Decision, Kind, NO_MODULE, Trigger};

use super::progress::Progressor;
use super::way::Way;
use crate::difane::cache_trigger::CacheTrigger;
use crate::difane::lookup::prefetch;
use crate::difane::packet_state::{Flags, Memo, PacketState, Phase};

/// What is known of each packet of a burst, by its position.
#[derive(Clone)]
pub struct Burst {
    keys: [Key; BURST],
    lengths: [u32; BURST],
    /// The module of its next pass, or else of its last.
    modules: [u8; BURST],
    /// The slot of its last rule.
    slots: [u32; BURST],
    /// Whether any of its rules was an authority rule.
    is_local: [bool; BURST],
    /// The positions of those that need a pass, and their number.
    waiting: [u8; BURST],
    count: usize,
    /// A bit for each whose last rule is yet to be carried out.
    pending: u64,
    /// The flags that any has, and those that any lacks.
    some_have: Flags,
    some_lack: Flags,
}

impl Default for Burst {
    fn default() -> Self {
        Self {
            keys: [Key::default(); BURST],
            lengths: [0; BURST],
            modules: [0; BURST],
            slots: [0; BURST],
            is_local: [false; BURST],
            waiting: [0; BURST],
            count: 0,
            pending: 0,
            some_have: Flags::NONE,
            some_lack: Flags::NONE,
        }
    }
}

fn positions(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = std::num::NonZero::new(bits)?.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(position)
    })
}

impl Burst {
    /// Gives each of up to [`BURST`] packets a way that is not [`Way::PASS`].
    #[inline(always)]
    pub fn run(
        &mut self,
        packets: &mut [Packet],
        ways: &mut [Way],
        trigger: Option<Peer<CacheTrigger>>,
        progressor: &mut Progressor,
    ) {
        self.enter(packets, ways, progressor);
        while self.count > 0 {
            let (module, first) = self.choose_module();
            let (met, mut slots) = (self.waiting, [0; BURST]);
            let (met, slots) = (&met[first..self.count], &mut slots[..self.count - first]);
            let keys: [&Key; BURST] = std::array::from_fn(|nth| {
                &self.keys[usize::from(self.waiting[(first + nth) % BURST]) % BURST]
            });
            progressor.rules.search(module, &keys[..met.len()], slots);
            prefetch(progressor.rules, module, progressor.slots, slots);
            self.count = first;
            let acting = self.follow(module, met, slots, progressor);
            if let Some(now) = progressor.now {
                slots.iter().for_each(|&slot| progressor.slots.at(slot).stamp(now));
            }
            if self.some_have.has(Flags::REMEMBER) {
                self.extend_trails(packets, met);
            }
            if let Some(trigger) = trigger.filter(|_| self.some_lack.has(Flags::FROM_HOST)) {
                self.trigger(trigger, module, packets, met, progressor);
            }
            for position in positions(acting) {
                self.act(position, &mut packets[position], &mut ways[position], progressor);
            }
        }
        if self.pending != 0 {
            self.leave(packets, ways, progressor);
        }
    }

    #[inline(never)]
    fn enter(&mut self, packets: &mut [Packet], ways: &mut [Way], progressor: &mut Progressor) {
        (self.count, self.pending) = (0, 0);
        (self.some_have, self.some_lack) = (Flags::NONE, Flags::NONE);
        for ((packet, way), position) in packets.iter_mut().zip(ways).zip(0..BURST) {
            let (state, _) = PacketState::of(packet);
            if state.is(Phase::Recalled) {
                *way = Progressor::recall(state);
            } else if state.is(Phase::Arrived) {
                *way = progressor.admit(packet, &mut self.keys[position]);
                if *way == Way::PASS {
                    self.wait(position, packet);
                }
            } else {
                *way = progressor.advance(packet);
                self.rejoin(position, packet, way, progressor);
            }
        }
    }

    /// Takes in a staged packet whose key has been read.
    #[inline(always)]
    fn wait(&mut self, position: usize, packet: &mut Packet) {
        self.lengths[position] = packet.len() as u32;
        let state = PacketState::known(packet);
        (self.modules[position], self.is_local[position]) = (state.module, false);
        self.some_have = self.some_have.and(state.flags);
        self.some_lack = self.some_lack.and(Flags::FROM_HOST.without(state.flags));
        self.waiting[self.count % BURST] = position as u8;
        self.count += 1;
        self.pending |= 1 << position;
    }

    /// Takes in a packet that may have been changed, if it needs another pass.
    #[inline(never)]
    fn rejoin(
        &mut self,
        position: usize,
        packet: &mut Packet,
        way: &mut Way,
        progressor: &Progressor,
    ) {
        if *way != Way::PASS {
            return;
        }
        let (state, data) = packet.extension_mut::<PacketState>();
        if state.read_key(data, &progressor.rules.layout, &mut self.keys[position]) {
            self.wait(position, packet);
        } else {
            *way = Way::MALFORMED;
        }
    }

    /// The lowest module at which any packet waits. Those packets then stand last among the
    /// waiting, from the place that is returned. They differ only after a jump or a tunnel.
    #[inline(always)]
    fn choose_module(&mut self) -> (u8, usize) {
        let module_of = |position: &u8| self.modules[usize::from(*position) % BURST];
        let waiting = &mut self.waiting[..self.count];
        let ends = waiting.iter().map(module_of);
        let (lowest, highest) =
            ends.fold((u8::MAX, 0), |(low, high), it| (low.min(it), high.max(it)));
        if lowest == highest {
            return (lowest, 0);
        }
        waiting.sort_unstable_by_key(|position| (module_of(position) == lowest, *position));
        (lowest, waiting.partition_point(|position| module_of(position) != lowest))
    }

    /// Counts each packet on its rule, and lets those wait that simply go on to another module.
    /// Returns a bit for each whose rule has a program.
    #[inline(never)]
    fn follow(&mut self, module: u8, met: &[u8], slots: &[u32], progressor: &Progressor) -> u64 {
        let (view, first_module) = (progressor.slots, &progressor.rules.layout.first_module);
        let (mut count, mut acting) = (self.count, 0);
        for (&position, &slot) in met.iter().zip(slots) {
            let (at, rule) = (usize::from(position) % BURST, view.at(slot));
            let decision: Decision = bytemuck::cast(rule.action_head());
            rule.count(self.lengths[at] as usize);
            let next = first_module[usize::from(decision.module) + 1];
            let goes_on = decision.is(Kind::After) & !decision.has_program() & (next != NO_MODULE);
            self.slots[at] = slot;
            self.is_local[at] |= decision.is_authority();
            self.modules[at] = select_unpredictable(goes_on, next as u8, module);
            self.waiting[count % BURST] = position;
            count += usize::from(goes_on);
            acting |= u64::from(decision.has_program()) << at;
        }
        self.count = count;
        acting
    }

    #[inline(never)]
    fn extend_trails(&self, packets: &mut [Packet], met: &[u8]) {
        for position in met.iter().map(|&position| usize::from(position)) {
            let packet = &mut packets[position];
            if PacketState::known(packet).flags.has(Flags::REMEMBER) {
                packet.scratch_mut::<Memo>().0.trail.push(self.slots[position]);
            }
        }
    }

    /// Offers the trigger each redirected packet that has matched an authority rule.
    #[inline(never)]
    fn trigger(
        &self,
        trigger: Peer<CacheTrigger>,
        module: u8,
        packets: &[Packet],
        met: &[u8],
        progressor: &mut Progressor,
    ) {
        let misses = met.iter().map(|&position| usize::from(position)).filter_map(|position| {
            let (state, slot) =
                (packets[position].extension::<PacketState>()?, self.slots[position]);
            let is_miss = !state.flags.has(Flags::FROM_HOST)
                && progressor.slots.at(slot).action().decision.is_authority();
            let (module, ingress) = (ModuleId(module), state.ingress.into());
            is_miss.then_some(move || {
                Some(Trigger { key: self.keys[position], slot, module, ingress })
            })
        });
        if progressor.rules.layout.cache_source == Some(control::CacheSource::Authority) {
            progressor.cx.with(trigger, |trigger, cx| trigger.fire(misses, cx));
        }
    }

    /// Brings a packet's state up to date with the arrays.
    #[inline(always)]
    fn store(&self, position: usize, state: &mut PacketState) {
        state.module = self.modules[position];
        state.flags = state.flags.and(Flags::AUTHORITY.when(self.is_local[position]));
    }

    fn act(
        &mut self,
        position: usize,
        packet: &mut Packet,
        way: &mut Way,
        progressor: &mut Progressor,
    ) {
        self.pending &= !(1 << position);
        self.store(position, PacketState::known(packet));
        *way = progressor.act(packet, self.slots[position]);
        self.rejoin(position, packet, way, progressor);
    }

    /// Carries out the last rule of each packet that has made all its passes.
    #[inline(never)]
    fn leave(&self, packets: &mut [Packet], ways: &mut [Way], progressor: &mut Progressor) {
        for position in positions(self.pending) {
            let (packet, slot) = (&mut packets[position], self.slots[position % BURST]);
            let state = PacketState::known(packet);
            self.store(position % BURST, state);
            state.matched(slot, progressor.slots.at(slot).action());
            ways[position] = progressor.conclude(packet);
        }
    }
}
