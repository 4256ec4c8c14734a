//! `forward` and `router`: graphs that FastClick runs too.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use engine::Result;
use rules::generate::Flavour;
use rules::{Action, Field, Module, Rule};
use wire::{EtherAddr, Ipv4, ethernet};

use super::{FLOWS, check_output};
use crate::harness::Harness;
use crate::peers::{FastClick, Testpmd};
use crate::workload::{FRAME_LENGTH, Flow, RuleSet, flows};
use crate::{Comparison, Report};

const FILTER_RULES: usize = 1000;

/// A graph, and what it should make of each frame.
struct Work<'a> {
    name: String,
    graph: &'a Path,
    flows: &'a [Flow],
    expected: &'a dyn Fn(&Flow) -> Option<Vec<u8>>,
    /// The `goal` of its ratios to testpmd and to FastClick.
    goals: [Option<f64>; 2],
}

impl Work<'_> {
    fn run(&self, harness: &Harness, report: &mut Report) -> Result<()> {
        let expected: Vec<Vec<u8>> = self.flows.iter().filter_map(self.expected).collect();
        let input = harness.input("flows.pcap", self.flows, expected.len())?;
        check_output(harness.output_of(self.graph, &[], self.flows)?, expected.into_iter())?;

        let mut detent = harness.detent(self.graph, &[], &input)?;
        let testpmd =
            report.peer(Testpmd::find()).map(|peer| peer.start(harness, &input)).transpose()?;
        let fastclick = report
            .peer(FastClick::find(harness))
            .map(|peer| peer.start(harness, self.graph, &input))
            .transpose()?;
        let graph = self.graph;
        report.burst("Detent", harness.burst(graph, &[])?);
        if testpmd.is_some() {
            report.burst("testpmd", Testpmd::BURST);
        }
        if fastclick.is_some() {
            report
                .burst("FastClick", harness.written_burst(graph, &[])?.unwrap_or(FastClick::BURST));
        }
        let peers = [testpmd, fastclick].into_iter().zip(["testpmd", "FastClick"]).zip(self.goals);
        let mut peers: Vec<_> =
            peers.filter_map(|((peer, name), goal)| Some((peer?, name, goal))).collect();
        let rates = harness.race(
            &mut std::iter::once(&mut detent)
                .chain(peers.iter_mut().map(|peer| &mut peer.0))
                .collect::<Vec<_>>(),
        )?;
        for ((_, name, goal), theirs) in peers.iter().zip(&rates[1..]) {
            let result = Comparison::of(&self.name, *name, [&rates[0], theirs], "Mpps");
            report.add(if let Some(goal) = goal { result.at_least(*goal) } else { result });
        }
        report.alone(&self.name, &rates);
        Ok(())
    }
}

fn setting(harness: &Harness, built_in: &str) -> Result<(RuleSet, Vec<Flow>, PathBuf)> {
    let settings = harness.settings;
    let set =
        RuleSet::chosen(&settings.rules, &[Flavour::Acl], FILTER_RULES, settings.seed)?.remove(0);
    let flows = flows(&set.module.rules, FLOWS, FRAME_LENGTH, settings.seed)?;
    Ok((
        set,
        flows,
        settings.graph.clone().map_or_else(|| harness.write("graph.click", built_in), Ok)?,
    ))
}

pub fn forward(harness: &Harness, report: &mut Report) -> Result<()> {
    let (_, flows, graph) = setting(harness, include_str!("../../graphs/forward.click"))?;
    Work {
        name: "forward".into(),
        graph: &graph,
        flows: &flows,
        expected: &|flow| Some(flow.frame.clone()),
        goals: [Some(0.95), None],
    }
    .run(harness, report)
}

fn routed(flow: &Flow) -> Option<Vec<u8>> {
    let mut frame = flow.frame.clone();
    let mut ip = Ipv4::checked(&mut frame[ethernet::HEADER..])
        .ok()
        .filter(|ip| ip.destination() != Ipv4Addr::new(192, 0, 2, 1))?;
    ip.set_ttl(ip.ttl() - 1);
    ip.fill_checksum();
    frame[..ethernet::HEADER].copy_from_slice(&ethernet::header(
        EtherAddr([2, 0, 0, 0, 1, 2]),
        EtherAddr([2, 0, 0, 0, 1, 1]),
        ethernet::IPV4,
    ));
    Some(frame)
}

pub fn router(harness: &Harness, report: &mut Report) -> Result<()> {
    let (set, flows, graph) = setting(harness, include_str!("../../graphs/router.click"))?;
    Work {
        name: "router".into(),
        graph: &graph,
        flows: &flows,
        expected: &routed,
        goals: [None, Some(1.3)],
    }
    .run(harness, report)?;

    // Click's port tests hold only for TCP and UDP, where a rule file gives other packets port 0.
    let list = set.access_list();
    let lacks_ports = |flow: &Flow| ![6, 17].contains(&flow.key.get(Field::NwProto));
    let winner = |flow: &Flow| {
        list.rules.iter().find(|rule| {
            rule.pattern.matches(&flow.key) && !(lacks_ports(flow) && tests_ports(rule))
        })
    };
    let filtered = |flow: &Flow| {
        winner(flow).filter(|rule| rule.action == Action::Next).map(|_| flow.frame.clone())
    };
    let graph = harness.write("filter.click", &filter_graph(&list)?)?;
    Work {
        name: format!("IPFilter, {}", set.name),
        graph: &graph,
        flows: &flows,
        expected: &filtered,
        goals: [None, Some(10.0)],
    }
    .run(harness, report)
}

fn tests_ports(rule: &Rule) -> bool {
    rule.pattern.constrains(Field::TpSrc) || rule.pattern.constrains(Field::TpDst)
}

fn filter_graph(list: &Module) -> Result<String> {
    let clause = |rule: &Rule| {
        let mut tests = Vec::new();
        for (field, side) in rule.pattern.iter() {
            let end = if matches!(field, Field::NwSrc | Field::TpSrc) { "src" } else { "dst" };
            match (field, side.as_exact(), side.prefix_len(field)) {
                (Field::DlType, Some(0x0800), _) => {}
                (Field::NwProto, Some(number), _) => tests.push(format!("ip proto {number}")),
                (Field::NwSrc | Field::NwDst, _, Some(length)) => tests
                    .push(format!("{end} net {}/{length}", Ipv4Addr::from_bits(side.low as u32))),
                (Field::TpSrc | Field::TpDst, Some(port), _) => {
                    tests.push(format!("{end} port {port}"))
                }
                (Field::TpSrc | Field::TpDst, ..) if side.is_range() => {
                    tests.extend((side.low > 0).then(|| format!("{end} port >= {}", side.low)));
                    tests.extend(
                        (side.high < field.max()).then(|| format!("{end} port <= {}", side.high)),
                    );
                }
                _ => {
                    return Err(format!(
                        "the IPFilter benchmark takes ClassBench's IPv4 rules, not this {}",
                        field.name()
                    ));
                }
            }
        }
        let verdict = if rule.action == Action::Next { "allow" } else { "deny" };
        Ok(format!(
            "{verdict} {}",
            if tests.is_empty() { "all".into() } else { tests.join(" && ") }
        ))
    };
    let clauses = list.rules.iter().map(clause).collect::<Result<Vec<_>, _>>()?;
    Ok(format!(
        "FromDPDKDevice(0) -> MarkMACHeader -> MarkIPHeader(14) -> IPFilter(\n{}\n) -> ToDPDKDevice(1);\n",
        clauses.join(",\n")
    ))
}
