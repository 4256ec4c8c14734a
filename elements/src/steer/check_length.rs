use engine::prelude::*;

const TOO_LONG: Reason = Reason("too long");

arguments! {
    pub struct Args {
        /// The greatest length that passes.
        positional length: usize,
    }
}

#[derive(Clone)]
pub struct CheckLength(usize);

impl Element for CheckLength {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CheckLength", "Passes only packets up to a length.")
            .read_only()
            .manual("Longer ones leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[TOO_LONG])
            .all_deliberate()
            .field("length", "The LENGTH argument.", |this| &mut this.0)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.length))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| if packet.len() <= self.0 { Ok(()) } else { Err(TOO_LONG) });
    }
}
