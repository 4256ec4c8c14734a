//! The demonstration's network, policy and traffic.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;

use control::Network;
use engine::{Result, Time};
use rules::action::{Meter, Operation};
use rules::generate::{self, Flavour, Rng};
use rules::{Action, Match, Module, ModuleId, Policy, Priority, Rule, Target};
use text::{Diagnostic, Source};

use super::Demo;

const NETWORK: &str = include_str!("network.toml");
const MEASURE: &str = "priority=2,tcp,tp_dst=80,actions=next\npriority=1,actions=next\n";
const GENERATED_RULES: usize = 2000;
const FLOWS: usize = 10_000;
const PACKET_GAP: Duration = Duration::from_micros(10);
/// The most hosts that are made up for the targets of the user's rules.
const MAX_TARGETS: usize = 500;

/// A ClassBench-like access list in which every fourth rule drops, and what no rule names passes.
fn generated_rules(seed: u64) -> Source {
    let mut rules = generate::classbench(Flavour::Acl, GENERATED_RULES, seed);
    rules.iter_mut().skip(3).step_by(4).for_each(|rule| rule.action = Action::Drop);
    rules.push(Rule::new(Match::any(), Priority(0), Action::Next));
    let policy = Policy::new(vec![Module::new(ModuleId(0), "acl", rules)]);
    Source::new("generated rules", rules::file::write_flows(&policy))
}

/// A host for each name and address that the user's rules forward or mirror to, so that any rule file runs.
fn target_hosts(policy: &Policy, base: &Network) -> String {
    let known = base.targets();
    let actions = policy.modules.iter().flat_map(|module| &module.rules).map(|rule| &rule.action);
    let is_via =
        |action: &Action, to: &Target| action.program().contains(&Operation::Via(to.clone()));
    let targets: BTreeSet<&Target> =
        actions.flat_map(|action| action.targets().filter(move |to| !is_via(action, to))).collect();
    let mut hosts = String::new();
    for (number, target) in targets
        .into_iter()
        .filter(|target| !known.contains_key(target))
        .take(MAX_TARGETS)
        .enumerate()
    {
        let (name, ip) = match target {
            Target::Name(name) => (name.to_string(), format!("2001:db8:de::{number:x}")),
            Target::Address(address) => (format!("via-{address}"), address.to_string()),
        };
        let _ = write!(
            hosts,
            "\n[[host]]\nname = {name:?}\nswitch = \"s{}\"\nip = \"{ip}\"\n",
            2 + number % 2
        );
    }
    hosts
}

pub(super) fn network(demo: &Demo) -> Result<Network> {
    let acl = demo.rules.cloned().unwrap_or_else(|| generated_rules(demo.seed));
    let parse = |text: String| {
        let read =
            |name: &str| Ok(if name == "acl" { acl.clone() } else { Source::new(name, MEASURE) });
        Network::parse(&Source::new("the demonstration's network", text), &read)
    };
    let file = rules::file::read(&acl)?;
    let warnings = file.warnings().to_vec();
    let (policy, _) = file.select(demo.list)?;
    let hosts = target_hosts(&policy, &parse(NETWORK.into())?);
    let list = demo.list.map(|list| format!("list = {list:?}")).unwrap_or_default();
    let modules = format!(
        "[[module]]\nname = \"acl\"\nrules = \"acl\"\n{list}\n[[module]]\nname = \"measure\"\nrules = \"measure\"\n"
    );
    let mut network = parse(format!("{NETWORK}{hosts}\n{modules}"))?;
    network.settings.cache.capacity = demo.cache.unwrap_or(network.settings.cache.capacity);
    // The made-up hosts need neither ARP nor DHCP.
    network.warnings = warnings;
    lift_meters(&mut network, &acl);
    Ok(network)
}

/// Which packets a meter drops depends on where each was decided, which no scan can tell. So the
/// meters stay in the rules, with rates that the demonstration cannot reach.
fn lift_meters(network: &mut Network, origin: &Source) {
    let lift = |operation: &Operation| match *operation {
        Operation::Meter(meter) => {
            Operation::Meter(Meter { rate: u32::MAX, burst: u32::MAX, ..meter })
        }
        _ => operation.clone(),
    };
    let rules = network.policy.modules.iter_mut().flat_map(|module| &mut module.rules);
    let mut first = None;
    for rule in rules.filter(|rule| rule.action.program().meters().next().is_some()) {
        let program = rule.action.program().iter().map(lift).collect();
        rule.action = Action::list(program, rule.action.end().clone());
        first.get_or_insert(rule.line);
    }
    network.warnings.extend(first.map(|line| {
        Diagnostic::warning("meters drop nothing here, so that every packet can be checked")
            .at(origin.line_span(line as usize))
            .help("use `detent replay` to see what they drop")
    }));
}

/// Flows from inside random rules of the first module, the nth about 1/n as busy as the first.
pub(super) fn traffic(demo: &Demo, network: &Network, mut send: impl FnMut(Time, &[u8])) {
    let mut random = Rng::with_seed(demo.seed);
    let (rules, anything) = (&network.policy.modules[0].rules, Match::any());
    let mut flow = || {
        let pattern = random.choice(rules).map_or(&anything, |rule| &rule.pattern);
        generate::frame(&generate::key_in(pattern, &mut random), 64)
    };
    let flows: Vec<Vec<u8>> = (0..FLOWS).map(|_| flow()).collect();
    let mut time = Time::SIMULATION_START;
    for _ in 0..demo.packets {
        send(time, &flows[((FLOWS as f64).powf(random.f64()) as usize).clamp(1, FLOWS) - 1]);
        time = time + PACKET_GAP;
    }
}
