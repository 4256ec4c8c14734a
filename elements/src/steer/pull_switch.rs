use engine::prelude::*;

use super::switch::existing;

arguments! {
    pub struct Args {
        /// The input to use. With one that is negative or does not exist, pulls get nothing.
        positional input: i32 = "0",
    }
}

#[derive(Clone)]
pub struct PullSwitch {
    input: i32,
}

impl Element for PullSwitch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("PullSwitch", "Pulls from one input, which a handler can change.")
            .also_called(&["SimplePullSwitch", "StaticPullSwitch"])
            .read_only()
            .ports("-/1", "l/l")
            .read("switch", "The input in use; negative for none.", |this| this.input)
            .write("switch", "", |this, input, cx| {
                this.input = existing(input, cx.inputs());
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { input: existing(args.input, setup.inputs()) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if let Ok(input) = usize::try_from(self.input) {
            cx.pull(input, most, batch);
        }
    }
}
