//! Links that come late or go, and devices that fail.

use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Machine, eventually};

const ENDS: [&str; 2] = ["10.0.0.1:1000", "10.0.0.2:2000"];

#[test]
fn the_wait_for_a_link_is_bounded_and_a_signal_ends_it() {
    let mut machine = Machine::new(&["ixgbe"], 1);
    machine.negotiation = Duration::from_secs(3600);
    let graph = |wait| {
        format!(
            "DPDKInfo(LINK_WAIT {wait}); Idle -> to :: ToDPDKDevice(0); Script(print $(to.link), stop)"
        )
    };
    machine.spawn(&["-e", &graph("200ms")]);
    assert_eq!((machine.wait(), &*machine.text("out")), (Some(0), "down\n"));
    assert!(machine.text("log").contains("port 0 (net_null0) has no link after 200ms"));

    machine.spawn(&["-e", &graph("1h")]);
    let pid = machine.process.as_ref().unwrap().id();
    eventually("the port's thread", || {
        let mut threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
        threads.any(|thread| {
            std::fs::read(thread.path().join("comm")).is_ok_and(|it| it == b"port-0\n")
        })
    });
    kill(Pid::from_raw(pid as i32), Signal::SIGTERM).unwrap();
    assert_eq!(machine.wait(), Some(0));
}

#[test]
fn workers_see_a_cut_link_without_asking_the_driver() {
    let graph = "from :: FromDPDKDevice(0) -> Discard";
    let mut machine = Machine::run(&["ice"], 1, &["-e", graph]);
    assert_eq!(machine.read("from.link"), "up, 1000 Mbit/s, full duplex");
    for (word, carrier) in [("cut", "0"), ("mend", "1")] {
        machine.cables[0].send(word.as_bytes());
        machine.await_value("from.carrier", carrier);
    }
    machine.stop();
}

#[test]
fn a_failed_device_comes_back_with_its_settings_and_counts() {
    // The second source keeps a worker in the failing port's transmit queue.
    let graph = "from :: FromDPDKDevice(0, RSS_TABLE 1, PAINT_QUEUE true)
                   -> queue :: PaintSwitch; queue[0] -> Discard; queue[1] -> ToDPDKDevice(1);
                 RatedSource(RATE 200) -> ToDPDKDevice(0)";
    for (model, resets) in [("iavf", "2"), ("ixgbevf", "1"), ("ena", "1"), ("bnxt", "0")] {
        let mut machine = Machine::run(&[model, "ixgbe"], 2, &["-e", graph]);
        let [from, to] = &machine.cables[..] else { unreachable!() };
        let mut frame = from.udp(ENDS, 1514);
        if model == "iavf" {
            frame[5] ^= 0x80;
        }
        let failures = resets.parse().map_or(1, |resets: usize| resets.max(1));
        for round in 0..=failures {
            from.send(&frame);
            assert_eq!(to.receive(), frame, "{model}");
            assert_eq!(machine.read("from.hw_count"), (round + 1).to_string());
            if round < failures {
                from.send(b"fail");
                from.await_link();
                machine.await_value("from.carrier", "1");
                assert_eq!(from.receive().len(), 69, "the other source's frames go on");
            }
        }
        assert_eq!(machine.read("from.resets"), resets);
        machine.stop();
        assert_eq!(machine.text("log").contains("was reset"), resets != "0");
    }
}

#[test]
fn what_a_nic_drops_is_in_the_accounts_and_lasts_through_a_reload() {
    let graph = "from :: FromDPDKDevice(0, ACTIVE false, NDESC 128) -> Discard";
    let mut machine = Machine::run(&["i40e"], 2, &["-R", "-e", graph, "-h", "drop_reasons"]);
    for length in [100; 1000].into_iter().chain([3000; 7]) {
        machine.cables[0].send(&machine.cables[0].udp(ENDS, length));
    }
    machine.ctl(&["write", "from.active", "true"]).unwrap();
    let is_whole = || machine.read("accounts").starts_with("in 1007\nout 0\nheld 0\ndropped 1007");
    eventually("every frame to be accounted for", is_whole);
    let reasons = machine.read("from.drop_reasons");
    assert!(reasons.contains("7\tfrom\treceive error") && reasons.contains("queue full"));
    machine.ctl(&["write", "hotconfig", "other :: FromDPDKDevice(0) -> Discard"]).unwrap();
    assert!(is_whole() && machine.stop().contains(&reasons));
}
