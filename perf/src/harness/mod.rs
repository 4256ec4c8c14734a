//! Runs DPDK programs on the same virtual ports, and compares their rates.
//!
//! Port 0 plays a capture from memory for ever, and port 1 frees what it is sent. Every program is
//! started and warmed up, then frozen; each round thaws them in turn for a fraction of a second, so
//! that all meet the same state of the machine. Open vSwitch, which freezing
//! slows, is left running instead. Rates come from DPDK's telemetry, not from the programs.

mod process;
mod telemetry;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use elements::io::capture::Reader;
use engine::Result;
use engine::lang::FlatElement;
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use tempfile::TempDir;
use text::Source;

pub use process::Process;

use crate::Settings;
use crate::workload::{Flow, write_capture};

/// Hugepages are used if this much is free: enough for four programs, two with the largest capture.
const HUGE_MEGABYTES: u64 = 2048;
const RECEIVER: &str = "FromDPDKDevice";
pub const SINK: &str = "net_null1,no-rx=1";

/// A capture on disk.
pub struct Input {
    pub path: PathBuf,
    pub packets: usize,
    /// The share of its packets that a right program sends on.
    pub passing: f64,
}

impl Input {
    /// The device that plays it for ever, on each of `queues` queues.
    pub fn device(&self, queues: usize) -> String {
        Self::device_of(&vec![self; queues])
    }

    /// The device that plays one of these on each queue.
    pub fn device_of(queues: &[&Self]) -> String {
        let files = queues.iter().map(|input| format!("rx_pcap={},", input.path.display()));
        format!("net_pcap0,{}infinite_rx=1", String::from_iter(files))
    }
}

/// The machine, and a folder for one run's files.
pub struct Harness<'a> {
    pub settings: &'a Settings,
    pub hugepages: bool,
    /// The core that is measured, and another for all else; the same one if there is no other.
    pub cores: [usize; 2],
    /// What each program gets where there are no hugepages.
    megabytes: u64,
    folder: TempDir,
}

pub fn free_huge_megabytes() -> Option<u64> {
    let info = std::fs::read_to_string("/proc/meminfo").ok()?;
    let number = |name: &str| {
        info.lines().find_map(|line| {
            line.strip_prefix(name)?.split_whitespace().next()?.parse::<u64>().ok()
        })
    };
    Some(number("HugePages_Free:")? * number("Hugepagesize:")? / 1024)
}

/// The cores that this process may use.
pub fn allowed_cores() -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(Pid::this())
        .map_err(|error| format!("cannot list the cores: {error}"))?;
    Ok((0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect())
}

/// One of the sizes in this process's status, such as `VmRSS`.
pub fn status_bytes(name: &str) -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    Some(line.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0)
}

impl<'a> Harness<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        let cores = allowed_cores()?;
        let folder = TempDir::with_prefix("detent-")
            .map_err(|error| format!("cannot make a temporary folder: {error}"))?;
        let hugepages = free_huge_megabytes().is_some_and(|free| free >= HUGE_MEGABYTES);
        let cores = [cores[cores.len() - 1], cores[0]];
        Ok(Self { settings, hugepages, cores, megabytes: HUGE_MEGABYTES, folder })
    }

    /// Another, for up to four programs that each need this many bytes.
    pub fn with_memory(&self, bytes: usize) -> Result<Self> {
        let each = bytes as u64 >> 20;
        let hugepages =
            self.hugepages && free_huge_megabytes().is_some_and(|free| free >= 4 * each);
        Ok(Self { hugepages, megabytes: self.megabytes.max(2 * each), ..Self::new(self.settings)? })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.path(name);
        std::fs::write(&path, text)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        Ok(path)
    }

    pub fn input(&self, name: &str, flows: &[Flow], passing: usize) -> Result<Input> {
        let path = self.path(name);
        write_capture(
            &path,
            flows.iter().map(|flow| flow.frame.as_slice()),
            Duration::from_micros(1),
        )?;
        Ok(Input { path, packets: flows.len(), passing: passing as f64 / flows.len() as f64 })
    }

    /// EAL arguments for memory, with no PCI device.
    pub fn memory(&self) -> Vec<String> {
        let memory = if self.hugepages {
            "--no-pci --in-memory".into()
        } else {
            format!("--no-pci --no-huge --no-shconf -m {}", self.megabytes)
        };
        memory.split(' ').map(String::from).collect()
    }

    /// All the EAL arguments of a program whose lcores are on these cores.
    pub fn eal(&self, cores: &[usize], devices: &[&str]) -> Vec<String> {
        let lcores: Vec<String> =
            cores.iter().enumerate().map(|(lcore, core)| format!("{lcore}@{core}")).collect();
        let devices = devices.iter().flat_map(|&device| ["--vdev".into(), device.into()]);
        ["--lcores".into(), lcores.join(",")]
            .into_iter()
            .chain(self.memory())
            .chain(devices)
            .collect()
    }

    /// The command that runs a graph, with its `NAME=value` definitions.
    pub fn detent_command(
        &self,
        eal: Vec<String>,
        graph: &Path,
        definitions: &[String],
    ) -> Command {
        let mut command = Command::new(&self.settings.detent);
        command.args(["run", "--dpdk"]).args(eal).arg("--").arg(graph).args(definitions);
        command
    }

    /// Detent, running a graph on one core.
    pub fn detent(&self, graph: &Path, definitions: &[String], input: &Input) -> Result<Process> {
        let eal = self.eal(&self.cores[..1], &[&input.device(1), SINK]);
        Process::start("Detent", self.detent_command(eal, graph, definitions), input.passing)?
            .warmed_by(input.packets)
    }

    /// What Detent sends when it is given the capture twice over: once cold, and once warm.
    pub fn output_of(
        &self,
        graph: &Path,
        definitions: &[String],
        flows: &[Flow],
    ) -> Result<Vec<Vec<u8>>> {
        self.play_twice(flows, |devices, packets| {
            let command =
                self.detent_command(self.eal(&self.cores[..1], &devices), graph, definitions);
            let mut detent = Process::start("Detent", command, 0.0)?;
            detent.wait_for(packets)?;
            detent.finish().map(drop)
        })
    }

    /// What a program sends when it is given the capture twice over. `run` gets its two devices and
    /// the number of packets, and returns once it has sent all.
    pub fn play_twice(
        &self,
        flows: &[Flow],
        run: impl FnOnce([&str; 2], u64) -> Result<()>,
    ) -> Result<Vec<Vec<u8>>> {
        let (input, output) =
            (self.input("twice.pcap", &[flows, flows].concat(), 0)?, self.path("output.pcap"));
        let source = format!("net_pcap0,rx_pcap={}", input.path.display());
        run([&source, &format!("net_pcap1,tx_pcap={}", output.display())], input.packets as u64)?;
        let (mut reader, mut frames) = (Reader::open(output)?, Vec::new());
        while let Some(record) = reader.next()? {
            frames.push(record.data.to_vec());
        }
        Ok(frames)
    }

    /// The burst that Detent takes from a port in this graph.
    pub fn burst(&self, graph: &Path, definitions: &[(String, String)]) -> Result<usize> {
        let classes = self.settings.registry.classes().filter(|class| class.name == RECEIVER);
        let arguments = classes.flat_map(|class| class.arguments);
        let usual =
            arguments.filter(|it| it.field == "burst").find_map(|it| it.default?.parse().ok());
        Ok(self.written_burst(graph, definitions)?.or(usual).unwrap_or(engine::BURST))
    }

    /// The `BURST` of a graph's first receiver, if it has one.
    pub fn written_burst(
        &self,
        graph: &Path,
        definitions: &[(String, String)],
    ) -> Result<Option<usize>> {
        let is_class = |name: &str| self.settings.registry.contains(name);
        let flat = engine::lang::parse(&Source::read(graph)?, definitions, &is_class)?;
        let burst = |element: &FlatElement| {
            let mut arguments = element.arguments.iter();
            arguments.find_map(|it| it.text.strip_prefix("BURST")?.trim().parse().ok())
        };
        Ok(flat.elements.iter().find(|element| element.class == RECEIVER).and_then(burst))
    }

    /// Each process's rate in each round, in Mpps.
    pub fn race(&self, processes: &mut [&mut Process]) -> Result<Vec<Vec<f64>>> {
        self.race_in_turns_of(self.settings.turn, processes)
    }

    pub fn race_in_turns_of(
        &self,
        time: Duration,
        processes: &mut [&mut Process],
    ) -> Result<Vec<Vec<f64>>> {
        let mut rates = vec![Vec::new(); processes.len()];
        for round in 0..self.settings.rounds {
            for turn in 0..processes.len() {
                // No program always follows the same other.
                let position = if round % 2 == 0 { turn } else { processes.len() - 1 - turn };
                rates[position].push(processes[position].take_turn(time)?);
            }
        }
        Ok(rates)
    }
}

/// The program of this name on the path, or else why it is missing.
pub fn find_program(name: &str, package: &str) -> Result<PathBuf, String> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path)
        .chain(["/usr/sbin", "/usr/lib/openvswitch-switch-dpdk"].map(PathBuf::from));
    folders
        .map(|folder| folder.join(name))
        .find(|file| file.is_file())
        .ok_or_else(|| format!("{name} (Debian's package {package})"))
}
