//! `authorities`: how fast one authority takes redirected packets, and how that grows with more.
//!
//! Four authorities would need four cores. So they take turns on one, and the network's rate is
//! modelled as the flows that it set up, over the time for which its busiest authority had work.

use control::{CacheLimits, Network};
use elements::difane::read_network;
use engine::Result;
use rules::generate::Flavour;
use serde_json::json;
use wire::tunnel::{Header, Kind, MAX_HOPS, OVERHEAD, Tag, Template, ether_address};

use super::pipeline::Pipeline;
use crate::harness::{Harness, Input};
use crate::peers::Testpmd;
use crate::report::median;
use crate::testbed::{self, FLOWS, INGRESSES, Testbed, Turn};
use crate::workload::{Flow, RuleSet};
use crate::{Axis, Comparison, Figure, Origin, Report};

const MOST: usize = 4;
const TARGET: f64 = 0.1;

/// The pipeline's flows, as its ingress redirects them.
fn redirected(harness: &Harness, pipeline: &Pipeline, network: &Network) -> Result<Input> {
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
    report.burst("Detent", super::SWITCH_BURST);
    report.burst("testpmd", Testpmd::BURST);
    report.key("redirect_packets_per_second", (median(&rates[0]) * 1e6).round());
    Ok(())
}

/// Millions of flows a second in each round, if each authority had a core.
fn modelled(turns: &[Turn]) -> Vec<f64> {
    turns.iter().map(|turn| turn.flows as f64 / turn.busiest / 1e6).collect()
}

/// The turns of networks with one authority and with more, whose caches have this size.
fn race(harness: &Harness, networks: &mut [Network], cache: usize) -> Result<Vec<Vec<Turn>>> {
    let settings = harness.settings;
    networks.iter_mut().for_each(|network| network.settings.cache.capacity = cache);
    testbed::on_data_core(harness, |pool| {
        let testbeds = networks.iter().map(|network| Testbed::difane(network, pool));
        let (mut testbeds, mut turns) =
            (testbeds.collect::<Result<Vec<_>>>()?, vec![Vec::new(); MOST]);
        // The first round is for warming up.
        for round in 0..=if settings.quick { settings.rounds.min(3) } else { settings.rounds } {
            testbed::place_agents(&harness.cores[1..]);
            for (testbed, turns) in testbeds.iter_mut().zip(&mut turns) {
                turns.extend(Some(testbed.turn(INGRESSES, settings.turn)?).filter(|_| round > 0));
            }
        }
        Ok(turns)
    })
}

pub(super) fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    redirect_path(harness, report)?;
    let network = |count| read_network(&testbed::write_network(harness, count)?);
    let mut networks = (1..=MOST).map(network).collect::<Result<Vec<_>>>()?;
    let method = format!(
        "Modelled: the flows set up, over the measured busy time of the busiest authority, as if \
         each had a core and the ingresses kept up. There is a rule for each of {FLOWS} flows."
    );
    report.notes.push(method.clone());
    let (x, y) = (
        Axis::linear("Authority switches"),
        Axis::linear("Million flows a second").higher_is_better(),
    );
    let mut figure = Figure::new("Throughput with more authorities", x, y).caption(method);
    let usual = CacheLimits::default().capacity;
    for (key, name, cache) in [("authorities", "caching", usual), ("uncached", "caching off", 0)] {
        let (turns, mut rows, mut points) = (race(harness, &mut networks, cache)?, vec![], vec![]);
        for (own, count) in turns.iter().zip(1u8..) {
            let (rates, total) = (modelled(own), |of: fn(&Turn) -> u64| own.iter().map(of).sum());
            let [served, shed, lost]: [u64; 3] =
                [total(|turn| turn.triggers), total(|turn| turn.shed), total(|turn| turn.lost)];
            points.push((count.into(), median(&rates)));
            rows.push(json!({
                "authorities": count,
                "modelled": true,
                "flows_per_second": (median(&rates) * 1e6).round(),
                "triggers_served": served,
                "triggers_shed": shed,
                "lost": lost,
            }));
            if count > 1 {
                let (work, both) = (
                    format!("{count} authorities, {name}, modelled"),
                    [&rates[..], &modelled(&turns[0])],
                );
                report.add(Comparison::of(work, "one", both, "million flows a second"));
            }
            if served + shed + lost > 0 {
                report.notes.push(format!(
                    "with {count}, {name}: {served} triggers served, {shed} shed, {lost} packets lost"
                ));
            }
        }
        report.key(key, rows);
        figure = figure.with(format!("Detent, {name}"), Origin::Modelled, points);
    }
    report.notes.push("the paper: linear, from 0.8 to over 3 million flows a second".into());
    report.figures.push(figure.with("DIFANE", Origin::Paper, [(1.0, 0.8), (4.0, 3.0)]));
    Ok(())
}
