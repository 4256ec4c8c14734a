//! `detent bench compare` and `detent bench device`, between processes. Speeds are not judged here.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::{Workdir, skip};

const DETENT: &str = env!("CARGO_BIN_EXE_detent");
const BRIEF: &str = "bench compare --quick --flows 512 --trial 250ms";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn points<'a>(report: &'a Value, mode: &str) -> &'a [Value] {
    let sweep = if mode == "direct" { &report[mode] } else { &report["modes"][mode] };
    sweep["points"].as_array().unwrap()
}

fn number(value: &Value, key: &str) -> f64 {
    value[key].as_f64().unwrap_or_else(|| panic!("{key} in {value}"))
}

fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(60), "{what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// A device whose ports 0 and 1 are vhost sockets, and the devices that plug into them.
fn device(dir: &Workdir, graph: &str) -> (Running, [String; 2]) {
    let sockets = ["a", "b"].map(|name| dir.path(name).display().to_string());
    let mut command = Command::new(DETENT);
    command.args(words("run --dpdk --no-pci --no-huge --no-shconf --no-telemetry -m 256 --lcores"));
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let cores = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    command.arg(format!("0@({})", cores.trim())).env("RUNTIME_DIRECTORY", dir.path(""));
    for (at, socket) in sockets.iter().enumerate() {
        command.args(["--vdev", &format!("net_vhost{at},iface={socket}")]);
    }
    let graph = format!("{graph}; Script(wait 300s, stop)");
    command.args(["--", "--yield", "-e", &graph, "-u"]).arg(dir.path("control"));
    let running = Running(command.stderr(Stdio::null()).spawn().unwrap());
    wait_until("the device starts", || dir.path("control").exists());
    let plug = |at: usize| format!("net_virtio_user{at},path={},queue_size=1024", sockets[at]);
    (running, [plug(0), plug(1)])
}

#[test]
fn both_modes_are_swept_and_drawn() {
    let dir = Workdir::new();
    let report = dir.json(&words("bench compare --quick --out page"));
    let offered = |mode| Vec::from_iter(points(&report, mode).iter().map(|it| &it["offered"]));
    assert!(offered("direct").len() >= 3 && number(&report["direct"], "limit") > 0.0);
    for mode in ["difane", "reactive"] {
        assert_eq!(offered(mode), offered("direct"));
        for point in points(&report, mode) {
            let get = |key| number(point, key);
            assert_eq!(get("sent"), get("received") + get("lost"));
            assert!(get("forwarded") > 0.0 && get("forwarded") <= get("offered"), "{point}");
            assert!(get("first_packet_p50_us") <= get("first_packet_p99_us"), "{point}");
        }
        // Under light load each flow misses once, gets its rule, and arrives.
        let get = |key| number(&points(&report, mode)[0], key);
        assert_eq!([get("lost"), get("cached"), get("offered")], [0.0, 0.0, 100.0], "{report}");
        assert!((0.7..1.3).contains(&(get("rules_installed") / get("forwarded"))), "{report}");
        assert!(get("later_packet_p50_us") > 0.0);
    }
    let page = std::fs::read_to_string(dir.path("page/index.html")).unwrap();
    assert!(
        page.contains("(Figure 8)") && page.contains("(Figure 9)") && page.contains("sheds rules")
    );
    let is_few = std::thread::available_parallelism().unwrap().get() < 5;
    assert_eq!(page.contains("cores are shared"), is_few);
}

#[test]
fn a_known_delay_and_loss_in_a_single_cable_are_found() {
    let dir = Workdir::new();
    let (_cable, [near, far]) = device(
        &dir,
        "FromDPDKDevice(0) -> ToDPDKDevice(1);
         FromDPDKDevice(1) -> RandomSample(DROP 0.2) -> SetTimestamp -> Queue(500) -> DelayUnqueue(150ms)
             -> ToDPDKDevice(0)",
    );
    let line = format!(
        "bench compare --quick --flows 512 --trial 1s --rates 1000 --tester-ports {near} --switch-ports {far}"
    );
    let report = dir.json(&[&words(&line)[..], &["--remote", "env -i sh -c"]].concat());
    for mode in ["direct", "difane", "reactive"] {
        let get = |key| number(&points(&report, mode)[0], key);
        assert!((0.14..0.26).contains(&(get("lost") / get("sent"))), "{mode}: {report}");
        for key in ["first_packet_p50_us", "later_packet_p50_us"] {
            assert!((150e3..290e3).contains(&get(key)), "{mode}: {report}");
        }
    }
}

#[test]
fn a_users_rules_and_capture_are_offered_without_what_the_rules_drop() {
    let dir = Workdir::new();
    dir.write(
        "rules",
        "table=0,priority=9,tcp,tp_src=0/1,actions=drop\ntable=0,priority=1,ip,actions=mod_nw_tos:8,log,next
         table=1,tcp,actions=forward:elsewhere\ntable=1,udp,actions=output:7",
    );
    dir.succeed(&words("generate traffic rules --out flows.pcap"));
    let report = dir.json(&words(&format!("{BRIEF} --rates 400 --rules rules --pcap flows.pcap")));
    let [difane, reactive] = ["difane", "reactive"].map(|mode| &points(&report, mode)[0]);
    assert!(difane["lost"] == 0 && reactive["lost"] == 0, "{report}");
    // A few wildcard rules serve all of DIFANE's flows.
    assert!(number(difane, "misses") * 4.0 < number(reactive, "misses"), "{report}");
    let notes = report["notes"].to_string();
    assert!(
        notes.contains("that the rules drop") && notes.contains("left out of 1 rules"),
        "{notes}"
    );
}

#[test]
fn an_outside_controller_takes_the_baselines_place() {
    if Command::new("ovs-testcontroller").arg("--version").output().is_err() {
        return skip("ovs-testcontroller is missing");
    }
    let line = format!("{BRIEF} --rates 400 --controller ovs-testcontroller");
    let report = Workdir::new().json(&words(&line));
    let point = &points(&report, "reactive")[0];
    assert!(point["lost"] == 0 && number(point, "rules_installed") > 100.0, "{report}");
    assert!(report["modes"]["reactive"]["work"].to_string().contains("consults no policy"));
}

/// The processes whose temporary folder is this one, with their command lines.
fn processes(folder: &Path) -> Vec<(Pid, String)> {
    let mark = format!("TMPDIR={}\0", folder.display());
    let process = |entry: std::fs::DirEntry| {
        let read = |name| std::fs::read_to_string(entry.path().join(name)).ok();
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        read("environ")?.contains(&mark).then_some((id, read("cmdline")?.replace('\0', " ")))
    };
    std::fs::read_dir("/proc").unwrap().flatten().filter_map(process).collect()
}

/// Runs a comparison until DIFANE's switches are up, sends a signal to one of its processes, and
/// waits until none is left. Gives the status, the last words, and how many folders remain.
fn disturb(victim: impl Fn(&str, bool) -> bool, signal: Signal) -> (Option<i32>, String, usize) {
    let dir = Workdir::new();
    let mut command = Command::new(DETENT);
    command.args(words(BRIEF)).args(["--rates", "100,101,102,103", "--remote", "env FAR=1"]);
    let child = command.env("TMPDIR", dir.0.path()).stderr(Stdio::piped()).spawn();
    let mut bench = Running(child.unwrap());
    let mut log = BufReader::new(bench.0.stderr.take().unwrap());
    let mut said = String::new();
    while !said.contains("\nDIFANE") {
        assert!(log.read_line(&mut said).unwrap() > 0, "{said}");
    }
    let is_far =
        |id: Pid| std::fs::read_to_string(format!("/proc/{id}/environ")).unwrap().contains("FAR=1");
    let mut all = processes(dir.0.path()).into_iter();
    kill(all.find(|(id, line)| victim(line, is_far(*id))).unwrap().0, signal).unwrap();
    let (status, mut rest) = (bench.0.wait().unwrap(), String::new());
    wait_until("every process ends", || processes(dir.0.path()).is_empty());
    log.read_to_string(&mut rest).unwrap();
    (status.code(), rest, std::fs::read_dir(dir.0.path()).unwrap().count())
}

#[test]
fn ctrl_c_leaves_nothing() {
    let (status, log, folders) = disturb(|line, _| line.contains("bench compare"), Signal::SIGINT);
    assert!(status == Some(1) && log.contains("interrupted") && folders == 0, "{log}");
}

#[test]
fn a_switch_that_dies_is_named_and_leaves_nothing() {
    let (status, log, folders) = disturb(|line, _| line.contains(" authority "), Signal::SIGKILL);
    assert!(
        status == Some(1) && log.contains("the authority switch ended") && folders == 0,
        "{log}"
    );
}

#[test]
fn no_program_outlives_a_benchmark_or_an_agent_that_is_killed() {
    let (status, log, _) = disturb(|line, _| line.contains("bench compare"), Signal::SIGKILL);
    assert_eq!(status, None, "{log}");
    let (status, log, _) =
        disturb(|line, is_far| is_far && line.contains("bench agent"), Signal::SIGKILL);
    assert!(status == Some(1) && log.contains("`env FAR=1` has ended"), "{log}");
}

#[test]
fn an_agent_whose_connection_falls_silent_ends() {
    let dir = Workdir::new();
    // The connection passes the shell's line and one request, and then stays open.
    dir.write(
        "cut",
        "{ IFS= read -r a; printf '%s\\n' \"$a\"
           until [ -n \"$b\" ]; do IFS= read -r b; done; printf '%s\\n' \"$b\"; cat > /dev/null; sleep 2; } | sh",
    );
    let (status, _, log) =
        dir.run(&[&words(BRIEF)[..], &["--wait", "4s", "--remote", "sh cut"]].concat());
    assert!(status == 1 && log.contains("has not answered"), "{log}");
    assert!(log.contains("the tester has fallen silent"), "{log}");
}

#[test]
fn the_search_finds_the_capacity_of_a_device_that_tags_and_pads_frames() {
    let dir = Workdir::new();
    let (_device, [near, far]) = device(
        &dir,
        "FromDPDKDevice(0) -> Queue(200) -> RatedUnqueue(2000, BURST_SIZE 200) -> VLANEncap(5) -> Pad(200)
             -> ToDPDKDevice(1); FromDPDKDevice(1) -> Discard",
    );
    let line =
        format!("bench device --sizes 128 --trial 250ms --stamp 42,46 --tester-ports {near} {far}");
    let report = dir.json(&words(&line));
    // In a trial this short, its queue and its bucket hold up to 1,600 frames a second more.
    let row = &report["sizes"][0];
    assert!((1500.0..3700.0).contains(&(1e6 * number(row, "throughput_mpps"))), "{report}");
    assert!(row["limited_by_tester"] == false && row["at_light_load"]["lost"] == 0, "{row}");
    assert!(number(&row["at_light_load"], "p50_us") > 0.0);
}

#[test]
fn what_cannot_be_run_is_told_why() {
    let dir = Workdir::new();
    dir.write("closed", "ip,actions=drop");
    for (line, expected, message) in [
        ("compare --tester-ports 03:00.0", 2, "as many --switch-ports"),
        ("compare --tester-ports 03:00.0 --switch-ports 03:00.0", 2, "named twice"),
        ("compare --tester-ports eth0", 2, "PCI address"),
        ("compare --tester-cores 0-1", 2, "a queue for each"),
        ("compare --rates 0", 2, "--rates"),
        ("compare --sizes 64", 2, "--sizes is only for"),
        ("setup --remote env", 2, "only `bench compare`"),
        ("device", 2, "--tester-ports"),
        ("compare --controller nox", 1, "is no controller"),
        ("compare --rules closed", 1, "two are needed"),
        ("compare --flows 64 --remote false", 1, "--remote-detent"),
        ("compare --flows 64 --switch-cores 1000", 1, "no core 1000"),
        ("device --tester-ports net_null0,no-rx=1 --stamp 20", 1, "overwrite headers"),
        ("device --tester-ports net_null0,no-rx=1 --wait 5s", 1, "no test frame came back"),
    ] {
        let (status, out, error) = dir.run(&words(&format!("bench {line}")));
        assert!(status == expected && out.is_empty() && error.contains(message), "{line}: {error}");
    }
}
