use detent_router::difane::{ModuleId, PassAnnotations, Verdict};
use detent_router::prelude::*;

arguments! {
    pub struct Args {
        /// The module whose drops are taken.
        positional module: u8,
    }
}

#[derive(Clone)]
pub struct Honeypot {
    module: ModuleId,
}

impl Element for Honeypot {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Honeypot", "Takes the packets that one module is about to drop.")
            .manual("They leave by output 1, with their rule's number as their aggregate.")
            .ports("1/2", "h/h")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { module: ModuleId(args.module) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, _| {
            match (packet.module_id(), packet.verdict(), packet.winning_rule()) {
                (Some(module), Some(Verdict::Drop), Some(rule)) if module == self.module => {
                    packet.set_anno(anno::AGGREGATE, rule.0);
                    Next::Output(1)
                }
                _ => Next::Output(0),
            }
        });
    }
}
