use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::Anno;

arguments! {
    pub struct Args {
        /// The address.
        positional addr: Option<Ipv4Addr>,
        /// The annotation to set.
        positional anno: Anno = "DST_IP",
        /// Another name for ADDR; one of the two is needed.
        keyword ipaddr: Option<Ipv4Addr>,
    }
}

#[derive(Clone)]
pub struct SetIpAddress {
    address: Ipv4Addr,
    anno: usize,
}

impl Element for SetIpAddress {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetIPAddress", "Sets the next-hop annotation to a fixed address.")
            .field("addr", "The ADDR argument.", |this| &mut this.address)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let anno = args.anno.offset_for(4).map_err(|error| error.at(setup.at("ANNO")))?;
        let missing =
            || Diagnostic::new("the argument ADDR is missing").help("write SetIPAddress(ADDR)");
        Ok(Self { address: args.addr.or(args.ipaddr).ok_or_else(missing)?, anno })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.set_anno(self.anno, self.address.octets()));
    }
}
