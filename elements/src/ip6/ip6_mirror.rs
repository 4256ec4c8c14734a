use engine::prelude::*;
use wire::{Ipv6, ipv4};

use super::{NOT_IP6, upper_layer};

#[derive(Clone)]
pub struct Ip6Mirror;

impl Element for Ip6Mirror {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("IP6Mirror", "Swaps the IPv6 addresses, and the ports of TCP and UDP.")
            .manual("Needs the network header to be marked. Checksums stay right.")
            .drops(&[NOT_IP6])
            .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let mut ip = Ipv6::new(packet.network_mut()).map_err(|_| NOT_IP6)?;
            let (source, destination) = (ip.source(), ip.destination());
            ip.set_source(destination);
            ip.set_destination(source);
            if let Some((ipv4::TCP | ipv4::UDP, segment)) = upper_layer(ip.bytes_mut())
                && let Some(ports) = segment.first_chunk_mut::<4>()
            {
                ports.rotate_left(2);
            }
            Ok(())
        });
    }
}
