use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::{Ipv4Prefix, Ipv6Prefix};
use wire::EtherAddr;

use super::Name;
use super::tap::{Kind, Settings, Tap};

arguments! {
    pub struct Args {
        /// The interface to make.
        positional devname: Name,
        /// The host's address on it, with the length of the network's prefix.
        positional dst: Option<Ipv4Prefix>,
        /// The same for IPv6.
        keyword dst6: Option<Ipv6Prefix>,
        /// An address on that network, through which the host gets a default route.
        keyword gateway: Option<Ipv4Addr>,
        /// The host's Ethernet address; random by default.
        keyword ether: Option<EtherAddr>,
        /// The MTU, up to 1,500.
        keyword mtu: u16 = "1500",
    }
}

pub struct FromHost(Tap);

impl Element for FromHost {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FromHost", "Makes a tap interface, and emits the frames that Linux sends on it.")
            .manual(
                "Needs CAP_NET_ADMIN. The interface lasts until the router ends, and `ToHost` sends the other way. \
                 Linux asks for its neighbours by ARP, so the graph must answer.",
            )
            .ports("0/1", "h/h")
            .hints(&["HEADROOM"])
            .read("dev_name", "The interface's name.", |this| this.0.interface.name().to_owned())
    }

    fn new(
        Args { devname, dst, dst6, gateway, ether, mtu }: Args,
        setup: &mut Setup,
    ) -> Result<Self> {
        Tap::new(
            Kind::Tap,
            devname.0,
            Settings { ipv4: dst, ipv6: dst6, gateway, ether, mtu },
            setup,
        )
        .map(Self)
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        self.0.start()
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.0.receive(batch, cx)
    }
}
