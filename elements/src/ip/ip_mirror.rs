use engine::prelude::*;
use wire::{Ipv4, ipv4, udp};

use super::NOT_IP;

arguments! {
    pub struct Args {
        /// Whether the new destination becomes the next-hop annotation.
        positional dst_anno: bool = "true",
    }
}

#[derive(Clone)]
pub struct IpMirror {
    annotate: bool,
}

impl Element for IpMirror {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("IPMirror", "Swaps the source and the destination.")
            .manual("Swaps the addresses of the marked IP header, the ports of TCP and UDP, and TCP's sequence and acknowledgment numbers. No checksum changes.")
            .drops(&[NOT_IP])
            .all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { annotate: args.dst_anno })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let mut ip = Ipv4::new(packet.network_mut()).map_err(|_| NOT_IP)?;
            let (source, protocol, offset) = (ip.source(), ip.protocol(), ip.fragment_offset());
            ip.set_source(ip.destination());
            ip.set_destination(source);
            if self.annotate {
                packet.set_dst_ip(source);
            }
            let segment = packet.transport_mut();
            if offset == 0
                && matches!(protocol, ipv4::TCP | ipv4::UDP)
                && segment.len() >= udp::HEADER
            {
                segment[..4].rotate_left(2);
                if protocol == ipv4::TCP
                    && let Some(numbers) = segment.get_mut(4..12)
                {
                    numbers.rotate_left(4);
                }
            }
            Ok(())
        });
    }
}
