//! Where the rules that a switch read from files were written.

use std::collections::BTreeMap;

use control::CounterId;
use rules::{Counts, ModuleId, Policy, RuleId};
use switch::Agent;
use text::Source;

use crate::difane::remark::Citation;

#[derive(Default)]
pub struct Labels {
    /// Each rule's counter, module and line, in the policy's order, which is also that of the counters.
    rules: Vec<(CounterId, ModuleId, u32)>,
    /// Each module's name and file.
    modules: BTreeMap<ModuleId, (String, Option<Source>)>,
}

impl Labels {
    pub fn new(
        policy: &Policy,
        file: impl Fn(ModuleId) -> Option<Source>,
        counter: impl Fn(RuleId) -> CounterId,
    ) -> Self {
        let rules = policy.modules.iter().flat_map(|module| {
            let ids = (0..).map(|index| RuleId { module: module.id, index });
            module.rules.iter().zip(ids)
        });
        Self {
            rules: rules.map(|(rule, id)| (counter(id), id.module, rule.line)).collect(),
            modules: policy
                .modules
                .iter()
                .map(|it| (it.id, (it.name.clone(), file(it.id))))
                .collect(),
        }
    }

    pub fn module_name(&self, module: ModuleId) -> Option<String> {
        self.modules.get(&module).map(|(name, _)| name.clone()).filter(|name| !name.is_empty())
    }

    pub fn citation(&self, counter: CounterId) -> Option<Citation> {
        let position = self.rules.binary_search_by_key(&counter, |label| label.0).ok()?;
        let (_, module, line) = self.rules[position];
        Citation::of(self.modules.get(&module)?.1.as_ref()?, line)
    }

    /// A line for each rule: module, line, packets, bytes.
    pub fn counters(&self, agent: &Agent) -> String {
        let counts = agent.counters();
        let line = |(counter, module, line): &(_, ModuleId, u32)| {
            let Counts { packets, bytes } = counts.get(counter).copied().unwrap_or_default();
            format!("{module}\t{line}\t{packets}\t{bytes}\n")
        };
        self.rules.iter().map(line).collect()
    }
}
