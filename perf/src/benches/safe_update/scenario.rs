//! The network, the traffic and the series of policies that every method is given.
//!
//! The policy has an access list, then routes. Some of the list's permits are for suspect traffic,
//! which the routes spread over inspecting hosts. Each update blocks a new half of the suspects in the
//! list, and withdraws their detours. So the old list with the new routes lets a suspect through
//! uninspected, which neither policy does.

use std::collections::HashMap;
use std::fmt::Write;

use control::Network;
use control::topology::Topology;
use elements::io::capture::Reader;
use engine::Result;
use fastrand::Rng;
use rules::generate::Flavour;
use rules::space::ether_type;
use rules::{Action, Field, FieldMatch, Match, Module, ModuleId, Policy, Priority, Rule, Target};

use text::Source;

use crate::Settings;
use crate::workload::{self, RuleSet};

const RULES: usize = 250;
const FLOWS: usize = 5000;
const SWITCHES: usize = 12;
const AUTHORITIES: usize = 4;
const HOSTS: usize = 8;
/// The first hosts inspect, each a share of the source ports. Routes lead to the others.
const INSPECTORS: usize = 4;
const CACHE: usize = 1024;
/// One permit in this many is suspect, up to a number that keeps a long list's update an edit.
const SUSPECT_EVERY: usize = 8;
const MOST_SUSPECTS: usize = 48;
/// The traffic repeats after this many packets.
const PACKETS: usize = 200_000;

pub struct Scenario {
    /// What it is made of, in words.
    pub description: String,
    /// With no policy.
    pub network: Network,
    /// Each flow's sender and frame.
    pub flows: Vec<(usize, Vec<u8>)>,
    /// The flow of each packet.
    pub packets: Vec<usize>,
    /// The first policy, and that after each update.
    pub policies: Vec<Policy>,
}

/// The name, the switches and the links of the user's first topology, or of a ring with chords.
fn wiring(settings: &Settings) -> Result<(String, usize, Vec<[usize; 2]>)> {
    let Some(path) = settings.topologies.first() else {
        let ring = (0..SWITCHES).map(|at| [at, (at + 1) % SWITCHES]);
        let chords = (0..SWITCHES / 2).step_by(2).map(|at| [at, at + SWITCHES / 2]);
        return Ok(("a ring with chords".into(), SWITCHES, ring.chain(chords).collect()));
    };
    let topology = Topology::read(&Source::read(path)?)?.largest_component();
    let links = topology.edges.iter().map(|edge| edge.ends).collect();
    Ok((topology.name, topology.nodes.len(), links))
}

/// Authorities are spread evenly, and hosts over the other switches.
fn network(switches: usize, links: &[[usize; 2]], max_latency: f64) -> Result<Network> {
    // Ranges stay where they are, so that all that is measured is the update.
    let mut toml =
        format!("[network]\ncache = {CACHE}\nmax_latency = {max_latency}\nimbalance = 1000\n");
    let is_authority = |at: &usize| at.is_multiple_of(switches.div_ceil(AUTHORITIES));
    for at in 0..switches {
        let _ = writeln!(toml, "[[switch]]\nname = 's{at}'\nauthority = {}", is_authority(&at));
    }
    for [a, b] in links {
        let _ = writeln!(toml, "[[link]]\nbetween = ['s{a}', 's{b}']");
    }
    let mut edge = Vec::from_iter((0..switches).filter(|at| !is_authority(at)));
    edge.extend(edge.is_empty().then_some(0));
    for host in 0..HOSTS {
        let at = edge[host * edge.len() / HOSTS];
        let _ =
            writeln!(toml, "[[host]]\nname = 'h{host}'\nswitch = 's{at}'\nip = '192.0.2.{host}'");
    }
    Network::parse(&Source::new("the benchmark's network", toml), &|path| Source::read(path))
}

/// The policy in which `blocked` of the `suspects` are dropped.
fn policy(list: &Module, suspects: &[usize], blocked: &[usize]) -> Policy {
    let to_host = |host: usize| Action::Forward(Target::Name(format!("h{host}").into()));
    let mut list = list.clone();
    blocked.iter().for_each(|&rule| list.rules[rule].action = Action::Drop);
    let inspected = suspects.iter().filter(|rule| !blocked.contains(rule));
    let detours = inspected.flat_map(|&rule| (0..INSPECTORS).map(move |host| (rule, host)));
    let detours = detours.filter_map(|(rule, host)| {
        let [low, end] = [host, host + 1].map(|share| (share << 16) as u128 / INSPECTORS as u128);
        let ports = Match::any().with(Field::TpSrc, FieldMatch::range(low, end - 1));
        Some(Rule::new(list.rules[rule].pattern.intersect(&ports)?, Priority(2), to_host(host)))
    });
    let ip = Match::any().with(Field::DlType, FieldMatch::exact(ether_type::IPV4.into()));
    let routes = (0..256).map(|first: usize| {
        let side = FieldMatch::prefix(Field::NwDst, (first as u128) << 24, 8);
        let host = INSPECTORS + first % (HOSTS - INSPECTORS);
        Rule::new(ip.clone().with(Field::NwDst, side), Priority(1), to_host(host))
    });
    let rest = Rule::new(Match::any(), Priority(0), to_host(INSPECTORS));
    let routes = Module::new(ModuleId(1), "routes", detours.chain(routes).chain([rest]).collect());
    Policy::new(vec![list, routes])
}

/// The distinct headers of a capture's first packets, and which of them each packet has.
fn captured(path: &std::path::Path) -> Result<(Vec<Vec<u8>>, Vec<usize>)> {
    let (mut reader, mut known) = (Reader::open(path)?.usable_only()?, HashMap::new());
    let (mut frames, mut packets) = (Vec::new(), Vec::new());
    while let Some(record) = reader.next()?.filter(|_| packets.len() < PACKETS) {
        let frame = record.ethernet()?;
        let Ok(key) = rules::Key::parse(&frame, Default::default(), Default::default()) else {
            continue;
        };
        packets.push(*known.entry(key).or_insert_with(|| {
            frames.push(frame.to_vec());
            frames.len() - 1
        }));
    }
    if packets.is_empty() {
        return Err(format!("{} holds no whole packet", path.display()).into());
    }
    Ok((frames, packets))
}

impl Scenario {
    pub fn new(settings: &Settings, updates: usize, max_latency: f64) -> Result<Self> {
        let seed = settings.seed;
        let (set, random) = (settings.rules.first(), &mut Rng::with_seed(seed));
        let generated = || Ok(RuleSet::generated(Flavour::Acl, RULES, seed));
        let set = set.map_or_else(generated, |path| RuleSet::read(path))?;
        let list = set.access_list();
        let (frames, packets) = match &settings.pcap {
            Some(path) => captured(path)?,
            None => {
                let flows = workload::flows(&list.rules, FLOWS, 64, seed)?;
                let packets = workload::with_locality(FLOWS, 0.5, seed).take(PACKETS).collect();
                (flows.into_iter().map(|flow| flow.frame).collect(), packets)
            }
        };
        let permits = (0..list.rules.len()).filter(|&at| list.rules[at].action == Action::Next);
        let mut suspects = Vec::from_iter(permits);
        random.shuffle(&mut suspects);
        suspects.truncate(suspects.len().div_ceil(SUSPECT_EVERY).min(MOST_SUSPECTS));
        let policies = (0..=updates).map(|_| {
            let blocked = Vec::from_iter(suspects.iter().copied().filter(|_| random.bool()));
            policy(&list, &suspects, &blocked)
        });
        let policies = policies.collect();
        let (shape, switches, links) = wiring(settings)?;
        let name = if settings.rules.is_empty() { "a generated list" } else { &set.name };
        Ok(Self {
            description: format!(
                "{switches} switches ({shape}) with caches of {CACHE}; {} access rules ({name}) and \
                 256 routes; {} flows; {updates} updates, each changing about {} permits and their routes",
                list.rules.len(),
                frames.len(),
                suspects.len().div_ceil(2),
            ),
            network: network(switches, &links, max_latency)?,
            flows: frames.into_iter().map(|frame| (random.usize(..HOSTS), frame)).collect(),
            packets,
            policies,
        })
    }
}
