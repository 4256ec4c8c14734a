//! Flows, ClassBench filters, access lists, iptables, route tables, routers and traces. What is read can be
//! written as flows and read again, and the classifier agrees with the scan on it.

#![no_main]

use std::collections::HashSet;

use detent_fuzz::{accepted, located, source};
use rules::classifier::Classifier;
use rules::{Module, Policy, file};
use text::Source;

/// Beyond this, scanning for each rule's key is slow.
const CHECKED_RULES: usize = 200;

fn check(policy: &Policy) {
    let written = Source::new("written", file::write_flows(policy));
    let again = file::read(&written).and_then(file::RuleFile::into_policy).unwrap();
    // An empty module is written as a rule that drops all, and a repeated rule as a comment.
    let distinct = |module: &Module| {
        HashSet::<_>::from_iter(module.rules.iter().map(|it| (it.priority, &it.pattern))).len()
    };
    let count: usize = policy.modules.iter().map(|module| distinct(module).max(1)).sum();
    assert_eq!(again.rule_count(), count, "{}", written.text());
    assert_eq!(again.meters(), policy.meters());
    for module in &policy.modules {
        let classifier = Classifier::of(module);
        for key in module.rules.iter().map(|rule| rule.pattern.least_key()) {
            assert_eq!(classifier.lookup(&key).map(|index| index as usize), module.scan(&key));
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(source) = source(data) else { return };
    let options = file::Options { flags: data.len().is_multiple_of(2) };
    located(file::read_trace_with(&source, options));
    located(file::Router::read(&source));
    let Some(file) = located(file::read_with(&source, options)) else { return };
    let mut interfaces = file::Interfaces::default();
    if data.len().is_multiple_of(3) {
        ["eth0=in_port=1", "eth1"].iter().for_each(|it| interfaces.add_incoming(it).unwrap());
        interfaces.add_outgoing("eth1=nw_dst=10.0.0.0/8").unwrap();
    }
    let file = file.with_interfaces(&interfaces);
    file.clone().tell_next_hops_apart(&mut file.clone()).unwrap();
    let policies = file.separate().into_iter().filter_map(|list| accepted(list.into_policy()));
    policies.filter(|policy| policy.rule_count() <= CHECKED_RULES).for_each(|it| check(&it));
});
