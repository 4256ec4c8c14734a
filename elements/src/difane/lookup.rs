use engine::prelude::*;
use rules::Key;
use switch::{BURST, Decision, Kind, RuleAction, RuleKind, Rules};
use tables::SlotView;

use super::explain;
use super::packet_state::{Flags, Memo, PacketState, Phase};
use super::tcam::{TcamPeer, View};

/// The counters and actions of this many rules stay in the processor's cache.
pub const FEW_RULES: usize = 1024;

arguments! {
    pub struct Args {
        /// The TCAM.
        keyword tcam: String,
    }
}

#[derive(Clone)]
pub struct Lookup {
    pub(super) tcam: TcamPeer,
    keys: Box<[Key; BURST]>,
}

/// Starts to fetch what the slots of a search hold, if the module is too large for that to be near.
#[inline(always)]
pub fn prefetch(rules: &Rules, module: u8, view: SlotView<RuleAction>, slots: &[u32]) {
    if rules.rule_count(module) > FEW_RULES {
        for slot in slots.iter().map(|&slot| view.at(slot)) {
            slot.prefetch_counts();
            slot.prefetch_action();
        }
    }
}

fn staged_module(packet: &Packet) -> Option<u8> {
    packet.extension::<PacketState>().filter(|it| it.is(Phase::Staged)).map(|it| it.module)
}

impl Lookup {
    /// One pass for those packets of a burst that are staged at `module`.
    fn pass(&mut self, module: u8, burst: &mut [Packet], view: &mut View) {
        let (mut positions, mut count, rules) = ([0; BURST], 0, view.rules);
        let staged =
            burst.iter_mut().enumerate().filter(|(_, it)| staged_module(it) == Some(module));
        for (position, packet) in staged {
            let (state, data) = packet.known_extension::<PacketState>();
            if state.read_key(data, &rules.layout, &mut self.keys[count]) {
                (positions[count], count) = (position, count + 1);
            } else {
                state.matched(0, RuleAction::bare(Decision::only(Kind::Malformed)));
            }
        }
        let mut slots = [0; BURST];
        rules.search(module, &self.keys.each_ref()[..count], &mut slots);
        prefetch(rules, module, view.slots, &slots[..count]);
        for (&position, &slot) in positions.iter().zip(&slots).take(count) {
            let (packet, rule) = (&mut burst[position], view.slots.at(slot));
            rule.count(packet.len());
            view.now.into_iter().for_each(|now| rule.stamp(now));
            let (action, state) = (rule.action(), PacketState::known(packet));
            state.matched(slot, action);
            if action.decision.has_program() {
                state.program = rules.name_program(action.program);
            } else if action.decision.is(Kind::Redirect) {
                state.set_phase(Phase::Leaving);
                view.tally.count(state.flags, false, true);
            }
            if state.flags.has(Flags::REMEMBER) {
                packet.scratch_mut::<Memo>().0.trail.push(slot);
            }
        }
    }
}

impl Element for Lookup {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Classifier", "With TCAM: one pass through a TCAM, among the rules of the packet's module.")
            .selected_by("TCAM")
            .manual(
                "Takes packets from output 0 of `ModuleIdStage`, reads their headers as they now are, and counts each on its \
                 best rule. It leaves by output 0 for a cache rule, 1 for an authority rule and 2 for a partition rule. With \
                 one output, authority rules use it too. Outputs 0 and 1 lead back to the stage, which carries out the rule.",
            )
            .ports("1/1-3", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let keys = Box::new([Key::default(); BURST]);
        Ok(Self { tcam: TcamPeer::find(Some(args.tcam), setup)?, keys })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        self.tcam.read(cx, |view, cx| explain::lookup(&view, packet, cx));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.tcam.read(cx, |mut view, _| {
            for burst in batch.chunks_mut(BURST) {
                while let Some(module) = burst.iter().find_map(staged_module) {
                    self.pass(module, burst, &mut view);
                }
            }
        });
        let for_authority = usize::from(cx.outputs() > 1);
        cx.route(batch, |packet, _| {
            let state =
                packet.extension::<PacketState>().filter(|it| it.flags.has(Flags::LOOKED_UP));
            Next::Output(match state.and_then(|state| state.decision.rule_kind()) {
                Some(RuleKind::Partition) => 2,
                Some(RuleKind::Authority) => for_authority,
                _ => 0,
            })
        });
    }
}
