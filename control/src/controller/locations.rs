//! Where hosts are, and have lately been.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::network::Attachment;
use crate::{Departure, Network, SwitchConfig};

#[derive(Default)]
pub(super) struct HostLocations {
    /// Where the network file puts each host.
    pub homes: Vec<Attachment>,
    /// Each host's former ports, and when it last moved.
    pub trails: BTreeMap<usize, (Vec<Attachment>, Duration)>,
    pub seen: FxHashSet<usize>,
    pub owners: FxHashMap<IpAddr, usize>,
    watched: Arc<FxHashSet<IpAddr>>,
}

impl HostLocations {
    pub fn new(network: &Network) -> Self {
        let homes = network.hosts.iter().map(|host| host.at).collect();
        let mut new = Self { homes, ..Self::default() };
        new.take_addresses(network);
        new
    }

    /// Takes the hosts of an edited file. `origins` has the position that each had.
    pub fn rewire(&mut self, network: &Network, homes: &[Attachment], origins: &[Option<usize>]) {
        let kept = || origins.iter().enumerate().filter_map(|(new, old)| Some((new, (*old)?)));
        self.seen = kept().filter(|(_, old)| self.seen.contains(old)).map(|it| it.0).collect();
        self.trails =
            kept().filter_map(|(new, old)| Some((new, self.trails.remove(&old)?))).collect();
        // No packet can be sent on from a port that is gone, or that a host has come to.
        for (trail, _) in self.trails.values_mut() {
            trail.retain(|at| homes.contains(at) && network.hosts.iter().all(|it| it.at != *at));
        }
        self.homes = homes.into();
    }

    pub fn take_addresses(&mut self, network: &Network) {
        let own = network.hosts.iter().enumerate();
        self.owners = own.filter_map(|(at, host)| Some((host.prefixes.first()?.0, at))).collect();
        // Where a dynamic rule follows a host in the controller's place, a move costs no sighting.
        let followed = network.followed_addresses();
        let is_watched = |(address, &host): (&IpAddr, &usize)| {
            (network.hosts[host].mobile || !followed.contains(address)).then_some(*address)
        };
        self.watched = Arc::new(self.owners.iter().filter_map(is_watched).collect());
    }

    pub fn hand_out(&self, network: &Network, configs: &mut [SwitchConfig]) {
        configs.iter_mut().for_each(|config| config.watched = self.watched.clone());
        for (index, host) in network.hosts.iter().enumerate() {
            configs[Network::index(host.at.switch)]
                .hosts
                .push((host.ipv4().unwrap_or(Ipv4Addr::UNSPECIFIED), host.at.port));
            let Some((trail, since)) = self.trails.get(&index) else { continue };
            for former in trail {
                let departure =
                    Departure { from: former.port, to: network.endpoint(host.at), since: *since };
                configs[Network::index(former.switch)].departures.push(departure);
            }
        }
    }
}
