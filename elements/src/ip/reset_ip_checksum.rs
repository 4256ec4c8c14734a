use engine::prelude::*;
use wire::{Ipv4, ipv4};

use super::set_tcp_checksum::SetTcpChecksum;
use super::{NOT_IP, set_udp_checksum};

arguments! {
    pub struct Args {
        /// Whether to compute that of TCP or UDP too.
        positional l4: bool = "false",
    }
}

#[derive(Clone)]
pub struct ResetIpChecksum {
    has_transport: bool,
}

impl Element for ResetIpChecksum {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ResetIPChecksum", "Makes the IPv4 checksum right, and if asked that of TCP or UDP.")
.manual("Needs the headers to be marked. The sums are computed here, not by a NIC, so they are right on any port. A fragment, or a segment that is cut short, keeps its transport checksum.").drops(&[NOT_IP]).all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { has_transport: args.l4 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let mut ip = Ipv4::new(packet.network_mut()).map_err(|_| NOT_IP)?;
            ip.fill_checksum();
            let is_whole = !ip.is_fragment() && usize::from(ip.total_len()) <= ip.bytes().len();
            match ip.protocol() {
                ipv4::TCP if self.has_transport && is_whole => {
                    _ = SetTcpChecksum::PLAIN.set(packet)
                }
                ipv4::UDP if self.has_transport && is_whole => _ = set_udp_checksum::set(packet),
                _ => {}
            }
            Ok(())
        });
    }
}
