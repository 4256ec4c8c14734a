//! Taking one packet from a rule's action to its next pass or its fate.

use engine::Peer;
use engine::prelude::*;
use rules::Key;
use rules::action::Progress;
use switch::{Decision, Kind, NO_MODULE, Prepared, RuleAction, Rules};
use tables::SlotView;

use super::way::Way;
use crate::difane::actions::Runner;
use crate::difane::flow_cache::FlowCache;
use crate::difane::packet_state::{Flags, Memo, PacketState, Phase};
use crate::difane::tcam::Tally;

/// What a stage has at hand during one batch.
pub struct Progressor<'a> {
    pub rules: &'a Rules,
    pub slots: SlotView<'a, RuleAction>,
    /// The time to stamp on rules, if any is timed.
    pub now: Option<u64>,
    pub runner: Runner<'a>,
    pub caches: &'a [Peer<FlowCache>],
    /// Of this batch.
    pub tally: Tally,
    pub cx: &'a mut Context,
}

impl Progressor<'_> {
    /// Does all that can be done for a packet without a lookup.
    #[inline(never)]
    pub fn advance(&mut self, packet: &mut Packet) -> Way {
        let (state, _) = PacketState::of(packet);
        match state.phase() {
            Phase::Staged => Way::PASS,
            Phase::Recalled => Self::recall(state),
            Phase::Replaying => self.replay(packet),
            Phase::Matched if state.decision.has_program() => self.resume(packet, 0),
            Phase::Matched => self.conclude(packet),
            Phase::Visiting => {
                let from = state.resume.into();
                self.resume(packet, from)
            }
            _ => self.admit(packet, &mut Key::default()),
        }
    }

    /// Sends off a packet whose final decision the flow cache knew.
    #[inline(always)]
    pub fn recall(state: &mut PacketState) -> Way {
        state.set_phase(Phase::Leaving);
        Way::of(state.decision)
    }

    /// Reads the key of a packet that has just arrived, and stages it at its first module.
    #[inline(always)]
    pub fn admit(&self, packet: &mut Packet, key: &mut Key) -> Way {
        let (state, data) = packet.known_extension::<PacketState>();
        if !state.read_key(data, &self.rules.layout, key) {
            return Way::MALFORMED;
        }
        state.take_hash(key);
        match self.rules.layout.first_module[usize::from(state.module)] {
            NO_MODULE => {
                state.decision = Decision::PASSED;
                Self::recall(state)
            }
            module => {
                state.module = module as u8;
                state.set_phase(Phase::Staged);
                Way::PASS
            }
        }
    }

    fn resume(&mut self, packet: &mut Packet, from: usize) -> Way {
        match self.rules.find_program(PacketState::known(packet).program) {
            Some(program) => self.run(program, from, packet),
            None => Way::OUTLIVED,
        }
    }

    /// Carries out the action of the rule in `slot`.
    #[inline(never)]
    pub fn act(&mut self, packet: &mut Packet, slot: u32) -> Way {
        let (action, state) = (self.slots.at(slot).action(), PacketState::known(packet));
        state.matched(slot, action);
        if !action.decision.has_program() {
            return self.conclude(packet);
        }
        state.program = self.rules.name_program(action.program);
        self.resume(packet, 0)
    }

    fn run(&mut self, program: &Prepared, from: usize, packet: &mut Packet) -> Way {
        Self::note_program(packet);
        let decision = PacketState::known(packet).decision;
        let progress = self.runner.run((program, decision), from, packet, self.cx);
        let state = PacketState::known(packet);
        match progress {
            Progress::Finished => {
                state.decision = state.decision.without_program();
                self.conclude(packet)
            }
            Progress::Suspended { visit, resume } => {
                (state.resume, state.flags) = (resume as u16, state.flags.without(Flags::REMEMBER));
                state.set_phase(Phase::Visiting);
                Way::visit(visit)
            }
            Progress::Stopped(stop) => {
                self.tally.count(state.flags, true, false);
                Way::stopped(stop)
            }
        }
    }

    fn note_program(packet: &mut Packet) {
        if PacketState::known(packet).flags.has(Flags::REMEMBER) {
            packet.scratch_mut::<Memo>().0.trail.note_program();
        }
    }

    /// Makes the passes that the flow cache has recalled, without their lookups.
    fn replay(&mut self, packet: &mut Packet) -> Way {
        let trail = packet.scratch_mut::<Memo>().0.trail;
        let mut way = self.admit_again(packet);
        // A rule that has gone since must not count. Then the packet is looked up after all.
        if trail.slots().iter().all(|&slot| self.slots.at(slot).is_unchanged_since(trail.epoch())) {
            for &slot in trail.slots() {
                if way != Way::PASS {
                    break;
                }
                let rule = self.slots.at(slot);
                rule.count(packet.len());
                self.now.into_iter().for_each(|now| rule.stamp(now));
                way = self.act(packet, slot);
            }
        }
        way
    }

    /// Stages a packet whose key is known to be sound at the first module.
    fn admit_again(&self, packet: &mut Packet) -> Way {
        let state = PacketState::known(packet);
        state.module = self.rules.layout.first_module[0] as u8;
        state.set_phase(Phase::Staged);
        Way::PASS
    }

    /// Carries out the decision of a packet whose program, if it had one, has run. Fates follow no
    /// pattern, so the usual ones are told apart by tables and not by branches.
    #[inline(always)]
    pub fn conclude(&mut self, packet: &mut Packet) -> Way {
        let (layout, state) = (&*self.rules.layout, PacketState::known(packet));
        let next = layout.first_module[usize::from(state.decision.module()) + 1];
        if state.decision.is(Kind::After) & (next != NO_MODULE) {
            state.module = next as u8;
            state.set_phase(Phase::Staged);
            return Way::PASS;
        }
        let decision = state.decision.concluded(state.ingress(layout.address));
        state.decision = decision;
        state.set_phase(Phase::Leaving);
        let (flags, is_final) = (state.flags, decision.is_final());
        self.tally.count(flags, is_final, decision.is(Kind::Redirect));
        if decision.is(Kind::Reject) | flags.has(Flags::REMEMBER) & is_final {
            self.finish(packet);
        }
        Way::of(decision)
    }

    /// Answers a rejected packet, and tells a flow cache that has asked.
    #[inline(never)]
    pub fn finish(&mut self, packet: &mut Packet) {
        let state = *PacketState::known(packet);
        if state.decision.is(Kind::Reject) {
            Self::note_program(packet);
            self.runner.answer(packet, state.port, self.cx);
        }
        if let Some(memo) = packet.scratch::<Memo>().filter(|_| state.flags.has(Flags::REMEMBER))
            && let Some(&cache) = self.caches.get(memo.cache)
        {
            self.cx.with(cache, |cache, _| cache.remember(&memo.trail, &state));
        }
    }
}
