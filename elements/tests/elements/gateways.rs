//! VXLAN, GRE and GTP-U.

use std::collections::HashSet;
use std::time::Duration;

use engine::anno;
use engine::testing::{PacketBuilder, Rig};
use wire::{Ipv4, checksum};

use crate::{error, rig, rig_on};

/// Two ends, `a` and `b`, each with its own feeds and collectors. `b` has a worker to itself.
fn pair(a: &str, b: &str) -> Rig {
    let end = |name: &str, element: &str| {
        format!(
            "{name} :: {element}; {name}_plain :: Feed -> {name} -> {name}_sent :: Collect;
             {name}_outer :: Feed -> [1]{name}[1] -> {name}_got :: Collect;"
        )
    };
    rig_on(2, &format!("{}{} StaticThreadSched(a_outer 1, b_plain 1)", end("a", a), end("b", b)))
}

fn send(rig: &mut Rig, end: &str, packet: &[u8]) -> Vec<Vec<u8>> {
    rig.feed(&format!("{end}_plain"), [packet]);
    rig.take(&format!("{end}_sent"))
}

fn receive(rig: &mut Rig, end: &str, packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
    rig.feed(&format!("{end}_outer"), packets);
    rig.take(&format!("{end}_got"))
}

fn udp(port: u16, payload: usize) -> PacketBuilder {
    PacketBuilder::udp(&format!("10.1.0.1:{port}"), "10.2.0.1:53").payload(vec![7; payload])
}

fn edited(packet: &[u8], edit: impl FnOnce(&mut Ipv4<&mut [u8]>)) -> Vec<u8> {
    let mut packet = packet.to_vec();
    let mut ip = Ipv4::new(&mut packet[..]).unwrap();
    edit(&mut ip);
    ip.fill_checksum();
    packet
}

/// Each class, where `@` is an endpoint's address; whether it carries frames; and its overhead over IPv4.
const KINDS: [(&str, &str, bool, usize); 6] = [
    ("VXLANTunnel", "@, VNI 7", true, 36),
    ("GRETunnel", "@", false, 24),
    ("GRETunnel", "@ key 7, CHECKSUM true", false, 32),
    ("GRETunnel", "@, KEY 7, ETHER true, UDP true", true, 36),
    ("GTPTunnel", "@ teid 7", false, 36),
    ("GTPTunnel", "@ teid 7 qfi 9, CHECKSUM true", false, 44),
];
const UNDERLAYS: [[&str; 2]; 2] = [["192.0.2.1", "192.0.2.2"], ["2001:db8::1", "2001:db8::2"]];

fn pair_of(class: &str, arguments: &str, [a, b]: [&str; 2]) -> Rig {
    let end = |own, far| format!("{class}({own}, {})", arguments.replace('@', far));
    pair(&end(a, b), &end(b, a))
}

#[test]
fn packets_of_both_versions_cross_every_tunnel_unchanged_and_damage_is_counted() {
    let mut random = fastrand::Rng::with_seed(1);
    for ((class, arguments, has_link, overhead), underlay) in
        KINDS.into_iter().flat_map(|kind| UNDERLAYS.map(|underlay| (kind, underlay)))
    {
        let mut rig = pair_of(class, arguments, underlay);
        let overhead = overhead + if underlay[0].contains(':') { 20 } else { 0 };
        for packet in [udp(1, 31), PacketBuilder::tcp("[fd00::1]:1", "[fd00::2]:2")] {
            let plain = if has_link { packet.frame() } else { packet.ip() };
            let outer = send(&mut rig, "a", &plain);
            assert_eq!(outer[0].len(), plain.len() + overhead, "{class}({arguments})");
            // A link may pad it.
            let padded = [[&outer[0][..], &[0; 5]].concat()];
            assert_eq!(receive(&mut rig, "b", &padded), [&plain[..]], "{class}({arguments})");

            let cut = Vec::from_iter((0..outer[0].len()).map(|length| outer[0][..length].to_vec()));
            assert_eq!(receive(&mut rig, "b", &cut).len(), 0);
            let damaged = (0..300).map(|_| {
                let mut packet = outer[0].clone();
                (0..random.usize(1..4))
                    .for_each(|_| packet[random.usize(..overhead + 8)] = random.u8(..));
                packet
            });
            receive(&mut rig, "b", &Vec::from_iter(damaged));
        }
        let count = |line: &str| line.split('\t').next().unwrap().parse::<u64>().unwrap();
        let refused: u64 = rig.read("b.drop_details").lines().map(count).sum();
        assert_eq!(refused, rig.router().accounts().drops.values().sum::<u64>());
        assert!(count(&rig.read("b.malformed")) > 100);
    }
}

#[test]
fn a_flow_keeps_its_source_port_and_flows_differ() {
    for (class, arguments, has_link, _) in [KINDS[0], KINDS[3], KINDS[4]] {
        let mut rig = pair_of(class, arguments, UNDERLAYS[0]);
        let mut port = |packet: PacketBuilder| {
            let outer = send(&mut rig, "a", &if has_link { packet.frame() } else { packet.ip() });
            u16::from_be_bytes([outer[0][20], outer[0][21]])
        };
        let ports = Vec::from_iter((0..200).map(|flow| port(udp(flow, 0))));
        assert_eq!(ports, Vec::from_iter((0..200).map(|flow| port(udp(flow, 50).ttl(3)))));
        assert!(ports.iter().all(|&port| port >= 49152));
        assert!(HashSet::<&u16>::from_iter(&ports).len() > 190);
    }
}

#[test]
fn the_class_goes_out_and_only_congestion_comes_back() {
    let mut rig = pair_of("GRETunnel", "@", UNDERLAYS[0]);
    let with_class = |packet: &[u8], class| edited(packet, |ip| ip.set_tos(class));
    let plain = udp(1, 0).ip();
    let outer = send(&mut rig, "a", &with_class(&plain, 46 << 2 | 2)).remove(0);
    assert_eq!(outer[1], 46 << 2 | 2);
    assert_eq!(receive(&mut rig, "b", &[with_class(&outer, 3)]), [with_class(&plain, 46 << 2 | 3)]);
    let outer = send(&mut rig, "a", &plain).remove(0);
    assert_eq!(receive(&mut rig, "b", &[with_class(&outer, 3)]).len(), 0);
    assert_eq!(rig.drops("congestion without ECN"), 1);

    let mut rig = pair_of("GTPTunnel", "@ teid 1, DSCP 10", UNDERLAYS[1]);
    let outer = send(&mut rig, "a", &with_class(&plain, 46 << 2 | 1)).remove(0);
    assert_eq!(wire::traffic_class::of_packet(&outer), 10 << 2 | 1);
}

#[test]
fn a_packet_that_does_not_fit_draws_an_error_or_may_be_fragmented() {
    for (class, arguments, has_link, overhead) in KINDS {
        let mut rig = pair_of(class, &format!("{arguments}, DF true"), UNDERLAYS[0]);
        let link = if has_link { 14 } else { 0 };
        let mtu = 1500 - overhead - link;
        let framed = |ip: Vec<u8>, like: &PacketBuilder| [&like.frame()[..link], &ip].concat();
        let whole = |it: PacketBuilder| framed(edited(&it.ip(), |ip| ip.set_fragment(0x4000)), &it);
        let fits = send(&mut rig, "a", &whole(udp(1, mtu - 28)));
        assert_eq!((fits[0].len(), fits[0][6]), (1500, 0x40));

        let six = PacketBuilder::udp("[fd00::1]:1", "[fd00::2]:2").payload(vec![0; mtu - 47]);
        for (packet, header, kind) in
            [(whole(udp(1, mtu - 27)), 20, [3, 4]), (framed(six.ip(), &six), 40, [2, 0])]
        {
            assert_eq!(send(&mut rig, "a", &packet).len(), 0);
            let error = &rig.take("a_got")[0][link + header..];
            assert_eq!((&error[..2], &error[6..8]), (&kind[..], &(mtu as u16).to_be_bytes()[..]));
        }
        assert_eq!(rig.drops("too big for the tunnel"), 2);
        let long = udp(1, mtu);
        assert_eq!(send(&mut rig, "a", &framed(long.ip(), &long))[0][6], 0);
    }
}

fn frame(from: u8, to: u8) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, to, 2, 0, 0, 0, 0, from][..], &udp(1, 0).frame()[12..]].concat()
}

#[test]
fn frames_are_flooded_within_their_network_until_their_station_is_learnt() {
    let mut rig = pair(
        "VXLANTunnel(192.0.2.1, 192.0.2.2 vni 5, 192.0.2.3 vni 5 02:00:00:00:00:09, 192.0.2.4 vni 6,
            192.0.2.5 vni 6, VNI AGGREGATE, TIMEOUT 60s)",
        "VXLANTunnel(192.0.2.2, 192.0.2.1, VNI 5)",
    );
    let reached = |rig: &mut Rig, vni: u32, station: u8| {
        rig.feed_with("a_plain", [frame(1, station)], |it| it.set_anno(anno::AGGREGATE, vni));
        Vec::from_iter(rig.take("a_sent").iter().map(|outer| outer[19]))
    };
    let learn = |rig: &mut Rig| {
        let outer = send(rig, "b", &frame(2, 1));
        rig.feed("a_outer", outer);
        rig.take_with("a_got", |packet| packet.anno::<u32>(anno::AGGREGATE))
    };
    assert_eq!([reached(&mut rig, 5, 2), reached(&mut rig, 5, 9)], [&[2, 3][..], &[3]]);
    assert_eq!((reached(&mut rig, 7, 2).len(), rig.drops("no tunnel for the packet")), (0, 1));

    // One worker learns, and the other sends.
    assert_eq!(learn(&mut rig), [5]);
    assert_eq!([reached(&mut rig, 5, 2), reached(&mut rig, 6, 2)], [&[2][..], &[4, 5]]);
    assert_eq!(rig.read("a.stations"), "02:00:00:00:00:02\t192.0.2.2 vni 5\n");
    rig.run_for(Duration::from_secs(61));
    assert_eq!(reached(&mut rig, 5, 2), [2, 3]);

    // A new endpoint inherits none of the stations of the one whose place it takes.
    learn(&mut rig);
    rig.write("a.ctrl", "remove 192.0.2.2 vni 5\nadd 192.0.2.8 vni 5");
    assert_eq!(reached(&mut rig, 5, 2), [3, 8]);
    assert_eq!((learn(&mut rig).len(), rig.read("a.unknown")), (0, "1".into()));
}

#[test]
fn sessions_come_move_and_go_on_every_worker_and_all_at_once() {
    let mut rig = pair(
        "GTPTunnel(192.0.2.1, 192.0.2.9 teid 1 10.0.0.0/8, VERIFY true)",
        "GTPTunnel(192.0.2.2, 192.0.2.1 teid 77 remote_teid 2 qfi 9 10.0.0.0/8, SELECT src)",
    );
    let down = |rig: &mut Rig| {
        let outer = send(rig, "a", &udp(1, 0).ip());
        Vec::from_iter(outer.iter().map(|outer| (outer[19], outer[35])))
    };
    let up = |rig: &mut Rig, user: &str| {
        let outer = send(rig, "b", &PacketBuilder::udp(user, "8.8.8.8:53").ip());
        assert_eq!(outer[0][40..44], [1, 0x10, 9, 0]);
        receive(rig, "a", &outer).len()
    };
    assert_eq!((down(&mut rig), up(&mut rig, "10.2.0.1:1")), (vec![(9, 1)], 0));
    rig.write("a.add", "192.0.2.2 teid 2 remote_teid 77 10.2.0.1");
    assert_eq!((down(&mut rig), up(&mut rig, "10.2.0.1:1")), (vec![(2, 77)], 1));
    assert_eq!((up(&mut rig, "10.2.0.2:1"), rig.drops("address not of the tunnel")), (0, 1));

    let table = rig.read("a.table");
    assert!(
        table.ends_with("192.0.2.2 teid 2 remote_teid 77 10.2.0.1/32\t1\t28\t1\t28\n"),
        "{table}"
    );
    let group = "remove teid 1\nadd 192.0.2.3 teid 3 10.3.0.1\nadd 192.0.2.3 teid 4 10.4.0.1\nset 192.0.2.3 teid 5 10.2.0.1";
    let error = rig.router().write_handler("a.ctrl", group).unwrap_err().to_string();
    assert!(error.contains("line 4") && error.contains("belongs to"), "{error}");
    assert_eq!(rig.read("a.table"), table);

    rig.write("a.set", "192.0.2.3 teid 2 remote_teid 78 10.2.0.1");
    assert_eq!((down(&mut rig), up(&mut rig, "10.2.0.1:1")), (vec![(3, 78)], 1));
    rig.write("a.remove", "teid 2");
    assert_eq!((down(&mut rig), up(&mut rig, "10.2.0.1:1")), (vec![(9, 1)], 0));
    assert_eq!([rig.read("a.unknown"), rig.read("a.endpoint_count")], ["2", "1"]);
}

#[test]
fn an_echo_is_answered_and_what_is_refused_leaves_unchanged() {
    let mut rig = rig(
        "Idle -> t :: GTPTunnel(192.0.2.1) -> sent :: Collect; in :: Feed -> [1]t[1] -> Discard; t[2] -> rest :: Collect",
    );
    let message =
        |bytes: &[u8]| PacketBuilder::udp("192.0.2.2:999", "192.0.2.1:2152").payload(bytes);
    rig.feed_ip("in", [message(&[0x32, 1, 0, 4, 0, 0, 0, 0, 0x12, 0x34, 0, 0]).ip()]);
    let answer = rig.take("sent").remove(0);
    assert_eq!(answer[16..24], [192, 0, 2, 2, 8, 0x68, 3, 0xe7]);
    assert_eq!(answer[28..], [0x32, 2, 0, 6, 0, 0, 0, 0, 0x12, 0x34, 0, 0, 14, 0]);

    let refused = [
        message(&[0x30, 254, 0, 0, 0, 0, 0, 1]).ip(),
        message(&[0x30, 255, 0, 0, 0, 0, 0, 1]).ip(),
        message(&[0x34, 255, 0, 8, 0, 0, 0, 1, 0, 0, 0, 0x85, 0, 0, 0, 0x85]).ip(),
        message(&[0; 32]).fragments(1, 16).remove(0),
        udp(1, 0).ip(),
    ];
    rig.feed_ip("in", &refused);
    assert_eq!(rig.take("rest"), refused);
    let details = rig.read("t.drop_details");
    for reason in ["GTP signalling", "unknown tunnel", "malformed", "fragment", "not such"] {
        assert!(details.contains(&format!("1\t{reason}")), "{details}");
    }
}

#[test]
fn a_bad_endpoint_is_located() {
    for (arguments, words) in [
        ("192.0.2.2 vni 16777216", "at most"),
        ("192.0.2.2 vni", "vni"),
        ("192.0.2.9", "there already"),
        ("2001:db8::1", "different versions"),
        ("239.1.1.1", "one host"),
        ("192.0.2.2 10.0.0.0/8", "Ethernet address"),
        ("MTU 100", "at least"),
    ] {
        let error = error(&format!(
            "Idle -> t :: VXLANTunnel(192.0.2.1, VNI 1, 192.0.2.9,\n{arguments}) -> Discard;\nIdle -> [1]t[1] -> Discard"
        ));
        assert!(error.contains("test.click:2") && error.contains(words), "{error}");
    }
}

#[test]
fn fastclicks_elements_add_and_remove_one_header() {
    let mut rig = rig(
        "a :: Feed -> GTPEncap(22) -> out :: Collect; b :: Feed -> GTPDecap -> GTPEncap(0) -> out;
         c :: Feed -> GREEncap(0x0800, CHECKSUM true, KEY 5, SEQUENCE true) -> out;
         d :: Feed -> check :: CheckGREHeader(KEY 5, SEQUENCE true) -> StripGREHeader -> out",
    );
    let plain = [0x30, 255, 0, 2, 0, 0, 0, 22, b'h', b'i'];
    rig.feed("a", [b"hi"]);
    let extended = [0x34, 255, 0, 10, 0, 0, 0, 22, 0, 0, 0, 0x85, 1, 0, 9, 0, b'h', b'i', 0];
    rig.feed("b", [&extended[..], &extended[..15]]);
    assert_eq!((rig.take("out"), rig.drops("malformed tunnel")), (vec![plain.to_vec(); 2], 1));

    rig.feed("c", [b"ab", b"cd"]);
    let [first, second] = <[_; 2]>::try_from(rig.take("out")).unwrap();
    assert_eq!(
        (&second[..4], &second[8..]),
        (&[0xb0, 0, 8, 0][..], &b"\0\0\0\x05\0\0\0\x01cd"[..])
    );
    assert_eq!(checksum::of(&second), 0);
    rig.feed("d", [&first[..17], &first, &second, &first]);
    assert_eq!(rig.take("out"), [b"ab", b"cd"]);
    assert_eq!(rig.read("check.drops"), "2");
}
