//! Taking a new policy, or an edited network file.

use std::sync::Arc;
use std::time::Duration;

use rules::Policy;
use text::Diagnostic;

use super::desired::Controller;
use super::layout::{RevisedShares, Urgency};
use super::prepared::{Change, Prepared, Snapshot};
use super::transition::Replan;
use crate::Network;
use crate::update::Mode;

impl Controller {
    /// Replaces the user's modules. Their targets must be [known](crate::network::check_module).
    /// Unlike [`Controller::update`], it takes even a policy that cannot fit.
    pub fn set_policy(&mut self, policy: Policy, urgency: Urgency) {
        self.network_mut().policy = policy;
        self.follow_network(urgency);
        self.want(Replan::Rebalance);
    }

    /// Takes the network as its file now has it. Hosts stay where they have moved to, if they are
    /// still mobile. A change of the wiring is refused, as is a policy that cannot fit, and then
    /// nothing changes.
    pub fn apply(
        &mut self,
        network: Network,
        urgency: Urgency,
        now: Duration,
    ) -> Result<(), Diagnostic> {
        let prepared = self.snapshot().prepare(Change::Network(network.into()), Mode::Routine)?;
        self.commit(prepared, urgency, now);
        Ok(())
    }

    /// Gives the switches new keys for cache messages. Their caches stay.
    pub fn renew_secret(&mut self) {
        self.keys.renew();
        self.publish();
    }

    /// What another thread needs to [prepare](Snapshot::prepare) a change. The controller may go on
    /// meanwhile.
    pub fn snapshot(&self) -> Snapshot {
        let layouts = std::iter::once(&self.layout).chain(self.transition.layout());
        Snapshot {
            network: self.network.clone(),
            homes: self.locations.homes.clone(),
            store: self.store.clone(),
            layouts: layouts.cloned().collect(),
            down: self.down.clone(),
            may_rewire: false,
        }
    }

    /// Puts a change in force. Whatever has happened since its snapshot is made up for here.
    pub(super) fn commit(&mut self, prepared: Prepared, mut urgency: Urgency, now: Duration) {
        let Prepared { mut network, succession, mut store, based_on, mut shares, .. } = prepared;
        let (mut recalled, mut promoted) = (Vec::new(), Vec::new());
        if let Some(succession) = &succession {
            let places = succession.places(&self.network).zip(&succession.homes);
            for (index, (host, (at, &home))) in network.hosts.iter_mut().zip(places).enumerate() {
                host.at = at;
                recalled.extend((!host.mobile && home != at).then_some((index, home)));
            }
            let switches = network.switches.iter().zip(&self.network.switches);
            promoted
                .extend(switches.filter(|it| it.0.authority && !it.1.authority).map(|it| it.0.id));
            self.network = network.into();
            self.promoted.clear();
            if succession.is_rewired {
                self.locations.rewire(&self.network, &succession.homes, &succession.origins);
                self.follow_wiring(succession);
                // What is cached may lead to a port that is gone, or deny one that is new.
                urgency = Urgency::Urgent;
            }
            self.locations.take_addresses(&self.network);
        } else {
            self.network_mut().policy = network.policy;
        }
        if !based_on.ptr_eq(&Arc::downgrade(&self.store.rules)) {
            (store, shares) = (self.store.revised(&self.network), RevisedShares::default());
        } else if *store.targets != self.network.targets() {
            store = store.revised(&self.network);
        }
        self.follow(store, shares, urgency);
        recalled.into_iter().for_each(|(host, home)| self.host_moved(host, home, now));
        promoted.into_iter().for_each(|switch| self.want(Replan::Join(switch)));
        if succession.is_some() {
            self.want(Replan::Repair);
        }
        self.want(Replan::Rebalance);
    }
}
