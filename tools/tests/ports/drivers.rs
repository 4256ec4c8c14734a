//! Graphs on the pcap, null and ring drivers, given as a user gives them.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use elements::io::capture::{LinkType, Reader, Writer};
use engine::Time;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::DETENT;

/// EAL's arguments for any user on any machine: the lcores share one CPU.
pub fn eal(workers: usize, megabytes: usize) -> Vec<String> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let (cpu, last) = (allowed.trim().split([',', '-']).next().unwrap(), workers - 1);
    let arguments = format!(
        "--no-pci --no-huge --no-shconf --no-telemetry -m {megabytes} --lcores (0-{last})@{cpu}"
    );
    arguments.split(' ').map(String::from).collect()
}

/// `detent run` in `folder`.
fn detent(folder: &Path, workers: usize, devices: &[&str], graph: &str) -> Command {
    let mut command = Command::new(DETENT);
    command.current_dir(folder).args(["run", "--dpdk"]).args(eal(workers, 256));
    command.args(devices.iter().flat_map(|device| ["--vdev", device]));
    command.args(["--", "-e", graph]);
    command
}

/// Runs to the end, and gives the values of some handlers.
fn read(command: &mut Command, handlers: &[&str]) -> Vec<u64> {
    let output =
        command.args(handlers.iter().flat_map(|handler| ["-h", handler])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).lines().filter_map(|line| line.parse().ok()).collect()
}

fn frames(count: usize) -> Vec<Vec<u8>> {
    let tags: [&[u8]; 3] = [&[], &[0x81, 0, 0x20, 5], &[0x88, 0xa8, 0, 7, 0x81, 0, 0, 5]];
    let frame = |index: usize| {
        let payload = vec![index as u8; if index == 20 { 9000 } else { 46 + index % 1400 }];
        [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1], tags[index % 3], &[0x88, 0xb5], &payload].concat()
    };
    (0..count).map(frame).collect()
}

fn save(path: &Path, frames: &[Vec<u8>]) {
    let mut writer = Writer::create(path, LinkType::ETHERNET, false).unwrap();
    frames.iter().for_each(|frame| writer.write(Time::ZERO, frame).unwrap());
    writer.finish().unwrap();
}

fn load(path: &Path) -> Vec<Vec<u8>> {
    let mut reader = Reader::open(path).unwrap();
    std::iter::from_fn(|| reader.next().unwrap().map(|record| record.data.to_vec())).collect()
}

/// Stops the driver once the handler has this value, or else after a long time.
fn stop_at(handler: &str, value: usize) -> String {
    format!(
        "Script(label again, wait 10ms, goto again $(lt $({handler}) {value}), stop);
         Script(wait 60s, stop);"
    )
}

#[test]
fn tagged_frames_leave_unchanged_however_few_they_are() {
    for (count, middle) in [(1, ""), (33, ""), (33, "-> Queue")] {
        let folder = tempfile::tempdir().unwrap();
        save(&folder.path().join("in"), &frames(count));
        let graph = format!(
            "FromDPDKDevice(0) {middle} -> to :: ToDPDKDevice(0); {}",
            stop_at("to.hw_count", count)
        );
        let mut command = detent(folder.path(), 1, &["net_pcap0,rx_pcap=in,tx_pcap=out"], &graph);
        assert_eq!(read(&mut command, &["to.count", "to.dropped"]), [count as u64, 0]);
        assert_eq!(load(&folder.path().join("out")), frames(count));
    }
}

#[test]
fn two_workers_with_a_queue_each_count_exactly() {
    let folder = tempfile::tempdir().unwrap();
    save(&folder.path().join("a"), &frames(3000));
    save(&folder.path().join("b"), &frames(2001));
    let graph = format!(
        "from :: FromDPDKDevice(0) -> c :: Counter -> to :: ToDPDKDevice(0); {}",
        stop_at("to.count", 5001)
    );
    let mut command =
        detent(folder.path(), 2, &["net_pcap0,rx_pcap=a,rx_pcap=b,tx_pcap=x,tx_pcap=y"], &graph);
    assert_eq!(
        read(&mut command, &["from.count", "from.hw_count", "c.count", "to.count"]),
        [5001; 4]
    );
    assert_eq!(
        [load(&folder.path().join("x")), load(&folder.path().join("y"))],
        [frames(3000), frames(2001)]
    );
}

#[test]
fn more_workers_than_transmit_queues_is_a_located_error() {
    let folder = tempfile::tempdir().unwrap();
    let devices = ["net_null0", "net_pcap1,tx_pcap=out"];
    let output = detent(folder.path(), 2, &devices, "FromDPDKDevice(0)\n-> ToDPDKDevice(1)")
        .output()
        .unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{error}");
    assert!(error.contains("config:2") && error.contains("Pipeliner"), "{error}");
}

#[test]
fn a_stalled_port_gives_counted_drops_and_recovers() {
    // The ring driver is a loop of 1,023 slots, which nothing empties at first.
    let graph = "
        source :: InfiniteSource(LIMIT 5000, BURST 32) -> to :: ToDPDKDevice(0);
        from :: FromDPDKDevice(0, ACTIVE false) -> Discard;
        Script(label full, wait 10ms, goto full $(lt $(source.count) 5000), print to.dropped,
               write from.active true, label empty, wait 10ms, goto empty $(lt $(from.count) $(to.count)),
               write source.reset, label again, wait 10ms, goto again $(lt $(from.count) 6023), stop);
        Script(wait 60s, stop);";
    let mut command = detent(Path::new("."), 1, &["net_ring0"], graph);
    assert_eq!(read(&mut command, &["to.count", "to.dropped"]), [3977, 6023, 3977]);
    let accounts = String::from_utf8(command.args(["-h", "accounts"]).output().unwrap().stdout);
    assert!(accounts.unwrap().contains("mbufs 0"), "mbufs leaked");
}

#[test]
fn sigterm_ends_a_router_whose_peer_has_gone_and_it_starts_again() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("memif");
    let start = |role: &str, script: &str| {
        let device =
            format!("net_memif0,role={role},socket-abstract=no,socket={}", socket.display());
        let graph = format!(
            "RatedSource(RATE 1000) -> ToDPDKDevice(0); from :: FromDPDKDevice(0) -> Discard;
             Script({script}); Script(wait 60s, print \"late\", stop)"
        );
        let mut child = detent(folder.path(), 1, &[&device], &graph);
        let mut child = child.stdout(Stdio::piped()).spawn().unwrap();
        (BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap), child)
    };
    let script = "print \"listening\", label alone, wait 100ms, goto alone $(eq $(from.count) 0),
        print \"met\", label together, wait 100ms, goto together $(from.carrier), print \"left\"";
    for _ in 0..2 {
        let (mut lines, mut server) = start("server", script);
        assert_eq!(lines.next().as_deref(), Some("listening"));
        let (_, mut peer) = start("client", "");
        let met = lines.next();
        peer.kill().unwrap();
        peer.wait().unwrap();
        assert_eq!([met, lines.next()].map(Option::unwrap), ["met", "left"]);
        kill(Pid::from_raw(server.id() as i32), Signal::SIGTERM).unwrap();
        assert_eq!(lines.next(), None);
        assert!(server.wait().unwrap().success());
    }
}

#[test]
fn sigterm_ends_an_idle_or_overloaded_router_and_it_starts_again() {
    let graph = "FromDPDKDevice(0) -> ToDPDKDevice(1); Script(wait 50ms, print \"ready\", wait 60s, print \"late\", stop)";
    for source in ["net_null0,no-rx=1", "net_null0", "net_null0"] {
        let mut command = detent(Path::new("."), 2, &[source, "net_ring1"], graph);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().as_deref(), Some("ready"));
        kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM).unwrap();
        assert_eq!(lines.next(), None);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn checksums_are_set_by_the_cpu_on_a_port_that_offers_none() {
    let folder = tempfile::tempdir().unwrap();
    let dump = "!data ip_src ip_dst ip_proto sport dport payload\n\
        10.0.0.1 10.0.0.2 T 1 2 \"odd\"\n10.0.0.3 10.0.0.4 U 3 4 \"even\"\n";
    std::fs::write(folder.path().join("dump"), dump).unwrap();
    let graph = format!(
        "FromIPSummaryDump(dump, CHECKSUM false) -> EtherEncap(0x0800, 2:0:0:0:0:1, 2:0:0:0:0:2)
           -> forms :: Tee;
         forms[0] -> both :: Tee;
         forms[1] -> VLANEncap(5) -> Pad(80) -> both;
         both[0] -> to :: ToDPDKDevice(0, IPCO true, TCO true, UCO true);
         both[1] -> SetIPChecksum -> kind :: IPClassifier(tcp, udp);
         kind[0] -> SetTCPChecksum -> oracle :: ToDPDKDevice(1);
         kind[1] -> SetUDPChecksum -> oracle;
         both[2] -> ToDPDKDevice(2); {}",
        stop_at("to.count", 4)
    );
    let devices = ["net_pcap0,tx_pcap=set", "net_pcap1,tx_pcap=oracle", "net_pcap2,tx_pcap=unset"];
    let mut command = detent(folder.path(), 1, &devices, &graph);
    assert_eq!(read(&mut command, &["to.count", "to.offloaded"]), [4, 0]);
    let sorted = |name: &str| BTreeSet::from_iter(load(&folder.path().join(name)));
    assert_eq!(sorted("set"), sorted("oracle"));
    assert!(sorted("set").is_disjoint(&sorted("unset")));
}

#[test]
fn statistics_come_from_dpdk_and_a_ports_socket_is_removed_at_exit() {
    let folder = tempfile::tempdir().unwrap();
    let graph =
        format!("InfiniteSource(LIMIT 7) -> to :: ToDPDKDevice(0); {}", stop_at("to.count", 7));
    let mut command = detent(folder.path(), 1, &["net_null0"], &graph);
    assert_eq!(read(&mut command, &["to.xstats tx_q0_packets", "to.carrier"]), [7, 1]);

    let graph = "from :: FromDPDKDevice(0) -> Discard; Script(stop)";
    let mut command = detent(folder.path(), 1, &["net_vhost0,iface=socket"], graph);
    assert_eq!(read(&mut command, &["from.carrier"]), [0]);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn the_embedded_dpdk_leaves_no_file_and_needs_no_folder() {
    let folder = tempfile::tempdir().unwrap();
    for runtime in [folder.path(), &folder.path().join("absent")] {
        let mut command = Command::new(DETENT);
        command.env_clear().env("RUNTIME_DIRECTORY", runtime);
        let output = command.args(["run", "-e", "Script(stop)"]).output().unwrap();
        assert!(output.status.success());
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
