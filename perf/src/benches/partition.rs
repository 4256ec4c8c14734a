//! `partition`: millions of rules over 100 authorities.

use std::time::Instant;

use engine::Result;
use rules::generate::{Flavour, Rng, point_in};
use rules::{Policy, RuleId};

use crate::harness::{Harness, status_bytes};
use crate::workload::RuleSet;
use crate::{Comparison, Report};

const PARTS: usize = 100;
/// Keys whose winners are checked to be in their parts. Each takes a scan of all the rules.
const CHECKED: usize = 20;

/// The most memory that this process has had since the mark was last reset, in gigabytes.
fn peak_memory() -> Option<f64> {
    Some(status_bytes("VmHWM")? / 1e9)
}

/// The set's name, the seconds that it took, and the growth in rules.
fn partition(count: usize, seed: u64) -> Result<(String, f64, f64)> {
    let set = RuleSet::generated(Flavour::Acl, count, seed);
    let policy = Policy::new(vec![set.module]);
    let started = Instant::now();
    let partition = rules::partition::into_parts(&policy, PARTS);
    let (seconds, module, mut random) =
        (started.elapsed().as_secs_f64(), &policy.modules[0], Rng::with_seed(seed));
    for _ in 0..CHECKED {
        let key = point_in(&module.rules[random.usize(..module.rules.len())].pattern, &mut random);
        let winner =
            module.scan(&key).map(|index| RuleId { module: module.id, index: index as u32 });
        if !partition
            .part_of(&key)
            .zip(winner)
            .is_some_and(|(part, winner)| partition.parts[part].rules.contains(&winner))
        {
            return Err("a part lacks a rule that wins in it".into());
        }
    }
    Ok((set.name, seconds, partition.total() as f64 / count as f64))
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let (count, seed) =
        (if harness.settings.quick { 800_000 } else { 8_000_000 }, harness.settings.seed);
    // If the mark cannot be reset, earlier benchmarks can only make the peak seem higher.
    let _ = std::fs::write("/proc/self/clear_refs", "5");
    let ((small, small_seconds, _), (large, seconds, growth)) =
        (partition(count / 10, seed)?, partition(count, seed)?);
    report.add(
        Comparison::of(
            format!("partition time, {large}"),
            "2 minutes",
            [&[seconds], &[120.0]],
            "s",
        )
        .against_constant(),
    );
    report.add(
        Comparison::of(
            format!("partition time, {large}"),
            small,
            [&[seconds], &[small_seconds]],
            "s",
        )
        .lower_is_better(),
    );
    if let Some(peak) = peak_memory() {
        report.add(
            Comparison::of(format!("partition memory, {large}"), "4 GB", [&[peak], &[4.0]], "GB")
                .against_constant(),
        );
    }
    report.notes.push(format!("the {PARTS} parts of {large} hold {growth:.3} times its rules"));
    Ok(())
}
