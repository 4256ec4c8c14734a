use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The most bytes to keep.
        positional length: usize,
        /// Whether to add the number of bytes cut to the extra length annotation.
        keyword extra_length: bool = "true",
    }
}

/// Shortens a packet to `length`, and may add what it loses to its extra length annotation.
#[inline]
pub fn cut(packet: &mut Packet, length: usize, notes_cut: bool) {
    if notes_cut && packet.len() > length {
        let cut = (packet.len() - length) as u32;
        packet.set_anno(anno::EXTRA_LENGTH, cut.wrapping_add(packet.anno(anno::EXTRA_LENGTH)));
    }
    packet.truncate(length);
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
        batch.iter_mut().for_each(|packet| cut(packet, self.length, self.notes_cut));
    }
}

arguments! {
    pub struct FcsArgs {
        /// Whether to add them to the extra length annotation.
        keyword extra_length: bool = "true",
    }
}

#[derive(Clone)]
pub struct TruncateFcs {
    notes_cut: bool,
}

impl Element for TruncateFcs {
    type Args = FcsArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "TruncateFCS",
            "Cuts the last 4 bytes, Ethernet's frame check sequence, from each packet.",
        )
    }

    fn new(args: FcsArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { notes_cut: args.extra_length })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            cut(packet, packet.len().saturating_sub(4), self.notes_cut);
        }
    }
}
