//! Which links and switches are alive, as one switch sees it.
//!
//! A BFD [`Session`] watches each of the switch's links. Under the embedded routing, neighbours also
//! pass on their [`Reports`], so that every switch knows which links of the network file it can
//! use. A switch is dead when no usable link leads to it; that is how authorities are watched.
//! [`Repeats`] gets their frames, and a routing daemon's, across a congested link.

mod addresses;
mod repeats;
mod reports;
mod session;

use std::net::Ipv4Addr;
use std::time::Duration;

use rules::{PortId, SwitchId};
use wire::bfd::Control;
use wire::{EtherAddr, link_report};

pub use self::addresses::LinkAddresses;
pub use self::repeats::{Arrival, Repeats};
pub use self::reports::Reports;
pub use self::session::Session;
pub use crate::settings::Timers;
use crate::{Network, Tunnel};

/// Reports go out on each change, again after the first of these in case they were lost, and then
/// at the second.
const REPEATS: [Duration; 2] = [Duration::from_millis(30), Duration::from_secs(1)];

/// The switch at the far end of a link.
#[derive(Debug, Clone)]
pub struct Neighbour {
    /// The port that leads there.
    pub port: PortId,
    /// Its tunnel address.
    pub address: Ipv4Addr,
    /// The Ethernet addresses of the link.
    pub ether: LinkAddresses,
    /// The session with it.
    pub session: Session,
    /// How often that has gone down.
    pub failures: u64,
    was_up: bool,
}

/// The watch that one switch keeps.
#[derive(Debug, Clone)]
pub struct Liveness {
    id: SwitchId,
    address: Ipv4Addr,
    tunnel: Tunnel,
    switches: usize,
    interval: Duration,
    shares_reports: bool,
    neighbours: Vec<Neighbour>,
    reports: Reports,
    has_changed: bool,
    next_report: Duration,
    /// When the caller was last asked to come back.
    expected: Option<Duration>,
}

impl Liveness {
    /// Starts with every link down. Without `shares_reports`, the switch learns only of its own
    /// links, for a routing protocol to spread.
    pub fn new(network: &Network, id: SwitchId, shares_reports: bool, seed: u64) -> Self {
        let timers = network.settings.bfd;
        let neighbours = network.links_of(id).map(|(port, far, _)| Neighbour {
            port,
            address: network.switch(far).address,
            ether: LinkAddresses::between(network.switch(id).address, network.switch(far).address),
            session: Session::new(timers, seed.wrapping_add(port.0.into())),
            failures: 0,
            was_up: false,
        });
        Self {
            id,
            address: network.switch(id).address,
            tunnel: network.settings.tunnel,
            switches: network.switches.len(),
            interval: timers.interval,
            shares_reports,
            neighbours: neighbours.collect(),
            reports: Reports::default(),
            has_changed: false,
            next_report: Duration::ZERO,
            expected: None,
        }
    }

    /// Takes the links that the network now has. Those that stay keep their sessions.
    pub fn rewire(&mut self, network: &Network, id: SwitchId, seed: u64) {
        let old = std::mem::replace(self, Self::new(network, id, self.shares_reports, seed));
        let is_same_switch = (old.id, old.address) == (self.id, self.address);
        for before in old.neighbours.into_iter().filter(|_| is_same_switch) {
            let same = |it: &&mut Neighbour| (it.port, it.address) == (before.port, before.address);
            if let Some(neighbour) = self.neighbours.iter_mut().find(same) {
                *neighbour = before;
            }
        }
        (self.reports, self.expected) = (old.reports, old.expected);
        self.issue_report();
    }

    /// Has a port go by its real Ethernet address.
    pub fn set_ether_address(&mut self, port: PortId, address: EtherAddr) {
        let on_port = self.neighbours.iter_mut().filter(|neighbour| neighbour.port == port);
        on_port.for_each(|neighbour| neighbour.ether.own = address);
    }

    /// The form of the tunnels on its links.
    pub fn tunnel(&self) -> Tunnel {
        self.tunnel
    }

    /// Notes that the neighbour at `port` was heard sending data at `time`; see [`Session::vouch`].
    pub fn vouch(&mut self, port: PortId, time: Duration) {
        let neighbour = self.neighbours.iter_mut().find(|known| known.port == port);
        neighbour.into_iter().for_each(|neighbour| neighbour.session.vouch(time));
    }

    /// The switch's neighbours.
    pub fn neighbours(&self) -> &[Neighbour] {
        &self.neighbours
    }

    /// What is known of the network's links.
    pub fn reports(&self) -> &Reports {
        &self.reports
    }

    /// A switch that was not given the processor could not hear, and its peers' packets still wait
    /// in its queues.
    fn excuse_absence(&mut self, now: Duration) {
        let late = self.expected.map_or(Duration::ZERO, |expected| now.saturating_sub(expected));
        if late > self.interval {
            self.neighbours.iter_mut().for_each(|neighbour| neighbour.session.excuse(late));
            self.expected = None;
        }
    }

    /// Takes a frame from a fabric port, and says whether it was one of the watch's.
    pub fn receive(&mut self, port: PortId, frame: &[u8], now: Duration) -> bool {
        self.excuse_absence(now);
        let Some(neighbour) = self.neighbours.iter_mut().find(|known| known.port == port) else {
            return false;
        };
        if let Some(reports) = link_report::read(frame).filter(|_| self.shares_reports) {
            for report in reports.filter(|report| usize::from(report.switch) <= self.switches) {
                self.has_changed |= self.reports.merge(report, self.id);
            }
            return true;
        }
        let Ok((packet, from)) = Control::in_frame(frame) else {
            return !neighbour.was_up && neighbour.ether.learn_from_arp(frame);
        };
        // A cable in the wrong port must not come up, nor its data keep the link up.
        if from != neighbour.address {
            neighbour.session.doubt();
            return false;
        }
        let is_taken = neighbour.session.receive(&packet, now);
        if is_taken {
            neighbour.ether.learn_source(frame);
        }
        self.note_sessions();
        is_taken
    }

    fn note_sessions(&mut self) {
        let mut has_changed = false;
        for neighbour in &mut self.neighbours {
            let is_up = neighbour.session.is_up();
            if std::mem::replace(&mut neighbour.was_up, is_up) != is_up {
                neighbour.failures += u64::from(!is_up);
                has_changed = true;
            }
        }
        if has_changed {
            self.issue_report();
        }
    }

    fn issue_report(&mut self) {
        let up = self.neighbours.iter().filter(|neighbour| neighbour.was_up);
        self.reports.issue(self.id, up.map(|neighbour| neighbour.port));
        self.has_changed = true;
    }

    /// Lets time pass, and gives `send` the frames that are due. Call it after
    /// [`Liveness::receive`] and at [`Liveness::next_deadline`]. Says whether the reports have changed.
    pub fn poll(&mut self, now: Duration, mut send: impl FnMut(PortId, &[u8])) -> bool {
        self.excuse_absence(now);
        for neighbour in &mut self.neighbours {
            while let Some(packet) = neighbour.session.poll(now) {
                if let Some(request) = neighbour.ether.request().filter(|_| packet.yours == 0) {
                    send(neighbour.port, &request);
                }
                let mut frame = packet.to_frame(self.address, neighbour.address);
                send(neighbour.port, neighbour.ether.applied(&mut frame));
            }
        }
        self.note_sessions();
        let has_changed = std::mem::take(&mut self.has_changed);
        if has_changed || self.next_report <= now {
            self.next_report = now + REPEATS[usize::from(!has_changed)];
            for to in self.neighbours.iter().filter(|to| self.shares_reports && to.was_up) {
                let mut frames = link_report::write(self.reports.all(), self.address, to.address);
                frames.iter_mut().for_each(|frame| send(to.port, to.ether.applied(frame)));
            }
        }
        self.expected = Some(self.next_deadline());
        has_changed
    }

    /// When [`Liveness::poll`] next has work.
    pub fn next_deadline(&self) -> Duration {
        let sessions = self.neighbours.iter().filter_map(|to| to.session.next_deadline());
        sessions.fold(self.next_report, Duration::min)
    }
}
