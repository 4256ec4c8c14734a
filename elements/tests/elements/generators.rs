//! Web clients, and rules made from traffic.

use std::time::Duration;

use engine::testing::{PacketBuilder, Rig};
use wire::tcp::{ACK, FIN, PSH, RST, SYN};
use wire::{Ipv4, Tcp};

use crate::{error, rig, through};

const CLIENTS: &str = "in :: Feed -> web :: WebGen(7.1.0.0/16, 1.0.0.1, 1) -> CheckIPHeader -> CheckTCPHeader -> out :: Collect";

/// The first client's address and port, and the sequence number of its SYN.
fn first_client(rig: &mut Rig) -> (String, u32) {
    rig.run_for(Duration::from_millis(1));
    let syn = rig.take("out").remove(0);
    let (ip, tcp) = (Ipv4::new(&syn[..]).unwrap(), Tcp::new(&syn[20..]).unwrap());
    assert_eq!((&syn[12..14], tcp.destination_port(), tcp.flags()), (&[7, 1][..], 80, SYN));
    (format!("{}:{}", ip.source(), tcp.source_port()), tcp.sequence())
}

#[test]
fn a_web_client_connects_asks_reads_in_order_and_closes() {
    let mut rig = rig(CLIENTS);
    let (client, first) = first_client(&mut rig);
    let mut serve = |flags, sequence, acknowledged: u32, payload: &str| {
        let segment = PacketBuilder::tcp("1.0.0.1:80", &client).flags(flags).sequence(sequence);
        let segment = segment.acknowledgment(first.wrapping_add(acknowledged)).payload(payload);
        let reply = through(&mut rig, "in", &[segment.ip()]).pop()?;
        let tcp = Tcp::new(&reply[20..]).unwrap();
        let text = String::from_utf8_lossy(&reply[40..]).into_owned();
        Some((tcp.flags(), tcp.sequence().wrapping_sub(first), tcp.acknowledgment(), text))
    };
    assert_eq!(serve(SYN | ACK, 100, 5, ""), None);
    let request = format!("GET /{:03}.html HTTP/1.0\r\n\r\n", first % 1000);
    assert_eq!(serve(SYN | ACK, 100, 1, ""), Some((PSH | ACK, 1, 101, request)));
    assert_eq!(serve(ACK, 101, 27, ""), None);
    assert_eq!(serve(ACK, 105, 27, "late"), Some((ACK, 27, 101, String::new())));
    assert_eq!(serve(ACK, 101, 27, "page"), Some((ACK, 27, 105, String::new())));
    assert_eq!(serve(FIN | ACK, 105, 27, "late"), Some((FIN | ACK, 27, 110, String::new())));
    assert_eq!(serve(ACK, 110, 28, ""), None);
    assert_eq!(rig.read("web.completed"), "1");
}

#[test]
fn web_clients_come_at_the_rate_and_give_up_on_a_reset_or_silence() {
    let mut rig = rig(CLIENTS);
    let (client, first) = first_client(&mut rig);
    let reset = PacketBuilder::tcp("1.0.0.1:80", &client).flags(RST | ACK);
    rig.feed_ip("in", [reset.acknowledgment(first.wrapping_add(1)).ip()]);
    rig.run_for(Duration::from_millis(6700));
    let counts = ["initiated", "resets", "timeouts"].map(|name| rig.read(&format!("web.{name}")));
    assert_eq!(counts, ["7", "1", "1"]);
    assert_eq!(rig.take("out").len(), 5 + 5 + 4 + 3 + 2 + 1);
}

#[test]
fn generated_rules_are_few_enough_and_admit_what_they_were_made_from() {
    let flow = |nth: u8| {
        PacketBuilder::udp(&format!("10.0.{nth}.1:9"), &format!("20.0.0.1:{}", 50 + nth % 2)).ip()
    };
    let mut packets: Vec<_> = (0..16).map(flow).collect();
    packets.push(PacketBuilder::ping("10.0.0.1", "20.0.0.1", 1, false).ip());
    for (most, expected, admits_a_stranger) in [(100, 17, false), (5, 5, false), (1, 1, true)] {
        let mut maker = rig(&format!(
            "in :: Feed -> g :: GenerateIPFilter({most}, PREFIX 24) -> out :: Collect"
        ));
        assert_eq!(through(&mut maker, "in", &packets), packets);
        assert_eq!(maker.read("g.rules_nb"), expected.to_string());
        let mut filter = rig(&format!(
            "in :: Feed -> IPFilter({} deny all) -> out :: Collect",
            maker.read("g.dump")
        ));
        assert_eq!(through(&mut filter, "in", &packets), packets);
        assert_eq!(through(&mut filter, "in", &[flow(16)]).len(), usize::from(admits_a_stranger));
    }
    assert!(error("Idle -> GenerateIPFilter(0) -> Discard").contains("NB_RULES"));
}

#[test]
fn a_summary_dump_that_pulls_may_push_or_be_pulled() {
    let packets = [PacketBuilder::udp("10.0.0.1:5", "10.0.0.2:6").ip()];
    for after in ["Queue -> Unqueue", "Unqueue"] {
        let mut rig = rig(&format!(
            "in :: Feed -> Queue -> ToIPSummaryDump(-, HEADER false) -> {after} -> out :: Collect"
        ));
        assert_eq!(through(&mut rig, "in", &packets), packets);
        assert_eq!(rig.printed(), "10.0.0.1 10.0.0.2\n");
    }
    let mut rig = rig("InfiniteSource(LIMIT 1) -> ToIPSummaryDump(-) -> Unqueue -> out :: Collect");
    rig.run_for(Duration::from_millis(1));
    assert_eq!(rig.take("out").len(), 1);
    assert!(error("TimedSource -> ToIPSummaryDump(-) -> Unqueue -> Discard").contains("pulled"));
}

#[test]
fn an_ethernet_address_that_no_interface_has_is_refused_before_opening() {
    let problem = error("FromDevice(02:00:5e:12:34:56) -> Discard");
    assert!(problem.contains("no interface has the address"), "{problem}");
}
