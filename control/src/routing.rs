//! Shortest paths between switches: the embedded stand-in for a link-state protocol.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::net::Ipv4Addr;

use rules::{PortId, SwitchId};
use wire::EtherAddr;
use wire::tunnel::ether_address;

use crate::Network;
use crate::network::Link;

/// How one switch reaches another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// The other's tunnel address.
    pub destination: Ipv4Addr,
    /// The port to send by.
    pub port: PortId,
    /// The tunnel address of the neighbour on that port.
    pub via: Ipv4Addr,
    /// That neighbour's Ethernet address.
    pub next_hop: EtherAddr,
}

/// The links of a network, without the switches that are down.
pub struct Paths<'a> {
    network: &'a Network,
    /// For each switch: the neighbour, the cost, and the port that leads there.
    neighbours: Vec<Vec<(SwitchId, u32, PortId)>>,
}

impl<'a> Paths<'a> {
    /// Indexes the links.
    pub fn new(network: &'a Network, down: &BTreeSet<SwitchId>) -> Self {
        Self::over(network, |link| link.ends.iter().all(|end| !down.contains(&end.switch)))
    }

    /// Indexes the links that can be used.
    pub fn over(network: &'a Network, is_usable: impl Fn(&Link) -> bool) -> Self {
        let mut neighbours = vec![Vec::new(); network.switches.len()];
        for link in network.links.iter().filter(|link| is_usable(link)) {
            let [a, b] = link.ends;
            neighbours[Network::index(a.switch)].push((b.switch, link.cost, a.port));
            neighbours[Network::index(b.switch)].push((a.switch, link.cost, b.port));
        }
        Self { network, neighbours }
    }

    /// Dijkstra's search, giving for each switch that can be reached its distance and the first hop.
    /// Costs are positive, so hop-by-hop forwarding cannot loop, however ties are broken.
    fn search(&self, from: SwitchId) -> Vec<Option<(u64, SwitchId, PortId)>> {
        let mut settled = vec![None; self.neighbours.len()];
        let mut frontier = BinaryHeap::from([Reverse((0, from, from, PortId(0)))]);
        while let Some(Reverse((distance, switch, via, port))) = frontier.pop() {
            if settled[Network::index(switch)].is_some() {
                continue;
            }
            settled[Network::index(switch)] = Some((distance, via, port));
            for &(next, cost, own_port) in &self.neighbours[Network::index(switch)] {
                let (via, port) = if switch == from { (next, own_port) } else { (via, port) };
                frontier.push(Reverse((distance + u64::from(cost), next, via, port)));
            }
        }
        settled
    }

    /// The distance to each switch, in the network's order; `None` where there is no path.
    pub fn distances(&self, from: SwitchId) -> Vec<Option<u64>> {
        self.search(from).into_iter().map(|found| found.map(|(distance, ..)| distance)).collect()
    }

    /// A route to every other switch that `from` can reach.
    pub fn routes(&self, from: SwitchId) -> Vec<Route> {
        let reached = self
            .search(from)
            .into_iter()
            .zip(&self.network.switches)
            .filter(|(_, switch)| switch.id != from);
        let route = |(_, via, port): (u64, SwitchId, PortId), destination: Ipv4Addr| {
            let via = self.network.switch(via).address;
            Route { destination, port, via, next_hop: ether_address(via) }
        };
        reached.filter_map(|(found, switch)| Some(route(found?, switch.address))).collect()
    }
}
