use engine::Peer;
use engine::prelude::*;
use rules::SwitchId;

use super::journey::{Journey, Step, flag, state};
use super::reason::{MALFORMED, NO_HOST, NO_MATCH, RULE};
use super::tcam::{Surroundings, Tcam};

const NO_AUTHORITY: Reason = Reason("no authority");

const WAYS: [Next; 7] = [
    Next::Output(0),
    Next::Output(1),
    Next::Drop(RULE),
    Next::Drop(NO_MATCH),
    Next::Drop(NO_HOST),
    Next::Drop(NO_AUTHORITY),
    Next::Drop(MALFORMED),
];
const WAY_OF_MALFORMED: u8 = 6;
/// A position in [`WAYS`] for each kind of step.
const WAY_OF_STEP: [u8; 16] = {
    let mut ways = [5; 16];
    ways[Step::AFTER as usize] = 0;
    ways[Step::DELIVER as usize] = 1;
    ways[Step::OUTPUT as usize] = 1;
    ways[Step::DROP as usize] = 2;
    ways[Step::NO_MATCH as usize] = 3;
    ways[Step::NO_HOST as usize] = 4;
    ways
};

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct ModuleIdStage {
    tcam: Peer<Tcam>,
}

impl Element for ModuleIdStage {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ModuleIdStage", "Sets, then advances, a packet's module ID.")
            .manual(
                "A new packet is parsed, once for all passes, and starts at the first module; its `in_port` is the one \
                 that `SwitchPorts` saw, or else its paint annotation. One from `Decap` resumes where it missed. One \
                 back from `Classifier(TCAM)` does what its rule says.\n\n\
                 Output 0 is for another pass. Output 1 is for `Encap(deliver)`: the packet has a target, or has passed \
                 every module.",
            )
            .ports("1/2", "h/h")
            .drops(&[RULE, NO_MATCH, NO_HOST, MALFORMED, NO_AUTHORITY]).deliberate(&[RULE, NO_MATCH, NO_HOST, MALFORMED])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { tcam: Tcam::find(args.tcam, setup)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        Tcam::with(self.tcam, cx, |tcam, cx| {
            let view = &mut tcam.view;
            let around = &*view.tables.surroundings;
            let (mut decided, mut local) = (0, 0);
            // Fates follow no pattern, so the usual ones are told apart by tables and not by branches.
            cx.sort(batch, &WAYS, |packet| {
                if let Some(journey) = Journey::in_state(packet, state::RECALLED) {
                    journey.state = state::LEAVING;
                    return way_of(journey.step);
                }
                let (journey, data) = Journey::of(packet);
                if journey.state != state::MATCHED {
                    if journey.state == state::ARRIVED
                        && !journey.parse(data, ingress(journey, around))
                    {
                        return WAY_OF_MALFORMED;
                    }
                    let Some(module) = around.first_module[usize::from(journey.module)] else {
                        (journey.step, journey.state) = (Step::PASSED, state::LEAVING);
                        return way_of(Step::PASSED);
                    };
                    (journey.module, journey.state) = (module, state::STAGED);
                    return 0;
                }
                let next = around.first_module[usize::from(journey.step.module) + 1];
                let is_after = journey.step.kind == Step::AFTER;
                if (is_after & next.is_none()) | (journey.step.kind == Step::OUTPUT) {
                    resolve(journey, around);
                }
                let way = way_of(journey.step);
                let is_final = (way != 0) & (journey.step.kind != Step::STRANDED);
                journey.module = next.unwrap_or(0);
                journey.state = if way == 0 { state::STAGED } else { state::LEAVING };
                let is_own = is_final & journey.has(flag::FROM_HOST);
                decided += u64::from(is_own);
                local += u64::from(is_own & journey.has(flag::AUTHORITY));
                if let (true, Some(flows)) =
                    (is_final & journey.has(flag::REMEMBER), &mut view.flows)
                {
                    flows.remember(journey);
                }
                way
            });
            view.tally.local += local;
            view.tally.cache_hits += decided - local;
        });
    }
}

#[inline(always)]
fn way_of(step: Step) -> u8 {
    WAY_OF_STEP[usize::from(step.kind) % WAY_OF_STEP.len()]
}

#[inline(always)]
fn ingress(journey: &Journey, around: &Surroundings) -> SwitchId {
    let remote =
        || around.config.switches.get(&journey.ingress.into()).copied().unwrap_or_default();
    if journey.has(flag::FROM_HOST) { around.config.id } else { remote() }
}

/// Completes a step that leads past the last module, or out of a port of the ingress.
#[inline]
fn resolve(journey: &mut Journey, around: &Surroundings) {
    if journey.step.kind == Step::OUTPUT {
        journey.step.address = journey.ingress(around.config.address).octets();
    } else {
        journey.step = Step::PASSED;
    }
}
