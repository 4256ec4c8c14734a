use engine::prelude::*;
use wire::Ipv6;

use super::NOT_IP6;

const EXPIRED: Reason = Reason("hop limit expired");

#[derive(Default)]
pub struct DecIp6Hlim {
    drops: u64,
}

impl Element for DecIp6Hlim {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("DecIP6HLIM", "Decrements the IPv6 hop limit.")
            .manual("Needs the network header to be marked. A packet whose hop limit is 0 or 1 leaves unchanged by output 1, usually for an `ICMP6Error`, or is dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[EXPIRED, NOT_IP6])
            .all_deliberate()
            .sum("drops", "Packets whose hop limit ran out.", |this| this.drops)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self::default())
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::default())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let mut ip = Ipv6::new(packet.network_mut()).map_err(|_| NOT_IP6)?;
            if ip.hop_limit() <= 1 {
                self.drops += 1;
                return Err(EXPIRED);
            }
            ip.set_hop_limit(ip.hop_limit() - 1);
            Ok(())
        });
    }
}
