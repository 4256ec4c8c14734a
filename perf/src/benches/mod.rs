//! The benchmarks.

mod classifier;
mod failover;
mod graphs;
mod partition;
mod pipeline;
mod scale;
mod update;

use engine::Result;

use crate::harness::Harness;
use crate::{Machine, Report, Settings};

/// How many distinct flows the usual capture holds.
const FLOWS: usize = 8192;

/// A benchmark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bench {
    /// Port to port, against testpmd and FastClick.
    Forward,
    /// An IPv4 router and an `IPFilter`, against FastClick.
    Router,
    /// Three modules and a tunnel, against testpmd and Open vSwitch.
    Pipeline,
    /// Lookups alone, against `rte_acl`.
    Classifier,
    /// More rules, and more workers.
    Scale,
    /// Partitioning millions of rules.
    Partition,
    /// The interruption when an authority is killed. It needs root.
    Failover,
    /// Forwarding while the cache changes. It starts DPDK in this process, so it comes last.
    Update,
}

impl Bench {
    /// All, in the order in which one process can run them.
    pub const ALL: [Self; 8] = [
        Self::Forward,
        Self::Router,
        Self::Pipeline,
        Self::Classifier,
        Self::Scale,
        Self::Partition,
        Self::Failover,
        Self::Update,
    ];

    /// Runs benchmarks, one after another.
    pub fn run(benches: &[Self], settings: &Settings) -> Result<Report> {
        let harness = Harness::new(settings)?;
        let machine = Machine::this(harness.hugepages);
        let mut report = Report {
            machine,
            seed: settings.seed,
            ratio: None,
            results: Vec::new(),
            missing: Vec::new(),
            notes: Vec::new(),
        };
        if cfg!(debug_assertions) {
            report.notes.push("this is a debug build, whose speed means nothing".into());
        }
        for bench in benches {
            let run = match bench {
                Self::Forward => graphs::forward,
                Self::Router => graphs::router,
                Self::Pipeline => pipeline::run,
                Self::Classifier => classifier::run,
                Self::Scale => scale::run,
                Self::Partition => partition::run,
                Self::Failover => failover::run,
                Self::Update => update::run,
            };
            run(&harness, &mut report)?;
        }
        Ok(report)
    }
}

/// Fails unless what Detent sent is what it should have, in any order.
fn check_output(mut sent: Vec<Vec<u8>>, expected: impl Iterator<Item = Vec<u8>>) -> Result<()> {
    let mut expected: Vec<Vec<u8>> = expected.flat_map(|frame| [frame.clone(), frame]).collect();
    sent.sort_unstable();
    expected.sort_unstable();
    if sent == expected {
        Ok(())
    } else {
        Err(format!(
            "Detent's {} frames are not the {} that it should have sent",
            sent.len(),
            expected.len()
        )
        .into())
    }
}
