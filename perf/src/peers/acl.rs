//! DPDK's classifier, `rte_acl`, through `dpdk-test-acl`.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use engine::Result;

use crate::harness::{Harness, find_program};

/// Its vector widths, the widest first.
pub const ALGORITHMS: [&str; 3] = ["avx512x32", "avx512x16", "avx2"];
/// What is left on a processor that has none of those.
pub const FALLBACK: &str = "scalar";
/// The headers that it classifies in one call.
pub const STEP: usize = 256;

pub struct TestAcl(PathBuf);

/// A ClassBench rule file and a trace, and how many of each.
pub struct Work<'a> {
    pub rules: (&'a Path, usize),
    pub trace: (&'a Path, usize),
}

pub struct Run {
    /// The time to read the rules and build.
    pub build: Duration,
    pub million_per_second: f64,
    /// The winner of each header, from 0; only if asked for.
    pub winners: Vec<u32>,
}

impl TestAcl {
    pub fn find() -> Result<Self, String> {
        find_program("dpdk-test-acl", "dpdk-dev").map(Self)
    }

    /// Classifies the trace `passes` times, or with `None` once and noting the winners. Fails if the
    /// processor lacks the algorithm.
    pub fn run(
        &self,
        harness: &Harness,
        work: &Work,
        algorithm: &str,
        passes: Option<usize>,
    ) -> Result<Run> {
        // The build is timed from its lines, so they must not wait in a buffer.
        let mut command = Command::new("stdbuf");
        command.arg("-oL").arg(&self.0).args(harness.eal(&harness.cores[..1], &[])).args([
            "--no-telemetry",
            "--force-max-simd-bitwidth=512",
            "--",
        ]);
        command.args([
            format!("--rulesf={}", work.rules.0.display()),
            format!("--rulenum={}", work.rules.1 + 1),
            format!("--tracef={}", work.trace.0.display()),
            format!("--tracestep={STEP}"),
            format!("--tracenum={}", work.trace.1),
            format!("--iter={}", passes.unwrap_or(1)),
            format!("--alg={algorithm}"),
            format!("--verbose={}", if passes.is_some() { 0 } else { 3 }),
            "--bldcat=1".into(),
        ]);
        let failed =
            |why: &dyn std::fmt::Display| format!("dpdk-test-acl --alg={algorithm} failed: {why}");
        let mut child = command
            .env("RUNTIME_DIRECTORY", harness.path(""))
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .map_err(|error| failed(&error))?;
        let (mut run, mut started) = (
            Run { build: Duration::ZERO, million_per_second: 0.0, winners: Vec::new() },
            Instant::now(),
        );
        for line in child
            .stdout
            .take()
            .into_iter()
            .flat_map(|output| BufReader::new(output).lines().map_while(Result::ok))
        {
            if line.starts_with("ipv6:") {
                started = Instant::now();
            } else if line.starts_with("rte_acl_build") {
                run.build = started.elapsed();
            } else if let Some((_, winner)) = line.split_once("result: ") {
                run.winners.extend(winner.trim().parse::<u32>());
            } else if let Some(start) = line.strip_suffix(" pkt/sec") {
                run.million_per_second = start
                    .rsplit(' ')
                    .next()
                    .and_then(|rate| rate.parse::<f64>().ok())
                    .unwrap_or(0.0)
                    / 1e6;
            }
        }
        match child.wait().map_err(|error| failed(&error))? {
            status if status.success() && run.million_per_second > 0.0 => Ok(run),
            status => Err(failed(&status).into()),
        }
    }
}
