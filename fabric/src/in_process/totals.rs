//! What a network has counted, and the check that nothing is unaccounted for.

use std::collections::BTreeMap;

use elements::difane::reason;
use engine::Result;
use rules::{Counts, RuleId};

use super::Fabric;
use crate::Report;

impl Fabric {
    /// What each rule of the controller's policy has matched, summed over the network. Rules that
    /// have matched nothing are left out.
    pub fn counters(&self) -> BTreeMap<RuleId, Counts> {
        let mut totals = BTreeMap::new();
        for (counter, counts) in self.switches.iter().flat_map(|switch| switch.agent.counters()) {
            *totals.entry(counter).or_default() += counts;
        }
        let modules = self.controller.policy().modules.iter();
        let rules = modules.flat_map(|module| {
            (0..module.rules.len() as u32).map(|index| RuleId { module: module.id, index })
        });
        rules
            .filter_map(|rule| Some((rule, *totals.get(&self.controller.counter(rule))?)))
            .collect()
    }

    /// The totals so far.
    pub fn report(&mut self) -> Result<Report> {
        let mut report = self.report.clone();
        report.delivered = self.received.iter().sum();
        report.received = self
            .network()
            .hosts
            .iter()
            .map(|host| host.name.clone())
            .zip(self.received.iter().copied())
            .collect();
        report.repartitions = self.controller.repartitions();
        for switch in &mut self.switches {
            let cache = switch.agent.cache_counts();
            report.flooded += switch.count("Flood", "count")?;
            report.copies +=
                switch.count("SwitchPorts", "copies")? + switch.count("Egress", "copies")?;
            report.to_gateway += switch.count("Egress", "taken")?;
            for class in ["Gateway", "Route"] {
                report.to_gateway += switch.count(class, "taken")?;
                report.from_gateway += switch.count(class, "made")?;
            }
            report.cache_hits += switch.count("TCAM", "cache_hits")?;
            report.redirected += switch.count("TCAM", "redirected")?;
            report.local += switch.count("TCAM", "local")?;
            report.cache_installs += cache.installed;
            report.cache_evictions += cache.evicted;
            report.cache_expiries += cache.expired;
            let dynamic = switch.agent.dynamic_counts();
            report.dynamic_changes += dynamic.changes;
            report.dynamic_reports += dynamic.reports;
            report.dynamic_refusals += dynamic.unauthorised + dynamic.too_fast + dynamic.too_many;
            for ((_, why), count) in switch
                .router
                .accounts()
                .drops
                .into_iter()
                .filter(|((_, why), _)| *why != reason::MESSAGE_LOST.0)
            {
                *report.dropped.entry(why.into()).or_default() += count;
            }
        }
        Ok(report)
    }

    /// Settles, stops every switch and gives the totals. Fails if a packet or an mbuf is unaccounted for.
    pub fn finish(mut self) -> Result<Report> {
        self.finish_updates();
        self.abandon_held();
        let report = self.report()?;
        for (switch, name) in std::mem::take(&mut self.switches)
            .into_iter()
            .zip(self.network().switches.iter().map(|switch| &switch.name))
        {
            let accounts = switch.router.accounts();
            if !accounts.is_balanced() {
                return Err(format!("packets are unaccounted for on {name}: {accounts:?}").into());
            }
            switch.router.finish()?;
        }
        match self.pool.in_use() {
            0 => Ok(report),
            leaked => Err(format!("{leaked} mbufs were not returned to the pool").into()),
        }
    }
}
