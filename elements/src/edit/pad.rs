use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The least length. With 0, each packet grows by its extra length annotation.
        positional length: u16 = "0",
    }
}

#[derive(Clone)]
pub struct Pad(usize);

impl Element for Pad {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Pad", "Lengthens packets with zeros.")
            .manual("Clears the extra length annotation. A packet that would outgrow the largest buffer is dropped.")
            .hints(&["ZERO"])
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.length.into()))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let missing = match self.0 {
                0 => packet.anno::<u32>(anno::EXTRA_LENGTH) as usize,
                length => length.saturating_sub(packet.len()),
            };
            packet.append(missing).ok_or(Reason::NO_BUFFER)?.fill(0);
            packet.set_anno(anno::EXTRA_LENGTH, 0_u32);
            Ok(())
        });
    }
}
