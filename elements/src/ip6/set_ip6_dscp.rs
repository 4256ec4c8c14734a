use engine::prelude::*;
use wire::Ipv6;

use super::NOT_IP6;
use crate::ip::dscp::Dscp;

arguments! {
    pub struct Args {
        /// The code point.
        positional dscp: Dscp,
    }
}

#[derive(Clone)]
pub struct SetIp6Dscp(Dscp);

impl Element for SetIp6Dscp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "SetIP6DSCP",
            "Sets the differentiated-services code point of IPv6.",
        )
        .manual("Needs the network header to be marked. Keeps the ECN bits.")
        .drops(&[NOT_IP6])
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
            let mut ip = Ipv6::new(packet.network_mut()).map_err(|_| NOT_IP6)?;
            let class = self.0.within((ip.flow() >> 20) as u8);
            ip.set_flow(ip.flow() & 0xf00f_ffff | u32::from(class) << 20);
            Ok(())
        });
    }
}
