//! What particular DPDK drivers need beyond a bound device: firmware, capabilities, a parent's consent.

use super::devices::{Device, PCI};
use super::user::{CAP_NET_ADMIN, CAP_NET_RAW, User};
use super::{Machine, Status};

const DDP_FOLDERS: [&str; 2] =
    ["/lib/firmware/updates/intel/ice/ddp", "/lib/firmware/intel/ice/ddp"];
/// The drivers of virtual functions, which is all that shows inside a virtual machine.
const VF_DRIVERS: [&str; 4] = ["net_iavf", "net_ixgbe_vf", "net_e1000_igb_vf", "net_qede_vf"];
const ARPHRD_INFINIBAND: u64 = 32;
/// The virtio device that also speaks the legacy protocol, which knows no IOMMU.
const TRANSITIONAL_VIRTIO: &str = "1af4:1000";
const VIRTIO_F_ACCESS_PLATFORM: usize = 33;

/// Something that a device lacks.
pub(super) struct Lack {
    pub status: Status,
    pub summary: String,
    pub fix: Vec<String>,
}

impl Lack {
    fn new(status: Status, summary: impl Into<String>) -> Self {
        Self { status, summary: summary.into(), fix: Vec::new() }
    }

    fn fix(mut self, line: impl Into<String>) -> Self {
        self.fix.push(line.into());
        self
    }
}

/// All that a device lacks for its DPDK driver.
pub(super) fn unmet(machine: &Machine, user: &User, device: &Device) -> Vec<Lack> {
    let folder = format!("{PCI}/{}", device.address);
    let driver = device.dpdk_driver.as_deref().unwrap_or_default();
    let mut lacks = match driver {
        "net_ice" => vec![ddp_package(machine)],
        "net_ena" => vec![write_combining(machine, device, &folder)],
        "net_virtio" => vec![virtio_iommu(machine, device, &folder)],
        "mlx5_eth" | "net_mlx5" | "net_mlx4" => {
            vec![capabilities(user), verbs(machine, user, &folder), link_layer(machine, device)]
        }
        _ => Vec::new(),
    };
    if VF_DRIVERS.contains(&driver) || machine.link(&format!("{folder}/physfn")).is_some() {
        lacks.push(Some(virtual_function(machine, device, &folder)));
    }
    lacks.into_iter().flatten().collect()
}

/// ice refuses a card without the package that programs its parser.
fn ddp_package(machine: &Machine) -> Option<Lack> {
    let files = |folder: &str| {
        let path = |name: &String| format!("{folder}/{name}");
        Vec::from_iter(machine.list(folder).iter().map(path).filter(|path| machine.has(path)))
    };
    let files: Vec<String> = DDP_FOLDERS.into_iter().flat_map(files).collect();
    // A package for one card has its serial number in its name.
    let is_sought = |path: &str| {
        let serial = path.strip_suffix(".pkg").and_then(|stem| stem.rsplit_once("/ice-"));
        path.ends_with("/ice.pkg")
            || serial.is_some_and(|(_, it)| it.len() == 16 && u64::from_str_radix(it, 16).is_ok())
    };
    if files.iter().any(|path| is_sought(path)) {
        return None;
    }
    let wanted = format!("{}/ice.pkg", DDP_FOLDERS[1]);
    for (suffix, tool) in [(".xz", "xzcat"), (".zst", "zstdcat")] {
        let is_packed = |path: &&String| path.strip_suffix(suffix).is_some_and(is_sought);
        if let Some(packed) = files.iter().find(is_packed) {
            let can_unpack = machine.text("/proc/self/maps").contains("/libarchive.so");
            let lack = Lack::new(Status::Problem, "this DPDK cannot unpack its DDP package");
            let plain = packed.trim_end_matches(suffix);
            return (!can_unpack)
                .then(|| lack.fix(format!("{tool} {packed} | sudo tee {plain} >/dev/null")));
        }
    }
    let lack = Lack::new(Status::Problem, format!("its DDP package, {wanted}, is missing"));
    Some(match files.iter().rfind(|path| path.ends_with(".pkg")) {
        Some(other) => {
            let folder = other.rsplit_once('/').map_or("", |(folder, _)| folder);
            lack.fix(format!("sudo ln -sf {other} {folder}/ice.pkg"))
        }
        None => {
            let is_bookworm = machine.text("/etc/debian_version").starts_with("12");
            let package = if is_bookworm { "firmware-misc-nonfree" } else { "firmware-intel-misc" };
            lack.fix("# With non-free-firmware among the components of apt's sources:")
                .fix(format!("sudo apt-get install {package}"))
        }
    })
}

/// ENAv2 takes its transmit descriptors by writes to its second memory region.
fn write_combining(machine: &Machine, device: &Device, folder: &str) -> Option<Lack> {
    let has_region = |number: u8| machine.has(&format!("{folder}/resource{number}"));
    let is_first_version = has_region(0) && !has_region(2);
    let is_combining = device.driver.as_deref() == Some("igb_uio")
        && machine.number("/sys/module/igb_uio/parameters/wc_activate") != Some(0);
    let summary = "ENAv2 sends slowly without write combining, which mainline vfio-pci lacks";
    (!is_first_version && !is_combining).then(|| {
        Lack::new(Status::Warning, summary)
            .fix("# Patch vfio-pci as github.com/amzn/amzn-drivers says. Or load igb_uio, from")
            .fix("# dpdk-kmods-dkms, with wc_activate=1, and bind the card to that.")
    })
}

/// Such a device would take DPDK's I/O addresses for physical ones.
fn virtio_iommu(machine: &Machine, device: &Device, folder: &str) -> Option<Lack> {
    let bypasses = |child: u64| {
        let features = machine.text(&format!("{folder}/virtio{child}/features"));
        features.as_bytes().get(VIRTIO_F_ACCESS_PLATFORM) == Some(&b'0')
    };
    let is_unaware = device.id == TRANSITIONAL_VIRTIO
        || machine.numbered(folder, "virtio").into_iter().any(bypasses);
    (is_unaware && !machine.list("/sys/class/iommu").is_empty()).then(|| {
        Lack::new(Status::Warning, "it bypasses the IOMMU, so it needs root and `--iova-mode pa`")
            .fix("# Or, in QEMU, give the device disable-legacy=on,iommu_platform=on.")
    })
}

fn capabilities(user: &User) -> Option<Lack> {
    let needed = [(CAP_NET_RAW, "CAP_NET_RAW"), (CAP_NET_ADMIN, "CAP_NET_ADMIN")];
    let missing = needed.into_iter().filter(|&(bit, _)| !user.has(bit)).map(|(_, name)| name);
    let missing = Vec::from_iter(missing).join(" and ");
    (!missing.is_empty()).then(|| {
        Lack::new(Status::Problem, format!("{} lacks {missing}", user.name))
            .fix("# Run as root, or give these to everyone who can run the program:")
            .fix("sudo setcap cap_net_raw,cap_net_admin+ep $(command -v detent)")
    })
}

fn verbs(machine: &Machine, user: &User, folder: &str) -> Option<Lack> {
    let name = machine.list(&format!("{folder}/infiniband_verbs")).pop()?;
    let file = format!("/dev/infiniband/{name}");
    if !machine.has(&file) {
        let lack = Lack::new(Status::Problem, format!("{file} is missing"));
        return Some(lack.fix("# In a container, pass /dev/infiniband through."));
    }
    (!user.may_use(machine, &file)).then(|| {
        Lack::new(Status::Problem, format!("{} cannot open {file}", user.name))
            .fix(format!("sudo chown {} {file}", user.name))
    })
}

fn link_layer(machine: &Machine, device: &Device) -> Option<Lack> {
    let kind = |name| machine.number(&format!("{PCI}/{}/net/{name}/type", device.address));
    let kinds: Vec<_> = device.interfaces.iter().map(kind).collect();
    (!kinds.is_empty() && kinds.iter().all(|&kind| kind == Some(ARPHRD_INFINIBAND))).then(|| {
        Lack::new(Status::Problem, "its port is set to InfiniBand, not Ethernet")
            .fix("# With mstconfig, from mstflint, set the port's LINK_TYPE to ETH, and reboot.")
    })
}

/// What a virtual function may receive and send is up to its physical function.
fn virtual_function(machine: &Machine, device: &Device, folder: &str) -> Lack {
    let parent = format!("{folder}/physfn");
    if machine.link(&format!("{parent}/driver")).as_deref() == Some("vfio-pci") {
        return Lack::new(Status::Warning, "its physical function is on vfio-pci")
            .fix("# Run a DPDK program on that one too, and give both the same --vfio-vf-token.");
    }
    let is_own = |&number: &u64| {
        machine.link(&format!("{parent}/virtfn{number}")).as_ref() == Some(&device.address)
    };
    let number = machine.numbered(&parent, "virtfn").into_iter().find(is_own);
    let summary = "a virtual function carries frames for other addresses only if it is trusted, \
                   and none beyond its physical function's MTU";
    let lack = Lack::new(Status::Warning, summary);
    let Some((name, number)) = machine.list(&format!("{parent}/net")).pop().zip(number) else {
        return lack.fix("# On the host: ip link set INTERFACE vf NUMBER trust on spoofchk off");
    };
    let flags = machine.number(&format!("{parent}/net/{name}/flags"));
    if flags.is_some_and(|flags| flags & nix::libc::IFF_UP as u64 == 0) {
        return Lack::new(Status::Problem, format!("its physical function, {name}, is down"))
            .fix(format!("sudo ip link set {name} up"));
    }
    lack.fix(format!("sudo ip link set {name} vf {number} trust on spoofchk off"))
}
