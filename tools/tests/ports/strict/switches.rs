//! `detent switch --dpdk`: two switch processes under a controller, with the tests as their hosts.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::process::{Child, Command};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{Cable, PEER, eventually, library, udp};
use crate::DETENT;
use crate::drivers::eal;

const NETWORK: &str = r#"switch = [{ name = "s1" }, { name = "s2", authority = true }]
link = [{ between = ["s1", "s2"] }]
host = [{ name = "h1", switch = "s1", port = 1, ip = "192.0.2.1" },
        { name = "h2", switch = "s2", port = 1, ip = "192.0.2.2" }]
module = [{ name = "acl", rules = "acl.flows" }]
[controller]
address = "unix:controller"
mode = "MODE"
[network]
mtu = MTU
# The machine may be busy.
bfd_multiplier = 200"#;
const RULES: &str = "priority=2,udp,tp_dst=69,actions=drop\npriority=1,actions=next";
const MEMIF: &str = "memif";

struct Network {
    folder: TempDir,
    hosts: [Cable; 2],
    processes: Vec<Child>,
}

impl Network {
    fn new(mode: &str, mtu: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let text = NETWORK.replace("MODE", mode).replace("MTU", &mtu.to_string());
        std::fs::write(folder.path().join("net.toml"), text).unwrap();
        std::fs::write(folder.path().join("acl.flows"), RULES).unwrap();
        let hosts = [1, 2].map(|number| Cable {
            socket: UnixDatagram::bind(folder.path().join(format!("h{number}"))).unwrap(),
            port: folder.path().join(format!("edge{number}")),
            address: PEER,
        });
        Self { folder, hosts, processes: Vec::new() }
    }

    fn detent(&self) -> Command {
        let mut command = Command::new(DETENT);
        command.current_dir(&self.folder).env("DETENT_RUN_DIR", self.folder.path().join("run"));
        command
    }

    /// Switch 1 or 2. `link` is a model of the strict port, or memif.
    fn switch(&self, number: usize, link: &str, workers: usize) -> Command {
        let mut ports = format!("ixgbe,edge{number},h{number},100;");
        let device = if link == MEMIF {
            let (role, folder) = (["server", "client"][number - 1], self.folder.path().display());
            format!("--vdev=net_memif0,role={role},socket={folder}/memif,socket-abstract=no")
        } else {
            ports += &format!("{link},link{number},link{},100;", 3 - number);
            "--vdev=net_null1".into()
        };
        let mut command = self.detent();
        command.env("LD_PRELOAD", library()).env("STRICT_PORTS", ports);
        command.args(["switch", "--dpdk"]).args(eal(workers, 768));
        command.args(["--vdev=net_null0", &device, "--", "net.toml", &format!("s{number}")]);
        command.args(["--http", "0", "--socket", &format!("s{number}.socket")]);
        command
    }

    fn spawn(&mut self, mut command: Command) {
        let log = File::options().create(true).append(true).open(self.folder.path().join("log"));
        self.processes.push(command.stderr(log.unwrap()).spawn().unwrap());
    }

    fn start(mode: &str, mtu: usize, links: [&str; 2], workers: usize) -> Self {
        let mut network = Self::new(mode, mtu);
        let mut controller = network.detent();
        controller.args(["controller", "net.toml"]);
        network.spawn(controller);
        for (number, link) in (1..).zip(links) {
            network.spawn(network.switch(number, link, workers));
            // memif's client asks only once.
            if link == MEMIF {
                eventually("the switch", || network.folder.path().join("s1.socket").exists());
            }
        }
        network.hosts.iter().for_each(Cable::await_link);
        // Hosts try again until the network is up.
        for from in [0, 1] {
            eventually("a first packet", || {
                let frame = network.send(from, 1, 9, 100);
                network.hosts[1 - from].next_within(Duration::from_millis(100)) == Some(frame)
            });
        }
        network
    }

    fn send(&self, from: usize, source_port: u16, port: u16, length: usize) -> Vec<u8> {
        let source = format!("192.0.2.{}:{source_port}", from + 1);
        let frame = udp(PEER, [&source, &format!("192.0.2.{}:{port}", 2 - from)], length);
        self.hosts[from].send(&frame);
        frame
    }

    /// Several flows, which meet every worker, cross in each direction, and denied ones do not.
    fn carries(&self, mtu: usize) {
        for (from, flow) in (0..2).flat_map(|from| (1000..1008).map(move |flow| (from, flow))) {
            self.send(from, flow, 69, 200);
            let sent = self.send(from, flow, 53, 14 + mtu);
            let mut arrivals = std::iter::repeat_with(|| self.hosts[1 - from].receive());
            assert!(arrivals.find(|frame| frame.len() != 100).unwrap() == sent);
        }
    }

    fn ask(&self, line: &str) -> String {
        String::from_utf8(self.detent().args(line.split(' ')).output().unwrap().stdout).unwrap()
    }

    fn count(&self, handler: &str) -> u64 {
        self.ask(&format!("ctl --socket s1.socket read {handler}")).trim().parse().unwrap()
    }

    /// What all the switches serve at a path.
    fn get(&self, path: &str) -> String {
        let mut pages = String::new();
        for rest in self.log().split("http://").skip(1) {
            let mut server = TcpStream::connect(rest.split('/').next().unwrap()).unwrap();
            write!(server, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
            server.read_to_string(&mut pages).unwrap();
        }
        pages
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    /// Ends the switches and then the controller, and gives what they logged.
    fn stop(mut self) -> String {
        while let Some(mut process) = self.processes.pop() {
            kill(Pid::from_raw(process.id() as i32), Signal::SIGTERM).unwrap();
            assert!(process.wait().unwrap().success());
        }
        assert!(!self.log().contains("violation"));
        self.log()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = (process.kill(), process.wait());
        }
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

#[test]
fn difane_carries_full_size_and_jumbo_frames_between_nics_with_no_promiscuous_mode() {
    for (mtu, links, workers) in [(1500, ["ena", "iavf"], 1), (9000, ["ena", "ena"], 2)] {
        let network = Network::start("difane", mtu, links, workers);
        network.carries(mtu);
        assert!(network.count("tcam.redirected") > 0);
        eventually("a hit in the cache", || {
            network.send(0, 1, 9, 100);
            network.count("tcam.cache_hits") > 0
        });
        network.stop();
    }
}

#[test]
fn what_a_switchs_nic_drops_is_shown_wherever_drops_are() {
    let network = Network::start("difane", 1500, ["i40e"; 2], 1);
    (0..37).for_each(|flow| _ = network.send(0, flow, 53, 3000));
    eventually("the drops", || {
        let accounts = network.ask("ctl --socket s1.socket read drop_reasons");
        accounts.lines().any(|line| line.starts_with("37\t") && line.ends_with("receive error"))
    });
    let top = network.ask("top --socket s1.socket --once -i 0.01");
    assert!(top.contains("Lost at ports") && top.contains("receive error"), "{top}");
    eventually("the page", || network.get("/status.json").contains(r#""receive_errors":37"#));
    let metrics = network.get("/metrics");
    for start in ["detent_port_receive_errors_total{", "detent_drops_total{"] {
        let is_it = |line: &str| line.starts_with(start) && line.ends_with("} 37");
        assert!(metrics.lines().any(is_it), "{metrics}");
    }
    eventually("the controller's status", || {
        let status = network.ask("ctl status net.toml --json");
        let status: serde_json::Value = serde_json::from_str(&status).unwrap();
        status["switches"][0]["dropped_by_ports"] == 37
    });
    network.stop();
}

#[test]
fn the_reactive_baseline_carries_jumbo_frames_on_two_workers() {
    let network = Network::start("reactive", 9000, ["ixgbe", "i40e"], 2);
    network.carries(9000);
    assert!(network.count("tables.flows") > 8);
    network.stop();
}

#[test]
fn both_modes_run_over_memif() {
    for mode in ["difane", "reactive"] {
        let network = Network::start(mode, 1500, [MEMIF; 2], 1);
        network.carries(1500);
        network.stop();
    }
}

#[test]
fn unfit_ports_are_refused_with_their_fix() {
    let cases: [(&[&str], &str); 3] = [
        (&[], "write `mtu = 8902` under [network]"),
        (&["--port", "2=dpdk:7"], "DPDK's ports are 0 (net_null0), 1 (net_null1)"),
        (&["--port", "2=dpdk:net_null0"], "both port 1 of `s1`, to `h1`, and port 2 of `s1`"),
    ];
    for (arguments, expected) in cases {
        let network = Network::new("difane", 9000);
        let output = network.switch(1, "vmxnet3", 1).args(arguments).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(expected), "{said}");
    }
}

#[test]
fn a_port_with_one_queue_leaves_one_worker() {
    let mut network = Network::new("difane", 1500);
    let mut command = network.detent();
    command.args(["switch", "--dpdk"]).args(eal(2, 256));
    command.args(["--vdev=net_null0,no-rx=1", "--vdev=net_pcap0,tx_pcap=/dev/null", "--"]);
    command.args(["net.toml", "s1", "--alone", "--socket", "s1.socket"]);
    network.spawn(command);
    eventually("the switch", || network.folder.path().join("s1.socket").exists());
    assert_eq!(network.count("tcam.redirected"), 0);
    assert!(network.stop().contains("the switch uses 1 of its 2 lcores"));
}
