//! Workloads, and benchmarks against peers.
//!
//! Speed here is always a ratio within one run: the programs take short turns on the same core, and
//! the result is the median round.
//!
//! - [`workload`]: seeded rules and traffic.
//! - `stand_ins`: for the DIFANE paper's private data. `caches`: hits and misses under virtual time.
//! - `harness`: runs DPDK programs on the same virtual ports, and reads their rates.
//! - `peers`: how to run testpmd, FastClick, VPP, Open vSwitch and `dpdk-test-acl`.
//! - `testbed`: switches and hosts in this process, for timing the set-up of flows.
//! - `benches`: one file for each [`Bench`].
//! - `tester`: a generator and a meter around a graph, for the search of `rfc2544`.
//! - `cabled`: a tester and switches as processes on DPDK ports, on one machine or two.
//! - `inputs`: which of the user's files each benchmark can use. `load`: what else ran meanwhile.
//! - [`Report`] holds the results, such as a [`Comparison`]; `table` lists them, and `plot` draws them.
//! - [`evaluation`] runs many benchmarks, and writes their page.

#![forbid(unsafe_code)]

mod benches;
mod cabled;
mod caches;
mod comparison;
pub mod evaluation;
mod figure;
mod harness;
mod inputs;
mod latencies;
mod load;
mod parallel;
mod peers;
mod plot;
mod report;
mod rfc2544;
mod stand_ins;
mod table;
mod testbed;
mod tester;
pub mod workload;

use std::path::PathBuf;
use std::time::Duration;

pub use benches::{BENCHES, Bench, GraphTest, Suite};
pub use cabled::{End, PortTest, Stamping, agent};
pub use comparison::{Better, Comparison, Goal};
pub use figure::{Axis, Figure, Origin, Series, Style};
pub use load::Load;
pub use report::{Machine, Report};

/// How to run a benchmark.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The `detent` program to measure.
    pub detent: PathBuf,
    /// Its element classes.
    pub registry: engine::Registry,
    /// FastClick's `click` program, if there is one.
    pub fastclick: Option<PathBuf>,
    /// VPP's `vpp` program, if there is one.
    pub vpp: Option<PathBuf>,
    /// Rule files, in place of generated sets.
    pub rules: Vec<PathBuf>,
    /// A capture, in place of generated traffic.
    pub pcap: Option<PathBuf>,
    /// Topology files, in place of a generated one.
    pub topologies: Vec<PathBuf>,
    /// The graph for `graph`; or one for `forward` or `router`, in place of the built-in one.
    pub graph: Option<PathBuf>,
    /// How `graph` tests it.
    pub graph_test: GraphTest,
    /// The ports and machines of `compare` and `device`.
    pub port_test: PortTest,
    /// Whether to do less, so as to end within 15 seconds.
    pub quick: bool,
    /// Whether to do less still, so that all the papers' experiments together end within 15 seconds.
    pub glance: bool,
    /// How many packets `soak` sends, in place of a billion.
    pub packets: Option<u64>,
    /// How many turns each program gets.
    pub rounds: usize,
    /// How long a turn lasts.
    pub turn: Duration,
    /// The seed of whatever is generated.
    pub seed: u64,
}

impl Settings {
    /// How many turns each program gets unless the user says.
    pub fn usual_rounds(quick: bool, glance: bool) -> usize {
        match (quick, glance) {
            (_, true) => 1,
            (true, _) => 5,
            _ => 15,
        }
    }
}
