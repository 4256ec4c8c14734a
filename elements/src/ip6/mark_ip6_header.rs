use engine::prelude::*;
use wire::ipv6;

arguments! {
    pub struct Args {
        /// Where the header starts.
        positional offset: u16 = "0",
    }
}

#[derive(Clone)]
pub struct MarkIp6Header(usize);

impl Element for MarkIp6Header {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("MarkIP6Header", "Marks an IPv6 header, without checking it.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.offset.into()))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.mark_network(self.0, ipv6::HEADER));
    }
}
