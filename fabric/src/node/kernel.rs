//! Routes from the kernel, which a routing daemon fills by speaking on the switch's taps.
//!
//! A tap is up exactly while BFD on its port is. So the daemon hears of a silent link as quickly as
//! the switch does, whatever its own timers.

use std::collections::HashMap;
use std::io;
use std::net::Ipv4Addr;

use control::Network;
use control::liveness::{Neighbour, Reports};
use control::network::Attachment;
use control::routing::Route;
use crossbeam_channel::{Sender, TrySendError};
use dpdk::Interface;
use rules::SwitchId;
use wire::EtherAddr;
use wire::tunnel::ether_address;

use super::netlink::{self, Hop};
use super::tap_name;

struct Tap {
    at: Attachment,
    index: u32,
    /// The Ethernet address of the switch at the far end, which serves until ARP has an answer.
    far_end: EtherAddr,
    is_up: bool,
}

pub(super) struct Kernel {
    taps: Vec<Tap>,
    /// The other switches.
    destinations: Vec<Ipv4Addr>,
}

impl Kernel {
    /// Gives the switch's taps, which exist by now, its addresses.
    pub fn open(
        network: &Network,
        switch: SwitchId,
        neighbours: &[Neighbour],
        changes: Sender<()>,
    ) -> io::Result<Self> {
        let own = network.switch(switch).address;
        let mut taps = Vec::new();
        for &Neighbour { port, address, ether, .. } in neighbours {
            let interface = Interface::new(&tap_name(port)).ok_or(io::ErrorKind::InvalidInput)?;
            let index = nix::net::if_::if_nametoindex(interface.name())?;
            netlink::set_up(index, false)?;
            interface.set_ether_address(ether.own.0)?;
            interface.set_mtu(network.settings.mtu.min(1500))?;
            interface.set_ipv4(own, Ipv4Addr::BROADCAST)?;
            let far_end = ether_address(address);
            taps.push(Tap { at: Attachment { switch, port }, index, far_end, is_up: false });
        }
        netlink::subscribe(move || changes.try_send(()) != Err(TrySendError::Disconnected(())))?;
        let all = network.switches.iter().map(|switch| switch.address);
        Ok(Self { taps, destinations: all.filter(|&address| address != own).collect() })
    }

    /// Only a route to exactly a switch's address counts: a wider one would outlive the switch.
    pub fn routes(&mut self, reports: &Reports) -> io::Result<Vec<Route>> {
        for tap in self.taps.iter_mut().filter(|tap| tap.is_up != reports.is_up(tap.at)) {
            netlink::set_up(tap.index, !tap.is_up)?;
            tap.is_up = !tap.is_up;
        }
        let mut table = netlink::host_routes()?;
        table.sort_by_key(|route| route.metric);
        let mut neighbours: HashMap<Hop, _> = netlink::neighbours()?.into_iter().collect();
        let mut routes = Vec::new();
        for &destination in &self.destinations {
            let candidates = table.iter().filter(|route| route.destination == destination);
            let usable = candidates.flat_map(|route| &route.hops).find_map(|&hop| {
                Some((self.taps.iter().find(|tap| tap.index == hop.0 && tap.is_up)?, hop))
            });
            let Some((tap, hop)) = usable else { continue };
            let known = neighbours.entry(hop).or_insert_with(|| {
                // The next look asks again.
                let _ = netlink::resolve(hop);
                None
            });
            let next_hop = known.unwrap_or(tap.far_end);
            routes.push(Route { destination, port: tap.at.port, via: hop.1, next_hop });
        }
        Ok(routes)
    }
}
