//! Following hosts as they appear and move.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::desired::Controller;
use super::layout::Urgency;
use super::locations::HostLocations;
use super::transition::Replan;
use crate::network::Attachment;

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

impl Controller {
    /// Learns that a host is now at another port.
    pub fn host_moved(&mut self, host: usize, to: Attachment, now: Duration) {
        let hosts = &mut Arc::make_mut(&mut self.network).hosts;
        let from = std::mem::replace(&mut hosts[host].at, to);
        let trails = &mut self.locations.trails;
        let (trail, since) = trails.entry(host).or_default();
        *since = now;
        // Packets name only a port, so none can be sent after a host if another still needs that
        // port. Its cache rules must go instead, and so must those of a host whose trail this ends.
        let is_shared = from != to && hosts.iter().any(|other| other.at == from);
        trail.extend((!is_shared).then_some(from));
        let crosses =
            trails.iter().any(|(&other, (trail, _))| other != host && trail.contains(&to));
        trails.values_mut().for_each(|(trail, _)| trail.retain(|&port| port != to));
        // What is cached for its old and new ports holds only for the hosts that were there.
        let is_stale = is_shared || crosses || self.network.is_known_by_port(host);
        self.follow_network(if is_stale { Urgency::Urgent } else { Urgency::Routine });
        if self.switch_ids().any(|switch| self.is_overfull(switch)) {
            self.want(Replan::Rebalance);
        }
    }

    /// Learns that a packet from `address` came in at a port. A host may be at its own port, and a
    /// mobile one at any host's.
    pub fn host_seen(&mut self, address: IpAddr, at: Attachment, now: Duration) -> Sighting {
        let HostLocations { owners, homes, seen, .. } = &mut self.locations;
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
        self.locations.seen.contains(&host)
    }
}
