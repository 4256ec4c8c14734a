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
    own: EtherAddr,
    /// The Ethernet address of the switch at the far end, which serves until ARP has an answer.
    far_end: EtherAddr,
    is_up: bool,
}

#[derive(Default)]
pub(super) struct Kernel {
    own: Option<Ipv4Addr>,
    taps: Vec<Tap>,
    /// The other switches.
    destinations: Vec<Ipv4Addr>,
}

impl Kernel {
    /// `changes` is signalled when the kernel has news.
    pub fn open(changes: Sender<()>) -> io::Result<Self> {
        netlink::subscribe(move || changes.try_send(()) != Err(TrySendError::Disconnected(())))?;
        Ok(Self::default())
    }

    /// Takes the taps of these neighbours, which exist by now, and gives the new ones their addresses.
    pub fn rewire<'a>(
        &mut self,
        network: &Network,
        switch: SwitchId,
        neighbours: impl Iterator<Item = &'a Neighbour>,
    ) -> io::Result<()> {
        let own = network.switch(switch).address;
        let mut old = std::mem::take(&mut self.taps);
        if self.own.replace(own) != Some(own) {
            old.clear();
        }
        let all = network.present_switches().map(|switch| switch.address);
        self.destinations = all.filter(|&address| address != own).collect();
        for &Neighbour { port, address, ether, .. } in neighbours {
            let interface = Interface::new(&tap_name(port)).ok_or(io::ErrorKind::InvalidInput)?;
            let index = nix::net::if_::if_nametoindex(interface.name())?;
            let (at, far_end) = (Attachment { switch, port }, ether_address(address));
            if let Some(kept) = old.iter().find(|tap| (tap.index, tap.own) == (index, ether.own)) {
                self.taps.push(Tap { at, far_end, ..*kept });
                continue;
            }
            netlink::set_up(index, false)?;
            interface.set_ether_address(ether.own.0)?;
            interface.set_mtu(network.settings.mtu.min(1500))?;
            interface.set_ipv4(own, Ipv4Addr::BROADCAST)?;
            self.taps.push(Tap { at, index, own: ether.own, far_end, is_up: false });
        }
        Ok(())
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
