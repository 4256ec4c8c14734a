//! The sweeps as tables, figures and JSON, with what each side did and what limited it.

use serde_json::json;

use super::network::{CORES, Controller};
use super::sweep::{Point, Sweep, Testbed};
use super::workload::Workload;
use crate::table::short;
use crate::{Axis, Comparison, Figure, Origin, Report};

fn curve(sweep: &Sweep, value: impl Fn(&Point) -> Option<f64>) -> Vec<(f64, f64)> {
    sweep.all().into_iter().filter_map(|it| Some((it.offered.into(), value(it)?))).collect()
}

fn most_installed(sweep: &Sweep) -> f64 {
    sweep.all().iter().map(|point| point.rules_installed).fold(0.0, f64::max)
}

fn compare(report: &mut Report, difane: &Sweep, reactive: &Sweep) {
    let of = |work: &str, unit, value: &dyn Fn(&Sweep) -> Option<f64>| {
        Some(Comparison::of(work, &reactive.name, [&[value(difane)?], &[value(reactive)?]], unit))
    };
    let (rate, unit) = (short(difane.points[0].offered.into()), "thousand a second");
    let latency = |work: &str, value: fn(&Point) -> Option<f64>| {
        let work = format!("{work}, at {rate} flows a second");
        of(&work, "us, median", &|it| value(&it.points[0])).map(Comparison::lower_is_better)
    };
    report.notes.push(
        "each ratio is DIFANE's figure over the baseline's, so a delay's is under 1 where DIFANE is faster".into(),
    );
    let results = [
        of("flows forwarded, at most", unit, &|it| Some(it.peak().forwarded / 1e3)),
        of("rules installed, at most", unit, &|it| Some(most_installed(it) / 1e3)),
        latency("a flow's first packet", |it| it.first_packet_p50_us),
        latency("its later packets", |it| it.later_packet_p50_us),
    ];
    results.into_iter().flatten().for_each(|result| report.add(result));
}

/// What each mode does for a new flow.
fn work(testbed: &Testbed) -> [String; 2] {
    let name = testbed.network.controller.name();
    let deciding = match testbed.network.controller {
        Controller::Detent => "consults the same policy",
        Controller::Ovs | Controller::OsKen => "consults no policy",
        _ => "is not given the policy",
    };
    [
        "DIFANE tunnels a miss to the authority switch, which tunnels it back and makes a signed cache \
         rule; under load it sheds rules, and forwards their flows all the same"
            .into(),
        format!("the OpenFlow switch holds a miss until {name}, which {deciding}, has answered; every flow that it forwards has waited for that"),
    ]
}

fn figures(testbed: &Testbed, workload: &Workload, sweeps: &[Sweep; 3]) -> [Figure; 4] {
    let figure =
        |title: &str, y: Axis| Figure::new(title, Axis::log("New flows offered a second"), y);
    let [difane_work, reactive_work] = work(testbed);
    let mut rates = figure(
        "Flow set-up (Figure 9)",
        Axis::log("Flows or rules a second").higher_is_better(),
    )
    .caption(format!(
        "One packet for each of {}. They come round again, to an ingress that holds {} rules. \
             {difane_work}. In the other mode, {reactive_work}. The direct run only passes frames \
             from port to port.",
        workload.words,
        workload.cache(),
    ));
    let mut losses = figure("New flows lost", Axis::linear("Percent").lower_is_better())
        .caption("The loop is open: a packet is sent when it is due, and is lost if a port or a queue is full.");
    let latency = Axis::log("Microseconds").lower_is_better();
    let mut first = figure("Delay of first packets under load", latency.clone()).caption(
        "From when a packet was due to its return to the tester, of those that came back. Past a \
         mode's limit, this is mostly time in full queues.",
    );
    let mut later = figure("Delay of later packets under load", latency)
        .caption("The same, for one long flow that runs beside the new ones, and whose rule is usually cached.");
    let [direct, modes @ ..] = sweeps;
    // Each mode has the same colours in every figure.
    for sweep in modes.iter().chain([direct]) {
        let name = sweep.name.trim_start_matches("the ");
        let share = |it: &Point| Some(100.0 * it.lost as f64 / it.sent.max(1) as f64);
        rates = rates.with(name, Origin::Measured, curve(sweep, |it| Some(it.forwarded)));
        losses = losses.with(name, Origin::Measured, curve(sweep, share));
        first = first.with(
            format!("{name} p50"),
            Origin::Measured,
            curve(sweep, |it| it.first_packet_p50_us),
        );
        later = later.with(
            format!("{name} p50"),
            Origin::Measured,
            curve(sweep, |it| it.later_packet_p50_us),
        );
    }
    for sweep in modes {
        let name = sweep.name.trim_start_matches("the ");
        rates = rates.with(
            format!("{name} rules"),
            Origin::Measured,
            curve(sweep, |it| Some(it.rules_installed)),
        );
        first = first.with(
            format!("{name} p99"),
            Origin::Measured,
            curve(sweep, |it| it.first_packet_p99_us),
        );
        later = later.with(
            format!("{name} p99"),
            Origin::Measured,
            curve(sweep, |it| it.later_packet_p99_us),
        );
    }
    [rates, losses, first, later]
}

fn tell_machines(report: &mut Report, testbed: &Testbed) {
    let Testbed { network, tester, tester_cores, .. } = testbed;
    let (facts, cores) = (&network.host.facts, &network.cores);
    report.machine.hugepages = tester.host.hugepages;
    let place = if testbed.is_one_machine { "the same machine".into() } else { facts.cpu.clone() };
    report.notes.push(format!(
        "the tester ran on cores {tester_cores:?}; every mode had cores {cores:?} of {place}, for its switches and its controller"
    ));
    if testbed.is_crowded {
        report.notes.push(
            "cores are shared between the tester and the switches, so the figures mean little"
                .into(),
        );
    } else if network.shares_cores() {
        report.notes.push(format!(
            "cores are shared: with fewer than {CORES}, a mode's threads take turns, which lowers its rates and adds to its delays"
        ));
    }
    if facts.is_debug_build && !cfg!(debug_assertions) {
        report
            .notes
            .push("the machine under test has a debug build, whose speed means nothing".into());
    }
    report.key("cores_shared", network.shares_cores());
    report.key("tester_cores", tester_cores);
    report.key(
        "machine_under_test",
        json!({
            "cpu": facts.cpu,
            "cores": cores,
            "hugepages": network.host.hugepages,
            "is_the_tester": testbed.is_one_machine,
        }),
    );
}

/// Says where a figure is the tester's, and not the mode's.
fn tell_limits(report: &mut Report, limit: f64, sweep: &Sweep) {
    let (name, all) = (&sweep.name, sweep.all());
    let mut note = |text: &str, applies: &dyn Fn(&Point) -> bool| {
        let rates = all.iter().filter(|it| applies(it)).map(|it| short(it.offered.into()));
        let rates = Vec::from_iter(rates).join(", ");
        if !rates.is_empty() {
            report.notes.push(format!("{name}: {text} at {rates} flows a second"));
        }
    };
    note("the tester fell behind", &|it| !it.tester_kept_up);
    note("the tester's own port lost packets", &|it| it.missed_by_tester > 0.0);
    note("more was offered than the direct run carried", &|it| f64::from(it.offered) > limit);
}

pub fn tell(
    report: &mut Report,
    testbed: &Testbed,
    workload: &Workload,
    limit: f64,
    sweeps: [Sweep; 3],
) {
    let [direct, difane, reactive] = &sweeps;
    compare(report, difane, reactive);
    for sweep in [difane, reactive, direct] {
        let Point { reading, .. } = &sweep.points[0];
        let name = sweep.name.trim_start_matches("the ");
        report.latencies.push((format!("{name}, first packets"), reading.first.clone()));
    }
    for sweep in [difane, reactive] {
        let name = sweep.name.trim_start_matches("the ");
        report
            .latencies
            .push((format!("{name}, later packets"), sweep.points[0].reading.later.clone()));
    }
    let [rates, losses, first, later] = figures(testbed, workload, &sweeps);
    let delays = Figure::cdf("Delay under light load (Figure 8)", &report.latencies).caption(format!(
        "At {} new flows a second, from the tester and back to it. The paper's first packets take 400 µs under \
         DIFANE and 10,000 µs under NOX, and later ones 300 µs, as mean round trips between hosts.",
        difane.points[0].offered
    ));
    report.figures.extend([rates, delays, first, later, losses]);

    report
        .notes
        .push(format!("the load is one packet for each of {}, over and over", workload.words));
    report.notes.extend(workload.notes.iter().cloned());
    if workload.frames.len() < 2 * workload.cache() {
        report
            .notes
            .push("so few flows stay in the cache, so few of their packets set a flow up".into());
    }
    tell_machines(report, testbed);
    report.notes.push(format!("the direct run carried up to {} packets a second", short(limit)));
    let counted = if testbed.counts_hits { "count too" } else { "do not count" };
    let mut modes = serde_json::Map::new();
    for ((key, sweep), work) in
        [("difane", difane), ("reactive", reactive)].into_iter().zip(work(testbed))
    {
        let (peak, mut json) = (sweep.peak(), json!(sweep));
        let [forwarded, misses, installed, cached] =
            [peak.forwarded, peak.misses, peak.rules_installed, peak.cached].map(short);
        report.notes.push(work.clone());
        report.notes.push(format!(
            "{}: at its peak of {forwarded} flows a second, the ingress passed on {misses} misses and installed {installed} rules a second; {cached} a second found a rule there, and {counted}",
            sweep.name
        ));
        let is_unbounded = sweep.points.last().is_some_and(|last| sweep.keeps_up(last));
        if is_unbounded {
            report.notes.push(format!(
                "{}: it kept up with the highest rate, and may be faster",
                sweep.name
            ));
        }
        json["work"] = work.into();
        json["peak_forwarded"] = peak.forwarded.into();
        json["peak_rules_installed"] = most_installed(sweep).into();
        json["kept_up_with_all"] = is_unbounded.into();
        modes.insert(key.into(), json);
    }
    sweeps.iter().for_each(|sweep| tell_limits(report, limit, sweep));
    report.key("modes", modes);
    report.key("direct", json!({ "limit": limit, "points": direct.points }));
    report.key("flows", workload.frames.len());
    report.key("rules", workload.policy.rule_count());
    report.key("cache", workload.cache());
}
