use engine::prelude::*;
use engine::value::Bytes;

arguments! {
    pub struct Args {
        /// Where to write.
        positional offset: usize,
        /// What to write.
        positional data: Bytes,
    }
}

#[derive(Clone)]
pub struct StoreData {
    offset: usize,
    data: Vec<u8>,
}

impl Element for StoreData {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("StoreData", "Overwrites bytes of each packet.")
            .manual("What would lie past the packet's end is left out. Checksums are not updated.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { offset: args.offset, data: args.data.0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for room in batch.iter_mut().filter_map(|packet| packet.data_mut().get_mut(self.offset..)) {
            let length = room.len().min(self.data.len());
            room[..length].copy_from_slice(&self.data[..length]);
        }
    }
}
