//! Finding the flows that a message is about.

use std::collections::HashMap;
use std::sync::Arc;

use wire::openflow::{ALL_TABLES, ANY_GROUP, PortNumber};

use super::datapath::Rule;
use super::flow::Flow;

/// Which flows a request concerns.
pub(super) struct Selection {
    /// A table, or all; the priority matters only if strict.
    pub rule: Rule,
    pub is_strict: bool,
    pub cookie: (u64, u64),
    pub out_port: PortNumber,
    pub out_group: u32,
}

/// By table, then by falling priority, then by age.
pub(super) fn in_order(mut found: Vec<(&Arc<Rule>, &Flow)>) -> Vec<Arc<Rule>> {
    found.sort_by_cached_key(|(rule, flow)| (rule.table, !rule.priority, flow.serial));
    found.into_iter().map(|(rule, _)| rule.clone()).collect()
}

impl Selection {
    /// Those of `flows` that it concerns. `sizes` says how many each table has.
    pub fn among(self, flows: &HashMap<Arc<Rule>, Flow>, sizes: &[u32]) -> Vec<Arc<Rule>> {
        let Selection { rule: mut wanted, cookie: (cookie, mask), out_port, out_group, .. } = self;
        let tables = match wanted.table {
            ALL_TABLES => 0..sizes.len() as u8,
            table => table..table + 1,
        };
        let mut found: Vec<_> = if self.is_strict {
            let used = tables.filter(|&table| sizes[usize::from(table)] > 0);
            used.filter_map(|table| {
                wanted.table = table;
                flows.get_key_value(&wanted)
            })
            .collect()
        } else {
            let within = |rule: &Rule| {
                tables.contains(&rule.table) && wanted.pattern.contains(&rule.pattern)
            };
            flows.iter().filter(|(rule, _)| within(rule)).collect()
        };
        found.retain(|(_, flow)| {
            (flow.cookie ^ cookie) & mask == 0
                && (out_port == PortNumber::ANY || flow.instructions.sends_to(out_port))
                && (out_group == ANY_GROUP || flow.instructions.groups().contains(&out_group))
        });
        in_order(found)
    }
}
