//! What the controller knows, and the configurations that follow from it.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::sync::Arc;

use rules::{Policy, RuleId, SwitchId};
use rustc_hash::FxHashMap;
use text::Diagnostic;

use super::copies::Authorities;
use super::dynamic_rules::DynamicRules;
use super::keys::Keys;
use super::layout::{Layout, PartSummary, RevisedShares, Urgency};
use super::locations::HostLocations;
use super::pending::Updates;
use super::planner::Planner;
use super::policy_store::PolicyStore;
use super::sessions::Sessions;
use super::transition::{Replan, Transition};
use crate::campus::{Campus, Registry};
use crate::message::{Generation, Hello, ToSwitch};
use crate::{CounterId, Network, SwitchConfig, Version};

/// Keeps the switches of a network configured.
pub struct Controller {
    /// Shared only while a change is being prepared.
    pub(super) network: Arc<Network>,
    pub(super) switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
    pub(super) store: PolicyStore,
    /// What the partition rules lead to.
    pub(super) layout: Layout,
    pub(super) transition: Transition,
    pub(super) replans: VecDeque<Replan>,
    pub(super) planner: Planner,
    pub(super) down: BTreeSet<SwitchId>,
    /// Authorities that the network file does not mark.
    pub(super) promoted: BTreeSet<SwitchId>,
    pub(super) locations: HostLocations,
    pub(super) learnt: Registry,
    pub(super) keys: Keys,
    pub(super) dynamic_rules: DynamicRules,
    /// Hellos wait for the next poll, so that many switches' keys are made in one go.
    pub(super) hellos: Vec<(SwitchId, Hello)>,
    pub(super) is_unsaved: bool,
    /// Whether the wiring has changed since its owner last asked.
    pub(super) is_rewired: bool,
    pub(super) sessions: Sessions,
    pub(super) updates: Updates,
    pub(super) installs: Vec<(SwitchId, ToSwitch)>,
    pub(super) repartitions: u64,
}

impl Controller {
    /// Partitions a network's policy over its authorities. If it cannot fit, they get too much.
    pub fn new(network: Network) -> Self {
        Self::partitioned(network).0
    }

    /// As [`Controller::new`], but a policy that cannot fit is refused.
    pub fn fitting(network: Network) -> Result<Self, Diagnostic> {
        match Self::partitioned(network) {
            (controller, true) => Ok(controller),
            (controller, false) => controller.network.check_capacity().map(|()| controller),
        }
    }

    /// Also says whether the search found ranges that fit.
    fn partitioned(network: Network) -> (Self, bool) {
        let (store, authorities) =
            (PolicyStore::new(&network), Authorities::of(&network, &BTreeSet::new()));
        let search = || Layout::fitted(&store, &authorities, authorities.copies);
        let fitted = authorities.are_limited().then(search).flatten();
        let is_fitted = fitted.is_some();
        let layout = fitted.unwrap_or_else(|| Layout::balanced(&store, &authorities));
        let (keys, locations) = (Keys::new(network.switches.len()), HostLocations::new(&network));
        let mut controller = Self::assemble(network, store, layout, keys, locations);
        controller.planner.last_cut = Some((authorities, 0));
        controller.publish();
        (controller, is_fitted)
    }

    pub(super) fn assemble(
        network: Network,
        store: PolicyStore,
        layout: Layout,
        keys: Keys,
        locations: HostLocations,
    ) -> Self {
        Self {
            switches: Self::addresses(&network),
            down: network.switches.iter().filter(|it| it.is_vacant()).map(|it| it.id).collect(),
            sessions: Sessions::new(network.switches.len()),
            network: network.into(),
            store,
            layout,
            transition: Transition::None,
            replans: VecDeque::new(),
            planner: Planner::default(),
            promoted: BTreeSet::new(),
            locations,
            learnt: Registry::default(),
            keys,
            dynamic_rules: Default::default(),
            hellos: Vec::new(),
            is_unsaved: true,
            is_rewired: false,
            updates: Updates::default(),
            installs: Vec::new(),
            repartitions: 0,
        }
    }

    pub(super) fn addresses(network: &Network) -> Arc<FxHashMap<Ipv4Addr, SwitchId>> {
        Arc::new(network.present_switches().map(|switch| (switch.address, switch.id)).collect())
    }

    /// The network, with its hosts where they now are.
    pub fn network(&self) -> &Network {
        &self.network
    }

    pub(super) fn network_mut(&mut self) -> &mut Network {
        Arc::make_mut(&mut self.network)
    }

    /// The policy in force, the module that routes to hosts included.
    pub fn policy(&self) -> &Policy {
        self.store.policy()
    }

    /// The counter of a rule of [`Controller::policy`].
    pub fn counter(&self, rule: RuleId) -> CounterId {
        self.store.counter(rule)
    }

    /// What a switch should hold.
    pub fn config(&self, switch: SwitchId) -> Arc<SwitchConfig> {
        self.sessions.desired(switch)
    }

    /// The newest version of the policy.
    pub fn version(&self) -> Version {
        self.store.version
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

    /// Whether a switch is meant to hold more authority rules than its capacity, as it may be
    /// while ranges move.
    pub fn is_overfull(&self, switch: SwitchId) -> bool {
        let rules: usize = self.config(switch).ranges.iter().map(|range| range.rule_count()).sum();
        self.network.switch(switch).capacity.as_ref().is_some_and(|it| rules > it.rules)
    }

    pub(super) fn follow_network(&mut self, urgency: Urgency) {
        self.follow(self.store.revised(&self.network), RevisedShares::default(), urgency);
    }

    /// Takes a store as the next version.
    pub(super) fn follow(&mut self, store: PolicyStore, mut done: RevisedShares, urgency: Urgency) {
        self.store = PolicyStore { version: self.store.version, ..store };
        self.store.advance();
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
            layout.revise(&self.store, &mut done);
            if urgency == Urgency::Urgent {
                layout.withdraw_old_versions();
            }
        }
        self.publish();
    }

    /// Recomputes what every switch should hold.
    pub(super) fn publish(&mut self) {
        let network = &*self.network;
        let settings = &network.settings;
        let distances = Authorities::of(network, &BTreeSet::new());
        let floods = Arc::new(network.flood_filter());
        let is_stateful = self.store.is_stateful();
        self.learnt.follow(Campus::of(network));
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
                floods: floods.clone(),
                is_stateful,
                campus: self.learnt.campus.clone(),
                modules: self.store.policy().modules.iter().map(|module| module.id).collect(),
                partition: self.layout.partition_rules(network, &distances, switch.id),
                ..SwitchConfig::default()
            })
            .collect();
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
            layout.hand_out(&mut configs);
        }
        self.locations.hand_out(network, &mut configs);
        self.keys.hand_out(network, &mut configs);
        self.dynamic_rules.hand_out(network, &mut configs);
        self.is_unsaved = true;
        configs.into_iter().for_each(|config| self.sessions.desire(config));
    }
}
