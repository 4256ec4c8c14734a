//! `scale`: ten times the rules, and twice the workers.

use std::path::Path;
use std::time::Instant;

use engine::Result;
use rules::classifier::Classifier;
use rules::generate::Flavour;

use super::classifier::{checked_winners, headers, on_measured_core, rate};
use super::pipeline::Pipeline;
use crate::harness::{Harness, Input, Process, SINK};
use crate::workload::RuleSet;
use crate::{Comparison, Report};

fn more_rules(harness: &Harness, flavour: Flavour, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let sizes: &[usize] =
        if settings.quick { &[10_000, 100_000] } else { &[10_000, 100_000, 1_000_000] };
    let mut built = Vec::new();
    for &size in sizes {
        let set = RuleSet::generated(flavour, size, settings.seed);
        let started = Instant::now();
        let classifier = on_measured_core(harness, || Classifier::of(&set.module));
        let (build, keys) =
            (started.elapsed().as_secs_f64() * 1e3, headers(&set.module, settings.seed)?);
        checked_winners(&classifier, &set.module, &keys)?;
        built.push((set.name, classifier, keys, build, Vec::new()));
    }
    on_measured_core(harness, || {
        for _ in 0..settings.rounds {
            built.iter_mut().for_each(|(_, classifier, keys, _, times)| {
                times.push(1e3 / rate(classifier, keys, settings.turn))
            });
        }
    });
    for pair in built.windows(2) {
        let [
            (small, small_classifier, _, small_build, small_times),
            (large, classifier, _, build, times),
        ] = pair
        else {
            continue;
        };
        let megabytes =
            [classifier, small_classifier].map(|classifier| [classifier.memory() as f64 / 1e6]);
        report.add(
            Comparison::of(format!("lookup time, {large}"), small, [times, small_times], "ns")
                .at_most(3.0),
        );
        report.add(
            Comparison::of(
                format!("build time, {large}"),
                small,
                [&[*build], &[*small_build]],
                "ms",
            )
            .lower_is_better(),
        );
        report.add(
            Comparison::of(format!("memory, {large}"), small, [&megabytes[0], &megabytes[1]], "MB")
                .lower_is_better(),
        );
    }
    Ok(())
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let flavours: &[Flavour] = if settings.quick {
        &[Flavour::Acl]
    } else {
        &[Flavour::Acl, Flavour::Firewall, Flavour::IpChain]
    };
    flavours.iter().try_for_each(|&flavour| more_rules(harness, flavour, report))?;

    let set = RuleSet::chosen(&settings.rules, &[Flavour::Acl], 10_000, settings.seed)?.remove(0);
    let pipeline = Pipeline::prepare(harness, &set)?;
    report.burst("Detent", harness.burst(&pipeline.graph, &pipeline.variables())?);
    let (work, input) = (format!("two workers, {}", set.name), &pipeline.input);
    let graph = (pipeline.graph.as_path(), &pipeline.definitions()[..]);
    two_workers(harness, report, &work, graph, input, [input; 2], Some(1.8))
}

/// Compares a graph on two workers, whose queues play `queues`, with one worker that plays `whole`.
pub(super) fn two_workers(
    harness: &Harness,
    report: &mut Report,
    work: &str,
    (graph, definitions): (&Path, &[String]),
    whole: &Input,
    queues: [&Input; 2],
    goal: Option<f64>,
) -> Result<()> {
    let settings = harness.settings;
    if harness.cores[0] == harness.cores[1] {
        report.missing.push(format!("a second core, for {work}"));
        return Ok(());
    }
    let mut one = harness.detent(graph, definitions, whole)?;
    let start = |cores: &[usize], queues: &[&Input]| {
        let eal = harness.eal(cores, &[&Input::device_of(queues), SINK]);
        Process::start("Detent", harness.detent_command(eal, graph, definitions), whole.passing)?
            .warmed()
    };
    let (mut two, mut other) =
        (start(&harness.cores, &queues)?, start(&harness.cores[1..], &[whole])?);
    let [mut together, mut alone, mut apart] = [const { Vec::new() }; 3];
    for _ in 0..settings.rounds {
        together.push(two.take_turn(settings.turn)?);
        alone.push(one.take_turn(settings.turn)?);
        // Programs that share nothing show what the two cores can give: they may be one core's threads.
        apart.push(std::thread::scope(|scope| {
            let beside = scope.spawn(|| other.take_turn(settings.turn));
            Result::<f64>::Ok(
                one.take_turn(settings.turn)? + beside.join().map_err(|_| "a turn failed")??,
            )
        })?);
    }
    let result = Comparison::of(work, "one worker", [&together, &alone], "Mpps");
    report.add(if let Some(goal) = goal { result.at_least(goal) } else { result });
    report.add(Comparison::of(work, "two separate programs", [&together, &apart], "Mpps"));
    Ok(())
}
