use engine::prelude::*;

arguments! {
    pub struct Args {
        /// Where the link header starts.
        positional offset: u16 = "0",
        /// Its length. Unless this is 0, the network header is marked after it.
        positional length: u16 = "0",
    }
}

#[derive(Clone)]
pub struct MarkMacHeader {
    offset: isize,
    length: isize,
}

impl Element for MarkMacHeader {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("MarkMACHeader", "Marks where each packet's link header is.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { offset: args.offset as isize, length: args.length as isize })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            packet.set_mac(self.offset);
            if self.length > 0 {
                packet.set_network(self.offset + self.length);
            }
        }
    }
}
