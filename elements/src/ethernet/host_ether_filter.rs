use engine::PacketType;
use engine::prelude::*;
use wire::{EtherAddr, Ethernet};

use super::frame::{Shown, TOO_SHORT};

const OWN: Reason = Reason("sent by this host");
const OTHER: Reason = Reason("for another host");

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// This host's address.
        positional ether: Shown,
        /// Whether to refuse frames from ETHER.
        positional drop_own: bool = "false",
        /// Whether to refuse unicast frames to other addresses.
        positional drop_other: bool = "true",
        /// Where the Ethernet header starts.
        keyword offset: u16 = "0",
    }
}

#[derive(Clone)]
pub struct HostEtherFilter(Args);

impl Element for HostEtherFilter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("HostEtherFilter", "Accepts the frames that a network card with one address would.")
            .manual("Sets the packet type annotation from the destination address. Refused frames leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[OWN, OTHER, TOO_SHORT])
            .all_deliberate()
            .field("ether", "The ETHER argument.", |this| &mut this.0.ether)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { ether: Shown(own), drop_own, drop_other, offset } = self.0;
        cx.filter(batch, |packet| {
            let bytes = packet.data().get(offset.into()..).unwrap_or_default();
            let frame = Ethernet::new(bytes).map_err(|_| TOO_SHORT)?;
            if drop_own && frame.source() == own {
                return Err(OWN);
            }
            let packet_type = match frame.destination() {
                to if to == own => PacketType::Host,
                EtherAddr::BROADCAST => PacketType::Broadcast,
                to if to.is_group() => PacketType::Multicast,
                _ => PacketType::OtherHost,
            };
            packet.set_packet_type(packet_type);
            if drop_other && packet_type == PacketType::OtherHost { Err(OTHER) } else { Ok(()) }
        });
    }
}
