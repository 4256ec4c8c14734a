use engine::prelude::*;

const TOO_LONG: Reason = Reason("too long");

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The greatest length that passes.
        positional length: usize,
        /// Whether the extra length annotation counts too.
        keyword extra_length: bool = "false",
    }
}

#[derive(Clone)]
pub struct CheckLength(Args);

impl Element for CheckLength {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CheckLength", "Passes only packets up to a length.")
            .read_only()
            .manual("Longer ones leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[TOO_LONG])
            .all_deliberate()
            .field("length", "The LENGTH argument.", |this| &mut this.0.length)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { length, extra_length } = self.0;
        cx.filter(batch, |packet| {
            let extra: u32 = if extra_length { packet.anno(anno::EXTRA_LENGTH) } else { 0 };
            if packet.len() + extra as usize <= length { Ok(()) } else { Err(TOO_LONG) }
        });
    }
}
