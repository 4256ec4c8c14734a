use engine::prelude::*;
use wire::ipv4;

arguments! {
    pub struct Args {
        /// Where the header starts.
        positional offset: u16 = "0",
    }
}

#[derive(Clone)]
pub struct MarkIpHeader {
    offset: usize,
}

impl Element for MarkIpHeader {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("MarkIPHeader", "Marks an IPv4 header without checking it.")
            .manual("Marks the network header, and the transport header after its stated length. Unlike `CheckIPHeader`, it neither cuts the packet nor sets the next-hop annotation.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { offset: args.offset.into() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            let first = packet.data().get(self.offset);
            let length = first.map_or(ipv4::HEADER, |byte| usize::from(byte & 0xf) * 4);
            packet.mark_network(self.offset, length);
        }
    }
}
