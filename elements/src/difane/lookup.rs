use engine::Peer;
use engine::prelude::*;

use super::journey::Journey;
use super::tcam::{Tcam, band};

arguments! {
    pub struct Args {
        /// The TCAM.
        keyword tcam: String,
    }
}

#[derive(Clone)]
pub struct Lookup {
    tcam: Peer<Tcam>,
}

impl Element for Lookup {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Classifier", "With TCAM: one pass through a TCAM, among the rules of the packet's module.")
            .selected_by("TCAM")
            .manual(
                "Takes packets from output 0 of `ModuleIdStage`, and counts each on its best rule. It leaves by output 0 \
                 for a cache rule, 1 for an authority rule and 2 for a partition rule. With one output, authority rules \
                 use it too. Outputs 0 and 1 lead back to the stage, which carries out the rule.",
            )
            .ports("1/1-3", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { tcam: Tcam::find(Some(args.tcam), setup)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        cx.borrow(self.tcam, |tcam, cx| tcam.explain_lookup(packet, cx));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mut bands = 0;
        Tcam::with(self.tcam, cx, |tcam, cx| bands = tcam.view.look_up(batch, tcam.stamp(cx)));
        let merged = if cx.outputs() == 1 { band::AUTHORITY } else { band::CACHE };
        if bands >> (merged + 1) != 0 {
            cx.route(batch, |packet, _| {
                let band = packet.scratch::<Journey>().map_or(band::CACHE, |journey| journey.band);
                Next::Output(if band <= merged { 0 } else { band.into() })
            });
        }
    }
}
