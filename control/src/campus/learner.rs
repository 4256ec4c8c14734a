//! A switch's side of learning: it owns the hosts of its ports, and holds a copy of all others.
//!
//! A host keeps its address for as long as it answers. It is asked when it has been idle for long,
//! when it is sent packets and stays silent, and when another host claims its address or its place.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rules::PortId;
use rustc_hash::{FxHashMap, FxHashSet};

use super::directory::{Activity, Binding, Entry, Interfaces, Learnt};
use super::journal::{Journal, News, Peer};
use super::plan::{Campus, Member, Owner};
use crate::Endpoint;

const PROBES: u8 = 4;
const PROBE_INTERVAL: Duration = Duration::from_millis(150);
/// How long a host that claims an address is given it, once it is free.
const CLAIM: Duration = Duration::from_secs(5);
const MAX_CLAIMS: usize = 4096;
/// The most addresses that a port learns, for each host of its limit.
const ADDRESSES_A_HOST: usize = 16;

/// What a worker tells the learner.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Notice {
    /// A packet came from an address that is not known to be there.
    Seen(IpAddr, Binding),
    /// A host is sent packets, and has been silent.
    Silent(IpAddr),
    /// A port has turned a host away for its limit.
    Full(PortId),
}

/// A question to a host, whether it still has an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Probe {
    /// The address.
    pub address: IpAddr,
    /// The host's interface.
    pub ether: wire::EtherAddr,
    /// Its port and subnet.
    pub place: Member,
}

struct Host {
    binding: Binding,
    activity: Arc<Activity>,
    due: Duration,
    /// How many probes it has left unanswered.
    probes: u8,
}

#[derive(Default)]
struct Port {
    addresses: FxHashSet<IpAddr>,
    interfaces: Interfaces,
    /// Until when its idle hosts are not asked again to make room.
    spared: Duration,
}

/// Learns, ages and reports the hosts of one switch.
pub struct Learner {
    learnt: Learnt,
    has_changed: bool,
    own: FxHashMap<IpAddr, Host>,
    ports: FxHashMap<PortId, Port>,
    timers: BTreeSet<(Duration, IpAddr)>,
    claims: FxHashMap<IpAddr, (Binding, Duration)>,
    journal: Journal,
    controller: Option<Peer>,
}

impl Default for Learner {
    fn default() -> Self {
        let (learnt, own, ports, timers, claims) = Default::default();
        let mut journal = Journal::default();
        journal.set_whole(true);
        Self { learnt, has_changed: false, own, ports, timers, claims, journal, controller: None }
    }
}

impl Learner {
    /// Takes the subnets and ports, and forgets the hosts that have no place among them.
    pub fn configure(&mut self, switch: Ipv4Addr, campus: &Arc<Campus>) {
        if (switch, campus) == (self.learnt.switch, &self.learnt.campus) {
            return;
        }
        (self.learnt.switch, self.learnt.campus, self.has_changed) = (switch, campus.clone(), true);
        self.claims.clear();
        let hosts = self.own.iter().map(|(&address, host)| (address, host.binding.at));
        let gone = hosts.filter(|&(it, at)| at.address != switch || campus.place(it, at).is_none());
        Vec::from_iter(gone).into_iter().for_each(|(address, _)| self.forget(address));
        Vec::from_iter(self.ports.keys().copied()).into_iter().for_each(|it| self.mark_room(it));
        // No host waits out a timeout that has been shortened.
        let latest = |host: &Host| host.activity.heard() + campus.host_timeout();
        self.own.values_mut().for_each(|host| host.due = host.due.min(latest(host)));
        self.timers = self.own.iter().map(|(&address, host)| (host.due, address)).collect();
    }

    /// Takes a worker's notice.
    pub fn notice(&mut self, notice: Notice, now: Duration) {
        match notice {
            Notice::Seen(address, binding) => self.see(address, binding, now),
            Notice::Full(port) => self.make_room(port, now),
            Notice::Silent(address) => self.doubt(address, now),
        }
    }

    fn see(&mut self, address: IpAddr, binding: Binding, now: Duration) {
        let Learnt { campus, switch, .. } = &self.learnt;
        if binding.at.address != *switch || campus.place(address, binding.at).is_none() {
            return;
        }
        let is_listed = self.is_listed(address);
        match self.learnt.get(address).map(|entry| entry.binding) {
            Some(known) if known == binding && self.own.contains_key(&address) => {}
            Some(_) if !is_listed => self.claim(address, binding, now),
            _ if is_listed || self.learnt.has_room(binding.at.port, binding.ether) => {
                self.learn(address, binding, now)
            }
            _ => self.make_room(binding.at.port, now),
        }
    }

    fn is_listed(&self, address: IpAddr) -> bool {
        matches!(self.learnt.campus.owner(address), Some(Owner::Host(_)))
    }

    fn claim(&mut self, address: IpAddr, binding: Binding, now: Duration) {
        if self.claims.len() >= MAX_CLAIMS {
            self.claims.clear();
        }
        self.claims.insert(address, (binding, now + CLAIM));
        match &mut self.controller {
            _ if self.own.contains_key(&address) => self.doubt(address, now),
            Some(controller) => controller.doubt(address),
            None => {}
        }
    }

    /// Gives an address that has become free to the host that claimed it.
    fn hand_over(&mut self, address: IpAddr, now: Duration) {
        if let Some((binding, _)) = self.claims.remove(&address).filter(|it| it.1 > now) {
            self.see(address, binding, now);
        }
    }

    fn make_room(&mut self, port: PortId, now: Duration) {
        let Some(port) = self.ports.get_mut(&port).filter(|port| port.spared <= now) else {
            return;
        };
        port.spared = now + Activity::SILENCE;
        let idle = port.addresses.iter().filter(|it| self.own[it].activity.is_overdue(now));
        Vec::from_iter(idle.copied()).into_iter().for_each(|address| self.doubt(address, now));
    }

    fn set(&mut self, address: IpAddr, entry: Option<Entry>) {
        self.learnt.directory.set(address, entry);
        self.has_changed = true;
    }

    fn learn(&mut self, address: IpAddr, binding: Binding, now: Duration) {
        self.forget(address);
        let (activity, due) = (Arc::<Activity>::default(), now + self.learnt.campus.host_timeout());
        activity.hear(now);
        self.set(address, Some(Entry { binding, activity: Some(activity.clone()), session: 0 }));
        self.own.insert(address, Host { binding, activity, due, probes: 0 });
        self.timers.insert((due, address));
        self.journal.record(address, Some(binding));
        let port = self.ports.entry(binding.at.port).or_default();
        port.addresses.insert(address);
        *Arc::make_mut(&mut port.interfaces).entry(binding.ether).or_default() += 1;
        self.mark_room(binding.at.port);
    }

    fn forget(&mut self, address: IpAddr) {
        let Some(Host { binding, due, .. }) = self.own.remove(&address) else { return };
        self.timers.remove(&(due, address));
        self.set(address, None);
        self.journal.record(address, None);
        let port = self.ports.entry(binding.at.port).or_default();
        port.addresses.remove(&address);
        let interfaces = Arc::make_mut(&mut port.interfaces);
        if interfaces.get_mut(&binding.ether).is_some_and(|count| {
            *count -= 1;
            *count == 0
        }) {
            interfaces.remove(&binding.ether);
        }
        self.mark_room(binding.at.port);
    }

    /// Tells workers whether a port is at its limit.
    fn mark_room(&mut self, number: PortId) {
        let Learnt { switch, campus, full, .. } = &mut self.learnt;
        let socket = campus.socket(Endpoint { address: *switch, port: number });
        let most = socket.filter(|it| it.listed().is_none()).map_or(usize::MAX, |it| it.max_hosts);
        let port = &self.ports[&number];
        if port.addresses.len() >= most.saturating_mul(ADDRESSES_A_HOST) {
            Arc::make_mut(full).insert(number, Interfaces::default());
        } else if port.interfaces.len() >= most {
            Arc::make_mut(full).insert(number, port.interfaces.clone());
        } else if full.contains_key(&number) {
            Arc::make_mut(full).remove(&number);
        }
    }

    fn schedule(&mut self, address: IpAddr, due: Duration, probes: u8) {
        let Some(host) = self.own.get_mut(&address) else { return };
        self.timers.remove(&(std::mem::replace(&mut host.due, due), address));
        self.timers.insert((due, address));
        host.probes = probes;
    }

    fn doubt(&mut self, address: IpAddr, now: Duration) {
        let Some(host) = self.own.get(&address) else { return };
        // One that has just answered is asked again at its next turn, and no sooner.
        let due = if host.probes == 0 { now } else { host.due };
        let probes = if host.activity.is_doubted() { host.probes } else { host.probes.min(1) };
        host.activity.doubt();
        self.schedule(address, due, probes);
    }

    /// Takes a message from the controller.
    pub fn receive(&mut self, mut news: News, now: Duration) {
        let session = news.session;
        let peer = match &mut self.controller {
            Some(peer) if peer.session == session => peer,
            Some(peer) if peer.session.number >= session.number => return peer.answer(),
            other => other.insert(Peer::new(session)),
        };
        if let Some(batch) = peer.receive(&mut news, &self.journal) {
            let is_end = batch.is_whole && !std::mem::replace(&mut peer.has_told_all, true);
            for (address, binding) in batch.changes {
                self.hear_of(address, binding, session.number, now);
            }
            if is_end {
                let is_stale = |it: &Entry| it.activity.is_none() && it.session != session.number;
                let stale = self.learnt.iter().filter(|it| is_stale(it.1)).map(|it| it.0);
                Vec::from_iter(stale).into_iter().for_each(|it| self.hear_of(it, None, 0, now));
            }
        }
        for address in news.doubts {
            match self.own.contains_key(&address) {
                true => self.doubt(address, now),
                false => self.journal.record(address, None),
            }
        }
    }

    /// Takes a host of another switch on trust, until a controller has told of all hosts. False if the address is in
    /// use here, or has no place at that port.
    pub fn assume(&mut self, address: IpAddr, binding: Binding) -> bool {
        let fits = binding.at.address != self.learnt.switch
            && !self.own.contains_key(&address)
            && self.learnt.campus.place(address, binding.at).is_some();
        if fits {
            self.set(address, Some(Entry { binding, activity: None, session: 0 }));
        }
        fits
    }

    fn hear_of(&mut self, address: IpAddr, binding: Option<Binding>, session: u64, now: Duration) {
        let own = self.own.get(&address).map(|host| host.binding);
        match (binding, own) {
            (Some(binding), _) if binding.at.address != self.learnt.switch => {
                // Another switch learnt it at the same time, and was first.
                self.forget(address);
                self.set(address, Some(Entry { binding, activity: None, session }));
                own.into_iter().for_each(|own| self.claim(address, own, now));
            }
            (Some(_), Some(_)) => {}
            // The controller may have passed over this switch's report while another had it.
            (None, Some(own)) => self.journal.record(address, Some(own)),
            (_, None) => {
                self.set(address, None);
                self.hand_over(address, now);
            }
        }
    }

    /// Ages hosts, and gives the probes that are due, up to `room` of them.
    pub fn poll(&mut self, now: Duration, room: usize) -> Vec<Probe> {
        let (campus, mut probes) = (self.learnt.campus.clone(), Vec::new());
        while let Some(&(_, address)) = self.timers.first().filter(|it| it.0 <= now) {
            if probes.len() == room {
                break;
            }
            let host = &self.own[&address];
            let (is_doubted, expiry) =
                (host.activity.is_doubted(), host.activity.heard() + campus.host_timeout());
            // A listed host has its address anyway, and is searched for when it is next needed.
            let is_spare = !is_doubted && self.is_listed(address);
            if !is_doubted && expiry > now {
                self.schedule(address, expiry, 0);
            } else if is_spare || is_doubted && host.probes >= PROBES {
                self.forget(address);
                self.hand_over(address, now);
            } else {
                let (place, ether) = (campus.place(address, host.binding.at), host.binding.ether);
                probes.extend(place.map(|place| Probe { address, ether, place }));
                host.activity.doubt();
                let sent = if is_doubted { host.probes + 1 } else { 1 };
                self.schedule(address, now + PROBE_INTERVAL, sent);
            }
        }
        probes
    }

    /// The message for the controller, if one is due.
    pub fn take_news(&mut self, now: Duration) -> Option<News> {
        self.journal.prune(self.controller.iter());
        self.controller.as_mut()?.poll(&self.journal, now)
    }

    /// A new edition for workers, if anything has changed since the last.
    pub fn take_edition(&mut self) -> Option<Learnt> {
        std::mem::take(&mut self.has_changed).then(|| self.learnt.clone())
    }

    /// When there next is something to do, if nothing is received meanwhile.
    pub fn next_deadline(&self) -> Option<Duration> {
        let resend = self.controller.as_ref().and_then(Peer::next_deadline);
        self.timers.first().map(|it| it.0).into_iter().chain(resend).min()
    }

    /// Whether the controller has had all that this switch has learnt.
    pub fn is_reported(&self) -> bool {
        self.controller.as_ref().is_none_or(|peer| peer.is_current(&self.journal))
    }
}
