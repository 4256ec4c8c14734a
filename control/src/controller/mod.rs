//! The controller.
//!
//! It keeps a desired configuration for each switch, and sends it until the switch acknowledges it.
//! A switch whose configuration did not change hears nothing. So lost, repeated and reordered
//! messages cost only time.
//!
//! Ranges move between authorities in the paper's order, each step waiting for every switch that is
//! up to acknowledge the one before: new authority rules, then partition rules, then deletion.
//! Ranges of both layouts follow the policy meanwhile, so either kind of authority gives the same
//! fates.
//!
//! `book` holds the policy and its counters, `layout` the parts and their authorities, and
//! `sessions` what each switch has been told.

mod book;
mod layout;
mod sessions;

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rules::{Match, Policy, RuleId, SwitchId};
use rustc_hash::FxHashMap;

use self::book::Book;
use self::layout::{Authorities, Layout};
use self::sessions::Sessions;
use crate::message::{ToController, ToSwitch};
use crate::network::Attachment;
use crate::{CounterId, Departure, Network, SwitchConfig};

/// How long old authority rules outlast the last partition rule that leads to them, for the sake
/// of packets in flight. A packet that is later still is redirected again, not lost.
const DRAIN: Duration = Duration::from_millis(200);

/// How soon cache rules must follow a change of policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    /// When they reach their maximum age. Only the authorities concerned are told.
    Routine,
    /// At once. Every switch is told to drop, and to refuse, older rules in the ranges concerned.
    Urgent,
}

/// One part of the partition in force.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PartSummary {
    /// Its region.
    pub region: Match,
    /// How many rules it holds.
    pub rules: usize,
    /// The authorities that hold it.
    pub copies: Vec<SwitchId>,
}

/// A reason to change the layout. One change is under way at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Replan {
    Rebalance,
    Join(SwitchId),
    Repair,
}

enum Transition {
    None,
    /// The authorities are getting this next layout.
    Preparing(Layout),
    /// The switches are getting partition rules that no longer lead to this old layout.
    Switching(Layout),
    /// This old layout goes at this time.
    Draining(Layout, Duration),
}

impl Transition {
    fn layout(&mut self) -> Option<&mut Layout> {
        match self {
            Self::None => None,
            Self::Preparing(layout) | Self::Switching(layout) | Self::Draining(layout, _) => {
                Some(layout)
            }
        }
    }
}

/// Keeps the switches of a network configured.
pub struct Controller {
    network: Network,
    switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
    book: Book,
    /// What the partition rules lead to.
    layout: Layout,
    transition: Transition,
    replans: VecDeque<Replan>,
    down: BTreeSet<SwitchId>,
    /// Each host's former ports, and when it last moved.
    trails: FxHashMap<usize, (Vec<Attachment>, Duration)>,
    sessions: Sessions,
    installs: Vec<(SwitchId, ToSwitch)>,
    repartitions: u64,
}

impl Controller {
    /// Partitions a network's policy over its authorities.
    pub fn new(network: Network) -> Self {
        let book = Book::new(&network);
        let layout = Layout::balanced(&book, &Authorities::of(&network, &BTreeSet::new()), None);
        let mut controller = Self {
            switches: Arc::new(
                network.switches.iter().map(|switch| (switch.address, switch.id)).collect(),
            ),
            sessions: Sessions::new(network.switches.len()),
            network,
            book,
            layout,
            transition: Transition::None,
            replans: VecDeque::new(),
            down: BTreeSet::new(),
            trails: FxHashMap::default(),
            installs: Vec::new(),
            repartitions: 0,
        };
        controller.publish();
        controller
    }

    /// The network, with its hosts where they now are.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The policy in force, the module that routes to hosts included.
    pub fn policy(&self) -> &Policy {
        &self.book.policy
    }

    /// The counter of a rule of [`Controller::policy`].
    pub fn counter(&self, rule: RuleId) -> CounterId {
        self.book.counter(rule)
    }

    /// What a switch should hold.
    pub fn config(&self, switch: SwitchId) -> Arc<SwitchConfig> {
        self.sessions.desired(switch)
    }

    /// The partition in force.
    pub fn parts(&self) -> Vec<PartSummary> {
        self.layout.summary()
    }

    /// How many times the partition rules have been replaced.
    pub fn repartitions(&self) -> u64 {
        self.repartitions
    }

    /// Whether every switch that is up has its configuration, and no range is waiting to move.
    pub fn is_settled(&self) -> bool {
        matches!(self.transition, Transition::None)
            && self.replans.is_empty()
            && self.sessions.are_current(&self.down)
    }

    /// Replaces the user's modules. Their targets must be [known](crate::network::check_module).
    pub fn set_policy(&mut self, policy: Policy, urgency: Urgency) {
        self.network.policy = policy;
        self.follow_network(urgency);
        self.want(Replan::Rebalance);
    }

    /// Learns that a host is now at another port.
    pub fn host_moved(&mut self, host: usize, to: Attachment, now: Duration) {
        let from = std::mem::replace(&mut self.network.hosts[host].at, to);
        let (trail, since) = self.trails.entry(host).or_default();
        trail.push(from);
        *since = now;
        self.trails.values_mut().for_each(|(trail, _)| trail.retain(|&port| port != to));
        self.follow_network(Urgency::Routine);
    }

    /// Learns that a switch has failed. Its backups have taken over by themselves; the controller
    /// only restores the number of copies.
    pub fn switch_down(&mut self, switch: SwitchId) {
        if self.down.insert(switch) && self.network.switch(switch).authority {
            self.want(Replan::Repair);
        }
    }

    /// Learns that a switch is back. If it is an authority and was replaced, it joins anew.
    pub fn switch_up(&mut self, switch: SwitchId) {
        if self.down.remove(&switch) {
            self.sessions.reopen(switch);
            if self.network.switch(switch).authority {
                self.want(Replan::Join(switch));
            }
        }
    }

    /// Makes a switch an authority, which takes half of a range.
    pub fn authority_joins(&mut self, switch: SwitchId) {
        self.network.switches[Network::index(switch)].authority = true;
        self.want(Replan::Join(switch));
    }

    /// Takes a message from a switch.
    pub fn receive(&mut self, from: SwitchId, message: ToController) {
        match message {
            ToController::Configured(generation) => self.sessions.acknowledge(from, generation),
            ToController::Miss(module, key) => {
                let rules =
                    self.layout.range_of(&key).map(|range| range.cache_rules_from(module, &key));
                self.installs.extend(rules.map(|rules| (from, ToSwitch::Install(rules))));
            }
        }
    }

    /// Moves on as far as acknowledgements and time allow, and returns the messages to send.
    pub fn poll(&mut self, now: Duration) -> Vec<(SwitchId, ToSwitch)> {
        let (before, keep) = (self.trails.len(), self.trail_lifetime());
        self.trails.retain(|_, (_, since)| since.saturating_add(keep) > now);
        if self.trails.len() < before {
            self.publish();
        }
        while self.advance(now) {
            self.publish();
        }
        let mut messages = std::mem::take(&mut self.installs);
        self.sessions.send_due(now, &self.down, &mut messages);
        messages
    }

    /// When [`Controller::poll`] next has work, if nothing is received meanwhile.
    pub fn next_deadline(&self) -> Option<Duration> {
        let drained =
            if let Transition::Draining(_, until) = self.transition { Some(until) } else { None };
        let trails =
            self.trails.values().map(|(_, since)| since.saturating_add(self.trail_lifetime()));
        self.sessions.next_resend(&self.down).into_iter().chain(drained).chain(trails).min()
    }

    /// Twice the life of a cache rule, so that one made just before its authority heard of the
    /// move is gone too.
    fn trail_lifetime(&self) -> Duration {
        self.network.settings.cache.max_age.saturating_mul(2)
    }

    fn want(&mut self, replan: Replan) {
        if !self.replans.contains(&replan) {
            self.replans.push_back(replan);
        }
    }

    fn follow_network(&mut self, urgency: Urgency) {
        self.book.revise(&self.network);
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout()) {
            layout.follow(&self.book, urgency);
        }
        self.publish();
    }

    /// Takes one step of a transition, if one can be taken.
    fn advance(&mut self, now: Duration) -> bool {
        let acknowledged = self.sessions.are_current(&self.down);
        self.transition = match std::mem::replace(&mut self.transition, Transition::None) {
            Transition::None => {
                while let Some(replan) = self.replans.pop_front() {
                    if let Some(next) = self.plan(replan) {
                        self.transition = Transition::Preparing(next);
                        return true;
                    }
                }
                return false;
            }
            Transition::Preparing(next) if acknowledged => {
                self.repartitions += 1;
                Transition::Switching(std::mem::replace(&mut self.layout, next))
            }
            Transition::Switching(old) if acknowledged => Transition::Draining(old, now + DRAIN),
            Transition::Draining(_, until) if until <= now => Transition::None,
            waiting => {
                self.transition = waiting;
                return false;
            }
        };
        true
    }

    fn plan(&mut self, replan: Replan) -> Option<Layout> {
        let authorities = Authorities::of(&self.network, &self.down);
        if authorities.is_empty() {
            return None;
        }
        match replan {
            Replan::Rebalance => {
                self.layout.rebalanced(&self.book, &authorities, self.network.settings.imbalance)
            }
            Replan::Repair => self.layout.repaired(&authorities),
            Replan::Join(switch) => {
                // Joins add parts without end, and the last authority to fail was not replaced.
                self.want(Replan::Repair);
                self.want(Replan::Rebalance);
                self.layout.joined(&self.book, &authorities, switch)
            }
        }
    }

    /// Recomputes what every switch should hold.
    fn publish(&mut self) {
        let network = &self.network;
        let settings = &network.settings;
        let distances = Authorities::of(network, &BTreeSet::new());
        let mut configs: Vec<SwitchConfig> = network
            .switches
            .iter()
            .map(|switch| SwitchConfig {
                id: switch.id,
                address: switch.address,
                switches: self.switches.clone(),
                tunnel: settings.tunnel,
                cache: settings.cache,
                cache_source: settings.cache_source,
                modules: self.book.policy.modules.iter().map(|module| module.id).collect(),
                partition: self.layout.partition_rules(network, &distances, switch.id),
                ..SwitchConfig::default()
            })
            .collect();
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout()) {
            layout.hand_out(&mut configs);
        }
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
        configs.into_iter().for_each(|config| self.sessions.desire(config));
    }
}
