use engine::prelude::*;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The least length. With 0, each packet grows by its extra length annotation.
        positional length: u16 = "0",
        /// Whether to pad with random bytes.
        keyword random: bool = "false",
        /// The greatest length, to which a longer packet is cut; 0 for none.
        keyword maxlength: u16 = "0",
    }
}

#[derive(Clone)]
pub struct Pad(Args);

impl Element for Pad {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Pad", "Lengthens packets with zeros.")
.manual("Clears the extra length annotation. A packet that would outgrow the largest buffer is dropped.")
.hints(&["ZERO", "VERBOSE"])
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { length, random, maxlength } = self.0;
        let most = if maxlength == 0 { usize::MAX } else { maxlength.into() };
        let mut random = random.then(|| cx.random().fork());
        cx.filter(batch, |packet| {
            let wanted = match length {
                0 => packet.len() + packet.anno::<u32>(anno::EXTRA_LENGTH) as usize,
                _ => length.into(),
            };
            packet.truncate(most);
            let padding = packet
                .append(wanted.min(most).saturating_sub(packet.len()))
                .ok_or(Reason::NO_BUFFER)?;
            match &mut random {
                Some(random) => random.fill(padding),
                None => padding.fill(0),
            }
            packet.set_anno(anno::EXTRA_LENGTH, 0_u32);
            Ok(())
        });
    }
}
