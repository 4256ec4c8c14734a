//! All the passes of a burst in one go, where nothing foreign stands in the loop.
//!
//! Each packet is parsed once, and again only after a program. Its key, length and latest slot stay
//! in arrays, so a pass touches no packet. The result is that of sending the packets round the loop:
//! the search is the one that `Classifier(TCAM)` makes, and `CacheTrigger` gets its packets' keys.
//!
//! Each step is a short loop with no call and no branch on a packet's fate, which serves the usual
//! packet and leaves a bit for any other. Those go one by one through the [`Progressor`].

mod admission;

use engine::Peer;
use engine::prelude::*;
use rules::space::vector::dispatch;
use rules::{Key, ModuleId, SwitchId};
use switch::{BURST, Decision, Kind, Layout, NO_MODULE, RuleAction, Rules, Traits, Trigger};
use tables::SlotView;
use tables::flows::Signature;

use super::progress::Progressor;
use super::way::Way;
use crate::difane::cache_trigger::CacheTrigger;
use crate::difane::lookup::{FEW_RULES, prefetch};
use crate::difane::packet_state::{Flags, Memo, PacketState, Phase, Status};
use crate::difane::tcam::Tally;

/// How many ingress switches' numbers are kept at hand.
const INGRESSES: usize = 64;

/// What is known of each packet of a burst, by its position.
#[derive(Clone)]
pub struct Burst {
    keys: [Key; BURST],
    lengths: [u32; BURST],
    /// As it was when the packet last waited. The searches push its state out of the nearest cache.
    statuses: [Status; BURST],
    /// The module of its next pass, or else of its last.
    modules: [u8; BURST],
    /// The slot of its last rule, and the traits of all that it has met since it last waited.
    slots: [u32; BURST],
    traits: [Traits; BURST],
    /// A bit for each that waits for the pass at its module.
    waiting: u64,
    /// A bit for each whose last rule is yet to be carried out.
    pending: u64,
    /// A bit for each that came out of a tunnel, and for each that has its flow's hash.
    redirected: u64,
    hashed: u64,
    /// Whether a flow cache wants the result of any.
    is_remembered: bool,
    /// Recent ingress switches by tunnel address, and the last epoch that could have renumbered them.
    ingresses: [Option<([u8; 4], SwitchId)>; INGRESSES],
    reordered: u64,
}

impl Default for Burst {
    fn default() -> Self {
        Self {
            keys: [Key::default(); BURST],
            lengths: [0; BURST],
            statuses: [Status::default(); BURST],
            modules: [0; BURST],
            slots: [0; BURST],
            traits: [Traits::default(); BURST],
            waiting: 0,
            pending: 0,
            redirected: 0,
            hashed: 0,
            is_remembered: false,
            ingresses: [None; INGRESSES],
            reordered: 0,
        }
    }
}

#[inline(always)]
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
        let recalled = recall(packets, ways);
        let (packets, ways) = (&mut packets[recalled..], &mut ways[recalled..]);
        if packets.is_empty() {
            return;
        }
        self.enter(packets, ways, progressor);
        while self.waiting != 0 {
            self.pass(self.lowest_module(), packets, ways, trigger, progressor);
        }
        let (layout, slots) = (&*progressor.rules.layout, progressor.slots);
        progressor.tally += dispatch(
            #[inline(always)]
            |_| self.leave(packets, ways, layout, slots),
        );
        if self.is_remembered {
            for position in positions(self.pending) {
                if PacketState::known(&mut packets[position]).decision.is_final() {
                    progressor.finish(&mut packets[position]);
                }
            }
        }
    }

    /// The lowest module at which any packet waits. They differ only after a jump or a tunnel.
    #[inline(always)]
    fn lowest_module(&self) -> u8 {
        let first = self.modules[self.waiting.trailing_zeros() as usize % BURST];
        let lower = self.waiting & bits(&self.modules, |module| module < first);
        positions(lower).map(|position| self.modules[position]).fold(first, u8::min)
    }

    /// One pass, for the packets that wait at `module`.
    #[inline(never)]
    fn pass(
        &mut self,
        module: u8,
        packets: &mut [Packet],
        ways: &mut [Way],
        trigger: Option<Peer<CacheTrigger>>,
        progressor: &mut Progressor,
    ) {
        let (rules, view, mut slots) = (progressor.rules, progressor.slots, [0; BURST]);
        let met = self.waiting & bits(&self.modules, |at| at == module);
        dispatch(
            #[inline(always)]
            |_| self.search(module, met, rules, view, &mut slots),
        );
        let next = rules.layout.first_module[usize::from(module) + 1];
        let involved = dispatch(
            #[inline(always)]
            |_| self.follow(met, &slots, view, next),
        );
        if let Some(now) = progressor.now {
            positions(met).for_each(|position| view.at(slots[position]).stamp(now));
        }
        if self.is_remembered {
            self.extend_trails(packets, met);
        }
        if let Some(trigger) = trigger.filter(|_| self.redirected != 0) {
            self.trigger(trigger, module, packets, met & self.redirected, progressor);
        }
        for position in positions(involved) {
            let (packet, way) = (&mut packets[position], &mut ways[position]);
            self.pending &= !(1 << position);
            self.store(position, PacketState::known(packet), Phase::Staged);
            *way = progressor.act(packet, self.slots[position]);
            self.rejoin(position, packet, way, &rules.layout);
        }
    }

    /// Finds the slot of each packet that has `met` the module. Where searching is cheap, it is
    /// quicker to search for a few others too than to pick these out.
    #[inline(always)]
    fn search(
        &self,
        module: u8,
        met: u64,
        rules: &Rules,
        view: SlotView<RuleAction>,
        slots: &mut [u32; BURST],
    ) {
        let (count, span) = (met.count_ones() as usize, BURST - met.leading_zeros() as usize);
        let mut keys = [&self.keys[0]; BURST];
        if count == span || 2 * count > span && rules.rule_count(module) <= FEW_RULES {
            keys.iter_mut().zip(&self.keys).for_each(|(key, own)| *key = own);
            rules.search(module, &keys[..span], slots);
            return prefetch(rules, module, view, &slots[..span]);
        }
        keys.iter_mut().zip(positions(met)).for_each(|(key, position)| *key = &self.keys[position]);
        let mut found = [0; BURST];
        rules.search(module, &keys[..count], &mut found);
        prefetch(rules, module, view, &found[..count]);
        positions(met).zip(found).for_each(|(position, slot)| slots[position] = slot);
    }

    /// Counts each packet on its rule, and has those wait at the `next` module that simply go on.
    /// Returns a bit for each whose rule is [involved](Traits::is_involved).
    #[inline(always)]
    fn follow(
        &mut self,
        met: u64,
        slots: &[u32; BURST],
        view: SlotView<RuleAction>,
        next: u16,
    ) -> u64 {
        let mut latest = [Traits::default(); BURST];
        for position in positions(met) {
            let (slot, rule) = (slots[position], view.at(slots[position]));
            latest[position] = bytemuck::cast::<_, Decision>(rule.action_head()).traits();
            rule.count(self.lengths[position] as usize);
            self.slots[position] = slot;
        }
        self.waiting &= !met;
        if next != NO_MODULE {
            self.waiting |= bits(&latest, Traits::is_next);
            for (module, latest) in self.modules.iter_mut().zip(latest) {
                *module = if latest.is_next() { next as u8 } else { *module };
            }
        }
        self.traits.iter_mut().zip(latest).for_each(|(all, latest)| *all = all.or(latest));
        bits(&latest, Traits::is_involved)
    }

    #[inline(never)]
    fn extend_trails(&self, packets: &mut [Packet], met: u64) {
        for position in positions(met) {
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
        met: u64,
        progressor: &mut Progressor,
    ) {
        let misses = positions(met).filter_map(|position| {
            let (state, slot) =
                (packets[position].extension::<PacketState>()?, self.slots[position]);
            let is_miss = progressor.slots.at(slot).action().decision.is_authority();
            let (module, ingress) = (ModuleId(module), state.ingress.into());
            is_miss.then_some(move || {
                Some(Trigger { key: self.keys[position], slot, module, ingress })
            })
        });
        if progressor.rules.layout.cache_source == Some(control::CacheSource::Authority) {
            progressor.cx.with(trigger, |trigger, cx| trigger.fire(misses, cx));
        }
    }

    /// Brings a packet's state up to date with the arrays. Its hash is that of its first key.
    #[inline(always)]
    fn store(&self, position: usize, state: &mut PacketState, phase: Phase) {
        if self.hashed >> position & 1 == 0 {
            state.hash = Signature::of(&self.keys[position]).flow_hash() as u16;
        }
        let flags =
            Flags::LOOKED_UP.and(Flags::AUTHORITY.when(self.traits[position].is_authority()));
        state.set_status(self.statuses[position].becoming(phase, flags).at(self.modules[position]));
    }

    /// Carries out the last rule of each packet that has made all its passes. No such rule is
    /// involved, so this is all that [`Progressor::conclude`] would do, but for the flow cache.
    #[inline(always)]
    fn leave(
        &self,
        packets: &mut [Packet],
        ways: &mut [Way],
        layout: &Layout,
        view: SlotView<RuleAction>,
    ) -> Tally {
        let (mut undecided, mut missed) = (0u64, 0u64);
        for position in positions(self.pending) {
            let (state, slot) = (PacketState::known(&mut packets[position]), self.slots[position]);
            self.store(position, state, Phase::Leaving);
            let RuleAction { mut decision, rule, .. } = view.at(slot).action();
            if !decision.is_complete() {
                let is_own = self.redirected >> position & 1 == 0;
                decision =
                    decision.concluded(if is_own { layout.address } else { state.ingress.into() });
                undecided |= u64::from(!decision.is_final()) << position;
                missed |= u64::from(decision.is(Kind::Redirect)) << position;
            }
            (state.decision, state.rule, state.slot) = (decision, rule, slot);
            ways[position] = Way::of(decision);
        }
        let (own, local) =
            (self.pending & !self.redirected, bits(&self.traits, Traits::is_authority));
        let count = |bits: u64| u64::from((bits & own).count_ones());
        Tally {
            cache_hits: count(!undecided & !local),
            local: count(!undecided & local),
            redirected: count(missed),
        }
    }
}

/// A bit for each item that passes a test.
#[inline(always)]
fn bits<T: Copy>(items: &[T; BURST], test: impl Fn(T) -> bool) -> u64 {
    let mut marks = [0; BURST];
    for (mark, &item) in marks.iter_mut().zip(items) {
        *mark = u8::from(test(item)).wrapping_neg();
    }
    rules::space::vector::top_bits(&marks)
}

/// Sends off the leading packets whose decisions the flow cache knew, and returns their number.
#[inline(never)]
fn recall(packets: &mut [Packet], ways: &mut [Way]) -> usize {
    for (position, (packet, way)) in packets.iter_mut().zip(ways).enumerate() {
        let Some(state) = PacketState::in_phase(packet, Phase::Recalled) else { return position };
        *way = Progressor::recall(state);
    }
    packets.len()
}
