use engine::prelude::*;

use super::switch::in_use;

arguments! {
    pub struct Args {
        /// How many outputs to use; all by default.
        keyword max: Option<usize>,
    }
}

#[derive(Clone)]
pub struct RoundRobinSwitch {
    next: usize,
    outputs: usize,
}

impl Element for RoundRobinSwitch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RoundRobinSwitch", "Sends packets to each output in turn.")
            .read_only()
            .manual("Each worker keeps its own turn.")
            .ports("1/1-", "h/h")
            .hints(&["SPLITBATCH"])
            .read("max", "The MAX argument.", |this| this.outputs)
            .write("max", "", |this, max, cx| {
                in_use(Some(max), cx.outputs()).map(|outputs| *this = Self { next: 0, outputs })
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { next: 0, outputs: in_use(args.max, setup.outputs())? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let outputs = self.outputs;
        for packet in batch.drain(..) {
            cx.send(self.next, packet);
            self.next = if self.next + 1 < outputs { self.next + 1 } else { 0 };
        }
    }
}
