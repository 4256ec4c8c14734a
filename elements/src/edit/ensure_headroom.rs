use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The free bytes wanted in front.
        positional headroom: u16 = "128",
    }
}

#[derive(Clone)]
pub struct EnsureHeadroom(usize);

impl Element for EnsureHeadroom {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "EnsureHeadroom",
            "Moves each packet that has too little room in front of it.",
        )
        .manual("No element needs it: each makes the room that it lacks.")
        .hints(&["FORCE_SHRINK"])
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.headroom.into()))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            packet.prepend(self.0).ok_or(Reason::NO_BUFFER)?;
            packet.strip(self.0);
            Ok(())
        });
    }
}
