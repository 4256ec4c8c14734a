use engine::prelude::*;
use wire::{EtherAddr, ethernet};

use super::frame::encapsulate;

arguments! {
    pub struct Args {
        /// The EtherType of a new header.
        positional ethertype: u16 = "0x0800",
        /// Its source address.
        positional src: EtherAddr = "1:1:1:1:1:1",
        /// Its destination address.
        positional dst: EtherAddr = "2:2:2:2:2:2",
    }
}

/// Whether the data starts with the Ethernet header of an IP packet.
fn has_header(packet: &Packet) -> bool {
    let ether_type = wire::Ethernet::new(packet.data()).map(|frame| frame.ether_type());
    matches!(ether_type, Ok(ethernet::IPV4 | ethernet::IPV6))
}

#[derive(Clone)]
pub struct EnsureEther([u8; ethernet::HEADER]);

impl Element for EnsureEther {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("EnsureEther", "Gives each IP packet an Ethernet header, unless it has one.")
.manual("A header that is marked and was stripped comes back; otherwise the arguments make one. A packet whose network header is not marked passes unchanged.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(ethernet::header(args.dst, args.src, args.ethertype)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        const LENGTH: isize = ethernet::HEADER as isize;
        cx.filter(batch, |packet| {
            match packet.network_offset() {
                None | Some(..0) => return Ok(()),
                Some(LENGTH) if has_header(packet) => return Ok(()),
                Some(0) if packet.mac_offset() == Some(-LENGTH) => {
                    packet.prepend(ethernet::HEADER).ok_or(Reason::NO_BUFFER)?;
                    if has_header(packet) {
                        return Ok(());
                    }
                    packet.strip(ethernet::HEADER);
                }
                Some(_) => {}
            }
            encapsulate(packet, &self.0)
        });
    }
}
