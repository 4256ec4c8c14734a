//! The elements that set the aggregate annotation, and those that go by it.

use std::time::Duration;

use engine::testing::{PacketBuilder, Rig};
use engine::{Packet, Time, anno};
use wire::tcp::{ACK, FIN, RST, SYN};

use crate::{error, rig, rig_on};

const CLIENT: &str = "10.1.2.3:1000";
const SERVER: &str = "9.0.0.9:80";

fn label(packet: &Packet) -> (u32, u8) {
    (packet.anno(anno::AGGREGATE), packet.anno(anno::PAINT))
}

/// Feeds a packet with a timestamp, and gives the labels of what comes out.
fn send(rig: &mut Rig, feed: &str, second: u64, packet: &[u8]) -> Vec<(u32, u8)> {
    rig.feed_with(feed, [packet], |it| {
        it.mark_network(0, 20);
        it.set_timestamp(Time::ZERO + Duration::from_secs(second));
    });
    rig.run_for(Duration::ZERO);
    rig.take_with("out", label)
}

fn on_two(chain: &str) -> Rig {
    rig_on(
        2,
        &format!(
            "a :: Feed -> n :: Null -> {chain} -> out :: Collect; b :: Feed -> n; StaticThreadSched(a 0, b 1)"
        ),
    )
}

fn feed_aggregates(rig: &mut Rig, feed: &str, aggregates: &[u8]) {
    rig.feed_with(feed, aggregates.iter().map(|&it| [it; 10]), |it| {
        it.set_anno(anno::AGGREGATE, u32::from(it.data()[0]))
    });
    rig.run_for(Duration::ZERO);
}

#[test]
fn fields_lengths_and_paints_become_aggregates() {
    let packet = PacketBuilder::tcp(CLIENT, SERVER).flags(SYN).payload("hi").ip();
    for (chain, expected) in [
        ("AggregateIP(ip src)", Some(0x0a01_0203)),
        ("AggregateIP(ip src/12)", Some(0x0a0)),
        ("AggregateIP(src & 0xff0000, UNSHIFT_IP_ADDR true)", Some(0x01_0000)),
        ("AggregateIP(ip{96-103})", Some(10)),
        ("AggregateIP(\"ip[13, 2]\")", Some(0x0102)),
        ("AggregateIP(dport) -> AggregateIP(tcp syn, INCREMENTAL true)", Some(161)),
        ("AggregateIP(data[1])", Some(105)),
        ("AggregateIP(data[2])", None),
        ("AggregateIP(udp sport)", None),
        ("Unstrip(14) -> AggregateLength", Some(56)),
        (
            "Unstrip(14) -> AggregateLength(IP true) -> Paint(7) -> AggregatePaint(2, INCREMENTAL true)",
            Some(42 * 4 + 3),
        ),
    ] {
        let seen =
            send(&mut rig(&format!("in :: Feed -> {chain} -> out :: Collect")), "in", 1, &packet);
        assert_eq!(seen.first().map(|it| it.0), expected, "{chain}");
    }
    for field in [
        "ip nothing",
        "ip[0:5]",
        "ip ttl & 0x5",
        "ip ttl & 0x100",
        "ip ttl & 0",
        "ip ttl/9",
        "ip[3-1]",
    ] {
        assert!(
            error(&format!("Idle -> AggregateIP({field}) -> Discard")).contains("FIELD"),
            "{field}"
        );
    }
}

#[test]
fn a_flows_directions_get_one_number_on_two_workers_until_it_ends() {
    let mut rig = on_two("f :: AggregateIPFlows(ICMP true)");
    let [out, back] = [(CLIENT, SERVER), (SERVER, CLIENT)]
        .map(|(from, to)| move |flags| PacketBuilder::tcp(from, to).flags(flags).ip());
    let udp = PacketBuilder::udp(CLIENT, SERVER).ip();
    let complaint =
        PacketBuilder::icmp("8.0.0.1", "9.0.0.9", 3, 1, 0).payload(&back(ACK)[..28]).ip();
    for (feed, second, packet, expected) in [
        ("a", 1, out(SYN), (1, 0)),
        ("b", 2, back(SYN | ACK), (1, 1)),
        ("b", 3, udp.clone(), (2, 0)),
        ("b", 4, complaint, (1, 3)),
        ("a", 63, udp.clone(), (2, 0)),
        ("a", 124, udp, (3, 0)),
        ("a", 5000, out(FIN), (1, 0)),
        ("b", 5001, back(FIN), (1, 1)),
        ("a", 5002, out(ACK), (1, 0)),
        ("b", 5003, back(SYN), (4, 0)),
        ("a", 5004, out(RST), (4, 1)),
        ("a", 5035, out(ACK), (5, 0)),
    ] {
        assert_eq!(send(&mut rig, feed, second, &packet), [expected], "at {second}");
    }
    assert_eq!(
        send(&mut rig, "a", 5036, &PacketBuilder::ping("1.0.0.1", "1.0.0.2", 1, false).ip()),
        []
    );
    rig.write("f.clear", "");
    assert_eq!(send(&mut rig, "b", 5037, &back(ACK)), [(6, 0)]);

    let mut rig = on_two("AggregateIPFlows(SYMETRIC false)");
    assert_eq!(
        [out(ACK), back(ACK), out(ACK)].map(|it| send(&mut rig, "a", 1, &it)[0]),
        [(1, 0), (2, 0), (1, 0)]
    );
}

#[test]
fn fragments_wait_for_their_first_for_a_while() {
    let mut rig = on_two("f :: AggregateIPFlows");
    let fragments = |id| PacketBuilder::udp(SERVER, CLIENT).payload([0; 40]).fragments(id, 16);
    assert_eq!(send(&mut rig, "a", 1, &PacketBuilder::udp(CLIENT, SERVER).ip()), [(1, 0)]);
    assert_eq!(send(&mut rig, "a", 2, &fragments(1)[2]), []);
    assert_eq!(send(&mut rig, "a", 3, &fragments(1)[0]), [(1, 1); 2]);
    assert_eq!(send(&mut rig, "b", 4, &fragments(1)[1]), [(1, 1)]);
    for (second, id) in [(5, 2), (40, 3)] {
        assert_eq!(send(&mut rig, "a", second, &fragments(id)[1]), []);
    }
    assert_eq!(rig.drops("no first fragment"), 1);
    rig.write("f.clear", "");
    assert_eq!(rig.drops("no first fragment"), 2);
}

#[test]
fn ended_flows_are_described_in_a_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut rig = on_two(&format!("AggregateIPFlows(TRACEINFO {})", file.path().display()));
    send(&mut rig, "b", 1, &PacketBuilder::udp(CLIENT, SERVER).ip());
    send(&mut rig, "a", 3, &PacketBuilder::udp(SERVER, CLIENT).ip());
    drop(rig);
    assert_eq!(
        std::fs::read_to_string(file).unwrap(),
        "<?xml version='1.0' standalone='yes'?>\n<trace>\n<flow aggregate='1' src='10.1.2.3' sport='1000' dst='9.0.0.9' dport='80' \
         begin='1.000000000' duration='2.000000000'>\n  <stream dir='0' packets='1' /><stream dir='1' packets='1' />\n</flow>\n</trace>\n"
    );
}

#[test]
fn address_pairs_are_numbered_and_a_full_table_makes_room_as_they_end() {
    let mut rig = on_two("AggregateIPAddrPair(TIMEOUT 10, CAPACITY 1)");
    let packet = |from, to| PacketBuilder::new(99, from, to).ip();
    assert_eq!(send(&mut rig, "a", 1, &packet("2.0.0.0", "1.0.0.0")), [(1, 0)]);
    assert_eq!(send(&mut rig, "b", 2, &packet("1.0.0.0", "2.0.0.0")), [(1, 1)]);
    assert_eq!(send(&mut rig, "a", 3, &packet("1.0.0.0", "3.0.0.0")), []);
    assert_eq!(send(&mut rig, "a", 20, &packet("1.0.0.0", "3.0.0.0")), [(2, 0)]);
    assert_eq!(rig.drops("flow table full"), 1);
}

#[test]
fn the_first_the_last_and_the_listed_are_chosen_over_all_workers() {
    for (chain, expected) in [
        ("x :: AggregateFirst", &[5, 3, 9][..]),
        ("x :: AggregateFilter(deny 4-5, allow 3 5)", &[3, 3]),
    ] {
        let mut rig = on_two(chain);
        feed_aggregates(&mut rig, "a", &[5, 3, 5]);
        feed_aggregates(&mut rig, "b", &[3, 9]);
        assert_eq!(rig.take_with("out", |it| label(it).0), expected);
    }
    let mut rig = on_two("x :: AggregateLast");
    feed_aggregates(&mut rig, "a", &[5, 3, 5]);
    feed_aggregates(&mut rig, "b", &[5]);
    rig.write("x.clear", "");
    let seen = rig.take_with("out", |it| {
        [anno::AGGREGATE, anno::EXTRA_PACKETS, anno::EXTRA_LENGTH].map(|at| it.anno::<u32>(at))
    });
    assert_eq!(seen, [[3, 0, 0], [5, 2, 20]]);
}

#[test]
fn counts_of_all_workers_go_into_one_file() {
    let mut rig = on_two("c :: AggregateCounter(BANNER !hello)");
    feed_aggregates(&mut rig, "a", &[5, 3, 5]);
    feed_aggregates(&mut rig, "b", &[1, 5]);
    assert_eq!([rig.read("c.count"), rig.read("c.nagg")], ["5", "3"]);
    let mut written = |handler: &str, value| {
        rig.write(&format!("c.{handler}"), value);
        rig.printed().replace("!IPAggregate 1.0\n!hello\n", "")
    };
    assert_eq!(written("write_text_file", "-"), "!num_nonzero 3\n1 1\n3 1\n5 3\n");
    assert_eq!(written("write_pdf_file", "-"), "!num_nonzero 3\n1 0.2\n3 0.2\n5 0.6\n");
    written("counts_pdf", "");
    assert_eq!(written("write_ip_file", "-"), "!num_nonzero 2\n!ip\n0.0.0.1 2\n0.0.0.3 1\n");
    assert_eq!(
        written("write_file", "-"),
        "!num_nonzero 2\n!packed_le\n\x01\0\0\0\x02\0\0\0\x03\0\0\0\x01\0\0\0"
    );
}

#[test]
fn a_counter_freezes_stops_and_calls_at_its_thresholds() {
    for (arguments, expected, goes_on) in [
        ("AGGREGATE_FREEZE 2", ["4", "2", "true"], true),
        ("BYTES true, COUNT_FREEZE 10", ["20", "1", "true"], true),
        ("COUNT_STOP 4", ["4", "3", "false"], false),
        ("MASK 1, COUNT_CALL 5 c.freeze true", ["5", "2", "true"], true),
        ("CAPACITY 1", ["2", "1", "false"], true),
    ] {
        let mut rig = rig(&format!(
            "in :: Feed -> c :: AggregateCounter({arguments}) -> out :: Collect; c[1] -> Discard"
        ));
        feed_aggregates(&mut rig, "in", &[1, 2, 3, 1, 2]);
        assert_eq!(
            ["c.count", "c.nagg", "c.freeze"].map(|it| rig.read(it)),
            expected,
            "{arguments}"
        );
        assert_eq!(rig.take("out").len() as u64 + rig.drops("discarded"), 5);
        assert_eq!(rig.run_for(Duration::ZERO), goes_on);
    }
}
