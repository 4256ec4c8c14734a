//! A made-up server's /sys, /proc and /dev.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Command, Output};

use serde_json::Value;

pub const NIC: &str = "0000:03:00.0";

const FILES: &[(&str, &str)] = &[
    ("dev/hugepages/.keep", ""),
    ("dev/vfio/vfio", ""),
    ("etc/passwd", "root:x:0:0::/root:/bin/sh\nada:x:54321:54321::/home/ada:/bin/sh"),
    (
        "lib/modules/6.1.0/modules.dep",
        "kernel/drivers/vfio/pci/vfio-pci.ko: kernel/drivers/vfio/vfio.ko",
    ),
    ("proc/cpuinfo", "processor\t: 0\nflags\t\t: sse4_2 avx2 bmi1 bmi2"),
    ("proc/meminfo", "Hugepagesize:       2048 kB"),
    ("proc/mounts", "hugetlbfs /dev/hugepages hugetlbfs rw,pagesize=2M 0 0"),
    (
        "proc/self/limits",
        "Max locked memory         8388608              8388608              bytes",
    ),
    ("proc/self/maps", "7f00-7f01 r--p 00000000 fe:00 12     /usr/lib/librte_eal.so.23.0"),
    ("proc/self/status", "Uid:\t0\t0\t0\t0\nGid:\t0\t0\t0\t0\nCapEff:\t000001ffffffffff"),
    ("proc/sys/kernel/osrelease", "6.1.0"),
    ("sys/bus/pci/drivers/vfio-pci/bind", ""),
    ("sys/class/iommu/dmar0/uevent", ""),
    ("sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", "performance"),
    ("sys/devices/system/cpu/cpu1/cpufreq/scaling_governor", "performance"),
    ("sys/devices/system/node/node0/cpulist", "0"),
    ("sys/devices/system/node/node1/cpulist", "1"),
    ("sys/devices/system/node/node1/hugepages/hugepages-2048kB/free_hugepages", "512"),
    ("sys/firmware/acpi/tables/DMAR", ""),
    ("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", "1024"),
    ("sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages", "1024"),
    ("usr/bin/dpdk-devbind.py", ""),
];

const DRIVERS: &[(&str, &str)] = &[
    (
        "net_ixgbe",
        r#"{"name": "net_ixgbe", "kmod": "* vfio-pci", "pci_ids": [[32902, 4347, 65535, 65535]]}"#,
    ),
    (
        "net_mlx5",
        r#"{"name": "mlx5_eth", "kmod": "* ib_uverbs & mlx5_core", "pci_ids": [[5555, 4347, 65535, 65535]]}"#,
    ),
    ("mempool_ring", ""),
    ("bus_pci", ""),
    ("bus_vdev", ""),
    ("net_null", ""),
    ("net_pcap", ""),
    ("net_tap", ""),
];

pub fn detent() -> Command {
    Command::new(env!("CARGO_BIN_EXE_detent"))
}

pub struct Server(tempfile::TempDir);

impl Server {
    /// Two NUMA nodes, and one NIC on vfio-pci, seen by root.
    pub fn prepared() -> Self {
        let server = Self(tempfile::tempdir().unwrap());
        FILES.iter().for_each(|(path, text)| server.write(path, text));
        for (name, info) in DRIVERS {
            let path = format!("usr/lib/dpdk/pmds-23.0/librte_{name}.so.23.0");
            server.write(&path, &format!("ELF\0PMD_INFO_STRING= {info}\0"));
        }
        server.nic(NIC, "vfio-pci", 7, None);
        server.write("dev/vfio/7", "");
        for (path, mode) in [("dev/vfio/7", 0o600), ("dev/vfio/vfio", 0o666)] {
            fs::set_permissions(server.0.path().join(path), PermissionsExt::from_mode(mode))
                .unwrap();
        }
        server
    }

    /// Adds an Intel 82599 on node 1.
    pub fn nic(&self, address: &str, driver: &str, group: u32, interface: Option<&str>) {
        let (folder, group) =
            (format!("sys/bus/pci/devices/{address}"), format!("sys/kernel/iommu_groups/{group}"));
        for (file, text) in
            [("class", "0x020000"), ("vendor", "0x8086"), ("device", "0x10fb"), ("numa_node", "1")]
        {
            self.write(&format!("{folder}/{file}"), text);
        }
        self.write(&format!("{group}/devices/{address}"), "");
        let root = self.0.path();
        symlink(root.join(group), root.join(&folder).join("iommu_group")).unwrap();
        symlink(format!("../../drivers/{driver}"), root.join(&folder).join("driver")).unwrap();
        interface
            .into_iter()
            .for_each(|name| self.write(&format!("{folder}/net/{name}/mtu"), "1500"));
    }

    pub fn log_in_as_ada(&self) {
        let ids = "\t54321".repeat(4);
        self.write("proc/self/status", &format!("Uid:{ids}\nGid:{ids}\nCapEff:\t0000000000000000"));
    }

    pub fn write(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("{text}\n")).unwrap();
    }

    pub fn link(&self, path: &str, target: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        symlink(self.0.path().join(target), path).unwrap();
    }

    pub fn remove(&self, path: &str) {
        let path = self.0.path().join(path);
        fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
    }

    pub fn doctor(&self, options: &[&str]) -> Output {
        detent().args(["doctor", "--root"]).arg(self.0.path()).args(options).output().unwrap()
    }

    pub fn report(&self) -> Value {
        let output = self.doctor(&["--json"]);
        assert!(output.status.success());
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn finding(&self, check: &str) -> Value {
        let report = self.report();
        report["checks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|finding| finding["check"] == check)
            .unwrap()
            .clone()
    }
}
