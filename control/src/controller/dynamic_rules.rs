//! What switches have reported of their dynamic rules, and what the controller has overruled.

use std::collections::BTreeMap;

use rules::SwitchId;

use crate::dynamic::{KEPT_REPORTS, Overruling, Report};
use crate::{Network, SwitchConfig};

#[derive(Default)]
pub(super) struct DynamicRules {
    /// By the switch's name, as the state file has them.
    pub overrulings: Vec<(String, Overruling)>,
    pub reports: BTreeMap<SwitchId, BTreeMap<u64, Report>>,
}

impl DynamicRules {
    pub fn note(&mut self, from: SwitchId, report: Report) {
        let reports = self.reports.entry(from).or_default();
        reports.insert(report.number, report);
        if reports.len() > KEPT_REPORTS {
            reports.pop_first();
        }
    }

    /// A switch that connects may have restarted, and repeats the reports that it has.
    pub fn forget(&mut self, switch: SwitchId) {
        self.reports.remove(&switch);
    }

    /// Also drops the overrulings of rules that are no longer in the network.
    pub fn hand_out(&mut self, network: &Network, configs: &mut [SwitchConfig]) {
        let all = std::mem::take(&mut self.overrulings);
        if network.dynamic.is_empty() {
            return;
        }
        let targets = network.targets();
        for (&switch, grant) in &network.dynamic {
            let (name, mut grant) = (&network.switch(switch).name, grant.clone());
            for (_, overruling) in all.iter().filter(|(whose, _)| whose == name) {
                if overruling.check(&grant.program).is_ok() {
                    grant.overrulings.push(overruling.clone());
                    self.overrulings.push((name.clone(), overruling.clone()));
                }
            }
            grant.locate_targets(|target| targets.get(target).copied());
            configs[Network::index(switch)].dynamic = Some(grant.into());
        }
    }
}
