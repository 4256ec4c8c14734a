//! The installed DPDK and its drivers. Each driver's library describes itself in a JSON string,
//! which names the PCI devices that it takes.

use memchr::memmem;
use serde::Deserialize;

use super::{Finding, Machine, Status};

const MARKER: &[u8] = b"PMD_INFO_STRING=";
/// Pools, buses, and the drivers behind captures and Linux interfaces.
const NEEDED: [&str; 6] =
    ["mempool_ring", "bus_pci", "bus_vdev", "net_null", "net_pcap", "net_tap"];
const ANY: u64 = 0xffff;

/// Vendor, device, subsystem vendor and subsystem device.
pub(super) type PciId = [u64; 4];

#[derive(Debug, Clone, Deserialize)]
pub(super) struct Driver {
    pub name: String,
    /// The kernel modules that it works through, such as `* igb_uio | vfio-pci`.
    #[serde(default)]
    kmod: String,
    #[serde(default)]
    pci_ids: Vec<PciId>,
}

impl Driver {
    /// Whether it can work through this module. One that names none is taken to.
    pub fn takes(&self, module: &str) -> bool {
        self.kmod.is_empty() || self.kmod.contains(module)
    }

    /// The modules that it needs, if it works beside the device's own kernel driver.
    pub fn kernel_modules(&self) -> Vec<String> {
        if self.kmod.contains("vfio") || self.kmod.contains("uio") {
            return Vec::new();
        }
        self.kmod
            .split([' ', '*', '&', '|'])
            .filter(|name| !name.is_empty())
            .map(String::from)
            .collect()
    }
}

pub(super) struct Drivers {
    /// The folder that EAL loads them from.
    folder: Option<String>,
    libraries: Vec<String>,
    all: Vec<Driver>,
}

impl Drivers {
    pub fn of(machine: &Machine) -> Self {
        let folder = plugin_folder(machine);
        let mut libraries = folder.as_ref().map(|folder| machine.list(folder)).unwrap_or_default();
        let folder_path = machine.path(folder.as_deref().unwrap_or_default());
        // Each library also has links under its shorter names.
        libraries.dedup_by(|a, b| a.split('.').next() == b.split('.').next());
        let mut all = Vec::new();
        for library in libraries.iter().filter(|name| name.starts_with("librte_net_")) {
            let bytes = std::fs::read(folder_path.join(library)).unwrap_or_default();
            all.extend(memmem::find_iter(&bytes, MARKER).filter_map(|start| {
                let text = bytes[start + MARKER.len()..].split(|&byte| byte == 0).next()?;
                serde_json::from_slice::<Driver>(text).ok()
            }));
        }
        Self { folder, libraries, all }
    }

    pub fn for_device(&self, id: PciId) -> Option<&Driver> {
        let matches =
            |pattern: &PciId| pattern.iter().zip(id).all(|(&want, is)| want == ANY || want == is);
        self.all.iter().find(|driver| driver.pci_ids.iter().any(matches))
    }

    pub fn check(&self) -> Finding {
        let install = "sudo apt-get install libdpdk-dev";
        let Some(folder) = &self.folder else {
            return Status::Problem.of("dpdk", "its folder of drivers was not found").fix(install);
        };
        let has = |name: &str| {
            self.libraries.iter().any(|file| file.starts_with(&format!("librte_{name}.so")))
        };
        let missing: Vec<&str> = NEEDED.into_iter().filter(|name| !has(name)).collect();
        if missing.is_empty() {
            return Status::Ok
                .of("dpdk", format!("{} network drivers in {folder}", self.all.len()));
        }
        Status::Problem.of("dpdk", format!("{folder} lacks {}", missing.join(", "))).fix(install)
    }
}

/// DPDK keeps its drivers beside the EAL library that this process has loaded, in a folder named
/// for that library's version.
fn plugin_folder(machine: &Machine) -> Option<String> {
    let maps = machine.text("/proc/self/maps");
    let (start, version) = maps.lines().find_map(|line| line.split_once("/librte_eal.so."))?;
    let folder = format!("{}/dpdk/pmds-{}", &start[start.find('/')?..], version.split(' ').next()?);
    machine.has(&folder).then_some(folder)
}
