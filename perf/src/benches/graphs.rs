//! `forward` and `router`: graphs that FastClick runs too, and work that VPP does too.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use engine::Result;
use rules::generate::Flavour;
use rules::{Action, Field, Key, Module, Rule};
use wire::{Ipv4, ethernet};

use super::{FLOWS, check_output};
use crate::harness::Harness;
use crate::peers::vpp::{NEXT_HOP, SENDER, Script, Vpp, port_address};
use crate::peers::{FastClick, Testpmd};
use crate::workload::{FRAME_LENGTH, Flow, Route, RuleSet, flows, flows_where};
use crate::{Comparison, Report};

const FILTER_RULES: usize = 1000;
const ROUTER: &str = include_str!("../../graphs/router.click");

/// A graph, and what it should make of each frame.
pub(super) struct Work<'a> {
    pub name: String,
    pub graph: &'a Path,
    /// How VPP does the same.
    pub script: Option<Script>,
    pub flows: &'a [Flow],
    pub expected: &'a dyn Fn(&Flow) -> Option<Vec<u8>>,
    /// Clears from a frame that was sent whatever each program may choose for itself.
    pub blank: fn(&mut [u8]),
    /// The `goal` of its ratios to testpmd, to FastClick and to VPP.
    pub goals: [Option<f64>; 3],
}

impl Work<'_> {
    pub fn run(&self, harness: &Harness, report: &mut Report) -> Result<()> {
        let expected: Vec<Vec<u8>> = self.flows.iter().filter_map(self.expected).collect();
        let input = harness.input("flows.pcap", self.flows, expected.len())?;
        let check = |program: &str, mut sent: Vec<Vec<u8>>| {
            sent.iter_mut().for_each(|frame| (self.blank)(frame));
            check_output(program, sent, expected.iter().cloned())
        };
        let graph = self.graph;
        check("Detent", harness.output_of(graph, &[], self.flows)?)?;

        let mut detent = harness.detent(graph, &[], &input)?;
        report.burst("Detent", harness.burst(graph, &[])?);
        let mut peers = Vec::new();
        if let Some(testpmd) = report.peer(Testpmd::find()) {
            peers.push((testpmd.start(harness, &input)?, "testpmd", self.goals[0]));
            report.burst("testpmd", Testpmd::BURST);
        }
        if let Some(click) = report.peer(FastClick::find(harness)) {
            peers.push((click.start(harness, graph, &input)?, "FastClick", self.goals[1]));
            let burst = harness.written_burst(graph, &[])?;
            report.burst("FastClick", burst.unwrap_or(FastClick::BURST));
        }
        if let Some(script) = &self.script
            && let Some(vpp) = report.peer(Vpp::find(harness))
        {
            check("VPP", vpp.output_of(harness, script, self.flows, expected.len())?)?;
            peers.push((vpp.start(harness, script, &input)?, "VPP", self.goals[2]));
            report.burst("VPP", Vpp::BURST);
        }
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

/// Notes what the graph did to each packet, and what VPP did if it ran.
pub(super) fn describe(report: &mut Report, graph: &str, vpp: &str) {
    let ran = report.bursts.contains_key("VPP");
    report.notes.push(if ran { format!("{graph}; VPP {vpp}") } else { graph.into() });
}

fn setting(harness: &Harness, built_in: &str) -> Result<(RuleSet, PathBuf)> {
    let settings = harness.settings;
    let set =
        RuleSet::chosen(&settings.rules, &[Flavour::Acl], FILTER_RULES, settings.seed)?.remove(0);
    Ok((set, settings.graph.clone().map_or_else(|| harness.write("graph.click", built_in), Ok)?))
}

/// Flows that any router sends on: to its Ethernet address, and to no multicast address or own net.
pub(super) fn transit_flows(harness: &Harness, rules: &[Rule], count: usize) -> Result<Vec<Flow>> {
    let is_transit = |key: &Key| {
        let destination = Ipv4Addr::from_bits(key.get(Field::NwDst) as u32);
        !matches!(destination.octets(), [0 | 224.., ..] | [192, 0, 2, _] | [198, 51, 100, _])
    };
    let mut flows = flows_where(rules, count, FRAME_LENGTH, harness.settings.seed, is_transit)?;
    flows.iter_mut().for_each(|flow| flow.frame[..6].copy_from_slice(&port_address(0).0));
    Ok(flows)
}

pub fn forward(harness: &Harness, report: &mut Report) -> Result<()> {
    let (set, graph) = setting(harness, include_str!("../../graphs/forward.click"))?;
    Work {
        name: "forward".into(),
        graph: &graph,
        script: None,
        flows: &flows(&set.module.rules, FLOWS, FRAME_LENGTH, harness.settings.seed)?,
        expected: &|flow| Some(flow.frame.clone()),
        blank: |_| {},
        goals: [Some(0.95), None, None],
    }
    .run(harness, report)
}

pub(super) fn routed(flow: &Flow) -> Option<Vec<u8>> {
    let mut frame = flow.frame.clone();
    let mut ip = Ipv4::checked(&mut frame[ethernet::HEADER..]).ok()?;
    ip.set_ttl(ip.ttl() - 1);
    ip.fill_checksum();
    frame[..ethernet::HEADER].copy_from_slice(&ethernet::header(NEXT_HOP, SENDER, ethernet::IPV4));
    Some(frame)
}

pub fn router(harness: &Harness, report: &mut Report) -> Result<()> {
    let (set, graph) = setting(harness, ROUTER)?;
    let flows = transit_flows(harness, &set.module.rules, FLOWS)?;
    let few = Work {
        name: "router".into(),
        graph: &graph,
        script: Some(Script::router(&Route::FEW)),
        flows: &flows,
        expected: &routed,
        blank: |_| {},
        goals: [None, Some(1.3), None],
    };
    few.run(harness, report)?;
    filter(harness, report, &set, &flows)?;

    let count = if harness.settings.quick { 20_000 } else { 200_000 };
    let routes = Route::many(count, harness.settings.seed);
    let row = |route: &Route| format!("{}/{} {} 0,\n", route.address, route.length, route.gateway);
    let table = format!("RadixIPLookup({}", String::from_iter(routes.iter().map(row)));
    Work {
        name: format!("router, {}k routes", count / 1000),
        graph: &harness.write("routes.click", &ROUTER.replace("RadixIPLookup(", &table))?,
        script: Some(Script::router(&[&Route::FEW, &routes[..]].concat())),
        flows: &transit_flows(harness, &Vec::from_iter(routes.iter().map(Route::rule)), FLOWS)?,
        goals: [None; 3],
        ..few
    }
    .run(harness, report)?;
    describe(
        report,
        "the router checks the IP header and its checksum, finds the route, tests for options and \
         the MTU, lowers the TTL, updates the checksum and writes a fixed Ethernet header",
        "does the same, but also checks the destination MAC, takes the header from the route's \
         neighbour, and counts by route and by interface",
    );
    describe(
        report,
        "IPFilter keeps no state, checks no checksum and changes no byte",
        "has the same rules as a stateless ACL on a layer 2 cross-connect",
    );
    Ok(())
}

fn filter(harness: &Harness, report: &mut Report, set: &RuleSet, flows: &[Flow]) -> Result<()> {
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
        script: Some(Script::access_list(&list)),
        flows,
        expected: &filtered,
        blank: |_| {},
        goals: [None, Some(10.0), None],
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
