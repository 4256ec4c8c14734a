use std::collections::BTreeMap;
use std::time::Duration;

use wire::checksum::Sum;
use wire::{Ipv4, ipv4};

use crate::{error, rig};

#[test]
fn handlers_change_what_a_source_makes() {
    let mut rig =
        rig("s :: InfiniteSource(LIMIT 1, END_CALL c.reset) -> c :: Counter -> out :: Collect");
    rig.run_for(Duration::ZERO);
    assert_eq!((rig.take("out")[0].len(), rig.read("c.count")), (69, "0".into()));
    for (handler, value) in [("s.data", "ab"), ("s.length", "5"), ("s.limit", "2"), ("s.reset", "")]
    {
        rig.write(handler, value);
    }
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out"), [b"ababa"; 2]);
    assert!(rig.router().write_handler("s.length", "65536").is_err());
    assert!(error("InfiniteSource(STOP true, END_CALL stop) -> Discard").contains("exclude"));
}

#[test]
fn a_timed_source_resumes_after_a_reset_and_stops_an_interval_late() {
    let mut rig = rig("s :: TimedSource(1, LIMIT 2) -> out :: Collect");
    let start = rig.now();
    rig.run_for(Duration::from_secs(10));
    rig.write("s.reset", "");
    rig.run_for(Duration::from_secs(10));
    assert_eq!(
        rig.take_with("out", |packet| (packet.timestamp() - start).as_secs()),
        [1, 2, 11, 12]
    );

    let mut rig = crate::rig("TimedSource(1, LIMIT 2, STOP true) -> Discard");
    rig.run();
    assert_eq!((rig.now() - start).as_secs(), 3);
}

#[test]
fn udp_flows_have_right_checksums_and_sizes() {
    let mut rig = rig(
        "FastUDPFlows(0, 300, 61, 2:0:0:0:0:1, 192.0.2.1, 2:0:0:0:0:2, 192.0.2.2, 4, 10, STOP true) -> out :: Collect",
    );
    rig.run();
    let mut flows = BTreeMap::new();
    for frame in rig.take("out") {
        let ip = Ipv4::checked(&frame[14..]).unwrap();
        assert!(ip.checksum_is_valid() && frame.len() == 61);
        let pseudo = Sum::pseudo_v4(ip.source(), ip.destination(), ipv4::UDP, 27);
        assert_eq!(pseudo.bytes(ip.payload()).finish(), 0);
        *flows.entry(frame[34..38].to_vec()).or_insert(0) += 1;
    }
    assert_eq!((flows.values().sum::<u32>(), flows.values().max()), (300, Some(&10)));
    assert!(flows.values().filter(|&&count| count < 10).count() <= 4);
}

#[test]
fn thousands_of_sources_on_one_long_path_are_refused() {
    let (path, sources) = ("-> Null ".repeat(3200), "InfiniteSource -> h;".repeat(3200));
    let error = crate::error(&format!("h :: Null {path} -> Discard;\n{sources}"));
    assert!(error.contains("test.click:2") && error.contains("limit of 10000000"), "{error}");
}

/// The segments of a source's frames, whose checksums must be right.
fn segments(source: &str) -> Vec<Vec<u8>> {
    let mut rig = rig(&format!("{source} -> out :: Collect"));
    rig.run();
    let segment = |frame: Vec<u8>| {
        let ip = Ipv4::checked(&frame[14..]).unwrap();
        let pseudo =
            Sum::pseudo_v4(ip.source(), ip.destination(), ip.protocol(), ip.payload().len() as u16);
        assert!(ip.checksum_is_valid() && pseudo.bytes(ip.payload()).finish() == 0);
        ip.payload().to_vec()
    };
    rig.take("out").into_iter().map(segment).collect()
}

#[test]
fn a_tcp_flow_opens_sends_and_closes_before_its_ports_change() {
    let all = segments(
        "FastTCPFlows(0, 5, 61, 2:0:0:0:0:1, 192.0.2.1, 2:0:0:0:0:2, 192.0.2.2, 1, 4, STOP true)",
    );
    let all = Vec::from_iter(all.iter().map(|bytes| wire::Tcp::new(&bytes[..]).unwrap()));
    assert_eq!(Vec::from_iter(all.iter().map(|it| it.flags())), [0x02, 0x18, 0x18, 0x01, 0x02]);
    assert_eq!(all[3].sequence().wrapping_sub(all[0].sequence()), 22);
    assert!(
        all[0].source_port() == all[3].source_port()
            && all[0].source_port() != all[4].source_port()
    );
}

#[test]
fn a_udp_source_steps_its_ports() {
    let all = segments(
        "FastUDPSource(0, 3, 0, 2:0:0:0:0:1, 192.0.2.1, 5, 2:0:0:0:0:2, 192.0.2.2, 9, true, 2, STOP true)",
    );
    assert_eq!(
        Vec::from_iter(all.iter().map(|it| (it[1], it[3], it.len()))),
        [(5, 9, 26), (5, 9, 26), (6, 10, 26)]
    );
}
