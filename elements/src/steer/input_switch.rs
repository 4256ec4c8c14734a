use engine::prelude::*;

use super::switch::{SWITCHED_OFF, existing};

arguments! {
    pub struct Args {
        /// The input to use. With one that is negative or does not exist, all packets are dropped.
        positional input: i32 = "0",
    }
}

#[derive(Clone)]
pub struct InputSwitch {
    input: i32,
}

impl Element for InputSwitch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "InputSwitch",
            "Passes the packets of one input, which a handler can change, and drops the others.",
        )
        .read_only()
        .ports("-/1", "h/h")
        .drops(&[SWITCHED_OFF])
        .all_deliberate()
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

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if usize::try_from(self.input) != Ok(input) {
            cx.drop_all(batch, SWITCHED_OFF);
        }
    }
}
