use engine::prelude::*;
use engine::value::Bytes;

use super::grow_to;

arguments! {
    pub struct Args {
        /// Where to write.
        positional offset: usize,
        /// What to write.
        positional data: Bytes,
        /// The bits to write; all by default, and all of the bytes beyond its end.
        positional mask: Option<Bytes>,
        /// Whether a packet that is too short grows.
        keyword grow: bool = "false",
    }
}

#[derive(Clone)]
pub struct StoreData {
    offset: usize,
    data: Vec<u8>,
    mask: Vec<u8>,
    grow: bool,
}

impl Element for StoreData {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("StoreData", "Overwrites bytes of each packet.")
.manual("What would lie past the packet's end is left out, but for GROW. Checksums are not updated.")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (Bytes(data), mut mask) = (args.data, args.mask.map_or_else(Vec::new, |mask| mask.0));
        if mask.len() > data.len() {
            return Err(setup.at("MASK").error("MASK is longer than DATA"));
        }
        mask.resize(data.len(), u8::MAX);
        Ok(Self { offset: args.offset, data, mask, grow: args.grow })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.grow {
            cx.filter(batch, |packet| grow_to(packet, self.offset.saturating_add(self.data.len())));
        }
        for room in batch.iter_mut().filter_map(|packet| packet.data_mut().get_mut(self.offset..)) {
            for (byte, (new, mask)) in room.iter_mut().zip(self.data.iter().zip(&self.mask)) {
                *byte = *byte & !mask | new & mask;
            }
        }
    }
}
