//! Benchmarks on DPDK ports that are joined by cables, real or virtual.
//!
//! The benchmark's own process moves no packet. On each machine an `agent` starts the programs, reads
//! their handlers, and ends them when its input ends, so nothing outlives the benchmark. A `host`
//! is the way to one agent, and `protocol` what they say. `eal` gives a program its cores and ports,
//! and `tester` is the generator and the meter.

pub mod agent;
mod eal;
mod host;
mod protocol;
mod tester;

use std::path::PathBuf;
use std::time::Duration;

pub(crate) use eal::{Eal, Memif, device_name};
pub(crate) use host::Host;
pub(crate) use protocol::{Facts, Launch, Role};
pub(crate) use tester::{PortTester, Traffic};

/// The ports and cores of one end of the cables.
#[derive(Debug, Clone, Default)]
pub struct End {
    /// PCI addresses or virtual devices, each with any arguments. Frames cross the first on their
    /// way from the tester, and the last on their way back.
    pub ports: Vec<String>,
    /// The cores to use, in place of the usual choice.
    pub cores: Vec<usize>,
    /// More arguments for DPDK.
    pub eal: Vec<String>,
}

/// Where the tester's frames carry their stamps.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Stamping {
    /// In their last bytes.
    #[default]
    End,
    /// So far from the start as they leave, and so far as they come back.
    At([u16; 2]),
    /// Nowhere, so that payloads stay as they are. Frames are then only counted.
    Off,
}

/// How `bench compare` and `bench device` test.
#[derive(Debug, Clone, Default)]
pub struct PortTest {
    /// The tester.
    pub tester: End,
    /// The ingress switch.
    pub switch: End,
    /// Two ports that are cabled to each other, for the link between ingress and authority.
    pub link: Vec<String>,
    /// The command that runs another on the machine under test, such as `ssh host`.
    pub remote: Vec<String>,
    /// The `detent` program there.
    pub remote_detent: Option<PathBuf>,
    /// An outside controller: a program's name, a target, or a command that holds `{port}`.
    pub controller: Option<String>,
    /// The list to take from a rule file that holds several.
    pub list: Option<String>,
    /// The rates to offer, in new flows a second, in place of the usual ones.
    pub rates: Vec<u32>,
    /// Where the stamps are.
    pub stamping: Stamping,
    /// How long to wait for a program, a link or an answer.
    pub patience: Duration,
}
