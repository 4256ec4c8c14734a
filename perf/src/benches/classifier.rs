//! `classifier`: lookups alone, against `rte_acl`.

use std::fmt::Write;
use std::hint::black_box;
use std::time::{Duration, Instant};

use engine::Result;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use rules::classifier::{Classifier, MISS};
use rules::generate::Flavour;
use rules::{Field, Key, Module};
use text::Source;

use crate::harness::Harness;
use crate::peers::acl::{self, TestAcl, Work};
use crate::workload::{FRAME_LENGTH, RuleSet, flows};
use crate::{Comparison, Report};

const HEADERS: usize = 65_536;
/// The size of a call, which is also `dpdk-test-acl`'s.
const STEP: usize = 256;
/// How many of the headers are checked against the linear scan, at 10,000 rules.
const SCANNED: usize = 2000;
/// Each round of the peer builds its tables anew, which can take many seconds.
const MOST_ROUNDS: usize = 5;

/// Runs `work` on a thread of its own, on the measured core.
pub fn on_measured_core<T: Send>(harness: &Harness, work: impl FnOnce() -> T + Send) -> T {
    let core = harness.cores[0];
    let pinned = || {
        let mut only = CpuSet::new();
        // Placement only steadies the result.
        let _ = only.set(core).and_then(|()| sched_setaffinity(Pid::from_raw(0), &only));
        work()
    };
    std::thread::scope(|scope| scope.spawn(pinned).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Distinct headers from inside random rules.
pub fn headers(module: &Module, seed: u64) -> Result<Vec<Key>> {
    Ok(flows(&module.rules, HEADERS, FRAME_LENGTH, seed)?
        .into_iter()
        .map(|flow| flow.key)
        .collect())
}

/// Looks every key up, into `winners`.
fn classify(classifier: &Classifier, keys: &[&Key], winners: &mut [u32]) {
    keys.chunks(STEP)
        .zip(winners.chunks_mut(STEP))
        .for_each(|(keys, winners)| classifier.lookup_batch(keys, winners));
}

/// Millions of lookups a second, over whole passes through the keys for at least `time`.
pub fn rate(classifier: &Classifier, keys: &[Key], time: Duration) -> f64 {
    let (keys, mut winners): (Vec<&Key>, _) = (keys.iter().collect(), vec![0; keys.len()]);
    let (started, mut passes) = (Instant::now(), 0);
    while started.elapsed() < time {
        classify(classifier, &keys, black_box(&mut winners));
        passes += 1;
    }
    (passes * keys.len()) as f64 / started.elapsed().as_secs_f64() / 1e6
}

/// Every key's winner, once a sample of them has been checked against the linear scan.
pub fn checked_winners(classifier: &Classifier, module: &Module, keys: &[Key]) -> Result<Vec<u32>> {
    let mut winners = vec![0; keys.len()];
    classify(classifier, &Vec::from_iter(keys), &mut winners);
    let sample = (SCANNED * 10_000 / module.rules.len().max(10_000)).max(1);
    let agrees = keys
        .iter()
        .zip(&winners)
        .take(sample)
        .all(|(key, &winner)| module.scan(key).map_or(MISS, |rule| rule as u32) == winner);
    if agrees { Ok(winners) } else { Err("the classifier disagrees with the linear scan".into()) }
}

/// The time to read a rule file and build its classifier, as the peer's time is.
fn build_time(source: &Source) -> Result<f64> {
    let started = Instant::now();
    black_box(Classifier::of(&rules::file::read(source)?.list(None)?));
    Ok(started.elapsed().as_secs_f64() * 1e3)
}

/// Our rates and build times, then the peer's, by round; and the peer's best algorithm.
fn compare(
    harness: &Harness,
    peer: &TestAcl,
    set: &RuleSet,
    classifier: &Classifier,
    keys: &[Key],
) -> Result<([Vec<f64>; 4], &'static str)> {
    let text = rules::file::write_classbench(&set.module).map_err(|(rule, why)| {
        format!("{}:{}: dpdk-test-acl cannot take this rule: {why}", set.name, rule.line)
    })?;
    let mut trace = String::new();
    for key in keys {
        let [source, destination, from, to, protocol] =
            [Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst, Field::NwProto]
                .map(|field| key.get(field));
        let _ = writeln!(trace, "{source}\t{destination}\t{from}\t{to}\t{protocol}");
    }
    let (rules, trace) = (harness.write("acl.rules", &text)?, harness.write("acl.trace", &trace)?);
    let work = Work { rules: (&rules, set.module.rules.len()), trace: (&trace, keys.len()) };
    if peer.run(harness, &work, acl::FALLBACK, None)?.winners
        != checked_winners(classifier, &set.module, keys)?
    {
        return Err(format!("the classifier and rte_acl disagree on {}", set.name).into());
    }

    let tried = acl::ALGORITHMS.into_iter().filter_map(|name| {
        Some((name, peer.run(harness, &work, name, Some(30)).ok()?.million_per_second))
    });
    let (algorithm, speed) =
        tried.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((acl::FALLBACK, 1.0));
    let (turn, source) = (harness.settings.turn, Source::new(&set.name, text));
    let passes = (speed * 1e6 * turn.as_secs_f64() / keys.len() as f64).ceil() as usize;
    let mut series: [Vec<f64>; 4] = Default::default();
    for _ in 0..harness.settings.rounds.min(MOST_ROUNDS) {
        let run = peer.run(harness, &work, algorithm, Some(passes))?;
        let (ours, build) =
            on_measured_core(harness, || (rate(classifier, keys, turn), build_time(&source)));
        series
            .iter_mut()
            .zip([ours, build?, run.million_per_second, run.build.as_secs_f64() * 1e3])
            .for_each(|(series, value)| series.push(value));
    }
    Ok((series, algorithm))
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let (flavours, count): (&[Flavour], _) = if settings.quick {
        (&[Flavour::Acl], 1000)
    } else {
        (&[Flavour::Acl, Flavour::Firewall, Flavour::IpChain], 10_000)
    };
    report.burst("Detent", STEP);
    let (mut results, mut medians) = (Vec::new(), Vec::new());
    for set in RuleSet::chosen(&settings.rules, flavours, count, settings.seed)? {
        let (keys, classifier) =
            (headers(&set.module, settings.seed)?, Classifier::of(&set.module));
        if let Some(peer) = report.peer(TestAcl::find()) {
            let ([ours, our_build, theirs, their_build], algorithm) =
                compare(harness, &peer, &set, &classifier, &keys)?;
            results.push(
                Comparison::of(
                    format!("lookups, {}", set.name),
                    format!("rte_acl {algorithm}"),
                    [&ours, &theirs],
                    "M/s",
                )
                .at_least(0.9),
            );
            results.push(
                Comparison::of(
                    format!("build time, {}", set.name),
                    "rte_acl",
                    [&our_build, &their_build],
                    "ms",
                )
                .at_most(1.0),
            );
            medians.push(results[results.len() - 2].values);
            report.burst("rte_acl", acl::STEP);
        } else {
            checked_winners(&classifier, &set.module, &keys)?;
            report.alone(
                &set.name,
                &[vec![on_measured_core(harness, || rate(&classifier, &keys, settings.turn))]],
            );
        }
        let bytes = classifier.memory() as f64 / set.module.rules.len() as f64;
        results.push(
            Comparison::of(
                format!("memory a rule, {}", set.name),
                "1 KB",
                [&[bytes], &[1000.0]],
                "bytes",
            )
            .against_constant(),
        );
    }
    if !medians.is_empty() {
        let mean = |side: usize| {
            [(medians.iter().map(|pair| pair[side].ln()).sum::<f64>() / medians.len() as f64).exp()]
        };
        report.add(
            Comparison::of("lookups, geometric mean", "rte_acl", [&mean(0), &mean(1)], "M/s")
                .at_least(1.5),
        );
    }
    results.into_iter().for_each(|result| report.add(result));
    Ok(())
}
