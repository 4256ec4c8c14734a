//! The arguments that give a DPDK program its cores, ports and memory.

use control::network::Device;
use engine::{Diagnostic, Result};

use super::{End, Facts};

/// What begins the names of the virtual cables that a benchmark makes itself.
const OWN_PORT: &str = "net_memif_bench";

/// A device's name, without its arguments.
pub fn device_name(device: &str) -> &str {
    device.split(',').next().unwrap_or(device)
}

/// A virtual cable between two processes. Its server must start first.
pub struct Memif {
    pub socket: String,
    pub number: usize,
}

impl Memif {
    fn device(&self, role: &str) -> String {
        let Self { socket, number } = self;
        format!("{OWN_PORT}{number},role={role},rsize=12,socket-abstract=no,socket={socket}")
    }

    pub fn server(&self) -> String {
        self.device("server")
    }

    pub fn client(&self) -> String {
        self.device("client")
    }
}

/// One program's part of its machine.
#[derive(Debug, Clone, Default)]
pub struct Eal {
    /// For each worker, the cores on which it may run.
    pub workers: Vec<Vec<usize>>,
    /// The cores of all its threads; if none, any.
    pub cores: Vec<usize>,
    /// Whether its workers share their cores.
    pub yields: bool,
    pub devices: Vec<String>,
    /// The user's arguments.
    pub more: Vec<String>,
}

impl Eal {
    pub fn has_pci(&self) -> bool {
        self.devices.iter().any(|device| Device::is_pci_address(device_name(device)))
    }

    pub fn has_users_ports(&self) -> bool {
        self.devices.iter().any(|device| !device.starts_with(OWN_PORT))
    }

    /// Whether it is on hugepages, if its ports or its user settle that.
    pub fn memory(&self) -> Option<bool> {
        let refuses = self.more.iter().any(|word| word == "--no-huge");
        (refuses || self.has_pci()).then_some(!refuses)
    }

    pub fn arguments(&self, hugepages: bool) -> Vec<String> {
        let lcore = |(lcore, cores): (usize, &Vec<usize>)| {
            format!("{lcore}@({})", Vec::from_iter(cores.iter().map(usize::to_string)).join(","))
        };
        let lcores = Vec::from_iter(self.workers.iter().enumerate().map(lcore)).join(",");
        // vhost-user can share only a few files of memory.
        let memory = match hugepages {
            true => "--in-memory --single-file-segments",
            false => "--no-huge --no-shconf -m 1024",
        };
        let mut words = vec!["--lcores", &lcores, "--no-telemetry"];
        words.extend(memory.split(' ').chain((!self.has_pci()).then_some("--no-pci")));
        for device in &self.devices {
            let is_pci = Device::is_pci_address(device_name(device));
            words.extend([if is_pci { "-a" } else { "--vdev" }, device]);
        }
        words.into_iter().map(String::from).chain(self.more.iter().cloned()).collect()
    }
}

impl End {
    /// The cores that the user chose, or else the machine's last `wanted` that are not `taken`. They
    /// are whole cores if there are enough, and taken ones only if there are no others.
    pub(crate) fn choose_cores(
        &self,
        facts: &Facts,
        wanted: usize,
        taken: &[usize],
    ) -> Result<Vec<usize>> {
        if let Some(core) = self.cores.iter().find(|core| !facts.cores.contains(core)) {
            return Err(Diagnostic::new(format!("there is no core {core} to run on"))
                .help(format!("that machine offers {:?}", facts.cores)));
        }
        if !self.cores.is_empty() {
            return Ok(self.cores.clone());
        }
        let [whole, any] = [&facts.whole_cores, &facts.cores]
            .map(|cores| Vec::from_iter(cores.iter().copied().filter(|it| !taken.contains(it))));
        let free = if whole.len() >= wanted { whole } else { any };
        let cores = if free.is_empty() { &facts.cores } else { &free };
        Ok(cores[cores.len().saturating_sub(wanted)..].into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_are_whole_and_free_where_the_machine_has_enough() {
        let choose = |all: usize, step: usize, taken: &[usize]| {
            let (cores, whole_cores) = ((0..all).collect(), (0..all).step_by(step).collect());
            let facts = Facts { cores, whole_cores, ..Facts::default() };
            End::default().choose_cores(&facts, 4, taken).unwrap()
        };
        assert_eq!(choose(16, 2, &[14]), [6, 8, 10, 12]);
        assert_eq!(choose(6, 2, &[4]), [1, 2, 3, 5]);
        assert_eq!(choose(2, 1, &[1]), [0]);
        assert_eq!(choose(1, 1, &[0]), [0]);
    }
}
