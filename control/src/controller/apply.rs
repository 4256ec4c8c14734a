//! Taking a new policy, or an edited network file.

use std::time::Duration;

use rules::Policy;
use text::Diagnostic;

use super::desired::Controller;
use super::layout::Urgency;
use super::transition::Replan;
use crate::Network;
use crate::network::check_wiring;

impl Controller {
    /// Replaces the user's modules. Their targets must be [known](crate::network::check_module).
    pub fn set_policy(&mut self, policy: Policy, urgency: Urgency) {
        self.network.policy = policy;
        self.follow_network(urgency);
        self.want(Replan::Rebalance);
    }

    /// Takes the network as its file now has it. Hosts stay where they have moved to, if they are
    /// still mobile. A change of the wiring is refused, and then nothing changes.
    pub fn apply(
        &mut self,
        mut network: Network,
        urgency: Urgency,
        now: Duration,
    ) -> Result<(), Diagnostic> {
        check_wiring(&self.network, &self.locations.homes, &network)?;
        let mut recalled = Vec::new();
        for (index, (new, old)) in network.hosts.iter_mut().zip(&self.network.hosts).enumerate() {
            let home = std::mem::replace(&mut new.at, old.at);
            recalled.extend((!new.mobile && home != old.at).then_some((index, home)));
        }
        let old = std::mem::replace(&mut self.network, network);
        self.promoted.clear();
        self.locations.take_addresses(&self.network);
        self.follow_network(urgency);
        recalled.into_iter().for_each(|(host, home)| self.host_moved(host, home, now));
        for switch in old.switches.iter().filter(|switch| !switch.authority) {
            if self.network.switch(switch.id).authority {
                self.want(Replan::Join(switch.id));
            }
        }
        self.want(Replan::Repair);
        self.want(Replan::Rebalance);
        Ok(())
    }
}
