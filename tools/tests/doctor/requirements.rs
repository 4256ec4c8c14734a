//! What particular drivers need.

use crate::server::{NIC, Server};

const DDP: &str = "lib/firmware/intel/ice/ddp";

fn in_nic(path: &str) -> String {
    format!("sys/bus/pci/devices/{NIC}/{path}")
}

/// A prepared server whose NIC belongs to this DPDK driver, and is bound to this kernel module.
fn with_card(driver: &str, kmod: &str, module: &str) -> Server {
    let server = Server::prepared();
    let info = format!(
        r#"{{"name": "{driver}", "kmod": "{kmod}", "pci_ids": [[32902, 4347, 65535, 65535]]}}"#
    );
    let library = "usr/lib/dpdk/pmds-23.0/librte_net_ixgbe.so.23.0";
    server.write(library, &format!("PMD_INFO_STRING= {info}\0"));
    server.remove(&in_nic("driver"));
    server.link(&in_nic("driver"), &format!("sys/bus/pci/drivers/{module}"));
    server
}

fn on_vfio(driver: &str) -> Server {
    with_card(driver, "* igb_uio | vfio-pci", "vfio-pci")
}

#[track_caller]
fn expect(server: &Server, status: &str, words: &str) {
    let finding = server.finding(NIC);
    assert!(finding["status"] == status && finding.to_string().contains(words), "{finding:#}");
    assert_eq!(server.report()["devices"][0]["ready"], status != "problem");
    assert!(status != "problem" || !finding["summary"].to_string().contains("ready"));
}

#[test]
fn ice_needs_its_package_under_the_name_that_dpdk_opens() {
    let server = on_vfio("net_ice");
    server.write("etc/debian_version", "12.11");
    expect(&server, "problem", "install firmware-misc-nonfree");
    server.link(&format!("{DDP}/ice.pkg"), "nowhere");
    server.write(&format!("{DDP}/ice-1.3.30.0.pkg"), "");
    expect(&server, "problem", "ln -sf /lib/firmware/intel/ice/ddp/ice-1.3.30.0.pkg");
    server.write(&format!("{DDP}/ice.pkg.zst"), "");
    expect(&server, "problem", "zstdcat /lib/firmware/intel/ice/ddp/ice.pkg.zst");
    server.write("lib/firmware/updates/intel/ice/ddp/ice.pkg", "");
    expect(&server, "ok", "ready for net_ice");
}

#[test]
fn mlx5_needs_capabilities_its_verbs_file_and_ethernet() {
    let server = with_card("mlx5_eth", "* mlx5_core", "mlx5_core");
    server.write("sys/module/mlx5_core/refcnt", "1");
    server.write(&in_nic("net/ens1/type"), "32");
    expect(&server, "problem", "InfiniBand");
    server.write(&in_nic("net/ens1/type"), "1");
    expect(&server, "ok", "with no rebinding");
    server.log_in_as_ada();
    expect(&server, "problem", "ada lacks CAP_NET_RAW and CAP_NET_ADMIN");
    server.write("proc/self/status", "Uid:\t54321\t54321\nCapEff:\t0000000000003000");
    expect(&server, "ok", "with no rebinding");
    server.write(&in_nic("infiniband_verbs/uverbs2/dev"), "231:194");
    expect(&server, "problem", "/dev/infiniband/uverbs2 is missing");
    server.write("dev/infiniband/uverbs2", "");
    expect(&server, "problem", "chown ada /dev/infiniband/uverbs2");
}

#[test]
fn ena_is_warned_of_write_combining_unless_it_has_that_or_needs_none() {
    let server = on_vfio("net_ena");
    server.write(&in_nic("resource0"), "");
    expect(&server, "ok", "ready for net_ena");
    server.write(&in_nic("resource2"), "");
    expect(&server, "warning", "write combining");

    let server = with_card("net_ena", "* igb_uio | vfio-pci", "igb_uio");
    server.write("sys/module/igb_uio/parameters/wc_activate", "0");
    expect(&server, "warning", "wc_activate=1");
    server.write("sys/module/igb_uio/parameters/wc_activate", "1");
    let finding = server.finding(NIC).to_string();
    assert!(!finding.contains("write combining") && !finding.contains("vfio-pci"), "{finding}");
}

#[test]
fn a_virtual_function_depends_on_its_physical_one() {
    let server = on_vfio("net_iavf");
    expect(&server, "warning", "On the host");
    let parent = "sys/devices/parent";
    server.write(&format!("{parent}/net/eno1/flags"), "0x1002");
    server.link(&in_nic("physfn"), parent);
    server.link(&format!("{parent}/virtfn3"), &format!("sys/bus/pci/devices/{NIC}"));
    expect(&server, "problem", "ip link set eno1 up");
    server.write(&format!("{parent}/net/eno1/flags"), "0x1003");
    expect(&server, "warning", "ip link set eno1 vf 3 trust on spoofchk off");
    server.link(&format!("{parent}/driver"), "sys/bus/pci/drivers/vfio-pci");
    expect(&server, "warning", "--vfio-vf-token");
}

#[test]
fn a_module_that_the_driver_cannot_work_through_is_a_problem() {
    let server = with_card("net_ixgbe", "* igb_uio | vfio-pci", "uio_pci_generic");
    expect(&server, "problem", "--bind vfio-pci");
}

#[test]
fn virtio_must_know_of_the_iommu() {
    let server = on_vfio("net_virtio");
    expect(&server, "ok", "ready for net_virtio");
    server.write(&in_nic("virtio0/features"), &"0".repeat(64));
    expect(&server, "warning", "iommu_platform=on");
}
