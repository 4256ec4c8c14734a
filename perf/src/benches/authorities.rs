//! `authorities`: how fast one authority takes redirected packets, and how that grows with more.
//!
//! Four authorities would need four cores. So they take turns on one, and the network's rate is
//! modelled as the flows that it set up, over the time for which its busiest authority had work.

use elements::difane::read_network;
use engine::Result;
use rules::generate::Flavour;
use serde_json::json;
use wire::tunnel::{Header, Kind, MAX_HOPS, OVERHEAD, Tag, Template, ether_address};

use super::pipeline::Pipeline;
use crate::bed::{self, Bed, FLOWS, INGRESSES, Turn};
use crate::harness::{Harness, Input};
use crate::peers::Testpmd;
use crate::report::median;
use crate::workload::{Flow, RuleSet};
use crate::{Axis, Comparison, Figure, Origin, Report};

const MOST: usize = 4;
const TARGET: f64 = 0.1;

/// The pipeline's flows, as its ingress redirects them.
fn redirected(harness: &Harness, pipeline: &Pipeline, network: &control::Network) -> Result<Input> {
    let address = |name| network.find_switch(name).map(|id| network.switch(id).address);
    let (source, destination) = (address("s1")?, address("a1")?);
    let template = Template::new(Kind::Redirect, ether_address(source), ether_address(destination));
    let tag = Tag { kind: Kind::Redirect, module: 0, port: 1, version: 1 };
    let wrap = |(flow, hash): (&Flow, u16)| {
        let mut outer = [0; OVERHEAD];
        let header = Header { source, destination, hops_left: MAX_HOPS, hash, tag };
        template.write(&mut outer, &header, flow.frame.len() as u16);
        Flow { key: flow.key, frame: [&outer[..], &flow.frame].concat() }
    };
    let flows = Vec::from_iter(pipeline.flows.iter().zip(0..).map(wrap));
    let input = harness.input("redirected.pcap", &flows, 0)?;
    Ok(Input { passing: pipeline.input.passing, ..input })
}

/// One authority's whole path, from tunnel to tunnel, with its cache manager on the other core.
fn redirect_path(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let testpmd = match settings.glance {
        true => Err("testpmd (a glance has no time to start it)".into()),
        false => Testpmd::find(),
    };
    let Some(testpmd) = report.peer(testpmd) else { return Ok(()) };
    let set = RuleSet::chosen(&settings.rules, &[Flavour::Acl], 10_000, settings.seed)?.remove(0);
    let pipeline = Pipeline::prepare(harness, &set)?;
    let file = pipeline.network(harness)?;
    let input = redirected(harness, &pipeline, &read_network(&file)?)?;
    let graph = harness.write("difane.click", fabric::DIFANE_GRAPH)?;
    let definitions = ["SWITCH=a1", "HOSTS=", "FABRIC=1 2", &format!("NETWORK={}", file.display())];
    let mut authority = harness.detent(&graph, &definitions.map(String::from), &input)?;
    let rates = harness.race(&mut [&mut authority, &mut testpmd.start(harness, &input)?])?;
    let work = format!("one authority's redirect path, {}", set.name);
    report.add(Comparison::of(work, "testpmd", [&rates[0], &rates[1]], "Mpps").at_least(TARGET));
    report.key("redirect_packets_per_second", (median(&rates[0]) * 1e6).round());
    Ok(())
}

/// Millions of flows a second in each round, if each authority had a core.
fn modelled(turns: &[Turn]) -> Vec<f64> {
    turns.iter().map(|turn| turn.flows as f64 / turn.busiest / 1e6).collect()
}

pub(super) fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    redirect_path(harness, report)?;
    let settings = harness.settings;
    let turns = bed::on_data_core(harness, |pool| {
        let start = |count| Bed::difane(&read_network(&bed::write_network(harness, count)?)?, pool);
        let mut beds = (1..=MOST).map(start).collect::<Result<Vec<_>>>()?;
        let mut turns = vec![Vec::new(); MOST];
        // The first round is for warming up.
        for round in 0..=settings.rounds {
            bed::place_agents(&harness.cores[1..]);
            for (bed, turns) in beds.iter_mut().zip(&mut turns) {
                turns.extend(Some(bed.turn(INGRESSES, settings.turn)?).filter(|_| round > 0));
            }
        }
        Ok(turns)
    })?;
    let rates = Vec::from_iter(turns.iter().map(|turns| modelled(turns)));
    for (more, count) in rates[1..].iter().zip(2..) {
        let work = format!("{count} authorities, modelled");
        report.add(Comparison::of(work, "one", [more, &rates[0]], "million flows a second"));
    }
    let row = |((turns, rates), count): ((&Vec<Turn>, &Vec<f64>), usize)| {
        let total = |of: fn(&Turn) -> u64| turns.iter().map(of).sum::<u64>();
        json!({
            "authorities": count,
            "modelled": true,
            "flows_per_second": (median(rates) * 1e6).round(),
            "triggers_served": total(|turn| turn.triggers),
            "triggers_shed": total(|turn| turn.shed),
            "lost": total(|turn| turn.lost),
        })
    };
    report.key("authorities", Vec::from_iter(turns.iter().zip(&rates).zip(1..).map(row)));
    let total = |of: fn(&Turn) -> u64| turns.iter().flatten().map(of).sum::<u64>();
    let method = format!(
        "Modelled: the flows set up, over the measured busy time of the busiest authority, as if \
         each had a core and the ingresses kept up. One rule for each of {FLOWS} flows. The cache \
         managers shared one core, served {} triggers and shed {}; {} packets were lost.",
        total(|turn| turn.triggers),
        total(|turn| turn.shed),
        total(|turn| turn.lost),
    );
    report.notes.push(method.clone());
    report.notes.push("the paper: linear, from 0.8 to over 3 million flows a second".into());
    let (x, y) = (Axis::linear("Authority switches"), Axis::linear("Million flows a second"));
    let points = rates.iter().zip(1..).map(|(rates, count)| (f64::from(count), median(rates)));
    let figure = Figure::new("Throughput with more authorities", x, y).caption(method);
    let figure = figure.with("Detent", Origin::Modelled, points);
    report.figures.push(figure.with("DIFANE", Origin::Paper, [(1.0, 0.8), (4.0, 3.0)]));
    Ok(())
}
