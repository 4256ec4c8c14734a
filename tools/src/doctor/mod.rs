//! Whether a machine can drive NICs through DPDK, and what to do where it cannot.
//!
//! Every check only reads, and only through a [`Machine`], so a copy of /sys and /proc serves as
//! well as the real ones. `memory`, `vfio`, `cpu` and `drivers` check the machine, `devices` each
//! NIC with the `requirements` of its driver, and `user` says what this process may do.

mod cpu;
mod devices;
mod drivers;
mod machine;
mod memory;
mod requirements;
mod routes;
mod user;
mod vfio;

use std::fmt;

pub use machine::Machine;
use serde::Serialize;

use self::devices::Device;
use self::drivers::Drivers;
use self::user::User;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// A choice that is the user's.
    Note,
    /// It works, but slowly or unsafely.
    Warning,
    /// It does not work.
    Problem,
}

/// The outcome of one check.
#[derive(Debug, Serialize)]
struct Finding {
    check: String,
    status: Status,
    summary: String,
    /// What the fix would break.
    caution: Option<String>,
    /// Shell commands, and `#` comments for what no command does.
    fix: Vec<String>,
}

impl Status {
    fn of(self, check: &str, summary: impl Into<String>) -> Finding {
        Finding {
            check: check.into(),
            status: self,
            summary: summary.into(),
            caution: None,
            fix: Vec::new(),
        }
    }
}

impl Finding {
    fn fix(mut self, line: impl Into<String>) -> Self {
        self.fix.push(line.into());
        self
    }
}

/// All that was found.
#[derive(Debug, Serialize)]
pub struct Report {
    /// Whether some NIC can be used now, by this user.
    pub ready: bool,
    checks: Vec<Finding>,
    devices: Vec<Device>,
}

/// Runs every check.
pub fn examine(machine: &Machine) -> Report {
    let (user, drivers) = (User::of(machine), Drivers::of(machine));
    let mut devices = devices::list(machine, &drivers);
    // A NIC that shares its kernel driver needs neither vfio nor an IOMMU.
    let needs_vfio = !devices.iter().any(Device::shares_kernel_driver);
    let mut checks =
        vec![memory::hugepages(machine), memory::mount(machine, &user), user.memlock()];
    checks.extend([vfio::iommu(machine), vfio::module(machine, &user)].map(|mut finding| {
        if finding.status == Status::Problem && !needs_vfio {
            finding.status = Status::Note;
        }
        finding
    }));
    checks.extend([
        cpu::features(machine),
        cpu::governor(machine),
        memory::numa(machine, &devices),
        drivers.check(),
    ]);
    let is_sound = checks.iter().all(|finding| finding.status != Status::Problem);
    checks.extend(devices::check(machine, &user, &mut devices));
    Report { ready: is_sound && devices.iter().any(|device| device.ready), checks, devices }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for finding in &self.checks {
            let status = format!("{:?}", finding.status).to_lowercase();
            writeln!(f, "{status:8}{:13} {}", finding.check, finding.summary)?;
            if let Some(caution) = &finding.caution {
                writeln!(f, "{:22}CAUTION: {caution}", "")?;
            }
            finding.fix.iter().try_for_each(|line| writeln!(f, "{:24}{line}", ""))?;
        }
        if !self.ready {
            return writeln!(
                f,
                "\nNot ready for NICs. Virtual ports and `detent demo` need none of this."
            );
        }
        let ready = self.devices.iter().filter(|device| device.ready && !device.default_route);
        let ports: String = ready.map(|device| format!(" -a {}", device.address)).collect();
        let ports = if ports.is_empty() { " -a PCI_ADDRESS" } else { &ports };
        writeln!(f, "\nReady: detent run --dpdk -l CPUS --in-memory{ports} -- GRAPH")
    }
}
