//! The controller's list of learnt hosts. The first switch to report an address has it, until it
//! lets go or is down.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::directory::Binding;
use super::journal::{Journal, News, Peer, Session};
use super::plan::{Campus, Owner};
use crate::Boot;

pub(crate) struct Registry {
    pub campus: Arc<Campus>,
    /// Each with the session in which it was reported.
    hosts: FxHashMap<IpAddr, (Binding, u64)>,
    journal: Journal,
    /// The switches that are up, by tunnel address.
    peers: BTreeMap<Ipv4Addr, Peer>,
    latest: Session,
}

impl Default for Registry {
    fn default() -> Self {
        let (campus, hosts, journal, peers) = Default::default();
        let latest = Session { number: 0, controller: Boot::random() };
        Self { campus, hosts, journal, peers, latest }
    }
}

impl Registry {
    /// Takes the network as it now is, and forgets the hosts that have no place in it.
    pub fn follow(&mut self, campus: Campus) {
        if *self.campus != campus {
            self.remove_where(|address, binding, _| campus.place(address, binding.at).is_none());
            self.campus = campus.into();
        }
    }

    fn remove_where(&mut self, is_gone: impl Fn(IpAddr, Binding, u64) -> bool) {
        let gone = self.hosts.extract_if(|&address, it| is_gone(address, it.0, it.1));
        gone.for_each(|(address, _)| self.journal.record(address, None));
    }

    fn remove(&mut self, address: IpAddr) {
        self.hosts.remove(&address);
        self.journal.record(address, None);
    }

    /// Starts over with a switch, which may have restarted.
    pub fn reopen(&mut self, switch: Ipv4Addr) {
        if !self.campus.is_empty() {
            self.latest.number = self.latest.number.saturating_add(1);
            self.peers.insert(switch, Peer::new(self.latest));
        }
    }

    pub fn receive(&mut self, switch: Ipv4Addr, mut news: News) {
        let Some(peer) = self.peers.get_mut(&switch) else { return };
        let session = peer.session.number;
        if news.session != peer.session {
            // It follows a session of an earlier controller, and needs a higher one.
            if news.session.number >= session {
                self.latest.number = self.latest.number.max(news.session.number);
                self.reopen(switch);
            }
            return;
        }
        if let Some(batch) = peer.receive(&mut news, &self.journal) {
            let is_end = batch.is_whole && !std::mem::replace(&mut peer.has_told_all, true);
            for (address, binding) in batch.changes {
                self.take(switch, session, address, binding);
            }
            if is_end {
                self.remove_where(|_, it, told| it.at.address == switch && told != session);
            }
        }
        for address in news.doubts {
            let holder = self.hosts.get(&address).map(|(binding, _)| binding.at.address);
            match holder.and_then(|holder| self.peers.get_mut(&holder)) {
                Some(peer) => peer.doubt(address),
                None => self.remove(address),
            }
        }
    }

    fn take(&mut self, switch: Ipv4Addr, session: u64, address: IpAddr, new: Option<Binding>) {
        let holder = self.hosts.get(&address).map(|(binding, _)| binding.at.address);
        let Some(new) = new else {
            return if holder == Some(switch) {
                self.remove(address)
            };
        };
        if new.at.address != switch || self.campus.place(address, new.at).is_none() {
            return;
        }
        if holder.is_none_or(|it| it == switch || !self.peers.contains_key(&it)) {
            self.hosts.insert(address, (new, session));
        }
        // Even what has not changed is news to a switch that another has told otherwise.
        self.journal.record(address, self.hosts.get(&address).map(|it| it.0));
    }

    /// The messages for the switches that are `up`, which come in ascending order. One that is down
    /// keeps its hosts, since it may only be out of the controller's reach.
    pub fn poll(&mut self, up: &[Ipv4Addr], now: Duration) -> Vec<(Ipv4Addr, News)> {
        if !self.peers.keys().eq(up) {
            self.peers.retain(|switch, _| up.binary_search(switch).is_ok());
            for &switch in up {
                if !self.peers.contains_key(&switch) {
                    self.reopen(switch);
                }
            }
        }
        self.journal.prune(self.peers.values());
        if self.journal.overflows() {
            let behind = self.peers.iter().filter(|it| !it.1.is_current(&self.journal));
            Vec::from_iter(behind.map(|it| *it.0)).into_iter().for_each(|it| self.reopen(it));
            self.journal.prune(std::iter::empty());
        }
        self.journal.set_whole(self.peers.values().all(|peer| peer.has_told_all));
        let peers = self.peers.iter_mut();
        peers.filter_map(|(&switch, peer)| Some((switch, peer.poll(&self.journal, now)?))).collect()
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.peers.values().filter_map(Peer::next_deadline).min()
    }

    /// Whether every switch that is up has told of all its hosts, and heard of all others.
    pub fn is_settled(&self) -> bool {
        self.peers.values().all(|peer| peer.has_told_all && peer.is_current(&self.journal))
    }

    /// The hosts of `[[port]]`s, in no order.
    pub fn hosts(&self) -> impl Iterator<Item = (IpAddr, Binding)> {
        let all = self.hosts.iter().map(|(&address, &(binding, _))| (address, binding));
        all.filter(|it| matches!(self.campus.owner(it.0), Some(Owner::Subnet(_))))
    }
}

#[cfg(test)]
mod tests {
    use text::Source;
    use wire::EtherAddr;

    use super::*;
    use crate::Network;
    use crate::campus::journal::MAX_REMOVALS;
    use crate::campus::{Learner, Notice};

    const NETWORK: &str = "network = { host_timeout = 1 }
        switch = [{ name = 's1' }, { name = 'deaf' }]
        link = [{ between = ['s1', 'deaf'] }]
        subnet = [{ name = 'users', prefix = 'fd00::/64', gateway = 'fd00::1' }]
        port = [{ name = 'desk', switch = 's1', subnet = 'users', max_hosts = 4096 }]";

    struct Pair {
        registry: Registry,
        learner: Learner,
        up: [Ipv4Addr; 2],
        binding: Binding,
        now: Duration,
    }

    impl Pair {
        fn new() -> Self {
            let network = Network::parse_without_policy(&Source::new("net.toml", NETWORK)).unwrap();
            let (mut registry, mut learner) = (Registry::default(), Learner::default());
            let up = [0, 1].map(|it| network.switches[it].address);
            registry.follow(Campus::of(&network));
            learner.configure(up[0], &registry.campus);
            let (at, ether) = (network.endpoint(network.hosts[0].at), EtherAddr([2; 6]));
            Self { registry, learner, up, binding: Binding { at, ether }, now: Duration::ZERO }
        }

        fn talk(&mut self) {
            for _ in 0..4 {
                let all = self.registry.poll(&self.up, self.now).into_iter();
                all.filter(|it| it.0 == self.up[0])
                    .for_each(|it| self.learner.receive(it.1, self.now));
                let news = self.learner.take_news(self.now);
                news.into_iter().for_each(|it| self.registry.receive(self.up[0], it));
            }
        }

        fn see(&mut self, number: u128) -> IpAddr {
            let address = IpAddr::V6((0xfd00 << 112 | (number + 2)).into());
            self.learner.notice(Notice::Seen(address, self.binding), self.now);
            address
        }

        /// Until every host has aged out.
        fn wait(&mut self) {
            for _ in 0..5 {
                self.now += Duration::from_secs(20);
                self.learner.poll(self.now, usize::MAX);
                self.learner.take_news(self.now);
            }
        }
    }

    #[test]
    fn a_switch_keeps_only_so_much_for_a_controller_that_is_away() {
        let mut pair = Pair::new();
        pair.see(0);
        pair.talk();
        assert_eq!(pair.registry.hosts().count(), 1);
        let session = pair.registry.peers[&pair.up[0]].session;
        for round in 0..3 {
            (0..MAX_REMOVALS as u128 / 2).for_each(|it| _ = pair.see(round << 32 | it));
            pair.wait();
        }
        let last = pair.see(1);
        pair.now += Duration::from_secs(60);
        pair.talk();
        assert_eq!(Vec::from_iter(pair.registry.hosts()), [(last, pair.binding)]);
        assert_ne!(pair.registry.peers[&pair.up[0]].session, session);
    }

    #[test]
    fn so_does_the_controller_for_a_switch_that_does_not_answer() {
        let mut pair = Pair::new();
        pair.talk();
        (0..=MAX_REMOVALS as u32).for_each(|it| pair.registry.remove(Ipv4Addr::from(it).into()));
        let last = pair.see(1);
        pair.talk();
        assert!(!pair.registry.journal.overflows());
        assert_eq!(Vec::from_iter(pair.registry.hosts()), [(last, pair.binding)]);
    }
}
