use engine::prelude::*;

use super::set_aggregate;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// How many of the paint's low bits, from 1 to 8.
        positional bits: u32 = "8",
        /// Whether to append them to the annotation, rather than replace it.
        keyword incremental: bool = "false",
    }
}

#[derive(Clone)]
pub struct AggregatePaint(Args);

impl Element for AggregatePaint {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AggregatePaint", "Sets the aggregate annotation to the packet's paint.")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !(1..=8).contains(&args.bits) {
            return Err(setup.at("BITS").error("BITS is out of range").help("write 1 to 8"));
        }
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        let Args { bits, incremental } = self.0;
        for packet in batch {
            let paint = u32::from(packet.anno::<u8>(anno::PAINT));
            set_aggregate(packet, paint & ((1 << bits) - 1), bits, incremental);
        }
    }
}
