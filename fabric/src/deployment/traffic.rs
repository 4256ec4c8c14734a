//! What the network's packets have met: the rules that match most, and the latest denies.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use control::Network;
use rules::{Counts, Module, Rule, RuleId};
use wire::openflow::Xid;

use super::Server;
use super::ctl::{Deny, RuleCount};
use super::extension::Extension;

const BUSIEST: usize = 10;
const DENIES: usize = 20;
/// Reading counters takes time for each rule, so watchers of a large policy get older ones.
const REST_PER_RULE: Duration = Duration::from_micros(10);

/// The busiest rules, as last worked out.
#[derive(Default)]
pub(super) struct Busiest {
    pub rules: Vec<RuleCount>,
    /// Whether counters have come since.
    pub is_stale: bool,
    asked: Option<Instant>,
}

fn row(module: &Module, rule: &Rule, Counts { packets, bytes }: Counts) -> RuleCount {
    let (name, line) = (rule.name.as_deref().map(Into::into), rule.line);
    RuleCount { module: module.name.clone(), line, name, rule: rule.to_string(), packets, bytes }
}

impl Server {
    pub(super) fn ask_for_counters(&mut self) {
        self.busiest.asked = Some(Instant::now());
        let links = self.records.iter_mut().filter_map(|record| record.link.as_mut());
        for link in links.filter(|link| link.reading.is_none()) {
            link.reading = Some(Default::default());
            self.channel.send(link.peer, Xid(0), &Extension::CountersRequest.into());
        }
    }

    /// Asks for the counters, unless that was done lately.
    pub(super) fn ask_for_busiest(&mut self) {
        let rest = REST_PER_RULE * self.controller.policy().rule_count() as u32;
        if self.busiest.asked.is_none_or(|asked| asked.elapsed() >= rest) {
            self.ask_for_counters();
        }
    }

    /// The rules that have matched packets, in the policy's order.
    fn matched(&self) -> Vec<(&Module, &Rule, Counts)> {
        let mut totals = self.retired.clone();
        for (&counter, &counts) in self.records.iter().flat_map(|record| &record.counts) {
            *totals.entry(counter).or_default() += counts;
        }
        let mut found = Vec::new();
        for module in self.controller.policy().modules.iter().filter(|_| !totals.is_empty()) {
            for (rule, index) in module.rules.iter().zip(0..) {
                let counter = self.controller.counter(RuleId { module: module.id, index });
                found.extend(totals.get(&counter).map(|&counts| (module, rule, counts)));
            }
        }
        found
    }

    pub(super) fn counts(&self) -> Vec<RuleCount> {
        self.matched().into_iter().map(|(module, rule, counts)| row(module, rule, counts)).collect()
    }

    /// The rules of one sentence count as one, and those that only route to hosts not at all.
    pub(super) fn find_busiest(&mut self) {
        if !std::mem::take(&mut self.busiest.is_stale) {
            return;
        }
        let mut all = self.matched();
        all.retain(|(module, _, counts)| module.id != Network::HOSTS_MODULE && counts.packets > 0);
        all.sort_by_key(|&(module, rule, _)| (module.id, rule.line, rule.name.as_deref()));
        all.dedup_by(|(module, rule, counts), (own, first, total)| {
            let is_same = (module.id, rule.line, &rule.name) == (own.id, first.line, &first.name);
            let is_same = is_same && module.sentences.is_some() && rule.name.is_some();
            *total += if is_same { *counts } else { Counts::default() };
            is_same
        });
        all.sort_by_key(|(.., counts)| Reverse(counts.packets));
        let first = all.into_iter().take(BUSIEST);
        self.busiest.rules =
            first.map(|(module, rule, counts)| row(module, rule, counts)).collect();
    }

    /// The latest that the connected switches have logged, newest first.
    pub(super) fn denies(&self) -> Vec<Deny> {
        let mut all = Vec::new();
        for switch in self.controller.network().present_switches() {
            let link = self.records[Network::index(switch.id)].link.as_ref();
            let own = link.and_then(|link| link.cache.as_ref()).into_iter();
            let deny = |packet: &_| Deny {
                switch: switch.name.clone(),
                records: 1,
                packet: Clone::clone(packet),
            };
            all.extend(own.flat_map(|(_, status)| &status.denies).map(deny));
        }
        all.sort_by_key(|deny| Reverse(deny.packet.time));
        let mut distinct = Vec::<Deny>::new();
        for deny in all {
            let is_same = |it: &Deny| {
                let (own, other) = (&it.packet, &deny.packet);
                it.switch == deny.switch && (&own.rule, &own.packet) == (&other.rule, &other.packet)
            };
            match distinct.iter().position(is_same) {
                Some(at) => distinct[at].records += 1,
                None if distinct.len() < DENIES => distinct.push(deny),
                None => {}
            }
        }
        distinct
    }
}
