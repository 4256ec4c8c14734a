use std::net::Ipv4Addr;
use std::time::Duration;

use engine::Options;
use engine::testing::Rig;

use crate::ethernet::hex;
use crate::{error, rig};

/// 10.0.0.9 asks for 10.0.0.`host`, with padding.
pub fn request(host: u8) -> Vec<u8> {
    hex(&format!(
        "ffffffffffff 020000000008 0806 0001 0800 0604 0001 020000000009 0a000009 000000000000 0a0000{host:02x} eeee"
    ))
}

/// 10.0.0.`host` tells 10.0.0.1 that it is at 02:00:00:00:00:`ether`.
pub fn reply(host: u8, ether: u8) -> Vec<u8> {
    hex(&format!(
        "020000000001 0200000000{ether:02x} 0806 0001 0800 0604 0002 0200000000{ether:02x} 0a0000{host:02x} 020000000001 0a000001"
    ))
}

fn querier(keywords: &str) -> String {
    format!(
        "in :: Feed -> q :: ARPQuerier(10.0.0.1/24, 2:0:0:0:0:1, {keywords}) -> out :: Collect;
         replies :: Feed -> [1]q[1] -> queries :: Collect;"
    )
}

fn send(rig: &mut Rig, host: u8, payloads: impl IntoIterator<Item = u8>) {
    let packets = payloads.into_iter().map(|payload| [payload]);
    rig.feed_with("in", packets, |packet| packet.set_dst_ip(Ipv4Addr::new(10, 0, 0, host)));
}

/// The last byte of the destination, and the payload, of each packet sent on.
fn sent(rig: &mut Rig) -> Vec<(u8, u8)> {
    rig.take_with("out", |packet| (packet.data()[5], packet.data()[14]))
}

#[test]
fn packets_wait_for_one_query_and_leave_in_order() {
    let mut rig = rig(&querier(""));
    send(&mut rig, 7, 1..=3);
    let query = "ffffffffffff 020000000001 0806 0001 0800 0604 0001 020000000001 0a000001 000000000000 0a000007";
    assert_eq!(rig.take("queries"), [hex(query)]);
    assert_eq!(rig.read("q.table"), "10.0.0.7 0 FF-FF-FF-FF-FF-FF 0.000000\n");
    rig.feed("replies", [request(1), reply(7, 0x77)]);
    send(&mut rig, 7, [4]);
    assert_eq!(sent(&mut rig), [(0x77, 1), (0x77, 2), (0x77, 3), (0x77, 4)]);
    rig.feed("replies", [reply(7, 0x78)]);
    send(&mut rig, 7, [5]);
    assert_eq!(rig.take("out"), [hex("020000000078 020000000001 0800 05")]);
    rig.write("q.delete", "10.0.0.7");
    send(&mut rig, 7, [6]);
    assert_eq!(
        [rig.read("q.length"), rig.read("q.queries"), rig.read("q.responses")],
        ["1", "2", "3"]
    );
}

#[test]
fn groups_need_no_query_and_a_point_to_point_link_has_no_broadcast() {
    let mut rig = rig(&querier(""));
    for address in [[10, 0, 0, 255], [255; 4], [239, 129, 2, 3], [0; 4]] {
        rig.feed_with("in", [[0]], |packet| packet.set_dst_ip(address.into()));
    }
    let destinations = rig.take_with("out", |packet| packet.data()[..6].to_vec());
    assert_eq!(destinations, ["ffffffffffff", "ffffffffffff", "01005e010203"].map(hex));
    assert_eq!(rig.drops("no next hop"), 1);
    rig.reload(&querier("").replace("10.0.0.1/24", "10.0.0.0/31")).unwrap();
    send(&mut rig, 1, [0]);
    assert_eq!(rig.take("queries").len(), 1);
}

#[test]
fn queries_slow_down_and_waiting_packets_expire() {
    let mut rig = rig(&querier("TIMEOUT 10"));
    for _ in 0..500 {
        send(&mut rig, 7, [0]);
        rig.run_for(Duration::from_millis(10));
    }
    assert_eq!(rig.read("q.queries"), "12");
    rig.run_for(Duration::from_secs(20));
    assert_eq!(rig.read("q.stats"), "500 packets killed\n12 ARP queries sent\n");
    assert_eq!(rig.read("q.count"), "0");
}

#[test]
fn an_entry_in_use_is_polled_and_then_expires() {
    let mut rig = rig(&querier("TIMEOUT 10, POLL_TIMEOUT 5"));
    rig.write("q.insert", "10.0.0.7 2:0:0:0:0:77");
    for (seconds, queried, passed) in [(4, vec![], 2), (2, vec![0x77], 2), (5, vec![0xff], 0)] {
        rig.run_for(Duration::from_secs(seconds));
        send(&mut rig, 7, [1, 2]);
        assert_eq!(rig.take_with("queries", |packet| packet.data()[5]), queried);
        assert_eq!(sent(&mut rig).len(), passed);
    }
}

#[test]
fn a_scan_stays_within_the_limits_and_spares_known_hosts() {
    let mut rig = rig(&querier("CAPACITY 10, ENTRY_CAPACITY 20, ENTRY_PACKET_CAPACITY 2"));
    rig.feed("replies", [reply(2, 0x22)]);
    for host in 3..200 {
        send(&mut rig, host, 1..=3);
        assert!(rig.read("q.length").parse::<u32>().unwrap() <= 10);
    }
    assert_eq!(rig.read("q.count"), "20");
    send(&mut rig, 2, [9]);
    rig.feed("replies", [reply(199, 0x99)]);
    assert_eq!(sent(&mut rig), [(0x22, 9), (0x99, 2), (0x99, 3)]);
}

#[test]
fn a_reply_on_one_worker_releases_the_packets_of_another() {
    let graph = querier("") + "StaticThreadSched(in 0, replies 1)";
    let options = Options { workers: 2, ..Options::default() };
    let graph = graph
        .replace("out :: Collect", "out :: Counter -> Discard")
        .replace("queries :: Collect", "Discard");
    let mut rig = Rig::with_options(&detent_elements::registry(), &graph, options).unwrap();
    send(&mut rig, 7, 1..=3);
    assert_eq!(rig.router().accounts().held, 3);
    rig.feed("replies", [reply(7, 0x77)]);
    send(&mut rig, 7, [4]);
    assert_eq!(
        [rig.read("out.count"), rig.read("q.queries"), rig.read("replies.home_thread")],
        ["4", "1", "1"]
    );
}

#[test]
fn entries_and_waiting_packets_survive_reloads() {
    let shared = |table: &str, own: &str| {
        format!("{} t :: ARPTable({table})", querier(&format!("TABLE t, {own}")))
    };
    let series = [
        [querier(""), querier("TIMEOUT 9"), querier("CAPACITY 5")],
        [shared("", ""), shared("", "POLL_TIMEOUT 9"), shared("TIMEOUT 9", "")],
    ];
    for [first, later @ ..] in series {
        let mut rig = rig(&first);
        rig.feed("replies", [reply(2, 0x22)]);
        send(&mut rig, 7, [1]);
        for graph in later {
            rig.reload(&graph).unwrap();
            send(&mut rig, 2, [2]);
        }
        rig.feed("replies", [reply(7, 0x77)]);
        assert_eq!(sent(&mut rig), [(0x22, 2), (0x22, 2), (0x77, 1)]);
    }
}

#[test]
fn a_responder_answers_from_the_longest_prefix() {
    let mut rig = rig("AddressInfo(me 10.0.0.1/24 2:0:0:0:0:1);
        in :: Feed -> r :: ARPResponder(10.0.0.0/29 2:0:0:0:0:a, me) -> ARPPrint(r, ETHER true) -> out :: Collect;
        r[1] -> other :: Collect");
    rig.feed("in", [request(1), request(2), request(8), reply(1, 1)]);
    let answer = "020000000009 020000000001 0806 0001 0800 0604 0002 020000000001 0a000001 020000000009 0a000009";
    assert_eq!(rig.take("out")[0], hex(answer));
    assert_eq!(rig.take("other"), [request(8), reply(1, 1)]);
    let line = "r: 0.000000: 02-00-00-00-00-0A > 02-00-00-00-00-09: arp reply 10.0.0.2 is-at 02-00-00-00-00-0A\n";
    assert!(rig.printed().ends_with(line));
    rig.write("r.add", "10.0.0.3/29 2:0:0:0:0:b");
    rig.write("r.remove", "10.0.0.1");
    assert_eq!(rig.read("r.table"), "10.0.0.0/29 02-00-00-00-00-0B\n");
    assert_eq!(rig.read("r.lookup 10.0.0.1"), "02-00-00-00-00-0B");
    assert!(error("Feed -> ARPResponder(10.0.0.1) -> Collect").contains("one Ethernet address"));
}

#[test]
fn a_responder_warns_of_a_prefix_claimed_twice_and_uses_the_last() {
    let mut rig =
        rig("Feed -> r :: ARPResponder(10.0.0.1 2:0:0:0:0:1, 10.0.0.1 2:0:0:0:0:2) -> Collect");
    assert!(rig.printed().contains("multiple entries for 10.0.0.1/32"));
    assert_eq!(rig.read("r.table"), "10.0.0.1/32 02-00-00-00-00-02\n");
}
