use engine::prelude::*;
use engine::{Ahead, Fused};
use wire::Ipv4;

use super::NOT_IP;

const EXPIRED: Reason = Reason("TTL expired");

arguments! {
    pub struct Args {
        /// Whether to do anything.
        keyword active: bool = "true",
        /// Whether multicast packets are decremented too.
        keyword multicast: bool = "true",
    }
}

#[derive(Clone)]
pub struct DecIpTtl {
    pub(super) active: bool,
    pub(super) multicast: bool,
    drops: u64,
}

impl Element for DecIpTtl {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("DecIPTTL", "Decrements the IPv4 time to live.")
            .manual("Needs the network header to be marked, and keeps its checksum right. A packet whose TTL is 0 or 1 leaves unchanged by output 1, usually for an `ICMPError`, or is dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[EXPIRED, NOT_IP])
            .all_deliberate()
            .sum("drops", "Packets whose TTL ran out.", |this| this.drops)
            .field("active", "The ACTIVE argument.", |this| &mut this.active)
    }

    fn new(Args { active, multicast }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { active, multicast, drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn fuse(&mut self, packets: &mut [Packet], ahead: &mut Ahead) -> Option<Fused> {
        (self.active && self.multicast).then(|| super::fused::last_hop(packets, ahead))?
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if !self.active {
            return;
        }
        cx.filter(batch, |packet| {
            let mut ip = Ipv4::new(packet.network_mut()).map_err(|_| NOT_IP)?;
            if !self.multicast && ip.destination().is_multicast() {
                return Ok(());
            }
            if ip.ttl() <= 1 {
                self.drops += 1;
                return Err(EXPIRED);
            }
            ip.lower_ttl();
            Ok(())
        });
    }
}
