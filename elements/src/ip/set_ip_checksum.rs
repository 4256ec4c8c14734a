use engine::prelude::*;
use wire::{Ipv4, ipv4};

use super::NOT_IP;

#[derive(Clone)]
pub struct SetIpChecksum {
    drops: u64,
}

impl Element for SetIpChecksum {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetIPChecksum", "Computes the IPv4 header checksum.")
            .manual("The header is the marked one, or else at the start of the data. A packet without a whole header is dropped.")
            .drops(&[NOT_IP])
            .all_deliberate()
            .sum("drops", "Packets without a whole header.", |this| this.drops)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let arrived = batch.len();
        cx.filter(batch, |packet| {
            let is_marked = packet.network_offset().is_some();
            let ip = Ipv4::new(if is_marked { packet.network_mut() } else { packet.data_mut() });
            let whole =
                ip.ok().filter(|ip| (ipv4::HEADER..=ip.bytes().len()).contains(&ip.header_len()));
            whole.ok_or(NOT_IP)?.fill_checksum();
            Ok(())
        });
        self.drops += (arrived - batch.len()) as u64;
    }
}
