//! Hugepages, and their spread over NUMA nodes.

use std::collections::BTreeSet;

use super::devices::Device;
use super::user::User;
use super::{Finding, Machine, Status};

/// Enough for the pool and rings of a few ports and workers.
pub(super) const NEEDED_MEGABYTES: u64 = 128;
/// What a fix adds, in pages of 2 MB.
const ADDED_PAGES: u64 = 512;
const ALL_NODES: &str = "/sys/kernel/mm/hugepages";
const NODES: &str = "/sys/devices/system/node";

/// The sum over all page sizes of the count in `file`.
fn megabytes(machine: &Machine, folder: &str, file: &str) -> u64 {
    let kilobytes = |name: &String| {
        let size: u64 = name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        size.checked_mul(machine.number(&format!("{folder}/{name}/{file}"))?)
    };
    machine.list(folder).iter().filter_map(kilobytes).map(|size| size >> 10).sum()
}

/// The file that reserves pages of 2 MB, and what to write there so as to keep those in use.
fn more_pages(machine: &Machine, folder: &str) -> (String, u64) {
    let file = format!("{folder}/hugepages-2048kB/nr_hugepages");
    let pages = machine.number(&file).unwrap_or(0).saturating_add(ADDED_PAGES);
    (file, pages)
}

pub(super) fn hugepages(machine: &Machine) -> Finding {
    if machine.list(ALL_NODES).is_empty() {
        return Status::Problem
            .of("hugepages", "the kernel has no hugepages")
            .fix("# Boot a kernel with CONFIG_HUGETLBFS, such as Debian's.");
    }
    let [free, total] =
        ["free_hugepages", "nr_hugepages"].map(|file| megabytes(machine, ALL_NODES, file));
    let summary = format!("{free} MB free of {total}");
    if free >= NEEDED_MEGABYTES {
        return Status::Ok.of("hugepages", summary);
    }
    let (_, pages) = more_pages(machine, ALL_NODES);
    let finding =
        Status::Problem.of("hugepages", format!("{summary}, and a NIC needs {NEEDED_MEGABYTES}"));
    match machine.field("/proc/meminfo", "Hugepagesize:").first().map(String::as_str) {
        // The sysctl counts pages of the default size.
        Some("2048") => finding
            .fix(format!("echo vm.nr_hugepages={pages} | sudo tee /etc/sysctl.d/80-detent.conf"))
            .fix("sudo sysctl -p /etc/sysctl.d/80-detent.conf"),
        _ => finding.fix(reserve(machine, ALL_NODES)),
    }
}

fn reserve(machine: &Machine, folder: &str) -> String {
    let (file, pages) = more_pages(machine, folder);
    format!("echo {pages} | sudo tee {file}")
}

pub(super) fn mount(machine: &Machine, user: &User) -> Finding {
    let table = machine.text("/proc/mounts");
    let points: Vec<&str> = table
        .lines()
        .filter_map(|line| match line.split(' ').collect::<Vec<_>>()[..] {
            [_, point, "hugetlbfs", ..] => Some(point),
            _ => None,
        })
        .collect();
    // DPDK takes the first.
    match points.first() {
        Some(point) if user.may_use(machine, point) => {
            Status::Ok.of("hugetlbfs", format!("mounted at {point}"))
        }
        Some(point) => Status::Note
            .of(
                "hugetlbfs",
                format!("{} cannot write to {point}; give DPDK --in-memory, or:", user.name),
            )
            .fix(format!("sudo chown {} {point}", user.name)),
        None => Status::Note
            .of("hugetlbfs", "not mounted; give DPDK --in-memory, or:")
            .fix("sudo mkdir -p /dev/hugepages && sudo mount -t hugetlbfs none /dev/hugepages"),
    }
}

pub(super) fn numa(machine: &Machine, devices: &[Device]) -> Finding {
    let nodes = machine.numbered(NODES, "node");
    if nodes.len() < 2 {
        return Status::Ok.of("numa", "one node");
    }
    let pages = |node: u64| format!("{NODES}/node{node}/hugepages");
    let free = |node: u64| megabytes(machine, &pages(node), "free_hugepages");
    let describe = |&node: &u64| {
        let cpus = machine.text(&format!("{NODES}/node{node}/cpulist"));
        format!("node {node} has CPUs {cpus} and {} MB of free hugepages", free(node))
    };
    let summary = nodes.iter().map(describe).collect::<Vec<_>>().join("; ");
    let used: BTreeSet<u64> = devices.iter().filter_map(|device| device.numa_node).collect();
    let short = used.into_iter().filter(|&node| free(node) < NEEDED_MEGABYTES);
    let fix: Vec<String> = short.map(|node| reserve(machine, &pages(node))).collect();
    if fix.is_empty() {
        return Status::Ok.of("numa", summary);
    }
    Finding {
        fix,
        ..Status::Warning.of("numa", format!("a NIC's node is short of hugepages: {summary}"))
    }
}
