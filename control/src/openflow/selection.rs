//! Finding the flows that a message is about.

use std::sync::Arc;

use wire::openflow::{ALL_TABLES, ANY_GROUP, ErrorCode, FlowFilter, PortNumber};

use super::fields::pattern_of;
use super::flows::{Flow, Flows};
use super::{Instructions, Result, Rule};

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
fn in_order(mut found: Vec<(&Arc<Rule>, &Flow)>) -> Vec<Arc<Rule>> {
    found.sort_by_cached_key(|(rule, flow)| (rule.table, !rule.priority, flow.serial));
    found.into_iter().map(|(rule, _)| rule.clone()).collect()
}

impl Flows {
    /// The flows that a change concerns.
    pub fn select(&self, selection: Selection) -> Vec<Arc<Rule>> {
        let Selection { rule: mut wanted, cookie: (cookie, mask), out_port, out_group, .. } =
            selection;
        let tables = match wanted.table {
            ALL_TABLES => 0..self.sizes.len() as u8,
            table => table..table + 1,
        };
        let mut found: Vec<_> = if selection.is_strict {
            let used = tables.filter(|&table| self.sizes[usize::from(table)] > 0);
            used.filter_map(|table| {
                wanted.table = table;
                self.flows.get_key_value(&wanted)
            })
            .collect()
        } else {
            let within = |rule: &Rule| {
                tables.contains(&rule.table) && wanted.pattern.contains(&rule.pattern)
            };
            self.flows.iter().filter(|(rule, _)| within(rule)).collect()
        };
        found.retain(|(_, flow)| {
            (flow.cookie ^ cookie) & mask == 0
                && (out_port == PortNumber::ANY || flow.instructions.sends_to(out_port))
                && (out_group == ANY_GROUP || flow.instructions.groups().contains(&out_group))
        });
        in_order(found)
    }

    /// The flows that a request for statistics is about.
    pub fn filter(&self, filter: &FlowFilter) -> Result<Vec<Arc<Rule>>> {
        let FlowFilter { table, out_port, out_group, cookie, cookie_mask, .. } = *filter;
        if table != ALL_TABLES && !self.has_table(table) {
            return Err(ErrorCode::BAD_TABLE);
        }
        let pattern = pattern_of(&filter.fields)?;
        let (rule, cookie) = (Rule { table, priority: 0, pattern }, (cookie, cookie_mask));
        Ok(self.select(Selection { rule, is_strict: false, cookie, out_port, out_group }))
    }

    /// The flows whose instructions pass a test.
    pub fn doing(&self, test: impl Fn(&Instructions) -> bool) -> Vec<Arc<Rule>> {
        in_order(self.flows.iter().filter(|(_, flow)| test(&flow.instructions)).collect())
    }
}
