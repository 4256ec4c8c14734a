//! Safe updates. `orderings` tries every ordering on a network that forwards hop by hop, as the
//! paper's do, and `paper` has its examples. `model` is a DIFANE network with slow links, and
//! `schedules` runs it at random. `differences` checks which packets are diverted.

mod differences;
mod model;
mod orderings;
mod paper;
mod schedules;

use detent_control::{Endpoint, Network, Verdict};
use fastrand::Rng;
use rules::generate::{dense_match, dense_policy};
use rules::{Action, Fate, Key, ModuleId, Policy, PortId, Priority, Rule, Target};
use text::Source;

fn parse(toml: &str, flows: &str) -> Network {
    Network::parse(&Source::new("net.toml", toml), &|name| Ok(Source::new(name, flows)))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// The verdicts that a packet has met, less those that only pass it on.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
struct Trace(Vec<(ModuleId, Verdict)>);

impl Trace {
    fn add(&mut self, module: ModuleId, verdict: Verdict) {
        match verdict {
            Verdict::After(last) if last == module => {}
            Verdict::NoMatch => self.0.push((module, Verdict::Drop)),
            other => self.0.push((module, other)),
        }
    }
}

/// Gives a packet's trace under one policy, by the linear scan.
fn scanner(network: &Network) -> impl Fn(&Key) -> Trace + use<> {
    let (policy, targets) = (network.full_policy(), network.targets());
    move |key| {
        let locate = |target: &Target| {
            targets.get(target).copied().unwrap_or(Endpoint::switch(Endpoint::EVERYONE))
        };
        let mut trace = Trace::default();
        let fate = policy.scan(key, |id| {
            trace.add(id.module, Verdict::of(&policy.rule(id).unwrap().action, id.module, locate))
        });
        if let Fate::NoMatch(module) = fate {
            trace.add(module, Verdict::NoMatch);
        }
        trace
    }
}

/// A policy after a few edits of its rules or its list of modules, or now and then another altogether.
fn edited(policy: &Policy, random: &mut Rng) -> Policy {
    if random.u8(..6) == 0 {
        return dense_policy(random, 3, 5);
    }
    let mut policy = policy.clone();
    for _ in 0..random.usize(1..=4) {
        let at = random.usize(..policy.modules.len());
        let (count, module) = (policy.modules.len(), &mut policy.modules[at]);
        let action = match random.u8(..6) {
            0 => Action::Drop,
            1 => Action::Output(PortId(random.u16(1..3))),
            2 => Action::Goto(ModuleId(module.id.0 + 2)),
            _ => Action::Next,
        };
        let rule = random.usize(..=module.rules.len());
        match (random.u8(..12), module.rules.get_mut(rule)) {
            (0, _) if count > 1 => drop(policy.modules.remove(at)),
            (1..=3, Some(_)) => drop(module.rules.remove(rule)),
            (4..=8, Some(rule)) => rule.action = action,
            _ => {
                module.rules.push(Rule::new(dense_match(random), Priority(random.u32(..7)), action))
            }
        }
    }
    policy
}
