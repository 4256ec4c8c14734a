//! A tester and the device that it tests, as two processes.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::DETENT;
use crate::drivers::eal;

/// It waits until a probe has come back, and then keeps few enough packets under way that none is lost.
const TESTER: &str = "
    out :: Null -> $TO;
    FastUDPFlows(0, 100, 64, 2:0:0:0:0:1, 192.0.2.1, 2:0:0:0:0:2, 192.0.2.2, 4, 0, CHECKSUM false)
        -> replay :: MultiReplayUnqueue(STOP 0, QUICK_CLONE 1)
        -> NumberPacket(42) -> record :: RecordTimestamp(OFFSET 42) -> sent :: AverageCounterMP -> out;
    probe :: TimedSource(10ms, LIMIT 6000, DATA \\<020000000002 020000000001 88b5 00>) -> out;
    $FROM -> kind :: Classifier(0/020000000001 12/0800, -)
        -> delay :: TimestampDiff(record, OFFSET 42, MAXDELAY 60000)
        -> numbers :: CheckNumberPacket(42, 2000) -> back :: AverageCounterIMP -> Discard;
    kind[1] -> probes :: Discard;
    both :: HandlerAggregate(ELEMENT sent, ELEMENT back);
    StaticThreadSched(replay 0/1);
    DriverManager(pause,
        label link, wait 1ms, goto link $(eq $(probes.count) 0),
        label pass, write replay.stop 2, write replay.active true, pause,
        label drain, wait 1ms, goto drain $(lt $(back.count) $(sent.count)),
        goto pass $(lt $(sent.count) 2000),
        print $(both.add link_count) $(numbers.min) $(numbers.max) $(delay.count),
        print $(lt 0 $(delay.min)) $(le $(delay.median) $(delay.max)) $(lt 0 $(back.link_rate)))";

struct Killed(Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn detent(folder: &Path, device: Option<&str>, graph: &str) -> Command {
    let mut command = Command::new(DETENT);
    command.current_dir(folder).args(["run", "--dpdk"]).args(eal(1, 256));
    command.args(device.iter().flat_map(|device| ["--vdev", device]));
    command.args(["--", "-e", graph]);
    command
}

/// Each side is a virtual device, and the elements that receive and send.
fn measure(reflector: (Option<&str>, &str, &str), (device, from, to): (Option<&str>, &str, &str)) {
    let folder = tempfile::tempdir().unwrap();
    let graph = format!(
        "{} -> EtherMirror -> {}; DriverManager(print >ready \"\", wait 120)",
        reflector.1, reflector.2
    );
    let mut other =
        Killed(detent(folder.path(), reflector.0, &graph).stderr(Stdio::null()).spawn().unwrap());
    let start = Instant::now();
    while !folder.path().join("ready").exists() {
        assert!(other.0.try_wait().unwrap().is_none() && start.elapsed().as_secs() < 60);
        std::thread::sleep(Duration::from_millis(5));
    }
    let graph = TESTER.replace("$FROM", from).replace("$TO", to);
    let mut tester =
        Killed(detent(folder.path(), device, &graph).stdout(Stdio::piped()).spawn().unwrap());
    while tester.0.try_wait().unwrap().is_none() {
        assert!(start.elapsed().as_secs() < 120, "packets were lost");
        std::thread::sleep(Duration::from_millis(5));
    }
    let report = std::io::read_to_string(tester.0.stdout.take().unwrap()).unwrap();
    assert_eq!(
        report,
        format!("{} [0] : 1 [0] : 1 2000\ntrue true true\n", 2 * 2000 * (64 + 24) * 8)
    );
    // So that it removes its rings.
    let pid = nix::unistd::Pid::from_raw(other.0.id() as i32);
    nix::sys::signal::kill(pid, nix::sys::signal::Signal::SIGTERM).unwrap();
    other.0.wait().unwrap();
}

#[test]
fn replayed_packets_come_back_over_memif_each_once_and_with_a_delay() {
    let [server, client] = ["server", "client"].map(|role| {
        format!("net_memif0,role={role},socket=/proc/self/cwd/link,socket-abstract=no")
    });
    let (from, to) = ("FromDPDKDevice(0, NDESC 0)", "ToDPDKDevice(0, NDESC 0)");
    measure((Some(&server), from, to), (Some(&client), from, to));
}

#[test]
fn and_so_they_do_over_two_rings() {
    let ring =
        |class, own, other| format!("{class}DPDKRing(1, {own}{}, {other}{0})", std::process::id());
    measure(
        (None, &ring("From", "nf_rx", "main_tx"), &ring("To", "nf_tx", "main_rx")),
        (None, &ring("From", "main_rx", "nf_tx"), &ring("To", "main_tx", "nf_rx")),
    );
}
