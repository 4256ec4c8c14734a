//! The release's graphs, keys and state in running processes, and what those serve.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use control::Digest;
use serde_json::Value;
use wire::openflow::{
    Action, BufferId, FlowMod, Hello, Instruction, Match, Message, OxmField, PacketOut, PortNumber,
    Xid,
};

use crate::folder::{Folder, Running};
use crate::record::{Listing, assert_kept, assert_same, keys};

/// The packets of the capture that its rules do not drop.
const PASSED: usize = 30;

/// Runs a graph on two DPDK ports, of which the second writes `out.pcap`.
fn router(folder: &Folder, name: &str, first_port: &str, words: &str) -> Running {
    let eal = "--no-pci --no-huge --no-shconf --no-telemetry -m 256";
    let running = folder.spawn(&format!(
        "run --dpdk {eal} --file-prefix released-{name}-{} --vdev {first_port} \
         --vdev net_pcap1,tx_pcap=out.pcap -- graphs/{name}.click -j 1 -u ctl {words}",
        std::process::id()
    ));
    folder.eventually(|| folder.attempt("ctl -s ctl read version").ok());
    running
}

fn get(address: &str, path: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("HTTP/1.1 200"), "{path}: {head}");
    body.to_owned()
}

/// `NAME:TYPE` for each metric, and `NAME{LABEL}` for each of its labels.
fn metrics(text: &str) -> BTreeSet<String> {
    let types = text.lines().filter_map(|line| line.strip_prefix("# TYPE "));
    let mut words = BTreeSet::from_iter(types.map(|line| line.replace(' ', ":")));
    let samples = text.lines().filter(|line| !line.starts_with('#'));
    for (name, labels) in samples.filter_map(|line| line.split_once('{')) {
        let labels = labels.split("\",").filter_map(|pair| pair.split_once('='));
        words.extend(labels.map(|(label, _)| format!("{name}{{{label}}}")));
    }
    words
}

/// What the process that last logged an address serves at these paths, and these commands report.
fn offered(folder: &Folder, paths: &[&str], commands: &[&str]) -> Listing {
    let address = folder.eventually(|| {
        Some(folder.read("log").rsplit_once("http://")?.1.split_once('/')?.0.to_owned())
    });
    let route = |&path: &&str| {
        let body = get(&address, path);
        let words = match path {
            "/metrics" => metrics(&body),
            "/" => BTreeSet::new(),
            _ => keys(&body),
        };
        (format!("GET {path}"), words)
    };
    let report = |line| (format!("detent {line}"), keys(&folder.run(&format!("{line} --json"))));
    paths.iter().map(route).chain(commands.iter().map(report)).collect()
}

#[test]
fn the_pipeline_sends_the_frames_that_it_did_and_can_be_watched_as_before() {
    let folder = Folder::new();
    let input = "net_pcap0,rx_pcap=networks/traffic.pcap";
    let _router = router(&folder, "pipeline", input, "RULES=networks/acl.flows --http=0");
    let (count, digest) =
        folder.eventually(|| Some(folder.frames("out.pcap")).filter(|it| it.0 >= PASSED));
    assert_same("pipeline.txt", &format!("{count} frames, {digest}\n"));

    let commands = [
        "capture -s ctl",
        "ctl -s ctl list",
        "ctl -s ctl list tcam",
        "ctl -s ctl read version",
        "top -s ctl -i 0.1",
    ];
    let paths = ["/", "/graph.json", "/metrics", "/status.json"];
    assert_kept("router.txt", &offered(&folder, &paths, &commands));
}

#[test]
fn the_openflow_graph_forwards_by_its_controller_s_flows() {
    let folder = Folder::new();
    let _router = router(&folder, "openflow", "net_null0,no-rx=1", "OPENFLOW=punix:of");
    let frame =
        |text| rules::generate::frame(&rules::file::parse_match(text).unwrap().least_key(), 64);
    let [tcp, udp] = ["tcp", "udp"].map(frame);
    let is_udp = Match::default().with(OxmField::EthType, 0x0800u16).with(OxmField::IpProto, 17u8);
    let marking = vec![Instruction::WriteMetadata(5, 0xffff), Instruction::GotoTable(1)];
    let sending = vec![Instruction::ApplyActions(vec![Action::output(PortNumber(2))])];
    let to_tables = |data: &[u8]| {
        Message::PacketOut(PacketOut {
            buffer: BufferId::NONE,
            in_port: PortNumber(1),
            actions: vec![Action::output(PortNumber::TABLE)],
            data: data.to_vec(),
        })
    };
    let mut bytes = Vec::new();
    for message in [
        Message::Hello(Hello::OURS),
        Message::FlowMod(FlowMod::add(0, 1, is_udp, marking)),
        Message::FlowMod(FlowMod::add(
            1,
            1,
            Match::default().with(OxmField::Metadata, 5u8),
            sending,
        )),
        Message::BarrierRequest,
        to_tables(&tcp),
        to_tables(&udp),
    ] {
        message.encode(Xid(1), &mut bytes).unwrap();
    }
    let mut channel = folder.eventually(|| UnixStream::connect(folder.path("of")).ok());
    channel.write_all(&bytes).unwrap();
    let sent = folder.eventually(|| Some(folder.frames("out.pcap")).filter(|it| it.0 > 0));
    assert_eq!(sent, (1, Digest::of(&udp)));
}

fn status(folder: &Folder, network: &str) -> Option<Value> {
    serde_json::from_str(&folder.attempt(&format!("ctl status {network} --json")).ok()?).ok()
}

/// The state says version 2. A controller that did not know its rules again would count on.
#[test]
fn a_controller_resumes_from_its_state_and_admits_a_switch_by_its_key() {
    let (folder, network) = (Folder::new(), "deployment/net.toml");
    let _controller = folder.spawn(&format!("controller {network} --http=0"));
    let address = folder.eventually(|| status(&folder, network))["address"].clone();
    let _switch = folder.spawn(&format!("switch {network} s1 -s s1.sock --controller {address}"));
    let is_current = |status: &Value| status["switches"][0]["state"] == "current";
    let resumed = folder.eventually(|| status(&folder, network).filter(is_current));
    assert_eq!(resumed["version"], 2);

    let commands = ["status", "counters", "dynamic", "apply --dry-run", "apply"];
    let commands = commands.map(|command| format!("ctl {command} {network}"));
    let commands = commands.each_ref().map(String::as_str);
    assert_kept("controller.txt", &offered(&folder, &["/", "/metrics", "/status.json"], &commands));
}

/// The state says version 2. The release compiled the file's sentences to other rules, so resuming is
/// one change of policy. A controller that began anew would say 1.
#[test]
fn a_state_with_ranges_and_an_overruling_is_resumed() {
    let (folder, network) = (Folder::new(), "networks/offices.toml");
    let _controller = folder.spawn(&format!("controller {network} --http=0"));
    assert_eq!(folder.eventually(|| status(&folder, network))["version"], 3);
    let overrulings = folder.run(&format!("ctl dynamic {network} --json"));
    assert!(overrulings.contains("uplink"), "{overrulings}");
    let commands = [&*format!("ctl status {network}"), &format!("ctl dynamic {network}")];
    assert_kept("network.txt", &offered(&folder, &["/metrics", "/status.json"], &commands));
}
