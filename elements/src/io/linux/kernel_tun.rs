use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::Ipv4Prefix;
use wire::EtherAddr;

use super::Name;
use super::tap::{Kind, Settings, Tap};
use crate::io::capture::LinkType;
use crate::io::force_ip::{NOT_IP, mark_ip};
use crate::io::sender::{NOT_TAKEN, Sender};

arguments! {
    pub struct Args {
        /// The host's address on the interface, with the length of the network's prefix.
        positional addr: Ipv4Prefix,
        /// An address on that network, through which the host gets a default route.
        positional gateway: Option<Ipv4Addr>,
        /// The interface to make; by default the first free `tunN` or `tapN`.
        keyword devname: Option<Name>,
        /// Another name for DEVNAME.
        keyword dev_name: Option<Name>,
        /// The host's Ethernet address on a tap; random by default.
        keyword ether: Option<EtherAddr>,
        /// The MTU, up to 1,500.
        keyword mtu: u16 = "1500",
    }
}

pub type KernelTap = Kernel<true>;
pub type KernelTun = Kernel<false>;

pub struct Kernel<const IS_TAP: bool> {
    tap: Tap,
    sender: Sender,
}

impl<const IS_TAP: bool> Element for Kernel<IS_TAP> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = if IS_TAP {
            Declaration::<Self>::new("KernelTap", "Exchanges Ethernet frames with Linux, through a tap interface.").manual(
                "Needs CAP_NET_ADMIN. Input frames go to Linux, and what Linux sends leaves by output 0. Linux \
                 asks for its neighbours by ARP, so the graph must answer.",
            )
        } else {
            Declaration::<Self>::new("KernelTun", "Exchanges IP packets with Linux, through a tun interface.").manual(
                "Needs CAP_NET_ADMIN. Input packets go to Linux. What Linux sends leaves by output 0 with its IP \
                 header marked, or by output 1 if it has none.",
            )
        };
        class
            .ports("0-1/1-2", "a/h")
            .hints(&["HEADROOM", "BURST", "IGNORE_QUEUE_OVERFLOWS"])
            .drops(&[NOT_TAKEN, NOT_IP])
            .deliberate(&[NOT_IP])
            .read("dev_name", "The interface's name.", |this| this.tap.interface.name().to_owned())
            .read(
                "drops",
                "Packets that Linux refused, such as ones longer than the MTU.",
                |this| this.sender.dropped,
            )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let kind = if IS_TAP { Kind::Tap } else { Kind::Tun };
        let interface = match args.devname.or(args.dev_name) {
            Some(Name(interface)) => interface,
            None => kind.name_for(setup.name())?,
        };
        let settings = Settings {
            ipv4: Some(args.addr),
            ipv6: None,
            gateway: args.gateway,
            ether: args.ether,
            mtu: args.mtu,
        };
        Ok(Self {
            sender: kind.sender(&interface, setup),
            tap: Tap::new(kind, interface, settings, setup)?,
        })
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        self.tap.start()
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.sender.send(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = self.sender.pull_and_send(batch, cx) | self.tap.receive(batch, cx);
        if !IS_TAP {
            cx.filter(batch, |packet| mark_ip(packet, LinkType::RAW));
        }
        busy
    }
}
