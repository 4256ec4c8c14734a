//! `detent rules classify`.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use engine::Result;
use rules::classifier::Kernel;
use rules::decide::Decider;
use rules::file::read_trace_with;
use serde_json::json;
use text::Source;

use super::input::Input;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Rows of `src dst sport dport proto`; more columns are ignored.
    trace: PathBuf,
    /// Classify the trace this many times, and print once.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    repeat: u64,
}

pub fn execute(args: &Args) -> Result<()> {
    let (policy, positions) = args.input.policy()?;
    let trace = read_trace_with(&Source::read(&args.trace)?, args.input.options())?;
    let keys = Vec::from_iter(&trace);
    let decider = Decider::new(&policy);

    let start = Instant::now();
    for _ in 1..args.repeat {
        black_box(decider.decide(black_box(&keys)));
    }
    let decisions = decider.decide(&keys);
    let seconds = start.elapsed().as_secs_f64();

    let winners = decisions.iter().map(|rule| rule.map_or(0, |rule| positions.of(rule)));
    if !args.input.json {
        return output::print(winners.map(|position| format!("{position}\n")).collect::<String>());
    }
    output::print_json(&json!({
        "rules": policy.rule_count(),
        "rows": keys.len(),
        "kernel": decider.kernel().as_ref().map(Kernel::to_string),
        "lookups_per_second": (keys.len() as f64 * args.repeat as f64 / seconds).round(),
        "positions": Vec::from_iter(winners),
    }))
}
