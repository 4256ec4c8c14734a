//! What switches have reported of their dynamic rules, and what the controller has overruled.

use std::collections::BTreeMap;

use rules::SwitchId;
use text::Diagnostic;

use super::Controller;
use crate::dynamic::{Decision, KEPT_REPORTS, Overruling, Report};
use crate::{Network, SwitchConfig};

const MAX_OVERRULINGS: usize = 1024;

#[derive(Default)]
pub(super) struct Oversight {
    /// By the switch's name, as the state file has them.
    pub overrulings: Vec<(String, Overruling)>,
    reports: BTreeMap<SwitchId, BTreeMap<u64, Report>>,
}

impl Oversight {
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

impl Network {
    /// Checks that a switch has a rule that can be overruled so. The error has no location.
    pub fn check_overruling(
        &self,
        switch: SwitchId,
        overruling: &Overruling,
    ) -> Result<(), Diagnostic> {
        let grant = self.dynamic.get(&switch).ok_or_else(|| {
            Diagnostic::new(format!("`{}` has no dynamic rules", self.switch(switch).name))
                .help("a `[[dynamic]]` table of the network file gives it some")
        })?;
        overruling.check(&grant.program)
    }
}

impl Controller {
    /// The latest changes that a switch has reported, oldest first.
    pub fn reports(&self, switch: SwitchId) -> impl Iterator<Item = &Report> {
        self.oversight.reports.get(&switch).into_iter().flat_map(BTreeMap::values)
    }

    /// Overrules a dynamic rule of a switch. That stands until it is lifted, or the rule leaves
    /// the network file.
    pub fn overrule(&mut self, switch: SwitchId, overruling: Overruling) -> Result<(), Diagnostic> {
        self.network.check_overruling(switch, &overruling)?;
        let entry = (self.network.switch(switch).name.clone(), overruling);
        let all = &mut self.oversight.overrulings;
        if entry.1.decision == Decision::Lift {
            all.retain(|(name, earlier)| (name, &earlier.rule) != (&entry.0, &entry.1.rule));
        } else if all.iter().filter(|(name, _)| *name == entry.0).count() >= MAX_OVERRULINGS {
            return Err(Diagnostic::new(format!(
                "a switch has at most {MAX_OVERRULINGS} overrulings"
            ))
            .help("lift some, or narrow `allow(...)` in the rule file"));
        } else if !all.contains(&entry) {
            all.push(entry);
        }
        self.publish();
        Ok(())
    }
}
