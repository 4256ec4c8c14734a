//! What the controller's process does about dynamic rules, and tells `detent ctl` of them.

use control::dynamic::{Overruling, Report};
use engine::Result;
use serde::{Deserialize, Serialize};

use super::Server;
use super::ctl::{Applied, Client, Request};

/// What a controller knows of dynamic rules.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DynamicStatus {
    /// The switches that have any.
    pub switches: Vec<DynamicSwitch>,
}

/// What it knows of one switch's.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DynamicSwitch {
    /// The switch.
    pub name: String,
    /// How its rules are laid out.
    pub realisation: String,
    /// Its latest reports, oldest first.
    pub reports: Vec<Report>,
    /// What has been overruled.
    pub overrulings: Vec<Overruling>,
}

impl Server {
    pub(super) fn dynamic_status(&self) -> DynamicStatus {
        let switches = self.controller.network().switches.iter().filter_map(|switch| {
            let grant = self.controller.config(switch.id).dynamic.clone()?;
            Some(DynamicSwitch {
                name: switch.name.clone(),
                realisation: grant.realisation.name().into(),
                reports: self.controller.reports(switch.id).cloned().collect(),
                overrulings: grant.overrulings.clone(),
            })
        });
        DynamicStatus { switches: switches.collect() }
    }

    pub(super) fn overrule(&mut self, switch: &str, overruling: &Overruling) -> Result<()> {
        let id = self.controller.network().find_switch(switch)?;
        self.controller.overrule(id, overruling.clone())?;
        tracing::info!(target: "controller", switch, "overruled on {switch}, {overruling}");
        Ok(())
    }
}

impl Client {
    /// The reports and overrulings of dynamic rules.
    pub fn dynamic(&self) -> Result<DynamicStatus> {
        self.ask(Request::Dynamic)
    }

    /// Has the controller overrule a rule of a switch, and waits for the switch to follow.
    pub fn overrule(&self, switch: &str, overruling: Overruling) -> Result<Applied> {
        self.ask(Request::Overrule { switch: switch.into(), overruling })
    }
}
