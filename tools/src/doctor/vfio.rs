//! The IOMMU, and the kernel driver that lends devices to programs.

use super::user::User;
use super::{Finding, Machine, Status};

const NO_IOMMU: &str = "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode";

/// Whether vfio lends devices with no IOMMU to confine them.
pub(super) fn is_unprotected(machine: &Machine) -> bool {
    machine.text(NO_IOMMU) == "Y"
}

pub(super) fn iommu(machine: &Machine) -> Finding {
    if !machine.list("/sys/class/iommu").is_empty() {
        let groups = machine.list("/sys/kernel/iommu_groups").len();
        if groups > 0 {
            return Status::Ok.of("iommu", format!("on, with {groups} groups"));
        }
    }
    if is_unprotected(machine) {
        return Status::Warning
            .of("iommu", "none, and vfio runs without: a NIC can write to any memory, and only root can use it")
            .fix("# Turn the IOMMU on in the firmware or the hypervisor, if it has one.");
    }
    let has_table = |name: &str| machine.has(&format!("/sys/firmware/acpi/tables/{name}"));
    if has_table("DMAR") || has_table("IVRS") {
        let finding =
            Status::Problem.of("iommu", "the firmware offers one, but the kernel left it off");
        let options = machine.text("/proc/cmdline");
        if let Some(off) = options.split(' ').find(|option| option.ends_with("iommu=off")) {
            return finding
                .fix(format!("# Remove {off} from /etc/default/grub, and then:"))
                .fix("sudo update-grub && sudo reboot");
        }
        let wanted = if has_table("DMAR") { "intel_iommu=on iommu=pt" } else { "iommu=pt" };
        return finding
            .fix(format!(
                "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {wanted}\"' | sudo tee /etc/default/grub.d/iommu.cfg"
            ))
            .fix("sudo update-grub && sudo reboot");
    }
    if !machine.field("/proc/cpuinfo", "flags").iter().any(|flag| flag == "hypervisor") {
        return Status::Problem
            .of("iommu", "the firmware offers none")
            .fix("# Turn on VT-d (Intel) or AMD-Vi in the firmware's set-up, and reboot.");
    }
    Status::Problem
        .of("iommu", "this virtual machine has none")
        .fix(
            "# Give it one (in QEMU, -device intel-iommu), or let NICs write to any of its memory:",
        )
        .fix(format!("sudo modprobe vfio && echo 1 | sudo tee {NO_IOMMU}"))
}

pub(super) fn module(machine: &Machine, user: &User) -> Finding {
    const CONTAINER: &str = "/dev/vfio/vfio";
    if !machine.has("/sys/bus/pci/drivers/vfio-pci") {
        let release = machine.text("/proc/sys/kernel/osrelease");
        if !machine.text(&format!("/lib/modules/{release}/modules.dep")).contains("/vfio-pci.ko") {
            return Status::Problem.of("vfio", format!("kernel {release} has no vfio-pci")).fix(
                "sudo apt-get install linux-image-$(dpkg --print-architecture) && sudo reboot",
            );
        }
        Status::Problem
            .of("vfio", "vfio-pci is not loaded")
            .fix("sudo modprobe vfio-pci")
            .fix("echo vfio-pci | sudo tee /etc/modules-load.d/detent.conf")
    } else if !machine.has(CONTAINER) {
        Status::Problem
            .of("vfio", format!("{CONTAINER} is missing"))
            .fix("# In a container, pass /dev/vfio through.")
    } else if !user.may_use(machine, CONTAINER) {
        Status::Problem
            .of("vfio", format!("{} cannot open {CONTAINER}", user.name))
            .fix(format!("sudo chmod 0666 {CONTAINER}"))
    } else {
        Status::Ok.of("vfio", "vfio-pci is loaded")
    }
}
