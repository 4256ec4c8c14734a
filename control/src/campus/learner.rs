//! A switch's side of learning: it owns the hosts of its ports, and holds a copy of all others.
//!
//! A host keeps its address for as long as it answers. It is asked when it has been idle for long,
//! when it is sent packets and stays silent, and when another host claims its address or its place.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rules::PortId;
use rustc_hash::FxHashMap;
use wire::EtherAddr;
use wire::host_report::{Finding, HostReport};

use super::directory::{Activity, Binding, Entry, Learnt};
use super::journal::{Journal, News, Peer, Session};
use super::occupancy::Occupancy;
use super::plan::{Campus, Member, Owner};
use crate::Boot;

const PROBES: u8 = 4;
const PROBE_INTERVAL: Duration = Duration::from_millis(150);
/// How long a host that claims an address is given it, once it is free.
const CLAIM: Duration = Duration::from_secs(5);
const MAX_CLAIMS: usize = 4096;
const MAX_OUTGOING: usize = 4096;

/// What a worker tells the learner.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Notice {
    /// A packet came from an address that is not known to be there.
    Seen(IpAddr, Binding),
    /// A host is sent packets, and has been silent.
    Silent(IpAddr),
    /// A port has turned a host away for its limit.
    Full(PortId),
    /// A packet has come for a host that is not here.
    Stray(IpAddr),
    /// The switch with this tunnel address searches for a host.
    Sought(IpAddr, Ipv4Addr),
    /// The switch with this tunnel address says something of one.
    Reported(Ipv4Addr, HostReport),
}

/// An address of one of a switch's own hosts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OwnHost {
    /// The address.
    pub address: IpAddr,
    /// The host's interface.
    pub ether: EtherAddr,
    /// Its port and subnet.
    pub place: Member,
}

/// What the learner has a worker send.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outgoing {
    /// A question to a host, whether it still has an address.
    Probe(OwnHost),
    /// Word to a host's neighbours that it has taken an address over. Its own was dropped.
    Announcement(OwnHost),
    /// A report for the switch with this tunnel address, or else for all.
    Report(Option<Ipv4Addr>, HostReport),
}

struct Host {
    binding: Binding,
    activity: Arc<Activity>,
    due: Duration,
    /// How many probes it has left unanswered.
    probes: u8,
}

/// A host's use of an address that another has.
struct Claim {
    binding: Binding,
    /// The other's interface.
    holder: EtherAddr,
    until: Duration,
}

/// Learns, ages and reports the hosts of one switch.
pub struct Learner {
    pub(super) learnt: Learnt,
    has_changed: bool,
    own: FxHashMap<IpAddr, Host>,
    ports: Occupancy,
    timers: BTreeSet<(Duration, IpAddr)>,
    claims: FxHashMap<IpAddr, Claim>,
    journal: Journal,
    pub(super) controller: Option<Peer>,
    /// The addresses that other switches have reported, each with the end of its trust.
    pub(super) believed: VecDeque<(Duration, IpAddr)>,
    /// The hosts that have gone, each with the end of its grace and its number in the journal.
    pub(super) gone: VecDeque<(Duration, IpAddr, u64)>,
    outgoing: VecDeque<Outgoing>,
}

impl Default for Learner {
    fn default() -> Self {
        let (learnt, own, ports, timers, claims, believed, gone, outgoing) = Default::default();
        let (mut journal, has_changed, controller) = (Journal::default(), false, None);
        journal.set_whole(true);
        Self {
            learnt,
            has_changed,
            own,
            ports,
            timers,
            claims,
            journal,
            controller,
            believed,
            gone,
            outgoing,
        }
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
        self.ports.mark_all(&mut self.learnt);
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
            Notice::Stray(address) => self.disown(address),
            Notice::Sought(address, asker) => self.answer_search(address, asker),
            Notice::Reported(from, report) => self.take_report(from, report, now),
        }
    }

    /// What does not fit is lost, as it might be on its way.
    pub(super) fn send(&mut self, outgoing: Outgoing) {
        if self.outgoing.len() < MAX_OUTGOING {
            self.outgoing.push_back(outgoing);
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
            Some(known) if !is_listed => self.claim(address, binding, known, now),
            _ if is_listed || self.learnt.has_room(binding.at.port, binding.ether) => {
                self.learn(address, binding, now)
            }
            _ => self.make_room(binding.at.port, now),
        }
    }

    fn is_listed(&self, address: IpAddr) -> bool {
        matches!(self.learnt.campus.owner(address), Some(Owner::Host(_)))
    }

    fn claim(&mut self, address: IpAddr, binding: Binding, holder: Binding, now: Duration) {
        // A port that makes claims without end loses its own, and no other port's.
        if self.claims.len() >= MAX_CLAIMS {
            self.claims.retain(|_, it| it.until > now && it.binding.at != binding.at);
        }
        if self.claims.len() < MAX_CLAIMS {
            self.claims
                .insert(address, Claim { binding, holder: holder.ether, until: now + CLAIM });
        }
        if self.own.contains_key(&address) {
            return self.doubt(address, now);
        }
        self.report(Some(holder.at.address), address, Finding::Claimed);
        self.controller.iter_mut().for_each(|it| it.doubt(address));
    }

    /// Notes that nobody has an address any longer, and gives it to the host that claimed it.
    pub(super) fn free(&mut self, address: IpAddr, now: Duration) {
        self.set(address, None);
        let Some(claim) = self.claims.remove(&address).filter(|it| it.until > now) else { return };
        self.see(address, claim.binding, now);
        if let Some(host) = self.own_host(address).filter(|it| it.ether != claim.holder) {
            self.send(Outgoing::Announcement(host));
        }
    }

    pub(super) fn own_host(&self, address: IpAddr) -> Option<OwnHost> {
        let Binding { at, ether } = self.own.get(&address)?.binding;
        Some(OwnHost { address, ether, place: self.learnt.campus.place(address, at)? })
    }

    fn make_room(&mut self, port: PortId, now: Duration) {
        self.ports.idle(port, &self.learnt, now).into_iter().for_each(|it| self.doubt(it, now));
    }

    pub(super) fn set(&mut self, address: IpAddr, entry: Option<Entry>) {
        self.learnt.directory.set(address, entry);
        self.has_changed = true;
    }

    fn learn(&mut self, address: IpAddr, binding: Binding, now: Duration) {
        self.forget(address);
        let (activity, due) = (Arc::<Activity>::default(), now + self.learnt.campus.host_timeout());
        activity.hear(now);
        self.set(address, Some(Entry { binding, activity: Some(activity.clone()), session: None }));
        self.own.insert(address, Host { binding, activity, due, probes: 0 });
        self.timers.insert((due, address));
        self.journal.record(address, Some(binding));
        self.ports.add(address, binding, &mut self.learnt);
    }

    fn forget(&mut self, address: IpAddr) {
        let Some(Host { binding, due, .. }) = self.own.remove(&address) else { return };
        self.timers.remove(&(due, address));
        self.set(address, None);
        self.journal.record(address, None);
        self.ports.remove(address, binding, &mut self.learnt);
    }

    fn schedule(&mut self, address: IpAddr, due: Duration, probes: u8) {
        let Some(host) = self.own.get_mut(&address) else { return };
        self.timers.remove(&(std::mem::replace(&mut host.due, due), address));
        self.timers.insert((due, address));
        host.probes = probes;
    }

    pub(super) fn doubt(&mut self, address: IpAddr, now: Duration) {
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
                let is_stale =
                    |it: &Entry| it.activity.is_none() && it.session != Some(session.number);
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
            self.set(address, Some(Entry { binding, activity: None, session: None }));
        }
        fits
    }

    fn hear_of(&mut self, address: IpAddr, binding: Option<Binding>, session: u64, now: Duration) {
        let own = self.own.get(&address).map(|host| host.binding);
        match (binding, own) {
            (Some(binding), _) if binding.at.address != self.learnt.switch => {
                // Another switch learnt it at the same time, and was first.
                self.forget(address);
                self.set(address, Some(Entry { binding, activity: None, session: Some(session) }));
                own.into_iter().for_each(|own| self.claim(address, own, binding, now));
            }
            (Some(_), Some(_)) => {}
            // The controller may have passed over this switch's report while another had it.
            (None, Some(own)) => self.journal.record(address, Some(own)),
            (_, None) => self.free(address, now),
        }
    }

    /// Ages hosts, and gives what is to be sent, up to `room` of it.
    pub fn poll(&mut self, now: Duration, room: usize) -> Vec<Outgoing> {
        self.poll_reports(now);
        let campus = self.learnt.campus.clone();
        while let Some(&(_, address)) = self.timers.first().filter(|it| it.0 <= now) {
            if self.outgoing.len() >= room {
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
                self.note_gone(address, self.journal.last(), now);
                self.free(address, now);
            } else {
                host.activity.doubt();
                let sent = if is_doubted { host.probes + 1 } else { 1 };
                self.outgoing.extend(self.own_host(address).map(Outgoing::Probe));
                self.schedule(address, now + PROBE_INTERVAL, sent);
            }
        }
        self.outgoing.drain(..room.min(self.outgoing.len())).collect()
    }

    /// The message for the controller, if one is due.
    pub fn take_news(&mut self, now: Duration) -> Option<News> {
        self.journal.prune(self.controller.iter());
        let peer = self.controller.as_mut()?;
        if self.journal.overflows() {
            // A controller that hears of a session which is not its own begins another.
            let number = peer.session.number.saturating_add(1);
            *peer = Peer::new(Session { number, controller: Boot::random() });
            self.journal.prune(std::iter::empty());
        }
        peer.poll(&self.journal, now)
    }

    /// A new edition for workers, if anything has changed since the last.
    pub fn take_edition(&mut self) -> Option<Learnt> {
        std::mem::take(&mut self.has_changed).then(|| self.learnt.clone())
    }

    /// When there next is something to do, if nothing is received meanwhile.
    pub fn next_deadline(&self) -> Option<Duration> {
        let resend = self.controller.as_ref().and_then(Peer::next_deadline);
        let timers = [
            self.timers.first().map(|it| it.0),
            self.believed.front().map(|it| it.0),
            self.gone.front().map(|it| it.0),
            self.outgoing.front().map(|_| Duration::ZERO),
        ];
        timers.into_iter().flatten().chain(resend).min()
    }

    /// Whether the controller has had all that this switch has learnt.
    pub fn is_reported(&self) -> bool {
        self.controller.as_ref().is_none_or(|peer| peer.is_current(&self.journal))
    }
}
