//! What a controller knows, in the terms of the user's files.

use control::Controller;
use elements::difane::{Citation, Pass};
use rules::{ModuleId, RuleId};
use serde::{Deserialize, Serialize};

/// One part of the partition.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Part {
    /// Its region, in flow syntax.
    pub region: String,
    /// How many rules it holds.
    pub rules: usize,
    /// The switches that hold it.
    pub authorities: Vec<String>,
}

impl Part {
    /// The partition in force.
    pub fn all(controller: &Controller) -> Vec<Self> {
        let name = |&switch: &_| controller.network().switch(switch).name.clone();
        let part = |part: control::PartSummary| Self {
            region: part.region.to_string(),
            rules: part.rules,
            authorities: part.copies.iter().map(name).collect(),
        };
        controller.parts().into_iter().map(part).collect()
    }
}

/// The name of a module, and where one of its rules was written.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RuleOrigin {
    module: Option<String>,
    rule: Option<Citation>,
}

impl RuleOrigin {
    /// Of the rule with this counter. One that Detent made has line 0, and no file.
    pub(crate) fn of(controller: &Controller, module: u8, counter: Option<u32>) -> Self {
        let Some(module) = controller.policy().module(ModuleId(module)) else {
            return Self::default();
        };
        let counts = |index| Some(controller.counter(RuleId { module: module.id, index }).0);
        let rule = module.rules.iter().zip(0..).find(|&(_, index)| counts(index) == counter);
        let rule = rule.map(|(rule, _)| {
            let file = controller.network().files.get(&module.id);
            let built_in = || Citation { file: String::new(), line: 0, text: rule.to_string() };
            file.and_then(|file| Citation::of(file, rule.line)).unwrap_or_else(built_in)
        });
        Self { module: Some(module.name.clone()), rule }
    }

    pub(crate) fn add_to(&self, pass: &mut Pass) {
        pass.module_name = pass.module_name.take().or(self.module.clone());
        pass.rule = pass.rule.take().or(self.rule.clone());
    }
}

/// The former name of [`RuleOrigin`].
#[deprecated = "renamed to `RuleOrigin`"]
pub type Authorship = RuleOrigin;
