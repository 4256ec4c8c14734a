//! RSS, marks and timestamps, from the NIC and from the CPU. The model hashes with DPDK's code.

use std::collections::BTreeSet;
use std::time::{Duration, UNIX_EPOCH};

use engine::anno;

use super::{Cable, Machine, eventually};

const PRINT: &str = "Print(seen, MAXLENGTH 0, TIMESTAMP true, PRINTANNO true) -> Discard";

/// A packet's annotations.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Seen {
    time: Duration,
    hash: u32,
    mark: u32,
    queue: u8,
}

/// What was printed for the frames with the lengths from `first` on, which tell them apart.
fn seen(machine: &Machine, first: usize, count: usize) -> Vec<Seen> {
    let parse = |line: &str| {
        let words: Vec<&str> = line
            .strip_prefix("seen:")?
            .split([' ', ':', '|'])
            .filter(|it| !it.is_empty())
            .collect();
        let byte = |at: usize| u8::from_str_radix(&words[2][2 * at..][..2], 16).unwrap();
        let word = |at: usize| u32::from_ne_bytes(std::array::from_fn(|nth| byte(at + nth)));
        let time = Duration::from_secs_f64(words[0].parse().unwrap());
        let seen = Seen {
            time,
            hash: word(anno::AGGREGATE),
            mark: word(anno::FLOW_MARK),
            queue: byte(anno::PAINT),
        };
        Some((words[1].parse::<usize>().unwrap(), seen))
            .filter(|it| (first..first + count).contains(&it.0))
    };
    let mut all = Vec::new();
    eventually("the frames", || {
        all = machine.text("log").lines().filter_map(parse).collect();
        all.len() == count
    });
    all.sort_by_key(|(length, _)| *length);
    all.into_iter().map(|(_, seen)| seen).collect()
}

/// Sends a frame of each of 32 flows, with the lengths from `first` on.
fn send_flows(cable: &Cable, first: usize, is_reply: bool) {
    let mut random = fastrand::Rng::with_seed(1);
    for flow in 0..32 {
        let ends = [(); 2]
            .map(|()| format!("{}:{}", std::net::Ipv4Addr::from(random.u32(..)), random.u16(1..)));
        let ends = [&*ends[usize::from(is_reply)], &*ends[usize::from(!is_reply)]];
        cable.send(&cable.udp(ends, first + flow));
    }
}

#[test]
fn both_directions_of_a_flow_meet_on_one_queue_of_different_nics() {
    let from = |port| {
        format!(
            "FromDPDKDevice({port}, RSS_SYMMETRIC true, RSS_AGGREGATE true, PAINT_QUEUE true) -> print;"
        )
    };
    let graph = format!("print :: {PRINT}; {}{}{}", from(0), from(1), from(2));
    let mut machine = Machine::run(&["ixgbe", "i40e", "virtio"], 3, &["-e", &graph]);
    for (port, first) in [100, 200, 300].into_iter().enumerate() {
        send_flows(&machine.cables[port], first, port > 0);
    }
    let [requests, replies, by_cpu] = [100, 200, 300].map(|first| seen(&machine, first, 32));
    assert_eq!(requests, replies);
    assert!(requests.iter().all(|it| u32::from(it.queue) == it.hash % 128 % 3));
    assert_eq!(BTreeSet::from_iter(requests.iter().map(|it| it.queue)).len(), 3);
    assert!(requests.iter().map(|it| it.hash).eq(by_cpu.iter().map(|it| it.hash)));
    machine.stop();
    assert!(machine.text("log").contains("port 2 takes no RSS key"));
}

#[test]
fn the_table_chooses_the_queues_and_can_be_replaced() {
    let graph = format!(
        "from :: FromDPDKDevice(0, RSS_TABLE 2 1, RSS_AGGREGATE true, PAINT_QUEUE true) -> {PRINT}"
    );
    for model in ["ice", "vmxnet3"] {
        let mut machine = Machine::run(&[model], 3, &["-e", &graph]);
        assert!(machine.read("from.rss_table").starts_with("2 1 2 1 "));
        send_flows(&machine.cables[0], 100, false);
        assert!(seen(&machine, 100, 32).iter().all(|it| u32::from(it.queue) == 2 - it.hash % 2));
        let refusal = machine.ctl(&["write", "from.rss_table", "0 3"]).unwrap_err();
        assert!(refusal.contains("no queue 3"), "{refusal}");
        machine.ctl(&["write", "from.rss_table", "0"]).unwrap();
        send_flows(&machine.cables[0], 200, false);
        assert!(seen(&machine, 200, 32).iter().all(|it| it.queue == 0));
        machine.stop();
    }
}

#[test]
fn the_first_rule_marks_a_packet_whether_or_not_the_nic_has_rules() {
    let graph = format!(
        "from :: FromDPDKDevice(0, MARK 7 udp 10.0.0.0/8 - - 53, MARK 8 - 10.1.0.0/16 - - -, MARK 9 udp 11.0.0.1 5 - -) -> {PRINT}"
    );
    let flows = [
        (["10.1.0.1:1", "1.1.1.1:53"], 7),
        (["10.1.0.1:1", "1.1.1.1:54"], 8),
        (["11.0.0.1:5", "1.1.1.1:53"], 9),
        (["11.0.0.1:6", "1.1.1.1:53"], 0),
    ];
    for (model, offloads) in [("ice", "flow_mark"), ("ixgbe", "")] {
        let mut machine = Machine::run(&[model], 1, &["-e", &graph]);
        let cable = &machine.cables[0];
        flows
            .iter()
            .zip(100..)
            .for_each(|((ends, _), length)| cable.send(&cable.udp(*ends, length)));
        let marks: Vec<u32> = seen(&machine, 100, flows.len()).iter().map(|it| it.mark).collect();
        assert_eq!(marks, flows.map(|(_, mark)| mark), "{model}");
        assert_eq!(machine.read("from.offloads"), offloads);
        machine.stop();
    }
}

#[test]
fn a_hardware_timestamp_leaves_out_the_time_in_the_ring() {
    const IN_THE_RING: Duration = Duration::from_millis(300);
    let graph = format!("from :: FromDPDKDevice(0, HW_TIMESTAMP true, ACTIVE false) -> {PRINT}");
    let now = || UNIX_EPOCH.elapsed().unwrap();
    for (model, offloads) in [("ice", "timestamp"), ("mlx5", "timestamp"), ("ixgbe", "")] {
        let mut machine = Machine::run(&[model], 1, &["-e", &graph]);
        assert_eq!(machine.read("from.offloads"), offloads);
        let (cable, sent) = (&machine.cables[0], now());
        cable.send(&cable.udp(["10.0.0.1:1", "10.0.0.2:2"], 100));
        machine.await_value("from.hw_count", "1");
        let arrived = now();
        std::thread::sleep(IN_THE_RING);
        machine.ctl(&["write", "from.active", "true"]).unwrap();
        let (time, slack) = (seen(&machine, 100, 1)[0].time, IN_THE_RING / 3);
        let expected =
            if offloads.is_empty() { arrived + IN_THE_RING..now() } else { sent..arrived };
        assert!(
            (expected.start - slack..expected.end + slack).contains(&time),
            "{time:?} {expected:?}"
        );
        machine.stop();
    }
}
