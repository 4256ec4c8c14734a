use engine::prelude::*;

#[derive(Clone, Default)]
pub struct Counter {
    packets: u64,
    bytes: u64,
}

impl Element for Counter {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Counter", "Counts packets and bytes.")
            .sum("count", "Packets seen.", |this| this.packets)
            .sum("byte_count", "Bytes seen.", |this| this.bytes)
            .action("reset", "Sets the counts to zero.", |this, _| *this = Self::default())
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self::default())
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.packets += old.packets;
        self.bytes += old.bytes;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        self.packets += batch.len() as u64;
        self.bytes += batch.iter().map(|packet| packet.len() as u64).sum::<u64>();
    }
}
