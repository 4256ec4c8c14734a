use engine::Peer;
use engine::prelude::*;

use super::journey::{Journey, Step, flag, state};
use super::reason::{MALFORMED, NO_HOST, NO_MATCH, RULE};
use super::tcam::Tcam;

const NO_AUTHORITY: Reason = Reason("no authority");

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
            .drops(&[RULE, NO_MATCH, NO_HOST, MALFORMED, NO_AUTHORITY])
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
            cx.route(batch, |packet, _| {
                let (journey, data) = Journey::of(packet);
                if journey.state == state::ARRIVED {
                    let remote = || {
                        around
                            .config
                            .switches
                            .get(&journey.ingress.into())
                            .copied()
                            .unwrap_or_default()
                    };
                    let switch =
                        if journey.has(flag::FROM_HOST) { around.config.id } else { remote() };
                    if !journey.parse(data, switch) {
                        return Next::Drop(MALFORMED);
                    }
                }
                if journey.state != state::MATCHED || journey.step.kind == Step::AFTER {
                    let from = if journey.state == state::MATCHED {
                        usize::from(journey.step.module) + 1
                    } else {
                        journey.module.into()
                    };
                    if let Some(module) = around.first_module[from] {
                        (journey.module, journey.state) = (module, state::STAGED);
                        return Next::Output(0);
                    }
                    journey.step = Step::PASSED;
                }
                if journey.step.kind == Step::STRANDED {
                    return Next::Drop(NO_AUTHORITY);
                }
                if journey.has(flag::FROM_HOST) {
                    view.tally.local += u64::from(journey.has(flag::AUTHORITY));
                    view.tally.cache_hits += u64::from(!journey.has(flag::AUTHORITY));
                }
                if let (true, Some(flows)) = (journey.has(flag::REMEMBER), &mut view.flows) {
                    flows.remember(journey);
                }
                journey.state = state::LEAVING;
                match journey.step.kind {
                    Step::DELIVER => Next::Output(1),
                    Step::OUTPUT => {
                        journey.step.address = journey.ingress(around.config.address).octets();
                        Next::Output(1)
                    }
                    Step::DROP => Next::Drop(RULE),
                    Step::NO_HOST => Next::Drop(NO_HOST),
                    _ => Next::Drop(NO_MATCH),
                }
            });
        });
    }
}
