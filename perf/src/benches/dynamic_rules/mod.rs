//! `dynamic-rules`: hosts that change port, followed by the controller or by the switch itself.
//!
//! `moves` runs the in-process network under virtual time, with the paper's distance and controller.
//! There a switch's own work takes no time, so `stopwatch` times that on a real clock.

mod moves;
mod stopwatch;

use std::fmt::Write;
use std::time::Duration;

use control::Network;
use engine::Result;
use fabric::{Fabric, Options};
use hdrhistogram::Histogram;
use rules::dynamic::Realisation;
use rules::{Field, Key, SwitchId};
use serde_json::{Map, Value, json};
use text::Source;

use self::moves::Outcome;
use crate::harness::Harness;
use crate::{Axis, Comparison, Figure, Origin, Report};

const PHONES: usize = 16;
/// Each phone has this many ports to itself; the paper's example has three.
const PORTS: usize = 3;
/// The server's position among the hosts. A phone is followed there by its spare sockets.
const SERVER: usize = PHONES * PORTS;
/// Moves a second. The first is for the headline.
const RATES: [f64; 4] = [50.0, 100.0, 200.0, 300.0];

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// The controller hears of each move, and sends new rules.
    Static,
    /// The switch changes its rules, and reports that.
    Dynamic,
    /// The same, with no report.
    Unreported,
}

const MODES: [(Mode, &str); 3] =
    [(Mode::Static, "static"), (Mode::Dynamic, "dynamic"), (Mode::Unreported, "unreported")];

/// The network file of one switch, and its file of dynamic rules, `mobility.flows`.
fn files(mode: Mode, realisation: Realisation) -> [String; 2] {
    let mut network = "network.cache_messages = 'unsigned'\n[[switch]]\nname = 's1'\n".to_owned();
    let mut rules = String::new();
    for host in 0..=SERVER {
        let (port, is_phone) = (host + 1, host % PORTS == 0 && host != SERVER);
        let mobile = is_phone && mode == Mode::Static;
        let _ = writeln!(
            network,
            "[[host]]\nname = 'h{host}'\nswitch = 's1'\nip = '10.0.0.{port}'\nmobile = {mobile}"
        );
        if is_phone {
            let (last, report) = (host + PORTS, if mode == Mode::Dynamic { ",report" } else { "" });
            let _ = writeln!(
                rules,
                "name=up{host},nw_src=10.0.0.{port},reconfigurable(in_port={port}),\
                 allow(in_port={port}-{last}),actions=next,reconfigure(update{report})\n\
                 parent=up{host},table=egress,nw_dst=10.0.0.{port},actions=output:$in_port"
            );
        }
    }
    if mode != Mode::Static {
        let name = realisation.name();
        let _ = writeln!(
            network,
            "[[dynamic]]\nswitch = 's1'\nrules = 'mobility.flows'\nrealisation = '{name}'"
        );
    }
    [network, rules]
}

fn network(mode: Mode, realisation: Realisation) -> Result<Network> {
    let [network, rules] = files(mode, realisation);
    Network::parse(&Source::new("mobility.toml", network), &|name| Ok(Source::new(name, &rules)))
}

/// A packet between the hosts at these positions.
fn packet(from: usize, to: usize) -> Vec<u8> {
    let [from, to] = [from, to].map(|host| 0x0a00_0001 + host as u128);
    let key = Key::default().with(Field::NwSrc, from).with(Field::NwDst, to);
    rules::generate::frame(&key.with(Field::NwProto, 17), 64)
}

fn histogram(times: &[Duration]) -> Histogram<u64> {
    let mut histogram = Histogram::new(3).expect("three digits are possible");
    times.iter().for_each(|time| _ = histogram.record(time.as_nanos() as u64));
    histogram
}

fn mean_milliseconds(times: &[Duration]) -> f64 {
    times.iter().sum::<Duration>().as_secs_f64() * 1e3 / times.len() as f64
}

fn by_mode<T: Into<Value>>(values: [T; 3]) -> Map<String, Value> {
    MODES.iter().zip(values).map(|((_, name), value)| ((*name).into(), value.into())).collect()
}

fn entries(report: &mut Report) -> Result<()> {
    // The paper's static rules: one for the way up, and one for each port on the way down.
    let preconfigured = (1 + PORTS) as f64;
    let mut all = vec![("static", preconfigured)];
    for realisation in Realisation::ALL {
        let fabric = Fabric::start(network(Mode::Dynamic, realisation)?, Options::default())?;
        let each = fabric.agent(SwitchId(1)).dynamic_counts().entries as f64 / PHONES as f64;
        fabric.finish()?;
        let work = format!("table entries a host, {}", realisation.name());
        report.add(
            Comparison::of(work, "a rule for each port", [&[each], &[preconfigured]], "entries")
                .lower_is_better(),
        );
        all.push((realisation.name(), each));
    }
    let names = Vec::from_iter(all.iter().map(|it| it.0));
    let ours = all.iter().enumerate().skip(1).map(|(at, it)| (at as f64, it.1));
    report.figures.push(
        Figure::bars("Dynamic rules: table entries", &names, Axis::linear("entries a host").lower_is_better())
            .caption(
                "A host with three ports. Static rules are the paper's count: one for the way up, and one for \
                 each port. Detent's dynamic rules come on top of the policy's own routes.",
            )
            .with("Detent", Origin::Measured, ours)
            .with("paper", Origin::Paper, [(0.0, 4.0), (1.0, 3.0), (2.0, 4.0), (3.0, 2.0)]),
    );
    report.key("table_entries", Map::from_iter(all.into_iter().map(|(k, v)| (k.into(), v.into()))));
    Ok(())
}

fn plot(runs: &[[Outcome; 3]], own_time: f64, count: usize, report: &mut Report) {
    let method = format!(
        "{PHONES} hosts on one switch make {count} moves, at random times. A message takes {} ms each way, and \
         the controller {} ms for each that it receives: the paper's times for a packet-in. A whole configuration is one message.",
        moves::COSTS.latency.as_secs_f64() * 1e3,
        moves::COSTS.service.as_secs_f64() * 1e3,
    );
    let series = |mode: usize, value: &dyn Fn(&Outcome) -> f64| {
        Vec::from_iter(RATES.into_iter().zip(runs.iter().map(|run| value(&run[mode]))))
    };
    let lines = |title: &str, y: &str| {
        Figure::new(title, Axis::linear("moves a second"), Axis::linear(y).lower_is_better())
            .caption(&method)
    };
    let messages =
        runs[0].iter().zip(0..).map(|(it, at)| (at.into(), it.messages as f64 / count as f64));
    let queue = lines("Dynamic rules: the controller's queue", "mean messages at the controller");
    report.figures.extend([
        Figure::bars(
            "Dynamic rules: control messages",
            &MODES.map(|it| it.1),
            Axis::linear("messages a move").lower_is_better(),
        )
        .caption(&method)
        .with("Detent", Origin::Simulated, messages)
        .with("paper", Origin::Paper, [(0.0, 3.0), (1.0, 1.0), (2.0, 0.0)]),
        MODES.iter().enumerate().fold(queue, |figure, (mode, (_, name))| {
            figure.with(*name, Origin::Simulated, series(mode, &|it| it.queue))
        }),
        lines("Dynamic rules: reaction time", "mean ms until return traffic follows")
            .with("static", Origin::Simulated, series(0, &|it| mean_milliseconds(&it.reactions)))
            .with(
                "dynamic",
                Origin::Modelled,
                series(1, &|it| mean_milliseconds(&it.reactions) + own_time),
            ),
    ]);
    report.notes.push(method);
    report.notes.push(
        "the static reaction is simulated, and leaves out the switch's own time; the dynamic one is timed"
            .into(),
    );
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let (count, timed) = if settings.quick { (100, 50) } else { (2000, 400) };
    let (count, timed) = if settings.glance { (20, 10) } else { (count, timed) };
    let mut runs = Vec::new();
    for rate in RATES {
        let [a, b, c] = MODES.map(|(mode, _)| moves::run(mode, rate, count, settings.seed));
        runs.push([a?, b?, c?]);
    }
    let own_times = stopwatch::run(timed, settings.seed)?;
    let ([fixed, dynamic, _], own_time) = (&runs[0], mean_milliseconds(&own_times));
    let mut reactions = runs[0].each_ref().map(|it| mean_milliseconds(&it.reactions));
    reactions[1..].iter_mut().for_each(|time| *time += own_time);

    let compare = |work: &str, ours: f64, theirs: f64, unit| {
        Comparison::of(work, "static rules", [&[ours], &[theirs]], unit).lower_is_better()
    };
    let [ours, theirs] = [dynamic, fixed].map(|it| it.messages as f64);
    report.add(compare("control messages, reporting on", ours, theirs, "messages"));
    report.add(compare("controller queue, reporting on", dynamic.queue, fixed.queue, "messages"));
    report.add(compare("reaction time", reactions[1], reactions[0], "ms"));
    report.key("moves", count);
    report.key("control_messages", by_mode(runs[0].each_ref().map(|it| it.messages)));
    report.key("message_saving", json!(1.0 - ours / theirs));
    report.key("controller_queue", by_mode(runs[0].each_ref().map(|it| it.queue)));
    report.key("reaction_ms", by_mode(reactions));
    report
        .latencies
        .push(("reaction to a move, static rules (simulated)".into(), histogram(&fixed.reactions)));
    report.latencies.push(("reaction to a move, dynamic rules".into(), histogram(&own_times)));
    plot(&runs, own_time, count, report);
    entries(report)
}
