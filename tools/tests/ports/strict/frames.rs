//! Lengths, addresses, queues and buffers.

use std::collections::BTreeSet;

use super::{MODELS, Machine, udp};

const ENDS: [&str; 2] = ["10.0.0.1:1000", "10.0.0.2:2000"];
const FORWARD: &str = "from :: FromDPDKDevice(0) -> to :: ToDPDKDevice(1)";

#[test]
fn every_flow_is_forwarded_on_every_driver_by_three_workers() {
    for model in MODELS {
        // 1,000 suits neither ENA nor ixgbe, and virtio pairs port 1's one reader with three senders.
        let graph = "FromDPDKDevice(0, NDESC 1000) -> ToDPDKDevice(1);
                     FromDPDKDevice(1, MAXTHREADS 1, BURST 1) -> ToDPDKDevice(0)";
        let mut machine = Machine::run(&[model; 2], 3, &["-e", graph]);
        for (from, to) in [(0, 1), (1, 0)] {
            let (from, to) = (&machine.cables[from], &machine.cables[to]);
            let frame =
                |flow: usize| from.udp([&format!("10.0.0.1:{}", 1000 + flow), ENDS[1]], 1514);
            let sent: BTreeSet<_> = (0..64).map(frame).collect();
            sent.iter().for_each(|frame| from.send(frame));
            assert!(sent == sent.iter().map(|_| to.receive()).collect(), "{model}");
        }
        machine.stop();
    }
}

#[test]
fn frames_of_illegal_lengths_are_counted_and_hang_nothing() {
    let source = |length: usize, kind: &str| {
        let header = format!("\\<020000000001 020000000002 {kind}>");
        format!("InfiniteSource(DATA {header}, LENGTH {length}, LIMIT 1) -> queue;")
    };
    let plain = [0, 13, 14, 16, 17, 1514, 1515, 9000, 65000].map(|length| source(length, "88b5"));
    let tagged =
        [(1518, "8100 0001 88b5"), (1519, "8100 0001 88b5"), (1522, "88a8 0001 8100 0001 88b5")];
    // A short frame may be left in a long buffer, which is from DPDK's heap.
    let graph = format!(
        "queue :: Queue -> to :: ToDPDKDevice(0, MTU 1500); {} {}
         InfiniteSource(LENGTH 60000, LIMIT 1) -> Truncate(100) -> queue;",
        plain.concat(),
        tagged.map(|(length, kind)| source(length, kind)).concat()
    );
    let mut machine = Machine::run(&["i40e"], 1, &["-e", &graph]);
    let mut lengths = [(); 7].map(|()| machine.cables[0].receive().len());
    lengths.sort_unstable();
    assert_eq!(lengths, [60, 60, 60, 100, 1514, 1518, 1522]);
    machine.await_value("to.dropped", "6");
    let drops = machine.read("to.drop_reasons");
    let expected = ["2\tto\tframe too short", "4\tto\tframe over the port's MTU"];
    assert_eq!(BTreeSet::from_iter(drops.lines()), expected.into());
    assert!(machine.read("accounts").starts_with("in 13\nout 7\nheld 0\ndropped 6\n"));
    machine.stop();
}

#[test]
fn the_default_mtu_is_what_the_device_allows_and_a_refused_one_is_an_error() {
    let mut machine = Machine::run(&["ixgbe", "ixgbevf"], 1, &["-e", FORWARD]);
    assert_eq!([machine.read("from.mtu"), machine.read("to.mtu")], ["2000", "1500"]);
    let [from, to] = &machine.cables[..] else { unreachable!() };
    [2015, 2014, 1514].into_iter().for_each(|length| from.send(&from.udp(ENDS, length)));
    assert_eq!(to.receive().len(), 1514);
    assert_eq!([machine.read("from.hw_errors"), machine.read("to.dropped")], ["1", "1"]);
    machine.stop();

    for (model, cause) in [("vmxnet3", "is 9000"), ("ixgbevf", "a VF's parent")] {
        let mut machine = Machine::new(&[model], 1);
        machine.spawn(&["-e", "Idle\n-> ToDPDKDevice(0, MTU 9000, OVERHEAD 98)"]);
        assert_eq!(machine.wait(), Some(1));
        let log = machine.text("log");
        assert!(["config:2", "9098", cause].iter().all(|part| log.contains(part)), "{log}");
    }
}

#[test]
fn a_port_without_promiscuous_mode_warns_and_gets_its_own_frames_and_multicast() {
    let (stranger, group) = ([2, 0, 0, 0, 0, 7], [1, 0, 0x5e, 0, 0, 5]);
    for (model, passed) in [("iavf", &[stranger, group][..]), ("ixgbevf", &[group]), ("ena", &[])] {
        let mut machine = Machine::run(&[model, "ixgbe"], 1, &["-e", FORWARD]);
        let [from, to] = &machine.cables[..] else { unreachable!() };
        [stranger, group, from.address].into_iter().for_each(|to| from.send(&udp(to, ENDS, 60)));
        for address in passed.iter().chain([&from.address]) {
            assert_eq!(to.receive()[..6], *address, "{model}");
        }
        let is_promiscuous = passed.contains(&stranger);
        assert_eq!(machine.read("from.promiscuous"), is_promiscuous.to_string());
        machine.stop();
        assert_eq!(machine.text("log").contains("no promiscuous mode"), !is_promiscuous);
    }
}

#[test]
fn the_pool_outlasts_rings_that_keep_their_mbufs() {
    // Sources that find the pool empty never reach their limits.
    let port = |port| {
        format!(
            "InfiniteSource(LIMIT 6000, BURST 50, STOP true) -> ToDPDKDevice({port}, NDESC 4096);"
        )
    };
    let graph = format!("{} DriverManager(pause 4)", [0, 1, 2, 3].map(port).concat());
    let mut machine = Machine::new(&["vmxnet3"; 4], 1);
    machine.cables.clear();
    machine.spawn(&["-e", &graph]);
    assert_eq!(machine.wait(), Some(0));
}

#[test]
fn the_nic_fills_in_the_checksums_that_the_cpu_would() {
    let graph = "FromDPDKDevice(0, MTU 9000) -> CheckIPHeader(14) -> StoreData(24, \\<1234>) -> both :: Tee;
        both[0] -> nic :: ToDPDKDevice(0, IPCO true, UCO true);
        both[1] -> SetIPChecksum -> SetUDPChecksum -> ToDPDKDevice(1, MTU 9000)";
    for model in ["ice", "virtio"] {
        let mut machine = Machine::run(&[model; 2], 1, &["-e", graph]);
        for length in [60, 1513, 9014] {
            machine.cables[0].send(&machine.cables[0].udp(ENDS, length));
            assert_eq!(machine.cables[0].receive(), machine.cables[1].receive());
        }
        assert_eq!(machine.read("nic.offloaded"), "3");
        machine.stop();
    }
}
