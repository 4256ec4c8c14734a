//! The programs that Detent is measured against. Each `find` gives the reason if one is missing.

pub mod acl;
pub mod controllers;
pub mod megaflows;
pub mod ovs;
pub mod vpp;

use std::path::{Path, PathBuf};
use std::process::Command;

use engine::Result;

use crate::harness::{Harness, Input, Process, SINK, find_program};

/// `dpdk-testpmd` in `io` mode: the limit that the drivers set.
pub struct Testpmd(PathBuf);

impl Testpmd {
    /// Its default.
    pub const BURST: usize = 32;

    pub fn find() -> Result<Self, String> {
        find_program("dpdk-testpmd", "dpdk-dev").map(Self)
    }

    pub fn start(&self, harness: &Harness, input: &Input) -> Result<Process> {
        let [measured, other] = harness.cores;
        let mut command = Command::new(&self.0);
        // Its first lcore only watches. Flushing an endless port would never end.
        command.args(harness.eal(&[other, measured], &[&input.device(1), SINK]));
        command.args([
            "--",
            "--forward-mode=io",
            "--no-flush-rx",
            "--no-mlockall",
            "--no-lsc-interrupt",
            "--disable-link-check",
        ]);
        command.arg(format!("--burst={}", Self::BURST));
        command.arg(format!("--total-num-mbufs={}", input.packets + 8191));
        Process::start("testpmd", command, 1.0)?.warmed()
    }
}

/// FastClick's `click`.
pub struct FastClick(PathBuf);

impl FastClick {
    /// Unless the graph has a `BURST`.
    pub const BURST: usize = 32;

    pub fn find(harness: &Harness) -> Result<Self, String> {
        harness
            .settings
            .fastclick
            .clone()
            .map(Self)
            .ok_or_else(|| "FastClick (give its `click` program with --fastclick)".into())
    }

    pub fn start(&self, harness: &Harness, graph: &Path, input: &Input) -> Result<Process> {
        let mut command = Command::new(&self.0);
        command
            .arg("--dpdk")
            .args(harness.eal(&harness.cores[..1], &[&input.device(1), SINK]))
            .arg("--")
            .arg(graph);
        Process::start("FastClick", command, input.passing)?.warmed_by(input.packets)
    }
}
