//! Safe updates. `orderings` tries every ordering on a network that forwards hop by hop, as the
//! paper's do, and `paper` has its examples. `model` is a DIFANE network with slow links, and
//! `schedules` runs it at random. `differences` checks which packets are diverted.

mod differences;
mod model;
mod orderings;
mod paper;
mod schedules;

use detent_control::{CounterId, Network, Outcome, Program, Verdict};
use fastrand::Rng;
use rules::generate::{Repertoire, add_programs, dense_match, dense_policy, program};
use rules::{Action, Fate, Key, ModuleId, Policy, PortId, Priority, Rule};
use text::Source;

fn parse(toml: &str, flows: &str) -> Network {
    Network::parse(&Source::new("net.toml", toml), &|name| Ok(Source::new(name, flows)))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// The programs and verdicts that a packet has met, less those that only pass it on.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
struct Trace(Vec<(ModuleId, Program, Verdict)>);

impl Trace {
    fn add(&mut self, module: ModuleId, Outcome { program, verdict, .. }: Outcome) {
        match verdict {
            Verdict::After(last) if last == module && program.is_empty() => {}
            Verdict::NoMatch => self.0.push((module, program, Verdict::Drop)),
            other => self.0.push((module, program, other)),
        }
    }
}

/// Gives a packet's trace under one policy, by the linear scan.
fn scanner(network: &Network) -> impl Fn(&Key) -> Trace + use<> {
    let (policy, targets) = (network.full_policy(), network.targets());
    move |key| {
        let mut trace = Trace::default();
        let fate = policy.scan(key, |id| {
            let (action, known) =
                (&policy.rule(id).unwrap().action, |it: &_| targets.get(it).copied());
            trace.add(id.module, Outcome::of(action, id.module, CounterId::NONE, known))
        });
        if let Fate::NoMatch(module) = fate {
            trace.add(module, Outcome::NO_MATCH);
        }
        trace
    }
}

/// A random policy with programs.
fn acting_policy(random: &mut Rng, modules: usize, repertoire: &Repertoire) -> Policy {
    let mut policy = dense_policy(random, modules, 5);
    add_programs(&mut policy, random, repertoire);
    policy
}

/// The same policy, but that one rule has another program.
fn reprogrammed(mut policy: Policy, random: &mut Rng, repertoire: &Repertoire) -> Policy {
    let rules = Vec::from_iter(policy.modules.iter_mut().flat_map(|module| &mut module.rules));
    if let Some(rule) = random.choice(rules) {
        rule.action = Action::list(program(random, repertoire, 2), rule.action.end().clone());
        rule.name = Some("logged".into());
    }
    policy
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
