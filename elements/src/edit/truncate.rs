use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The most bytes to keep.
        positional length: usize,
        /// Whether to add the number of bytes cut to the extra length annotation.
        keyword extra_length: bool = "true",
    }
}

#[derive(Clone)]
pub struct Truncate {
    length: usize,
    notes_cut: bool,
}

impl Element for Truncate {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Truncate", "Cuts packets to a length.").field(
            "nbytes",
            "The LENGTH argument.",
            |this| &mut this.length,
        )
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { length: args.length, notes_cut: args.extra_length })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch.iter_mut().filter(|packet| packet.len() > self.length) {
            if self.notes_cut {
                let cut = (packet.len() - self.length) as u32;
                packet.set_anno(
                    anno::EXTRA_LENGTH,
                    cut.wrapping_add(packet.anno(anno::EXTRA_LENGTH)),
                );
            }
            packet.truncate(self.length);
        }
    }
}
