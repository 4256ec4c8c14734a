//! What the network's packets have met: the rules that match most, and the latest denies.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::{Duration, Instant};

use control::Network;
use control::network::{Host, Switch};
use elements::observe::DeniedPacket;
use rules::{Action, Counts, Module, Rule, RuleId};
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

/// What a rule that comes from sentences stands for. Nobody wrote such a rule, so it is not shown.
fn heading(module: &Module, rule: &Rule) -> Option<String> {
    module.sentences.as_ref()?;
    Some(match (&rule.name, rule.action.end()) {
        (Some(sentence), _) => sentence.to_string(),
        (None, Action::Next) => "allowed by no sentence: ARP, floods or `otherwise`".into(),
        (None, _) => "denied by `otherwise`".into(),
    })
}

/// A packet that an authority denies is shown where it came in, as one that its own switch does.
fn deny(network: &Network, logger: &Switch, packet: &DeniedPacket) -> Deny {
    let field = |names: &[&str]| {
        let mut fields = packet.packet.split(',').filter_map(|it| it.split_once('='));
        fields.find(|(name, _)| names.contains(name)).map(|(_, value)| value)
    };
    let number = |name| field(&[name]).and_then(|it| it.parse::<u16>().ok());
    let (switch, port) = (number("in_switch"), number("in_port"));
    let switch = network.present_switches().find(|it| Some(it.id.0) == switch).unwrap_or(logger);
    let has_port = |host: &&Host| {
        let tagged = host.learning.iter().flat_map(|it| &it.tagged).map(|&(_, alias)| alias);
        host.at.switch == switch.id && tagged.chain([host.at.port]).any(|it| Some(it.0) == port)
    };
    let protocol = packet.packet.split(',').next().filter(|it| !it.contains('='));
    let ends =
        field(&["nw_src", "ipv6_src", "arp_spa"]).zip(field(&["nw_dst", "ipv6_dst", "arp_tpa"]));
    let service = field(&["tp_dst"]).map(|port| format!(" port {port}")).unwrap_or_default();
    let summary = protocol.zip(ends).map(|(it, (from, to))| format!("{it} {from} > {to}{service}"));
    Deny {
        switch: switch.name.clone(),
        from: network.hosts.iter().find(has_port).map(|host| host.name.clone()),
        summary: summary.unwrap_or_else(|| packet.packet.clone()),
        records: 1,
        packet: packet.clone(),
    }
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

    /// The rules with one [`heading`] count as one, and those that only route to hosts not at all.
    pub(super) fn find_busiest(&mut self) {
        if !std::mem::take(&mut self.busiest.is_stale) {
            return;
        }
        let (mut all, mut places) = (Vec::<(_, _, Counts)>::new(), HashMap::new());
        for (module, rule, counts) in self.matched() {
            let place = match heading(module, rule) {
                _ if module.id == Network::HOSTS_MODULE || counts.packets == 0 => continue,
                Some(heading) => {
                    *places.entry((module.id, rule.line, heading)).or_insert(all.len())
                }
                None => all.len(),
            };
            match all.get_mut(place) {
                Some((.., total)) => *total += counts,
                None => all.push((module, rule, counts)),
            }
        }
        all.sort_by_key(|(.., counts)| Reverse(counts.packets));
        let first = all.into_iter().take(BUSIEST).map(|(module, rule, counts)| {
            let own = row(module, rule, counts);
            RuleCount { name: heading(module, rule).or(own.name), ..own }
        });
        self.busiest.rules = first.collect();
    }

    /// The latest that the connected switches have logged, newest first.
    pub(super) fn denies(&self) -> Vec<Deny> {
        let network = self.controller.network();
        let mut all = Vec::new();
        for switch in network.present_switches() {
            let link = self.records[Network::index(switch.id)].link.as_ref();
            let own = link.and_then(|link| link.cache.as_ref()).into_iter();
            all.extend(own.flat_map(|(_, status)| &status.denies).map(|it| (switch, it)));
        }
        all.sort_by_key(|(_, packet)| Reverse(packet.time));
        let mut distinct = Vec::<Deny>::new();
        for (logger, packet) in all {
            let deny = deny(network, logger, packet);
            let is_same = |it: &Deny| {
                (&it.switch, &it.from, &it.summary, &it.packet.rule)
                    == (&deny.switch, &deny.from, &deny.summary, &packet.rule)
            };
            match distinct.iter().position(is_same) {
                Some(at) => distinct[at].records += 1,
                None if distinct.len() < DENIES => distinct.push(deny),
                None => break,
            }
        }
        distinct
    }
}
