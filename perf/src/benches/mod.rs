//! The benchmarks.

mod authorities;
mod cache_manager;
mod capacity;
mod change;
mod classifier;
mod compare;
mod device;
mod dynamic_rules;
mod failover;
mod fdrc;
mod flow_state;
mod frame_sizes;
mod graphs;
mod learning;
mod miss_rate;
mod overlap;
mod own_graph;
mod partition;
mod pipeline;
mod safe_update;
mod scale;
mod setup;
mod soak;
mod split;
mod stretch;
mod update;

use engine::Result;
pub use frame_sizes::GraphTest;

use crate::harness::Harness;
use crate::inputs::Inputs;
use crate::{Load, Machine, Report, Settings};

/// How many distinct flows the usual capture holds.
const FLOWS: usize = 8192;
/// What `SwitchPorts` takes from a port at a time.
const SWITCH_BURST: usize = 2 * engine::BURST;

/// The benchmarks that are run together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Suite {
    /// Speed against peers.
    Speed,
    /// The papers' experiments.
    Papers,
    /// Run only by name.
    Alone,
}

/// A benchmark.
#[derive(Debug, Clone, Copy)]
pub struct Bench {
    /// Its name on the command line.
    pub name: &'static str,
    /// What it measures, in a line.
    pub about: &'static str,
    /// What it is run with.
    pub suite: Suite,
    pub(crate) inputs: Inputs,
    run: fn(&Harness, &mut Report) -> Result<()>,
}

/// Every benchmark. `update` starts DPDK in this process, so it is the last of its suite.
pub const BENCHES: &[Bench] = &[
    Bench {
        name: "graph",
        about: "Throughput and latency of your own graph, by frame size",
        suite: Suite::Alone,
        inputs: Inputs { captures: 1, graphs: 1, ..Inputs::ONE_SET },
        run: own_graph::run,
    },
    Bench {
        name: "device",
        about: "Throughput and latency of any device that is cabled to this machine's ports",
        suite: Suite::Alone,
        inputs: Inputs { captures: 1, ..Inputs::ONE_SET },
        run: device::run,
    },
    Bench {
        name: "compare",
        about: "DIFANE against a reactive controller on DPDK ports, on one machine or two",
        suite: Suite::Alone,
        inputs: Inputs { captures: 1, ..Inputs::ONE_SET },
        run: compare::run,
    },
    Bench {
        name: "forward",
        about: "Port to port, against testpmd and FastClick",
        suite: Suite::Speed,
        inputs: Inputs { graphs: 1, ..Inputs::ONE_SET },
        run: graphs::forward,
    },
    Bench {
        name: "router",
        about: "An IPv4 router and an IPFilter, against FastClick and VPP",
        suite: Suite::Speed,
        inputs: Inputs { graphs: 1, ..Inputs::ONE_SET },
        run: graphs::router,
    },
    Bench {
        name: "nat",
        about: "The NAT against FastClick and VPP, the connection tracker, and both on two workers",
        suite: Suite::Speed,
        inputs: Inputs::NONE,
        run: flow_state::run,
    },
    Bench {
        name: "pipeline",
        about: "Three modules and a tunnel, against testpmd and Open vSwitch",
        suite: Suite::Speed,
        inputs: Inputs::SETS,
        run: pipeline::run,
    },
    Bench {
        name: "classifier",
        about: "Lookups alone, against rte_acl",
        suite: Suite::Speed,
        inputs: Inputs::SETS,
        run: classifier::run,
    },
    Bench {
        name: "scale",
        about: "Ten times the rules, and twice the workers",
        suite: Suite::Speed,
        inputs: Inputs::ONE_SET,
        run: scale::run,
    },
    Bench {
        name: "partition",
        about: "Partitioning eight million rules",
        suite: Suite::Speed,
        inputs: Inputs::NONE,
        run: partition::run,
    },
    Bench {
        name: "change",
        about: "One edited line among a million rules, against the first load",
        suite: Suite::Speed,
        inputs: Inputs::NONE,
        run: change::run,
    },
    Bench {
        name: "learning",
        about: "The cost of each of 50,000 hosts that a campus learns",
        suite: Suite::Alone,
        inputs: Inputs::NONE,
        run: learning::run,
    },
    Bench {
        name: "update",
        about: "Forwarding while the cache takes 100,000 rules a second",
        suite: Suite::Speed,
        inputs: Inputs::ONE_SET,
        run: update::run,
    },
    Bench {
        name: "setup",
        about: "The delay and the rate of new flows, against a reactive controller",
        suite: Suite::Papers,
        inputs: Inputs::NONE,
        run: setup::run,
    },
    Bench {
        name: "authorities",
        about: "One authority against testpmd, and up to four, modelled",
        suite: Suite::Papers,
        inputs: Inputs::ONE_SET,
        run: authorities::run,
    },
    Bench {
        name: "cache-manager",
        about: "Cache rules made in a second, from 10 rules and from 9,000",
        suite: Suite::Papers,
        inputs: Inputs::SETS,
        run: cache_manager::run,
    },
    Bench {
        name: "failover",
        about: "The interruption when an authority is killed. Needs root",
        suite: Suite::Papers,
        inputs: Inputs::NONE,
        run: failover::run,
    },
    Bench {
        name: "dynamic-rules",
        about: "Hosts that change port, under dynamic rules and static ones",
        suite: Suite::Papers,
        inputs: Inputs::NONE,
        run: dynamic_rules::run,
    },
    Bench {
        name: "safe-update",
        about: "Changes of policy under traffic: naive, safe, by authority, and in two phases",
        suite: Suite::Papers,
        inputs: Inputs { captures: 1, topologies: 1, ..Inputs::ONE_SET },
        run: safe_update::run,
    },
    Bench {
        name: "soak",
        about: "A billion packets amid scans, rule changes, reloads and failovers",
        suite: Suite::Alone,
        inputs: Inputs::ONE_SET,
        run: soak::run,
    },
    Bench {
        name: "soak-lab",
        about: "Only the soak's real processes, amid floods and large changes. Needs root",
        suite: Suite::Alone,
        inputs: Inputs::NONE,
        run: soak::lab::run,
    },
    Bench {
        name: "overlap",
        about: "TCAM entries with and without overlapping rules",
        suite: Suite::Papers,
        inputs: Inputs::SETS,
        run: overlap::run,
    },
    Bench {
        name: "capacity",
        about: "The authorities needed for a TCAM size",
        suite: Suite::Papers,
        inputs: Inputs::SETS,
        run: capacity::run,
    },
    Bench {
        name: "split",
        about: "Growth in entries with the number of parts",
        suite: Suite::Papers,
        inputs: Inputs::SETS,
        run: split::run,
    },
    Bench {
        name: "miss-rate",
        about: "Wildcard against microflow caching, and Open vSwitch's megaflows",
        suite: Suite::Papers,
        inputs: Inputs { captures: 1, ..Inputs::SETS },
        run: miss_rate::run,
    },
    Bench {
        name: "stretch",
        about: "Random against k-median placement of 1, 3 and 10 copies",
        suite: Suite::Papers,
        inputs: Inputs { topologies: Inputs::MANY, ..Inputs::NONE },
        run: stretch::run,
    },
    Bench {
        name: "fdrc",
        about: "Hit ratios of each cache replacement, and what a scan costs",
        suite: Suite::Papers,
        inputs: Inputs { captures: 1, ..Inputs::NONE },
        run: fdrc::run,
    },
];

impl Bench {
    /// Runs benchmarks, one after another.
    pub fn run(benches: &[Self], settings: &Settings) -> Result<Report> {
        Self::check_inputs(benches, settings)?;
        let (harness, load) = (Harness::new(settings)?, Load::watch());
        let machine = Machine::this(harness.hugepages);
        let mut report = Report::new(machine, settings.seed);
        if cfg!(debug_assertions) {
            report.notes.push("this is a debug build, whose speed means nothing".into());
        }
        for bench in benches {
            report.notes.extend(bench.unused(settings));
            (bench.run)(&harness, &mut report)?;
        }
        report.machine.load = load();
        Ok(report)
    }
}

/// Fails unless what a program sent is what it should have, in any order.
fn check_output(
    program: &str,
    mut sent: Vec<Vec<u8>>,
    expected: impl Iterator<Item = Vec<u8>>,
) -> Result<()> {
    let mut expected: Vec<Vec<u8>> = expected.flat_map(|frame| [frame.clone(), frame]).collect();
    sent.sort_unstable();
    expected.sort_unstable();
    if sent == expected {
        Ok(())
    } else {
        Err(format!(
            "{program}'s {} frames are not the {} that it should have sent",
            sent.len(),
            expected.len()
        )
        .into())
    }
}
