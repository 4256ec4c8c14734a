//! The soak's network, its traffic, and the changes to its policy.

use std::time::Duration;

use control::Network;
use engine::Result;
use rules::generate::{self, Rng};
use rules::space::{ether_type, protocol};
use rules::{Action, Field, FieldMatch, Key, Match, Module, ModuleId, Policy, Priority, Rule};
use text::Source;

use crate::workload::{FRAME_LENGTH, RuleSet, flows};

/// The established flows.
pub const FLOWS: usize = 256;
/// The ports that a scan probes. Each has a rule of its own, so each needs its own cache rule.
pub const SCAN: usize = 2048;
pub const MAX_AGE: Duration = Duration::from_secs(2);
/// Room for the established flows, but not for a scan.
const CACHE: usize = 768;
const FIRST_PORT: usize = 40_000;
/// The rules of each module that a change rewrites.
const CHURNED: usize = 50;

/// A diamond. What passes the policy goes to a near host or a far one, by its destination.
const WIRING: &str = r#"
switch = [{ name = "s1" }, { name = "a1", authority = true }, { name = "a2", authority = true }, { name = "s2" }]
link = [{ between = ["s1", "a1"] }, { between = ["s1", "a2"] }, { between = ["a1", "s2"] }, { between = ["a2", "s2"] }]
host = [
    { name = "source", switch = "s1", ip = "192.0.2.1" },
    { name = "low", switch = "s1", ip = "192.0.2.2", routes = ["0.0.0.0/1", "::/1"] },
    { name = "high", switch = "s2", ip = "192.0.2.3", routes = ["128.0.0.0/1", "8000::/1"] },
]"#;

pub struct Scenario {
    pub network: Network,
    /// Those of the established flows, then those of the scan.
    pub frames: Vec<Vec<u8>>,
    established: Vec<Key>,
    random: Rng,
}

/// Even ports pass, odd ones are dropped, and other traffic goes on.
fn port_rules() -> Vec<Rule> {
    let udp = Match::any()
        .with(Field::DlType, FieldMatch::exact(ether_type::IPV4.into()))
        .with(Field::NwProto, FieldMatch::exact(protocol::UDP.into()));
    let rule = |port: usize| {
        let action = if port.is_multiple_of(2) { Action::Next } else { Action::Drop };
        Rule::new(
            udp.clone().with(Field::TpDst, FieldMatch::exact(port as u128)),
            Priority(2),
            action,
        )
    };
    let rest = Rule::new(Match::any(), Priority(1), Action::Next);
    (FIRST_PORT..FIRST_PORT + SCAN).map(rule).chain([rest]).collect()
}

impl Scenario {
    pub fn new(set: &RuleSet, seed: u64) -> Result<Self> {
        let settings = format!("network = {{ cache = {CACHE}, max_age = {} }}", MAX_AGE.as_secs());
        let mut network = Network::parse_without_policy(&Source::new("soak", settings + WIRING))?;
        let (ports, acl) = (port_rules(), Module { id: ModuleId(1), ..set.access_list() });
        let (mut random, flows) =
            (Rng::with_seed(seed), flows(&acl.rules, FLOWS, FRAME_LENGTH, seed)?);
        let probe = |rule: &Rule| {
            let within =
                random.choice(&acl.rules).and_then(|it| it.pattern.intersect(&rule.pattern));
            let key = generate::key_in(within.as_ref().unwrap_or(&rule.pattern), &mut random);
            generate::frame(&key, FRAME_LENGTH)
        };
        let established = flows.iter().map(|flow| flow.frame.clone());
        let frames = established.chain(ports[..SCAN].iter().map(probe)).collect();
        let from = network.hosts[0].at;
        let at_ingress = |key: Key| {
            key.with(Field::InSwitch, from.switch.0.into()).with(Field::InPort, from.port.0.into())
        };
        let established = flows.iter().map(|flow| at_ingress(flow.key)).collect();
        network.policy = Policy::new(vec![Module::new(ModuleId(0), "ports", ports), acl]);
        Ok(Self { network, frames, established, random })
    }

    /// Reverses some rules, though none that decides an established flow.
    pub fn churn(&mut self) {
        for module in &mut self.network.policy.modules {
            let in_use: Vec<_> = self.established.iter().map(|key| module.scan(key)).collect();
            for _ in 0..CHURNED {
                let index = self.random.usize(..module.rules.len());
                if !in_use.contains(&Some(index)) {
                    let action = &mut module.rules[index].action;
                    *action = if *action == Action::Drop { Action::Next } else { Action::Drop };
                }
            }
        }
    }
}
