//! The PCI network devices: who drives each, and what stands between it and DPDK.

use serde::Serialize;

use super::drivers::Drivers;
use super::requirements::{self, Lack};
use super::user::User;
use super::{Finding, Machine, Status, routes, vfio};

pub(super) const PCI: &str = "/sys/bus/pci/devices";
const NETWORK_CLASS: u64 = 0x02;
/// Drivers that do no DMA of their own, which vfio therefore allows in a group that it lends.
const HARMLESS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

#[derive(Debug, Serialize)]
pub(super) struct Device {
    pub address: String,
    /// `vendor:device`.
    pub id: String,
    pub driver: Option<String>,
    pub dpdk_driver: Option<String>,
    pub interfaces: Vec<String>,
    iommu_group: Option<String>,
    pub numa_node: Option<u64>,
    /// Whether a default route depends on it.
    pub default_route: bool,
    /// Whether nothing about the device itself is in the way.
    pub ready: bool,
    /// See [`super::drivers::Driver::kernel_modules`].
    #[serde(skip)]
    modules: Vec<String>,
    /// Whether its DPDK driver can work through the module that it is bound to.
    #[serde(skip)]
    is_module_fit: bool,
}

pub(super) fn list(machine: &Machine, drivers: &Drivers) -> Vec<Device> {
    let defaults = routes::default_interfaces(machine);
    let describe = |address: String| {
        let folder = format!("{PCI}/{address}");
        let number = |file: &str| machine.number(&format!("{folder}/{file}"));
        number("class").filter(|class| class >> 16 == NETWORK_CLASS)?;
        let id = ["vendor", "device", "subsystem_vendor", "subsystem_device"]
            .map(|file| number(file).unwrap_or(0));
        // A virtio device has its interface one level down.
        let mut interfaces = machine.list(&format!("{folder}/net"));
        for child in machine.numbered(&folder, "virtio") {
            interfaces.extend(machine.list(&format!("{folder}/virtio{child}/net")));
        }
        let dpdk_driver = drivers.for_device(id);
        let driver = machine.link(&format!("{folder}/driver"));
        Some(Device {
            id: format!("{:04x}:{:04x}", id[0], id[1]),
            is_module_fit: dpdk_driver
                .zip(driver.as_ref())
                .is_some_and(|(it, name)| it.takes(name)),
            driver,
            dpdk_driver: dpdk_driver.map(|driver| driver.name.clone()),
            iommu_group: machine.link(&format!("{folder}/iommu_group")),
            numa_node: number("numa_node"),
            default_route: interfaces.iter().any(|name| defaults.contains(name)),
            ready: false,
            modules: dpdk_driver.map(|driver| driver.kernel_modules()).unwrap_or_default(),
            interfaces,
            address,
        })
    };
    machine.list(PCI).into_iter().filter_map(describe).collect()
}

/// A finding for each device, which also settles whether it is ready.
pub(super) fn check(machine: &Machine, user: &User, devices: &mut [Device]) -> Vec<Finding> {
    if devices.is_empty() {
        return vec![
            Status::Problem
                .of("devices", "the PCI bus has no network device")
                .fix("# Fit a NIC, or pass one through."),
        ];
    }
    let findings: Vec<Finding> =
        devices.iter().map(|device| device.check(machine, user, devices)).collect();
    for (device, finding) in devices.iter_mut().zip(&findings) {
        device.ready = matches!(finding.status, Status::Ok | Status::Warning);
    }
    findings
}

impl Device {
    /// Whether DPDK drives it beside its kernel driver.
    pub fn shares_kernel_driver(&self) -> bool {
        self.driver.as_ref().is_some_and(|driver| self.modules.contains(driver))
    }

    fn finding(&self, status: Status, verdict: &str) -> Finding {
        let mut facts = vec![self.id.clone()];
        facts.extend(self.interfaces.iter().cloned());
        facts.push(self.driver.clone().unwrap_or("no driver".into()));
        facts.extend(self.iommu_group.iter().map(|group| format!("group {group}")));
        facts.extend(self.numa_node.map(|node| format!("node {node}")));
        status.of(&self.address, format!("{}: {verdict}", facts.join(", ")))
    }

    fn check(&self, machine: &Machine, user: &User, all: &[Self]) -> Finding {
        let mut finding = self.check_binding(machine, user, all);
        let lacks = requirements::unmet(machine, user, self);
        let Some(worst) = lacks.iter().map(|lack| lack.status).max() else { return finding };
        let summary = Vec::from_iter(lacks.iter().map(|lack| lack.summary.as_str())).join("; ");
        match (finding.status, worst) {
            (Status::Ok | Status::Warning, Status::Problem) => {
                (finding.status, finding.summary) = (worst, self.finding(worst, &summary).summary);
            }
            (status, _) => {
                // A NIC that the user has not given to DPDK is no fault.
                finding.status = if status == Status::Ok { worst } else { status };
                finding.summary = format!("{}; {summary}", finding.summary.trim_end_matches(':'));
            }
        }
        finding.fix.extend(lacks.into_iter().flat_map(|Lack { fix, .. }| fix));
        finding
    }

    fn check_binding(&self, machine: &Machine, user: &User, all: &[Self]) -> Finding {
        let Some(dpdk_driver) = &self.dpdk_driver else {
            return self
                .finding(Status::Note, "no installed DPDK driver takes it")
                .fix("sudo apt-get install librte-meta-net");
        };
        let ready = format!("ready for {dpdk_driver}");
        if !self.modules.is_empty() {
            return self.check_shared(machine, &ready);
        }
        let blockers = self.blockers(machine);
        match self.driver.as_deref() {
            Some("vfio-pci") if blockers.is_empty() => {
                let mode = if vfio::is_unprotected(machine)
                    && machine.list("/sys/class/iommu").is_empty()
                {
                    "noiommu-"
                } else {
                    ""
                };
                let file =
                    format!("/dev/vfio/{mode}{}", self.iommu_group.as_deref().unwrap_or_default());
                if user.may_use(machine, &file) {
                    return self.finding(Status::Ok, &ready);
                }
                self.finding(Status::Problem, &format!("{} cannot open {file}", user.name))
                    .fix(format!("sudo chown {} {file}", user.name))
            }
            Some("vfio-pci") => {
                let verdict =
                    format!("the kernel still drives {} in its group", blockers.join(", "));
                rebind(machine, self.finding(Status::Problem, &verdict), &blockers, all)
            }
            Some(module @ ("igb_uio" | "uio_pci_generic")) => {
                let finding = if self.is_module_fit {
                    let verdict =
                        format!("{ready}, but only for root and with no IOMMU to confine it");
                    self.finding(Status::Warning, &verdict)
                } else {
                    self.finding(Status::Problem, &format!("{dpdk_driver} cannot use {module}"))
                };
                // Only this module gives ENA write combining.
                if (module, dpdk_driver.as_str()) == ("igb_uio", "net_ena") {
                    return finding;
                }
                rebind(machine, finding, &[vec![self.address.clone()], blockers].concat(), all)
            }
            _ => {
                let others = if blockers.is_empty() { "" } else { " with the rest of its group" };
                let finding = self
                    .finding(Status::Note, &format!("to give it to DPDK's {dpdk_driver}{others}:"));
                rebind(machine, finding, &[vec![self.address.clone()], blockers].concat(), all)
            }
        }
    }

    fn check_shared(&self, machine: &Machine, ready: &str) -> Finding {
        let modules = self.modules.join(" ");
        if !self.modules.iter().all(|name| machine.has(&format!("/sys/module/{name}"))) {
            return self
                .finding(Status::Note, "DPDK drives it through kernel modules")
                .fix(format!("sudo modprobe -a {modules}"));
        }
        if !self.shares_kernel_driver() {
            let own = self
                .modules
                .iter()
                .find(|name| machine.has(&format!("/sys/bus/pci/drivers/{name}")));
            return self.finding(Status::Problem, "DPDK needs its own kernel driver on it").fix(
                format!(
                    "sudo dpdk-devbind.py --bind {} {}",
                    own.map_or("DRIVER", String::as_str),
                    self.address
                ),
            );
        }
        let caution = "it carries the default route, whose packets DPDK would take from the kernel";
        Finding {
            caution: self.default_route.then(|| caution.into()),
            ..self.finding(Status::Ok, &format!("{ready}, with no rebinding"))
        }
    }

    /// The others in its IOMMU group that the kernel drives. vfio lends only whole groups.
    fn blockers(&self, machine: &Machine) -> Vec<String> {
        let mut members = machine.list(&format!("{PCI}/{}/iommu_group/devices", self.address));
        members.retain(|member| {
            let driver = machine.link(&format!("{PCI}/{member}/driver"));
            *member != self.address && driver.is_some_and(|driver| !HARMLESS.contains(&&*driver))
        });
        members
    }
}

/// Adds the commands that give `addresses` to vfio-pci, and what the machine would lose by them.
fn rebind(
    machine: &Machine,
    mut finding: Finding,
    addresses: &[String],
    all: &[Device],
) -> Finding {
    let mut cautions = Vec::new();
    if !machine.has("/usr/bin/dpdk-devbind.py") && !machine.has("/usr/local/bin/dpdk-devbind.py") {
        finding.fix.push("sudo apt-get install dpdk".into());
    }
    for address in addresses {
        let Some(device) = all.iter().find(|device| device.address == *address) else {
            cautions.push(format!(
                "{address} is no NIC, and the kernel would lose it; try the NIC in another slot"
            ));
            continue;
        };
        if device.default_route {
            let names = device.interfaces.join(", ");
            cautions.push(format!("{names} carries the default route; this would cut the machine off, and your login with it"));
        }
        finding
            .fix
            .extend(device.interfaces.iter().map(|name| format!("sudo ip link set {name} down")));
    }
    finding.fix.push(format!("sudo dpdk-devbind.py --bind vfio-pci {}", addresses.join(" ")));
    if !cautions.is_empty() {
        // So that pasting the whole report does no harm.
        finding.fix.iter_mut().for_each(|line| line.insert_str(0, "# "));
        finding.caution = Some(cautions.join("; "));
    }
    finding
}
