//! `pipeline`: three modules and a tunnel, on one switch and as a DIFANE ingress.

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
use crate::harness::{Contestant, Harness, Input, SINK};
use crate::peers::Testpmd;
use crate::peers::ovs::Ovs;
use crate::workload::{EGRESSES, FRAME_LENGTH, Flow, RuleSet, egress, flows};
use crate::{Comparison, Report};

/// Four times what the flow cache holds, so that a flow is forgotten before it comes round again.
const MANY_FLOWS: usize = 131_072;
const FLOW_CACHE: &str = "FlowCache(tcam) ->";
const WARM_UP_LIMIT: Duration = Duration::from_secs(30);

/// A rule set's files for `graphs/pipeline.click`, checked against the linear scan.
pub struct Pipeline {
    pub policy: Policy,
    pub flows: Vec<Flow>,
    pub graph: PathBuf,
    pub rules: PathBuf,
    pub input: Input,
}

impl Pipeline {
    pub fn prepare(harness: &Harness, set: &RuleSet) -> Result<Self> {
        let (policy, flows) =
            (set.pipeline(), flows(&set.module.rules, FLOWS, FRAME_LENGTH, harness.settings.seed)?);
        let tunnelled = |flow: &Flow| match policy.scan(&flow.key, |_| {}) {
            Fate::Forward(Target::Address(to)) => Some([&to.octets()[..], &flow.frame].concat()),
            _ => None,
        };
        let expected: Vec<Vec<u8>> = flows.iter().filter_map(tunnelled).collect();
        let pipeline = Self {
            graph: harness.write("pipeline.click", fabric::PIPELINE_GRAPH)?,
            rules: harness.write("pipeline.flows", &rules::file::write_flows(&policy))?,
            input: harness.input("flows.pcap", &flows, expected.len())?,
            policy,
            flows,
        };
        let unwrap = |frame: &Vec<u8>| {
            Header::parse(frame).map_or(Vec::new(), |(header, _)| {
                [&header.destination.octets(), &frame[tunnel::OVERHEAD..]].concat()
            })
        };
        let sent = harness.output_of(&pipeline.graph, &pipeline.definitions(), &pipeline.flows)?;
        check_output(sent.iter().map(unwrap).collect(), expected.into_iter()).map(|()| pipeline)
    }

    pub fn definitions(&self) -> [String; 1] {
        [format!("RULES={}", self.rules.display())]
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

    /// `graphs/difane.click` as an ingress, whose cache a real authority has filled over a memif link.
    fn ingress(&self, harness: &Harness) -> Result<Contestant> {
        let (graph, network) =
            (harness.write("difane.click", fabric::DIFANE_GRAPH)?, self.network(harness)?);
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
        let authority = Contestant::start(
            "The authority",
            command(other, &[&link("server"), SINK], ["SWITCH=a1", "HOSTS=", "FABRIC=1 2"]),
            0.0,
        )?;
        let started = Instant::now();
        while !socket.exists() && started.elapsed() < WARM_UP_LIMIT {
            sleep(Duration::from_millis(10));
        }
        let devices = [&self.input.device(1), SINK, &link("client")];
        let mut ingress = Contestant::start(
            "The ingress",
            command(measured, &devices, ["SWITCH=s1", "HOSTS=1", "FABRIC=2 3"]),
            self.input.passing,
        )?;
        ingress.wait_for(1)?;
        let mut redirected = 0;
        loop {
            sleep(Duration::from_millis(200));
            let now = ingress.stats(2)?.opackets;
            if now > 0 && std::mem::replace(&mut redirected, now) == now {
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

    /// The pipeline on traffic in which every packet is a new flow: with the flow cache, and without.
    fn new_flows(&self, harness: &Harness, set: &RuleSet) -> Result<[Contestant; 2]> {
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
        let bare = harness.write("bare.click", &fabric::PIPELINE_GRAPH.replace(FLOW_CACHE, ""))?;
        let start = |graph: &Path| harness.detent(graph, &self.definitions(), &input);
        Ok([start(&self.graph)?, start(&bare)?])
    }
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    for set in RuleSet::chosen(&settings.rules, &[Flavour::Acl], 10_000, settings.seed)? {
        let pipeline = Pipeline::prepare(harness, &set)?;
        let work = |what: &str| format!("{what}, {}", set.name);
        let mut detent =
            harness.detent(&pipeline.graph, &pipeline.definitions(), &pipeline.input)?;
        // One peer at a time, so that their memory need not add up.
        let mut against = |peer: &mut Contestant| harness.race(&mut [&mut detent, peer]);

        if let Some(testpmd) = report.peer(Testpmd::find()) {
            let rates = against(&mut testpmd.start(harness, &pipeline.input)?)?;
            report.add(
                Comparison::of(work("pipeline"), "testpmd", [&rates[0], &rates[1]], "Mpps")
                    .at_least(0.4),
            );
        }
        let ovs = Ovs::find().and_then(|ovs| {
            if settings.quick {
                Err("Open vSwitch (--quick has no time to warm it up)".into())
            } else {
                Ok(ovs)
            }
        });
        if let Some(ovs) = report.peer(ovs) {
            let rates =
                against(&mut ovs.start(harness, &pipeline.policy, &pipeline.input)?.switch)?;
            report.add(
                Comparison::of(work("pipeline"), "OVS-DPDK", [&rates[0], &rates[1]], "Mpps")
                    .at_least(5.0),
            );
        }
        let rates = against(&mut pipeline.ingress(harness)?)?;
        report.add(
            Comparison::of(work("warm ingress"), "pipeline", [&rates[1], &rates[0]], "Mpps")
                .at_least(0.85),
        );

        let [mut with, mut without] = pipeline.new_flows(harness, &set)?;
        let rates = harness.race(&mut [&mut detent, &mut with, &mut without])?;
        report.add(
            Comparison::of(work("all flows new"), "pipeline", [&rates[1], &rates[0]], "Mpps")
                .at_least(1.0 / 3.0),
        );
        report.add(
            Comparison::of(work("all flows new"), "no FlowCache", [&rates[1], &rates[2]], "Mpps")
                .at_least(0.9),
        );
    }
    Ok(())
}
