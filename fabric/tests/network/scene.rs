//! Networks, policies and packets for the tests.

use std::fmt::Write;

use control::Network;
use detent_fabric::{Fabric, Options, Oracle};
use fastrand::Rng;
use rules::generate::{dense_key, dense_policy, frame};
use rules::{Action, Field, Key, Policy, Target};
use text::Source;

pub const DIAMOND: &str = include_str!("../../../graphs/diamond.toml");

/// A network file, with one rule file for any module that names one.
pub fn parse(toml: &str, flows: &str) -> Network {
    Network::parse(&Source::new("net.toml", toml), &|name| Ok(Source::new(name, flows)))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// The diamond with these settings, and these rules in place of its own.
pub fn diamond(settings: &str, flows: &str) -> Network {
    let wiring = DIAMOND.split("[[service]]").next().unwrap();
    parse(
        &format!(
            "[network]\n{settings}\n{wiring}[[module]]\nname = \"acl\"\nrules = \"acl.flows\""
        ),
        flows,
    )
}

pub fn start(network: &Network) -> Fabric {
    Fabric::start(network.clone(), Options::default()).unwrap()
}

/// A TCP packet for the diamond's second host.
pub fn tcp(source_port: u16, destination_port: u16) -> Vec<u8> {
    let fields = [
        (Field::DlType, 0x800),
        (Field::NwProto, 6),
        (Field::NwSrc, 0xc000_0201),
        (Field::NwDst, 0xc000_0202),
    ];
    let key = fields.into_iter().fold(Key::default(), |key, (field, value)| key.with(field, value));
    frame(
        &key.with(Field::TpSrc, source_port.into()).with(Field::TpDst, destination_port.into()),
        64,
    )
}

/// Sends from the first host, and says whether anything arrived anywhere.
pub fn arrives(fabric: &mut Fabric, frame: &[u8]) -> bool {
    fabric.send(0, frame);
    fabric.settle();
    !fabric.take_deliveries().is_empty()
}

pub const HOSTS: usize = 4;

/// A ring of switches with a chord, and hosts whose addresses random keys often have. Hosts are on
/// the first three switches. Each later switch is an authority if `authorities` has its bit.
pub fn ring(switches: usize, authorities: u32, settings: &str, random: &mut Rng) -> Network {
    let mut toml = format!("[network]\n{settings}\n");
    for switch in 0..switches {
        let _ = writeln!(
            toml,
            "[[switch]]\nname = \"s{switch}\"\nauthority = {}",
            authorities >> switch & 1 == 1
        );
        let _ = writeln!(
            toml,
            "[[link]]\nbetween = [\"s{switch}\", \"s{}\"]\ncost = {}",
            (switch + 1) % switches,
            random.u32(1..4)
        );
    }
    toml += "[[link]]\nbetween = [\"s0\", \"s2\"]\n";
    for host in 0..HOSTS {
        let routes = if host == 0 { "routes = [\"10.0.0.4/31\", \"2001:db8::/64\"]" } else { "" };
        let _ = writeln!(
            toml,
            "[[host]]\nname = \"h{host}\"\nswitch = \"s{}\"\nip = \"10.0.0.{host}\"\n{routes}",
            host % 3
        );
    }
    let mut network = parse(&toml, "");
    network.policy = policy(random);
    network
}

/// Up to 14 modules of overlapping rules over all fields, with every kind of action and target.
pub fn policy(random: &mut Rng) -> Policy {
    let modules = if random.u8(..8) == 0 { 14 } else { 3 };
    let mut policy = dense_policy(random, modules, 60 / modules);
    for module in &mut policy.modules {
        for rule in module.rules.iter_mut().filter(|rule| matches!(rule.action, Action::Output(_)))
        {
            let target = match random.u8(..8) {
                0..=2 => Target::Name(format!("h{}", random.usize(..HOSTS)).into()),
                3 => Target::Name(format!("s{}", random.usize(..3)).into()),
                4 => Target::Address([198, 18, 0, random.u8(1..4)].into()),
                5 => Target::Address([10, 0, 0, random.u8(..6)].into()),
                _ => continue,
            };
            rule.action = Action::Forward(target);
        }
        if modules > 3 {
            module.rules.retain(|rule| rule.action == Action::Next);
            module.rules.push(rules::Rule::new(
                rules::Match::any(),
                rules::Priority(0),
                Action::Next,
            ));
        }
    }
    policy
}

/// Senders and frames of many lengths, a few of them cut short.
pub fn flows(count: usize, random: &mut Rng) -> Vec<(usize, Vec<u8>)> {
    let flow = |_| {
        let length = [0, 64, 200, 1514, 3000][random.usize(..5)];
        let mut bytes = frame(&dense_key(random), length);
        if random.u8(..20) == 0 {
            bytes.truncate(random.usize(..bytes.len()));
        }
        (random.usize(..HOSTS), bytes)
    };
    (0..count).map(flow).collect()
}

/// Sends a burst, and checks that exactly the scan's frames arrive at the scan's hosts.
#[track_caller]
pub fn check_burst(
    fabric: &mut Fabric,
    oracle: &mut Oracle,
    burst: &[&(usize, Vec<u8>)],
    context: &str,
) {
    check_burst_with(fabric, oracle, burst, &mut (), context);
}

/// As [`check_burst`], for a graph whose own elements `hooks` stand for.
#[track_caller]
pub fn check_burst_with(
    fabric: &mut Fabric,
    oracle: &mut Oracle,
    burst: &[&(usize, Vec<u8>)],
    hooks: &mut impl rules::scan::Hooks,
    context: &str,
) {
    let mut expected = Vec::new();
    for (host, frame) in burst {
        fabric.send(*host, frame);
        expected.extend(oracle.examine(*host, frame, hooks).deliveries);
    }
    fabric.settle();
    let mut arrived: Vec<_> = fabric
        .take_deliveries()
        .into_iter()
        .map(|delivery| (delivery.host, delivery.frame))
        .collect();
    expected.sort();
    arrived.sort();
    assert!(
        arrived == expected,
        "{context}: {} packets arrived and {} should have: {:?}",
        arrived.len(),
        expected.len(),
        fabric.report()
    );
}

/// Up to `most` of the flows, the earlier ones more often.
pub fn burst<'a>(
    flows: &'a [(usize, Vec<u8>)],
    most: usize,
    random: &mut Rng,
) -> Vec<&'a (usize, Vec<u8>)> {
    (0..random.usize(1..=most))
        .map(|_| &flows[(random.f64().powi(2) * flows.len() as f64) as usize])
        .collect()
}
