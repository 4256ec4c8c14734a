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
//! `book` holds the policy and its counters, `layout` the parts, `copies` their authorities, and
//! `sessions` what each switch has been told. `hosts` follows hosts, `keys` makes the keys of cache
//! messages, `apply` takes an edited network file, and `state` saves and restores it all.
//! `oversight` keeps the reports and overrulings of dynamic rules.
//! `updates` makes a change in epochs, and `preview` says what that takes.

mod apply;
mod book;
mod copies;
mod hosts;
mod keys;
mod layout;
mod oversight;
mod preview;
mod sessions;
mod state;
mod updates;

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rules::{Match, Policy, RuleId, SwitchId};
use rustc_hash::FxHashMap;

pub(crate) use self::apply::check_wiring;
use self::book::Book;
use self::copies::Authorities;
pub use self::hosts::Sighting;
use self::hosts::Whereabouts;
use self::keys::Keys;
use self::layout::Layout;
pub use self::preview::{AffectedBox, Preview, SwitchPreview};
use self::sessions::Sessions;
pub use self::updates::Change;
use self::updates::Updates;
use crate::message::{Generation, Hello, ToController, ToSwitch};
use crate::{CounterId, Network, SwitchConfig, Version};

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
    fn layout(&self) -> Option<&Layout> {
        match self {
            Self::None => None,
            Self::Preparing(layout) | Self::Switching(layout) | Self::Draining(layout, _) => {
                Some(layout)
            }
        }
    }

    fn layout_mut(&mut self) -> Option<&mut Layout> {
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
    /// Authorities that the network file does not mark.
    promoted: BTreeSet<SwitchId>,
    whereabouts: Whereabouts,
    keys: Keys,
    oversight: oversight::Oversight,
    /// Hellos wait for the next poll, so that many switches' keys are made in one go.
    greetings: Vec<(SwitchId, Hello)>,
    is_unsaved: bool,
    sessions: Sessions,
    updates: Updates,
    installs: Vec<(SwitchId, ToSwitch)>,
    repartitions: u64,
}

impl Controller {
    /// Partitions a network's policy over its authorities.
    pub fn new(network: Network) -> Self {
        let book = Book::new(&network);
        let layout = Layout::balanced(&book, &Authorities::of(&network, &BTreeSet::new()), None);
        let (keys, whereabouts) = (Keys::new(network.switches.len()), Whereabouts::new(&network));
        let mut controller = Self::assemble(network, book, layout, keys, whereabouts);
        controller.publish();
        controller
    }

    fn assemble(
        network: Network,
        book: Book,
        layout: Layout,
        keys: Keys,
        whereabouts: Whereabouts,
    ) -> Self {
        Self {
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
            promoted: BTreeSet::new(),
            whereabouts,
            keys,
            oversight: Default::default(),
            greetings: Vec::new(),
            is_unsaved: true,
            updates: Updates::default(),
            installs: Vec::new(),
            repartitions: 0,
        }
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

    /// The newest version of the policy.
    pub fn version(&self) -> Version {
        self.book.version
    }

    /// The generation of what a switch should hold.
    pub fn generation(&self, switch: SwitchId) -> Generation {
        self.sessions.generation(switch)
    }

    /// Whether a switch is known to hold what it should.
    pub fn is_current(&self, switch: SwitchId) -> bool {
        self.sessions.is_current(switch)
    }

    /// Whether a switch is taken to be down.
    pub fn is_down(&self, switch: SwitchId) -> bool {
        self.down.contains(&switch)
    }

    /// The partition in force.
    pub fn parts(&self) -> Vec<PartSummary> {
        self.layout.summary()
    }

    /// How many times the partition rules have been replaced.
    pub fn repartitions(&self) -> u64 {
        self.repartitions
    }

    /// Whether every switch that is up has its configuration, and no range or update is waiting.
    pub fn is_settled(&self) -> bool {
        self.has_nothing_to_move() && !self.is_updating() && self.updates.updater.is_idle(self)
    }

    fn has_nothing_to_move(&self) -> bool {
        matches!(self.transition, Transition::None)
            && self.replans.is_empty()
            && self.greetings.is_empty()
            && self.sessions.are_current(&self.down)
    }

    /// Replaces the user's modules. Their targets must be [known](crate::network::check_module).
    pub fn set_policy(&mut self, policy: Policy, urgency: Urgency) {
        self.network.policy = policy;
        self.follow_network(urgency);
        self.want(Replan::Rebalance);
    }

    /// Learns that a switch has failed, or cannot be reached. In the first case its backups have
    /// taken over by themselves, and the controller only restores the number of copies. In the
    /// second it goes on with the rules that it has, and all the others still serve it.
    pub fn switch_down(&mut self, switch: SwitchId) {
        self.is_unsaved = true;
        if self.down.insert(switch) && self.network.switch(switch).authority {
            self.want(Replan::Repair);
        }
    }

    /// Learns that a switch is back. If it is an authority and was replaced, it joins anew.
    pub fn switch_up(&mut self, switch: SwitchId) {
        if self.down.remove(&switch) {
            self.is_unsaved = true;
            self.sessions.reopen(switch);
            self.updates.updater.reconnected(switch);
            if self.network.switch(switch).authority {
                self.want(Replan::Join(switch));
            }
        }
    }

    /// Makes a switch an authority, which takes half of a range.
    pub fn authority_joins(&mut self, switch: SwitchId) {
        if !std::mem::replace(&mut self.network.switches[Network::index(switch)].authority, true) {
            self.promoted.insert(switch);
        }
        self.want(Replan::Join(switch));
    }

    /// Takes a message from a switch.
    pub fn receive(&mut self, from: SwitchId, message: ToController) {
        match message {
            ToController::Hello(hello) => {
                self.oversight.forget(from);
                self.greetings.push((from, hello));
            }
            ToController::Changed(report) => self.oversight.note(from, report),
            ToController::Configured(generation) => {
                self.is_unsaved |= self.sessions.acknowledge(from, generation)
            }
            ToController::Miss(module, key) => {
                let rules =
                    self.layout.range_of(&key).map(|range| range.cache_rules_from(module, &key));
                self.installs.extend(rules.map(|rules| (from, ToSwitch::Install(rules))));
            }
        }
    }

    /// Moves on as far as acknowledgements and time allow, and returns the messages to send.
    pub fn poll(&mut self, now: Duration) -> Vec<(SwitchId, ToSwitch)> {
        self.greet();
        let (before, keep) = (self.whereabouts.trails.len(), self.trail_lifetime());
        self.whereabouts.trails.retain(|_, (_, since)| since.saturating_add(keep) > now);
        if self.whereabouts.trails.len() < before {
            self.publish();
        }
        // Either may be what the other waits for, and a step may only empty the list of replans.
        self.advance_update(now);
        while self.may_move_ranges() && self.advance(now) {
            self.publish();
            self.advance_update(now);
        }
        self.advance_update(now);
        let mut messages = std::mem::take(&mut self.installs);
        let unaddressed = self.unaddressed();
        messages.retain(|(switch, _)| !self.updates.updater.withholds(*switch));
        self.sessions.send_due(now, &unaddressed, &mut messages);
        messages
    }

    /// When [`Controller::poll`] next has work, if nothing is received meanwhile.
    pub fn next_deadline(&self) -> Option<Duration> {
        let drained =
            if let Transition::Draining(_, until) = self.transition { Some(until) } else { None };
        let trails = self
            .whereabouts
            .trails
            .values()
            .map(|(_, since)| since.saturating_add(self.trail_lifetime()));
        // Ranges stand still during an update.
        let drained = drained.filter(|_| self.may_move_ranges());
        let resend = self.sessions.next_resend(&self.unaddressed());
        resend.into_iter().chain(drained).chain(trails).chain(self.update_deadline()).min()
    }

    /// Twice the life of a cache rule, so that one made just before its authority heard of the
    /// move is gone too.
    fn trail_lifetime(&self) -> Duration {
        self.network.settings.cache.max_age.saturating_mul(2)
    }

    /// Takes the hellos that have come.
    fn greet(&mut self) {
        if self.greetings.is_empty() {
            return;
        }
        let greetings = std::mem::take(&mut self.greetings);
        for (switch, hello) in &greetings {
            self.keys.set_boot(*switch, hello.boot);
            self.switch_up(*switch);
            self.updates.updater.reconnected(*switch);
            self.outdo(hello);
        }
        self.publish();
        greetings.iter().for_each(|(switch, hello)| self.sessions.greet(*switch, hello));
    }

    /// If a switch holds versions that this controller did not make, since its state file was lost
    /// or is an old copy, gives all rules a version above them, and withdraws the rest.
    fn outdo(&mut self, hello: &Hello) {
        match hello.lineage {
            None => return,
            Some(own) if own == self.keys.lineage => {
                if hello.version <= self.book.version {
                    return;
                }
                // Counters that were numbered in the forgotten part would be numbered again.
                self.keys.replace();
            }
            Some(_) if self.layout.0.iter().all(|share| share.floor > hello.version) => return,
            Some(_) => {}
        }
        self.book.version = Version(self.book.version.max(hello.version).0.saturating_add(1));
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
            layout.reissue(&self.book);
        }
    }

    fn want(&mut self, replan: Replan) {
        if !self.replans.contains(&replan) {
            self.is_unsaved = true;
            self.replans.push_back(replan);
        }
    }

    fn follow_network(&mut self, urgency: Urgency) {
        self.book.revise(&self.network);
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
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
            // A switch that is only out of reach would draw packets for ranges that it never got.
            Transition::Preparing(next) if self.relies_on_absent(&next) => {
                let holders: BTreeSet<_> =
                    next.0.into_iter().flat_map(|share| share.copies).collect();
                self.want(Replan::Repair);
                holders.into_iter().for_each(|switch| self.want(Replan::Join(switch)));
                Transition::None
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

    fn relies_on_absent(&self, next: &Layout) -> bool {
        let mut holders = next.0.iter().flat_map(|share| &share.copies);
        holders.any(|&switch| self.is_down(switch) && !self.is_current(switch))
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
                lineage: Some(self.keys.lineage),
                switches: self.switches.clone(),
                tunnel: settings.tunnel,
                cache: settings.cache,
                replacement: settings.replacement.clone(),
                cache_source: settings.cache_source,
                signing: settings.signing,
                modules: self.book.policy.modules.iter().map(|module| module.id).collect(),
                partition: self.layout.partition_rules(network, &distances, switch.id),
                ..SwitchConfig::default()
            })
            .collect();
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
            layout.hand_out(&mut configs);
        }
        self.whereabouts.hand_out(network, &mut configs);
        self.keys.hand_out(network, &mut configs);
        self.oversight.hand_out(network, &mut configs);
        self.is_unsaved = true;
        configs.into_iter().for_each(|config| self.sessions.desire(config));
    }
}
