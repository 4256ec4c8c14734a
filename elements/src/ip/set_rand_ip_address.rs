use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::Ipv4Prefix;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The prefix to draw from.
        positional prefix: Ipv4Prefix,
        /// The most addresses to use; negative for no limit.
        positional limit: i32 = "-1",
    }
}

#[derive(Clone)]
pub struct SetRandIpAddress(Args);

impl Element for SetRandIpAddress {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "SetRandIPAddress",
            "Sets the next-hop annotation to a random address in a prefix.",
        )
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { prefix, limit } = self.0;
        let (network, hosts) = (prefix.network().to_bits(), !prefix.mask.to_bits());
        let last = if limit > 0 { limit as u32 - 1 } else { u32::MAX };
        for packet in batch {
            // An odd factor scatters the few over the prefix, and makes no two the same.
            let host = cx.random().u32(..=last).wrapping_mul(0x9e37_79b1);
            packet.set_dst_ip(Ipv4Addr::from_bits(network | host & hosts));
        }
    }
}
