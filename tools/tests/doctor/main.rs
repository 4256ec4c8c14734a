//! `detent doctor` on made-up machines: each fault is found, with its fix.

mod requirements;
mod server;

use serde_json::json;
use server::{NIC, Server};

#[test]
fn a_prepared_server_is_ready() {
    let server = Server::prepared();
    let report = server.report();
    assert_eq!(report["ready"], true);
    assert!(
        report["checks"].as_array().unwrap().iter().all(|check| check["status"] == "ok"),
        "{report:#}"
    );
    assert_eq!(report["devices"][0]["dpdk_driver"], "net_ixgbe");
    let output = server.doctor(&["--strict"]);
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stdout).contains(&format!("-a {NIC} -- GRAPH")));
}

#[test]
fn each_fault_of_the_machine_has_its_fix() {
    type Fault = fn(&Server);
    let faults: [(&str, &str, &str, Fault); 15] = [
        ("hugepages", "problem", "vm.nr_hugepages=1536", |server| {
            server.write("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", "3")
        }),
        ("hugetlbfs", "note", "mount -t hugetlbfs", |server| server.remove("proc/mounts")),
        ("iommu", "problem", "intel_iommu=on", |server| server.remove("sys/class/iommu")),
        ("iommu", "problem", "Remove intel_iommu=off", |server| {
            server.remove("sys/class/iommu");
            server.write("proc/cmdline", "quiet intel_iommu=off");
        }),
        ("iommu", "problem", "VT-d", |server| {
            ["sys/class/iommu", "sys/firmware"].into_iter().for_each(|path| server.remove(path))
        }),
        ("vfio", "problem", "modprobe vfio-pci", |server| server.remove("sys/bus/pci/drivers")),
        ("vfio", "problem", "install linux-image", |server| {
            ["sys/bus/pci/drivers", "lib"].into_iter().for_each(|path| server.remove(path))
        }),
        ("memlock", "problem", "ada - memlock unlimited", Server::log_in_as_ada),
        (NIC, "problem", "chown ada /dev/vfio/7", Server::log_in_as_ada),
        ("cpu", "warning", "-cpu host", |server| server.write("proc/cpuinfo", "flags\t: sse4_2")),
        ("cpu", "problem", "-cpu host", |server| server.write("proc/cpuinfo", "flags\t: sse2")),
        ("governor", "warning", "echo performance", |server| {
            server.write("sys/devices/system/cpu/cpu1/cpufreq/scaling_governor", "powersave")
        }),
        ("numa", "warning", "echo 512 | sudo tee /sys/devices/system/node/node1/", |server| {
            server.remove("sys/devices/system/node/node1/hugepages")
        }),
        ("dpdk", "problem", "apt-get install", |server| {
            server.remove("usr/lib/dpdk/pmds-23.0/librte_mempool_ring.so.23.0")
        }),
        (NIC, "note", "librte-meta-net", |server| {
            server.remove("usr/lib/dpdk/pmds-23.0/librte_net_ixgbe.so.23.0")
        }),
    ];
    for (check, status, fix, fault) in faults {
        let server = Server::prepared();
        fault(&server);
        let finding = server.finding(check);
        assert_eq!(finding["status"], status, "{finding:#}");
        assert!(finding["fix"].to_string().contains(fix), "{finding:#}");
        if status == "problem" {
            assert_eq!(server.doctor(&["--strict"]).status.code(), Some(1), "{check}");
        }
    }
}

#[test]
fn a_spare_nic_gets_the_commands_that_bind_it() {
    let server = Server::prepared();
    server.nic("0000:04:00.0", "ixgbe", 8, Some("eno2"));
    let finding = server.finding("0000:04:00.0");
    let fix = ["sudo ip link set eno2 down", "sudo dpdk-devbind.py --bind vfio-pci 0000:04:00.0"];
    assert_eq!((&finding["fix"], &finding["caution"]), (&json!(fix), &json!(null)));
}

#[test]
fn the_default_route_is_warned_of_through_vlans_bonds_and_groups() {
    let zeros = "0".repeat(32);
    let routes = [
        (
            "proc/net/route",
            "vlan5\t00000000\t0100000A\t0003\t0\t0\t0\t00000000\t0\t0\t0".to_owned(),
        ),
        (
            "proc/net/ipv6_route",
            format!("{zeros} 00 {zeros} 00 {zeros} 00000400 00000001 00000000 00000003 vlan5"),
        ),
    ];
    for (table, route) in routes {
        let server = Server::prepared();
        server.nic("0000:03:00.1", "ixgbe", 7, Some("eno1"));
        server.write(table, &route);
        server.write("sys/class/net/vlan5/lower_bond0", "");
        server.write("sys/class/net/bond0/lower_eno1", "");
        assert_eq!(server.finding(NIC)["status"], "problem");
        for device in [NIC, "0000:03:00.1"] {
            let finding = server.finding(device);
            assert!(
                finding["caution"].as_str().unwrap().contains("eno1 carries the default route")
            );
            assert!(
                finding["fix"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .all(|line| line.as_str().unwrap().starts_with('#'))
            );
        }
        let text = String::from_utf8(server.doctor(&[]).stdout).unwrap();
        assert!(text.find("CAUTION").unwrap() < text.find("--bind").unwrap());
    }
}

#[test]
fn a_nic_that_shares_its_kernel_driver_is_never_rebound() {
    let server = Server::prepared();
    server.remove(&format!("sys/bus/pci/devices/{NIC}"));
    server.remove("sys/class/iommu");
    server.nic("0000:05:00.0", "mlx5_core", 9, Some("ens1"));
    server.write("sys/bus/pci/devices/0000:05:00.0/vendor", "0x15b3");
    assert_eq!(
        server.finding("0000:05:00.0")["fix"],
        json!(["sudo modprobe -a ib_uverbs mlx5_core"])
    );
    server.write("sys/module/ib_uverbs/refcnt", "1");
    server.write("sys/module/mlx5_core/refcnt", "1");
    assert_eq!(server.report()["ready"], true);
}

#[test]
fn an_empty_tree_is_reported_on_and_a_wrong_root_is_refused() {
    let server = Server::prepared();
    ["sys", "proc", "dev"].into_iter().for_each(|path| server.remove(path));
    assert_eq!(server.doctor(&[]).status.code(), Some(1));
    server.write("sys/nothing", "");
    assert_eq!(server.report()["ready"], false);
    assert_eq!(server.finding("devices")["status"], "problem");
}

#[test]
fn the_installed_dpdk_is_found_and_a_failed_start_points_to_the_doctor() {
    let detent = |arguments: &[&str]| server::detent().args(arguments).output().unwrap();
    let report = String::from_utf8(detent(&["doctor"]).stdout).unwrap();
    assert!(report.lines().any(|line| line.starts_with("ok      dpdk")), "{report}");
    let failed = detent(&[
        "run",
        "--dpdk",
        "--no-pci",
        "--no-shconf",
        "--huge-dir",
        "/nowhere",
        "--",
        "-e",
        "Idle",
    ]);
    assert_eq!(failed.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&failed.stderr).contains("detent doctor"));
}
