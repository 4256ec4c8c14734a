use std::net::Ipv4Addr;
use std::time::Duration;

use engine::prelude::*;
use wire::{EtherAddr, arp, ethernet};

arguments! {
    pub struct Args {
        /// The IP address of the host to tell.
        positional dstip: Ipv4Addr,
        /// Its Ethernet address.
        positional dsteth: EtherAddr,
        /// The IP address to tell it of.
        positional srcip: Ipv4Addr,
        /// The Ethernet address that has that.
        positional srceth: EtherAddr,
    }
}

pub struct ArpFaker([u8; arp::FRAME]);

impl Element for ArpFaker {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "ARPFaker",
            "Sends an ARP reply that nobody asked for, after a second and then every ten.",
        )
        .ports("0/1", "h/h")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(arp::frame(
            arp::REPLY,
            args.dsteth,
            (args.srceth, args.srcip),
            (args.dsteth, args.dstip),
        )))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.wake_after(Duration::from_secs(1));
        Ok(())
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        cx.wake_after(Duration::from_secs(10));
        let Some(mut packet) = cx.packet(&self.0) else {
            return cx.count_lost(Reason::NO_BUFFER, 1);
        };
        packet.set_mac(0);
        packet.set_network(ethernet::HEADER as isize);
        batch.push(packet);
    }
}
