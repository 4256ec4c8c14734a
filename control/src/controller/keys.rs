//! The keys of cache messages: one from each authority to each switch.

use std::collections::BTreeSet;
use std::sync::Arc;

use rules::SwitchId;

use crate::{Boot, Keyring, Lineage, Network, Secret, Signing, SwitchConfig};

pub(super) struct Keys {
    pub lineage: Lineage,
    /// From which all others are derived.
    pub secret: Secret,
    /// Each switch's run, once it has said hello.
    boots: Vec<Option<Boot>>,
    /// The senders, and each switch's keys, as last handed out.
    rings: Option<(BTreeSet<SwitchId>, Vec<Arc<Keyring>>)>,
}

impl Keys {
    pub fn new(switches: usize) -> Self {
        Self::resume(Lineage::random(), Secret::random(), vec![None; switches])
    }

    pub fn resume(lineage: Lineage, secret: Secret, boots: Vec<Option<Boot>>) -> Self {
        Self { lineage, secret, boots, rings: None }
    }

    /// Starts a new lineage, in which no earlier message counts.
    pub fn replace(&mut self) {
        (self.lineage, self.secret, self.rings) = (Lineage::random(), Secret::random(), None);
    }

    /// Voids every key, but no rule.
    pub fn renew(&mut self) {
        (self.secret, self.rings) = (Secret::random(), None);
    }

    pub fn rewire(&mut self, switches: usize, removed: &BTreeSet<SwitchId>) {
        self.boots.resize(switches, None);
        removed.iter().for_each(|&switch| self.boots[Network::index(switch)] = None);
        self.rings = None;
    }

    pub fn boot(&self, switch: SwitchId) -> Option<Boot> {
        self.boots[Network::index(switch)]
    }

    pub fn set_boot(&mut self, switch: SwitchId, boot: Boot) {
        if self.boots[Network::index(switch)].replace(boot) != Some(boot) {
            self.rings = None;
        }
    }

    /// Adds the keys to configurations that have their ranges.
    pub fn hand_out(&mut self, network: &Network, configs: &mut [SwitchConfig]) {
        if network.settings.signing == Signing::Unsigned {
            return;
        }
        let sends = |config: &&SwitchConfig| {
            network.switch(config.id).authority || !config.ranges.is_empty()
        };
        let senders = configs.iter().filter(sends).map(|config| config.id).collect();
        let kept = self.rings.take().filter(|(earlier, _)| *earlier == senders);
        let rings = kept.map_or_else(|| self.derive(network, &senders), |(_, rings)| rings);
        configs.iter_mut().zip(&rings).for_each(|(config, ring)| config.keys = ring.clone());
        self.rings = Some((senders, rings));
    }

    fn derive(&self, network: &Network, senders: &BTreeSet<SwitchId>) -> Vec<Arc<Keyring>> {
        let run =
            |id: SwitchId| Some((Network::index(id), (network.switch(id).address, self.boot(id)?)));
        let mut rings = vec![Keyring::default(); network.switches.len()];
        for (from, sender) in senders.iter().copied().filter_map(run) {
            for (to, receiver) in network.switches.iter().filter_map(|switch| run(switch.id)) {
                let key = self.secret.between(sender, receiver);
                rings[from].to.insert(receiver.0, key);
                rings[to].from.insert(sender.0, key);
            }
        }
        rings.into_iter().map(Arc::new).collect()
    }
}
