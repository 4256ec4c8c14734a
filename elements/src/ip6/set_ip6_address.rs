use std::net::Ipv6Addr;

use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The address.
        positional addr: Ipv6Addr,
    }
}

#[derive(Clone)]
pub struct SetIp6Address(Ipv6Addr);

impl Element for SetIp6Address {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "SetIP6Address",
            "Sets the IPv6 destination annotation to a fixed address.",
        )
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.addr))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.set_anno(anno::DST_IP, self.0.octets()));
    }
}
