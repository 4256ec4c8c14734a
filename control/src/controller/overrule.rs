//! Reading the reports of dynamic rules, and overruling them.

use std::collections::BTreeMap;

use rules::SwitchId;
use text::Diagnostic;

use super::desired::Controller;
use crate::Network;
use crate::dynamic::{Decision, Overruling, Report};

const MAX_OVERRULINGS: usize = 1024;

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
        self.dynamic_rules.reports.get(&switch).into_iter().flat_map(BTreeMap::values)
    }

    /// Overrules a dynamic rule of a switch. That stands until it is lifted, or the rule leaves
    /// the network file.
    pub fn overrule(&mut self, switch: SwitchId, overruling: Overruling) -> Result<(), Diagnostic> {
        self.network.check_overruling(switch, &overruling)?;
        let entry = (self.network.switch(switch).name.clone(), overruling);
        let all = &mut self.dynamic_rules.overrulings;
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
