//! Where hosts are, and have lately been.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Controller, Urgency};
use crate::network::Attachment;
use crate::{Departure, Network, SwitchConfig};

/// What the controller made of a source address on a host port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sighting {
    /// It is no host's, or no news.
    Unremarkable,
    /// This host is where it was expected, and had not been seen.
    Appeared(usize),
    /// This host has moved there.
    Moved(usize),
    /// It is the address of this host, which is elsewhere and may not move.
    Refused(usize),
}

#[derive(Default)]
pub(super) struct Whereabouts {
    /// Where the network file puts each host.
    pub homes: Vec<Attachment>,
    /// Each host's former ports, and when it last moved.
    pub trails: BTreeMap<usize, (Vec<Attachment>, Duration)>,
    seen: FxHashSet<usize>,
    owners: FxHashMap<IpAddr, usize>,
    watched: Arc<FxHashSet<IpAddr>>,
}

impl Whereabouts {
    pub fn new(network: &Network) -> Self {
        let homes = network.hosts.iter().map(|host| host.at).collect();
        let mut new = Self { homes, ..Self::default() };
        new.take_addresses(network);
        new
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

impl Controller {
    /// Learns that a host is now at another port.
    pub fn host_moved(&mut self, host: usize, to: Attachment, now: Duration) {
        let hosts = &mut self.network.hosts;
        let from = std::mem::replace(&mut hosts[host].at, to);
        let trails = &mut self.whereabouts.trails;
        let (trail, since) = trails.entry(host).or_default();
        *since = now;
        // Packets name only a port, so none can be sent after a host if another still needs that
        // port. Its cache rules must go instead, and so must those of a host whose trail this ends.
        let is_shared = from != to && hosts.iter().any(|other| other.at == from);
        trail.extend((!is_shared).then_some(from));
        let crosses =
            trails.iter().any(|(&other, (trail, _))| other != host && trail.contains(&to));
        trails.values_mut().for_each(|(trail, _)| trail.retain(|&port| port != to));
        self.follow_network(if is_shared || crosses { Urgency::Urgent } else { Urgency::Routine });
    }

    /// Learns that a packet from `address` came in at a port. A host may be at its own port, and a
    /// mobile one at any host's.
    pub fn host_seen(&mut self, address: IpAddr, at: Attachment, now: Duration) -> Sighting {
        let Whereabouts { owners, homes, seen, .. } = &mut self.whereabouts;
        let Some(&index) = owners.get(&address) else { return Sighting::Unremarkable };
        let host = &self.network.hosts[index];
        if at == host.at {
            return if seen.insert(index) {
                Sighting::Appeared(index)
            } else {
                Sighting::Unremarkable
            };
        }
        if at != homes[index] && !(host.mobile && homes.contains(&at)) {
            return Sighting::Refused(index);
        }
        seen.insert(index);
        self.host_moved(index, at, now);
        Sighting::Moved(index)
    }

    /// Whether a switch has reported the host since this controller started.
    pub fn has_seen(&self, host: usize) -> bool {
        self.whereabouts.seen.contains(&host)
    }
}
