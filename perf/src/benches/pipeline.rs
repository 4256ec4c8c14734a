//! `pipeline`: three modules and a tunnel, on one switch and as a DIFANE ingress.

mod stateful;

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use engine::Result;
use rules::classifier::Classifier;
use rules::generate::Flavour;
use rules::{Action, Fate, Policy, Target};
use wire::tunnel::{self, Header};

use super::{FLOWS, check_output};
use crate::harness::{Harness, Input, Process, SINK};
use crate::peers::Testpmd;
use crate::peers::ovs::Ovs;
use crate::report::{figure, median};
use crate::workload::{EGRESSES, FRAME_LENGTH, Flow, RuleSet, egress, flows, for_ipv6};
use crate::{Comparison, Report};

/// Four times what the flow cache holds, so that a flow is forgotten before it comes round again.
const MANY_FLOWS: usize = 131_072;
const FLOW_CACHE: &str = "FlowCache(tcam) ->";
const WAYS: [&str; 2] = ["pipeline, flow cache", "pipeline, passes"];
const VLAN: u16 = 100;
const WARM_UP_LIMIT: Duration = Duration::from_secs(120);

/// A rule set's files for `graphs/pipeline.click`, checked against the linear scan.
pub struct Pipeline {
    pub policy: Policy,
    pub flows: Vec<Flow>,
    pub graph: PathBuf,
    pub rules: PathBuf,
    pub input: Input,
    /// The tunnel's destination and the frame, for each flow that passes.
    expected: Vec<Vec<u8>>,
}

impl Pipeline {
    pub fn prepare(harness: &Harness, set: &RuleSet) -> Result<Self> {
        let flows = flows(&set.module.rules, FLOWS, FRAME_LENGTH, harness.settings.seed)?;
        Self::of(harness, "plain", set.pipeline(), flows)
    }

    /// Its files are called `name`.
    fn of(harness: &Harness, name: &str, policy: Policy, flows: Vec<Flow>) -> Result<Self> {
        let tunnelled = |flow: &Flow| match policy.scan(&flow.key, |_| {}) {
            Fate::Forward(Target::Address(to)) => Some([&to.octets()[..], &flow.frame].concat()),
            _ => None,
        };
        let expected: Vec<Vec<u8>> = flows.iter().filter_map(tunnelled).collect();
        let pipeline = Self {
            graph: harness.write("pipeline.click", fabric::PIPELINE_GRAPH)?,
            rules: harness.write(&format!("{name}.flows"), &rules::file::write_flows(&policy))?,
            input: harness.input(&format!("{name}.pcap"), &flows, expected.len())?,
            policy,
            flows,
            expected,
        };
        pipeline.check(harness, &pipeline.graph).map(|()| pipeline)
    }

    fn check(&self, harness: &Harness, graph: &Path) -> Result<()> {
        let unwrap = |frame: &Vec<u8>| {
            Header::parse(frame).map_or(Vec::new(), |(header, _)| {
                [&header.destination.octets(), &frame[tunnel::OVERHEAD..]].concat()
            })
        };
        let sent = harness.output_of(graph, &self.definitions(), &self.flows)?;
        check_output("Detent", sent.iter().map(unwrap).collect(), self.expected.iter().cloned())
    }

    /// The same flows with a VLAN tag; and the same rules for IPv6, with flows from inside them.
    fn variants(&self, harness: &Harness) -> Result<[Self; 2]> {
        let tagged = self.flows.iter().map(|flow| flow.tagged(VLAN)).collect::<Result<_>>()?;
        let policy = for_ipv6(&self.policy);
        let ipv6 = flows(&policy.modules[0].rules, FLOWS, FRAME_LENGTH, harness.settings.seed)?;
        Ok([
            Self::of(harness, "vlan", self.policy.clone(), tagged)?,
            Self::of(harness, "ipv6", policy, ipv6)?,
        ])
    }

    /// Detent with the flow cache, and on the graph `passes`, which has none.
    fn both_ways(&self, harness: &Harness, passes: &Path) -> Result<[Process; 2]> {
        self.check(harness, passes)?;
        let start = |graph: &Path| harness.detent(graph, &self.definitions(), &self.input);
        Ok([start(&self.graph)?, start(passes)?])
    }

    pub fn variables(&self) -> [(String, String); 1] {
        [("RULES".into(), self.rules.display().to_string())]
    }

    pub fn definitions(&self) -> [String; 1] {
        self.variables().map(|(name, value)| format!("{name}={value}"))
    }

    /// A network of an ingress `s1`, its authority `a1`, and the egress switches behind `s2`. The
    /// ingress has its host on port 1, `s2` on port 2 and `a1` on port 3. Nothing in its cache times out.
    pub fn network(&self, harness: &Harness) -> Result<PathBuf> {
        let mut toml = format!(
            "module = [{{ name = 'pipeline', rules = {:?} }}]\nhost = [{{ name = 'h1', switch = 's1', ip = '192.0.2.1' }}]\n\
             [network]\ncache = 65536\nidle_timeout = 86400\nmax_age = 86400\ncache_messages = 'unsigned'\n\
             [[switch]]\nname = 's1'\n[[switch]]\nname = 's2'\n[[switch]]\nname = 'a1'\nauthority = true\n\
             [[link]]\nbetween = ['s1', 's2']\n[[link]]\nbetween = ['s1', 'a1']\n[[link]]\nbetween = ['a1', 's2']\n",
            self.rules
        );
        for number in 0..EGRESSES {
            let _ = writeln!(
                toml,
                "[[switch]]\nname = 'e{number}'\naddress = '{}'\n[[link]]\nbetween = ['s2', 'e{number}']",
                egress(number)
            );
        }
        harness.write("network.toml", &toml)
    }

    /// The pipeline on traffic in which every packet is a new flow: with the flow cache, and without.
    fn new_flows(&self, harness: &Harness, set: &RuleSet, passes: &Path) -> Result<[Process; 2]> {
        let many = flows(&set.module.rules, MANY_FLOWS, FRAME_LENGTH, harness.settings.seed + 1)?;
        // So many scans would take minutes, and `prepare` has checked the lookups against them.
        let list = &self.policy.modules[0].rules;
        let classifier = Classifier::of(&self.policy.modules[0]);
        let passing = many
            .iter()
            .filter_map(|flow| classifier.lookup(&flow.key))
            .filter(|&rule| list[rule as usize].action == Action::Next)
            .count();
        let input = harness.input("many.pcap", &many, passing)?;
        let start = |graph: &Path| harness.detent(graph, &self.definitions(), &input);
        Ok([start(&self.graph)?, start(passes)?])
    }
}

/// `graphs/difane.click` as an ingress, whose cache a real authority has filled over a memif link.
/// `beyond` is the device of the authority's other link, and `more` is added to the graph of both.
fn warm_ingress(
    harness: &Harness,
    network: &Path,
    input: &Input,
    (beyond, more): (&str, &str),
) -> Result<Process> {
    let graph = harness.write("difane.click", &[fabric::DIFANE_GRAPH, more].concat())?;
    let socket = harness.path("link");
    let _ = std::fs::remove_file(&socket);
    let link = |role: &str| {
        format!("net_memif0,role={role},socket={},socket-abstract=no", socket.display())
    };
    let command = |core: usize, devices: &[&str], settings: [&str; 3]| {
        let definitions: Vec<String> = settings
            .into_iter()
            .map(String::from)
            .chain([format!("NETWORK={}", network.display())])
            .collect();
        harness.detent_command(harness.eal(&[core], devices), &graph, &definitions)
    };
    let [measured, other] = harness.cores;
    let authority = Process::start(
        "The authority",
        command(other, &[&link("server"), beyond], ["SWITCH=a1", "HOSTS=", "FABRIC=1 2"]),
        0.0,
    )?;
    let started = Instant::now();
    while !socket.exists() && started.elapsed() < WARM_UP_LIMIT {
        sleep(Duration::from_millis(10));
    }
    let devices = [&input.device(1), SINK, &link("client")];
    let mut ingress = Process::start(
        "The ingress",
        command(measured, &devices, ["SWITCH=s1", "HOSTS=1", "FABRIC=2 3"]),
        input.passing,
    )?;
    ingress.wait_for(1)?;
    loop {
        let [received, redirected] = [ingress.stats(0)?.ipackets, ingress.stats(2)?.opackets];
        ingress.wait_for(received + input.packets as u64)?;
        // A full link takes no redirects either, so the share that is forwarded must be right.
        let is_forwarding = ingress.is_forwarding(Duration::from_millis(200))?;
        if is_forwarding && ingress.stats(2)?.opackets == redirected {
            break;
        }
        if started.elapsed() > WARM_UP_LIMIT {
            return Err(authority.failure("did not fill the ingress's cache"));
        }
    }
    // The link stays up, so the ingress goes on polling it.
    let authority = authority.warmed_for(Duration::ZERO)?;
    Ok(ingress.warmed()?.with_companion(authority))
}

/// Writes the pipeline's graph without its flow cache, so that every packet makes its passes.
fn graph_of_passes(harness: &Harness) -> Result<PathBuf> {
    let (before, after) = fabric::PIPELINE_GRAPH
        .split_once(FLOW_CACHE)
        .ok_or("graphs/pipeline.click has no FlowCache to leave out")?;
    harness.write("passes.click", &[before, after].concat())
}

fn measure(harness: &Harness, set: &RuleSet, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let (pipeline, graph) = (Pipeline::prepare(harness, set)?, graph_of_passes(harness)?);
    let row = |what: &str, against: &str, ours: &[f64], theirs: &[f64]| {
        Comparison::of(format!("{what}, {}", set.name), against, [ours, theirs], "Mpps")
    };
    report.burst("Detent", harness.burst(&pipeline.graph, &pipeline.variables())?);
    let turn = if settings.quick { settings.turn / 2 } else { settings.turn };
    let [mut cached, mut passes] = pipeline.both_ways(harness, &graph)?;

    // All in one race, so that any two of its rows can be compared.
    let mut others = Vec::new();
    for variant in pipeline.variants(harness)? {
        others.extend(variant.both_ways(harness, &graph)?);
    }
    if let Some(testpmd) = report.peer(Testpmd::find()) {
        others.push(testpmd.start(harness, &pipeline.input)?);
        report.burst("testpmd", Testpmd::BURST);
    }
    let mut all = Vec::from_iter([&mut cached, &mut passes].into_iter().chain(&mut others));
    let rates = harness.race_in_turns_of(turn, &mut all)?;
    drop((passes, others));
    let (plain, variants, limit) = (&rates[..2], &rates[2..6], rates.get(6));
    if let Some(limit) = limit {
        report.add(row(WAYS[0], "testpmd", &plain[0], limit).at_least(0.4));
        report.add(row(WAYS[1], "testpmd", &plain[1], limit));
    }
    for (frames, rates) in ["VLAN", "IPv6"].into_iter().zip(variants.chunks(2)) {
        for ((way, ours), plain) in WAYS.into_iter().zip(rates).zip(plain) {
            report.add(row(&format!("{way}, {frames}"), "untagged IPv4", ours, plain));
        }
    }

    let no_time = || Err("Open vSwitch (--quick has no time to warm it up)".into());
    if let Some(ovs) = report.peer(if settings.quick { no_time() } else { Ovs::find() }) {
        let theirs = ovs.rates(harness, &pipeline.policy, &pipeline.input)?;
        let best = vec![theirs.iter().copied().fold(0.0, f64::max); settings.rounds];
        report.add(row(WAYS[0], "OVS-DPDK", &plain[0], &best).at_least(5.0));
        report.add(row(WAYS[1], "OVS-DPDK", &plain[1], &best));
        report.burst("OVS-DPDK", Ovs::BURST);
        report.notes.push(format!(
            "OVS-DPDK ran unfrozen on {}, and its rows have its best turn; its median was {} Mpps",
            set.name,
            figure(median(&theirs))
        ));
    }

    let mut stateless =
        warm_ingress(harness, &pipeline.network(harness)?, &pipeline.input, (SINK, ""))?;
    let rates = harness.race_in_turns_of(turn, &mut [&mut cached, &mut stateless])?;
    report.burst("the warm ingress", super::SWITCH_BURST);
    report.add(row("warm ingress", "pipeline", &rates[1], &rates[0]).at_least(0.85));
    let rates =
        harness.race_in_turns_of(turn, &mut [&mut stateless, &mut stateful::ingress(harness)?])?;
    drop(stateless);
    report.add(row("stateful ingress", "warm ingress", &rates[1], &rates[0]).at_least(0.7));

    let [mut with, mut without] = pipeline.new_flows(harness, set, &graph)?;
    let rates = harness.race_in_turns_of(turn, &mut [&mut cached, &mut with, &mut without])?;
    report.add(row("all flows new", "pipeline", &rates[1], &rates[0]).at_least(1.0 / 3.0));
    report.add(row("all flows new", "no FlowCache", &rates[1], &rates[2]).at_least(0.9));
    Ok(())
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    for set in RuleSet::chosen(&settings.rules, &[Flavour::Acl], 10_000, settings.seed)? {
        measure(harness, &set, report)?;
    }
    report.notes.extend([
        "with the flow cache no packet makes a pass; with passes the graph has no FlowCache".into(),
        format!("frames have {FRAME_LENGTH} bytes, but those of TCP over IPv6 need 74"),
    ]);
    Ok(())
}
