//! Writes of `config`, to graphs that are moving packets.

use std::time::Duration;

use engine::testing::Rig;
use engine::{Accounts, Options};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const PORTS: [&str; 6] = ["0", "1", "2", "3", "eth0", "eth1"];

/// Each graph, with the variables that it needs. `%` is the project's folder.
const SHIPPED: &[(&str, &[(&str, &str)])] = &[
    (
        "graphs/difane.click",
        &[("NETWORK", "%/graphs/diamond.toml"), ("SWITCH", "s1"), ("FABRIC", "2 3")],
    ),
    ("graphs/firewall.click", &[("NET", "10.0.0.0/24")]),
    ("graphs/generator.click", &[("TO", "PORT 0")]),
    ("graphs/nat.click", &[]),
    ("graphs/pipeline.click", &[("RULES", "%/graphs/starter/acl.flows")]),
    ("graphs/router.click", &[]),
    ("graphs/starter/graph.click", &[("COUNT", "-1")]),
    ("graphs/switch.click", &[]),
    ("graphs/tester.click", &[]),
    ("graphs/visit.click", &[("RULES", "%/graphs/visit.flows")]),
    ("perf/graphs/forward.click", &[]),
    ("perf/graphs/router.click", &[]),
];

/// A graph on in-memory ports, and another at their far ends.
struct Wired {
    subject: Rig,
    tester: Rig,
}

impl Wired {
    fn new(graph: &str, definitions: Vec<(String, String)>) -> Self {
        let (registry, eal) = (detent_elements::registry(), dpdk::Eal::get().unwrap());
        let mut near = Options { definitions, allow_hotconfig: true, ..Options::default() };
        let (mut far, mut tester) = (Options::default(), String::from("out :: Collect;"));
        for port in PORTS {
            let [there, back] = [(); 2].map(|()| dpdk::ring::channel(eal).unwrap());
            near.attached.push((port.into(), there.1, back.0));
            far.attached.push((port.into(), back.1, there.0));
            tester += &format!(
                "in{port} :: Feed -> ToDPDKDevice({port}); FromDPDKDevice({port}) -> out;"
            );
        }
        let start = |graph, options| Rig::with_options(&registry, graph, options).unwrap();
        Self { subject: start(graph, near), tester: start(&tester, far) }
    }

    /// Puts a UDP packet from 10.0.0.2 to 10.0.1.2 in each port's ring.
    fn offer(&mut self) {
        let frame = engine::lang::words::unquote(
            "\\<020000000001 020000000099 0800 4500002e 00000000 401165bc 0a000002 0a000102
               04000035 001a0000 000000000000000000000000000000000000>",
        );
        PORTS.iter().for_each(|port| self.tester.feed(&format!("in{port}"), [&frame]));
    }

    /// Runs for a millisecond, and gives what has come out.
    fn run(&mut self) -> Vec<Vec<u8>> {
        let (then, router) = (self.subject.now() + Duration::from_millis(1), self.subject.router());
        router.context().clock().advance_to(then);
        (0..200).for_each(|_| _ = router.step());
        self.tester.run_for(Duration::ZERO);
        self.tester.take("out")
    }
}

/// The accounts, and the packets that came out, when each `config` in turn is given to `write`.
fn after_writes(
    file: &str,
    variables: &[(&str, &str)],
    write: fn(&mut Rig, &str, &str),
) -> (Accounts, usize) {
    let text = std::fs::read_to_string(format!("{ROOT}/{file}")).unwrap();
    let text = text.replace("FromDevice(", "FromDPDKDevice(").replace("ToDevice(", "ToDPDKDevice(");
    let definitions =
        variables.iter().map(|&(name, value)| (name.into(), value.replace('%', ROOT)));
    let (mut wired, mut received) = (Wired::new(&text, definitions.collect()), 0);
    let plan = wired.subject.router().context().plan().clone();
    let mut receivers = (0..plan.vertices.len()).flat_map(|index| plan.devices(index));
    let has_input = receivers.any(|(_, receives)| receives);
    for element in &plan.flat.elements {
        if has_input {
            wired.offer();
        }
        let path = format!("{}.config", element.name);
        let config = wired.subject.read(&path);
        write(&mut wired.subject, &path, &config);
        received += wired.run().len();
    }
    let accounts = wired.subject.router().accounts();
    // Empties the rings that the graph does not read.
    let sinks = PORTS.map(|port| format!("FromDPDKDevice({port}) -> Discard;"));
    wired.subject.reload(&sinks.concat()).unwrap();
    wired.run();
    (accounts, received)
}

#[test]
fn every_config_of_every_shipped_graph_is_written_back_without_a_loss() {
    for (file, variables) in SHIPPED {
        let untouched = after_writes(file, variables, |_, _, _| {});
        assert!(untouched.0.entered > 0 && untouched.0.is_balanced(), "{file}: {untouched:?}");
        let same = after_writes(file, variables, |rig, path, config| rig.write(path, config));
        assert_eq!(same, untouched, "{file}");
        // A new comment changes no argument, but does have the graph exchanged.
        let reworded = after_writes(file, variables, |rig, path, config| {
            rig.write(path, &format!("/* again */ {config}"));
            assert!(rig.read(path).starts_with("/* again */"));
        });
        assert_eq!(reworded, untouched, "{file}");
    }
}

#[test]
fn a_tcam_that_is_rebuilt_under_traffic_loses_no_packet() {
    for (file, variables) in SHIPPED.iter().filter(|(_, it)| it.iter().any(|it| it.1.contains('%')))
    {
        let rebuilt = after_writes(file, variables, |rig, _, _| {
            let (config, idle) = (rig.read("tcam.config"), rig.now().0 / 1_000_000 % 1000 + 60);
            let others = config.split(", IDLE").next().unwrap().trim_end_matches([',', ' ']);
            rig.write("tcam.config", &format!("{others}, IDLE {idle}"));
        });
        assert_eq!(rebuilt, after_writes(file, variables, |_, _, _| {}), "{file}");
    }
}

#[test]
fn a_device_takes_new_arguments_and_another_port() {
    let mut wired = Wired::new("rx :: FromDPDKDevice(0) -> tx :: ToDPDKDevice(1)", Vec::new());
    wired.offer();
    wired.subject.write("rx.config", "0, BURST 8");
    wired.subject.write("tx.config", "2");
    assert!(wired.subject.router().write_handler("rx.config", "99").is_err());
    assert_eq!(wired.run().len(), 1);
    for (port, count) in PORTS[1..].iter().zip(2..) {
        wired.subject.write("rx.config", port);
        assert_eq!(wired.run().len(), 1);
        assert_eq!(wired.subject.read("tx.count"), count.to_string());
    }
}

#[test]
fn the_users_of_a_name_or_a_table_follow_its_change() {
    let mut rig = crate::rig(
        "names :: AddressInfo(me 10.0.0.1 2:0:0:0:0:1); table :: ARPTable;
         in :: Feed -> SetIPAddress(10.0.0.2) -> arp :: ARPQuerier(me, TABLE table) -> out :: Collect;
         Idle -> [1]arp",
    );
    rig.feed("in", [[0; 20]]);
    rig.take("out");
    rig.write("names.config", "me 10.0.0.9 2:0:0:0:0:9");
    rig.write("table.config", "TIMEOUT 60");
    rig.write("arp.config", "me, TABLE table, POLL_TIMEOUT 5");
    assert!(rig.router().write_handler("names.config", "you 10.0.0.3").is_err());
    assert_eq!([rig.read("arp.ipaddr"), rig.read("table.length")], ["10.0.0.9", "1"]);
    rig.write("arp.insert", "10.0.0.2 2:0:0:0:0:2");
    assert_eq!(rig.take("out")[0][..12], [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 9]);
}

#[test]
fn the_same_arguments_keep_added_routes_but_undo_a_handler_that_set_one() {
    let mut rig = crate::rig("Idle -> p :: Paint(1) -> r :: RadixIPLookup(1.0.0.0/8 0) -> Discard");
    rig.write("r.add", "2.0.0.0/8 0");
    rig.write("p.color", "5");
    rig.write("r.config", "1.0.0.0/8 0");
    assert_eq!(rig.read("p.color"), "5");
    rig.write("p.config", "1");
    assert_eq!([rig.read("r.lookup 2.0.0.1"), rig.read("p.color")], ["0", "1"]);
}

#[test]
fn a_script_writes_the_config_of_an_element_without_ports() {
    let mut rig = crate::rig(
        "names :: AddressInfo(me 10.0.0.1); Idle -> a :: ARPQuerier(me, 2:0:0:0:0:1) -> Discard; Idle -> [1]a;
         DriverManager(write names.config me 10.0.0.9, wait 1ms, print a.ipaddr)",
    );
    rig.run();
    assert_eq!(rig.printed(), "10.0.0.9\n");
}

#[test]
fn new_instructions_for_a_script_need_leave_to_replace_the_graph() {
    let graph = "s :: Script(TYPE PASSIVE, return 1)";
    for allow_hotconfig in [false, true] {
        let options = Options { allow_hotconfig, ..Options::default() };
        let mut rig = Rig::with_options(&detent_elements::registry(), graph, options).unwrap();
        rig.write("s.config", "TYPE PASSIVE, return 1");
        let result = rig.router().write_handler("s.config", "TYPE PASSIVE, return 2");
        assert_eq!(result.is_ok(), allow_hotconfig);
        assert_eq!(rig.read("s.run"), if allow_hotconfig { "2" } else { "1" });
    }
}

#[test]
fn a_full_ring_between_workers_keeps_its_packets_when_it_shrinks() {
    for (middle, small) in
        [("Pipeliner(20000, ACTIVE false) -> Queue(20000)", "16, 32"), ("Queue(20000)", "16")]
    {
        let graph = format!(
            "in :: Feed -> q :: {middle} -> u :: Unqueue(ACTIVE false) -> out :: Collect;
             StaticThreadSched(in 0, q 1, u 1); DPDKInfo(21000)"
        );
        let options = Options { workers: 2, ..Options::default() };
        let mut rig = Rig::with_options(&detent_elements::registry(), &graph, options).unwrap();
        let packets: Vec<_> = (0..18_000_u16).map(u16::to_be_bytes).collect();
        packets.chunks(100).for_each(|batch| rig.feed("in", batch));
        rig.write("q.config", small);
        rig.write("u.active", "true");
        rig.run_for(Duration::ZERO);
        assert!(rig.take("out") == packets, "{middle}");
    }
}
