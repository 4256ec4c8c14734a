use engine::prelude::*;
use wire::{Ipv4, checksum};

use super::NOT_IP;
use super::dscp::Dscp;

arguments! {
    pub struct Args {
        /// The code point.
        positional dscp: Dscp,
    }
}

#[derive(Clone)]
pub struct SetIpDscp(Dscp);

impl Element for SetIpDscp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetIPDSCP", "Sets the differentiated-services code point.")
            .manual("Needs the network header to be marked. Keeps the ECN bits, and keeps the checksum right.")
            .drops(&[NOT_IP])
            .all_deliberate()
            .field("dscp", "The DSCP argument.", |this| &mut this.0)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.dscp))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let mut ip = Ipv4::new(packet.network_mut()).map_err(|_| NOT_IP)?;
            let (old, new) = (ip.tos(), self.0.within(ip.tos()));
            ip.set_tos(new);
            ip.set_checksum(checksum::update(ip.checksum(), old.into(), new.into()));
            Ok(())
        });
    }
}
