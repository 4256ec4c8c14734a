use engine::prelude::*;
use engine::value::Anno;

arguments! {
    pub struct Args {
        /// A one-byte annotation.
        positional anno: Anno,
        /// What to set it to.
        positional value: u8,
    }
}

#[derive(Clone)]
pub struct SetAnnoByte {
    offset: usize,
    value: u8,
}

impl Element for SetAnnoByte {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetAnnoByte", "Sets one byte of each packet's annotations.")
            .read("anno", "The ANNO argument, as an offset.", |this| this.offset)
            .field("value", "The VALUE argument.", |this| &mut this.value)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { offset: args.anno.offset_for(1)?, value: args.value })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.set_anno(self.offset, self.value));
    }
}
