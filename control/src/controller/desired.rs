//! What the controller knows, and the configurations that follow from it.

use std::collections::{BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::sync::Arc;

use rules::{Policy, RuleId, SwitchId};
use rustc_hash::FxHashMap;

use super::copies::Authorities;
use super::dynamic_rules::DynamicRules;
use super::keys::Keys;
use super::layout::{Layout, PartSummary, Urgency};
use super::locations::HostLocations;
use super::pending::Updates;
use super::policy_store::PolicyStore;
use super::sessions::Sessions;
use super::transition::{Replan, Transition};
use crate::message::{Generation, Hello, ToSwitch};
use crate::{CounterId, Network, SwitchConfig, Version};

/// Keeps the switches of a network configured.
pub struct Controller {
    pub(super) network: Network,
    switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
    pub(super) store: PolicyStore,
    /// What the partition rules lead to.
    pub(super) layout: Layout,
    pub(super) transition: Transition,
    pub(super) replans: VecDeque<Replan>,
    pub(super) down: BTreeSet<SwitchId>,
    /// Authorities that the network file does not mark.
    pub(super) promoted: BTreeSet<SwitchId>,
    pub(super) locations: HostLocations,
    pub(super) keys: Keys,
    pub(super) dynamic_rules: DynamicRules,
    /// Hellos wait for the next poll, so that many switches' keys are made in one go.
    pub(super) hellos: Vec<(SwitchId, Hello)>,
    pub(super) is_unsaved: bool,
    pub(super) sessions: Sessions,
    pub(super) updates: Updates,
    pub(super) installs: Vec<(SwitchId, ToSwitch)>,
    pub(super) repartitions: u64,
}

impl Controller {
    /// Partitions a network's policy over its authorities.
    pub fn new(network: Network) -> Self {
        let store = PolicyStore::new(&network);
        let layout = Layout::balanced(&store, &Authorities::of(&network, &BTreeSet::new()), None);
        let (keys, locations) = (Keys::new(network.switches.len()), HostLocations::new(&network));
        let mut controller = Self::assemble(network, store, layout, keys, locations);
        controller.publish();
        controller
    }

    pub(super) fn assemble(
        network: Network,
        store: PolicyStore,
        layout: Layout,
        keys: Keys,
        locations: HostLocations,
    ) -> Self {
        Self {
            switches: Arc::new(
                network.switches.iter().map(|switch| (switch.address, switch.id)).collect(),
            ),
            sessions: Sessions::new(network.switches.len()),
            network,
            store,
            layout,
            transition: Transition::None,
            replans: VecDeque::new(),
            down: BTreeSet::new(),
            promoted: BTreeSet::new(),
            locations,
            keys,
            dynamic_rules: Default::default(),
            hellos: Vec::new(),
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
        &self.store.policy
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

    pub(super) fn follow_network(&mut self, urgency: Urgency) {
        self.store.revise(&self.network);
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
            layout.follow(&self.store, urgency);
        }
        self.publish();
    }

    /// Recomputes what every switch should hold.
    pub(super) fn publish(&mut self) {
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
                modules: self.store.policy.modules.iter().map(|module| module.id).collect(),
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
