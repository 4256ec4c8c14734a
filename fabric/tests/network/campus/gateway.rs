//! What the fabric says and does as a router.

use control::campus::{GATEWAY_ETHER, GATEWAY_LINK_LOCAL};
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Options, host_ether};
use elements::difane::reason;
use rules::{Field, Key, SwitchId};
use text::Source;
use wire::icmpv6::{self, Neighbor};
use wire::{EtherAddr, Ipv4, arp};

use super::{Campus, WIRING, ether, frame, ip, is_question, key, parsed, routed, tagged};
use crate::scene;

const DENY: &str = "module = [{ name = 'acl', access = [], otherwise = 'deny' }]";

fn icmp(key: Key, kind: u8) -> Key {
    let protocol = if key.get(Field::DlType) == 0x800 { 1 } else { 58 };
    let key = key.with(Field::TpSrc, 0).with(Field::TpDst, 0);
    key.with(Field::NwProto, protocol).with(Field::IcmpType, kind.into())
}

/// The one ICMP message among these: its receiver, source, type and code.
#[track_caller]
fn told(all: Vec<(String, Vec<u8>)>) -> (String, String, u128, u128) {
    let all = Vec::from_iter(all.into_iter().filter(|it| !is_question(&it.1)));
    let [(to, frame)] = &all[..] else { panic!("{all:?}") };
    let key = parsed(frame);
    assert_eq!(frame[6..12], GATEWAY_ETHER.0);
    let source = match key.get(Field::DlType) {
        0x800 => {
            assert_eq!(wire::checksum::of(Ipv4::checked(&frame[14..]).unwrap().payload()), 0);
            std::net::Ipv4Addr::from_bits(key.get(Field::NwSrc) as u32).to_string()
        }
        _ => {
            let ip = wire::Ipv6::checked(&frame[14..]).unwrap();
            assert_eq!(icmpv6::checksum(ip.source(), ip.destination(), ip.payload()), 0);
            ip.source().to_string()
        }
    };
    (to.clone(), source, key.get(Field::IcmpType), key.get(Field::IcmpCode))
}

#[test]
fn a_gateway_answers_its_own_subnet_whatever_the_policy() {
    let mut campus = Campus::start(DENY);
    let (asker, gateway) = ((ether(1), [10, 1, 0, 5].into()), [10, 1, 0, 1].into());
    let request =
        arp::frame(arp::REQUEST, EtherAddr::BROADCAST, asker, (Default::default(), gateway));
    let reply = arp::frame(arp::REPLY, ether(1), (GATEWAY_ETHER, gateway), asker);
    assert_eq!(campus.send("desk", &request), [("desk".into(), reply.to_vec())]);
    assert_eq!(campus.place("10.1.0.5").unwrap(), "desk");

    for target in ["2001:db8:1::1".parse().unwrap(), GATEWAY_LINK_LOCAL] {
        let (source, destination) = ("fe80::5".parse().unwrap(), icmpv6::solicited_node(target));
        let kind = icmpv6::SOLICITATION;
        let question =
            Neighbor { kind, flags: 0, from: ether(2), source, destination, target, ether: None };
        let question = tagged(&question.to_frame(wire::ipv6::group_ether(destination)), 10);
        let [(to, answer)] = &campus.send("trunk", &question)[..] else { panic!("one answer") };
        assert_eq!((&to[..], &answer[12..16]), ("trunk", &question[12..16]));
        let answer = [&answer[..12], &answer[16..]].concat();
        let answer = Neighbor::in_frame(&answer, icmpv6::ADVERTISEMENT).unwrap();
        assert_eq!((answer.target, answer.ether), (target, Some(GATEWAY_ETHER)));
    }

    let ping = |source, to, kind| frame(icmp(routed(1, source, to), kind));
    let answer = told(campus.send("desk", &ping("10.1.0.5", "10.1.0.1", 8)));
    assert_eq!(answer, ("desk".into(), "10.1.0.1".into(), 0, 0));
    let answer = told(campus.send("desk", &ping("2001:db8:1::5", "2001:db8:1::1", 128)));
    assert_eq!(answer, ("desk".into(), "2001:db8:1::1".into(), 129, 0));
    assert_eq!(campus.send("desk", &ping("10.1.0.5", "10.2.0.1", 8)), []);

    let discovery = |kind| {
        let key =
            key((ether(1), ip("fe80::5")), (EtherAddr([0x33, 0x33, 0, 0, 0, 2]), ip("ff02::2")));
        frame(icmp(key, kind).with(Field::NwTtl, 255))
    };
    let advertisement = campus.send("desk", &discovery(133));
    let octets = |text: &str| text.parse::<std::net::Ipv6Addr>().unwrap().octets();
    let dns = [25, 3, 0, 0, 0, 0, 7, 8];
    let last = [&octets("2001:db8:1::")[..], &dns, &octets("2001:db8:2::2")].concat();
    assert!(advertisement[0].1.ends_with(&last));
    assert_eq!(told(advertisement), ("desk".into(), GATEWAY_LINK_LOCAL.to_string(), 134, 0));
    assert_eq!(campus.send("desk", &discovery(134)), []);
    assert_eq!(campus.dropped(reason::NOT_A_ROUTER), 1);
    campus.finish();
}

#[test]
fn a_routed_packet_gets_new_ethernet_addresses_and_loses_a_hop() {
    let mut campus = Campus::start("");
    let pairs = [("10.1.0.5", "10.2.0.5", "10.3.0.5"), ("2001:db8:1::5", "2001:db8:2::5", "")];
    for (user, server, guest) in pairs {
        campus.plug("rack", 2, server);
        let arrived = key((GATEWAY_ETHER, ip(user)), (ether(2), ip(server))).with(Field::NwTtl, 63);
        for _ in 0..3 {
            let mut all = campus.send("desk", &frame(routed(1, user, server)));
            all.retain(|it| !is_question(&it.1));
            assert_eq!(all, [("rack".into(), frame(arrived))]);
        }
        if !guest.is_empty() {
            let sent = tagged(&frame(routed(3, guest, user)), 30);
            let arrived =
                key((GATEWAY_ETHER, ip(guest)), (ether(1), ip(user))).with(Field::NwTtl, 63);
            assert_eq!(campus.send("trunk", &sent), [("desk".into(), frame(arrived))]);
            let arrived =
                key((GATEWAY_ETHER, ip(user)), (ether(3), ip(guest))).with(Field::NwTtl, 63);
            let all = campus.send("desk", &frame(routed(1, user, guest)));
            assert_eq!(all, [("trunk".into(), tagged(&frame(arrived), 30))]);
        }
    }
    let listed = (host_ether(campus.at("old")), ip("192.0.2.3"));
    let arrived = key((GATEWAY_ETHER, ip("10.1.0.5")), listed).with(Field::NwTtl, 63);
    let all = campus.send("desk", &frame(routed(1, "10.1.0.5", "192.0.2.3")));
    assert_eq!(all, [("old".into(), frame(arrived))]);
    campus.finish();
}

#[test]
fn senders_are_told_what_went_wrong() {
    let mut campus = Campus::start("");
    let cases = [
        ("10.1.0.5", "10.2.0.2", 1, "10.1.0.1", 11, 0),
        ("10.1.0.5", "11.0.0.1", 64, "10.1.0.1", 3, 0),
        ("10.1.0.5", "10.2.0.99", 64, "10.1.0.1", 3, 1),
        ("10.1.0.5", "10.2.0.1", 64, "10.2.0.1", 3, 3),
        ("2001:db8:1::5", "2001:db8:2::2", 1, "2001:db8:1::1", 3, 0),
        ("2001:db8:1::5", "2001:db8:9::1", 64, "2001:db8:1::1", 1, 0),
        ("2001:db8:1::5", "2001:db8:2::99", 64, "2001:db8:1::1", 1, 3),
    ];
    for (source, destination, hops, router, kind, code) in cases {
        let sent = frame(routed(1, source, destination).with(Field::NwTtl, hops));
        campus.plug("desk", 1, source);
        let all = [campus.send("desk", &sent), campus.wait(3.5)].concat();
        assert_eq!(told(all), ("desk".into(), router.into(), kind, code), "{destination}");
    }
    campus.finish();
}

#[test]
fn floods_stay_in_their_subnet_and_meet_the_sentences() {
    let flood = |number, source| {
        key((ether(number), ip(source)), (EtherAddr::BROADCAST, ip("255.255.255.255")))
    };
    let mut campus = Campus::start("");
    let sent = frame(flood(1, "10.1.0.5"));
    let expected = [("sofa".into(), sent.clone()), ("trunk".into(), tagged(&sent, 10))];
    assert_eq!(campus.send("desk", &sent), expected);
    let sent = frame(flood(2, "0.0.0.0"));
    assert_eq!(campus.send("trunk", &tagged(&sent, 30)), [("lobby".into(), sent.clone())]);
    assert_eq!(campus.receivers("trunk", flood(2, "0.0.0.0")), "dhcp rack");
    assert_eq!(campus.receivers("old", flood(3, "192.0.2.3")), "east west");
    for (port, sent) in [
        ("desk", tagged(&sent, 20)),
        ("trunk", tagged(&sent, 20)),
        ("trunk", tagged(&tagged(&sent, 20), 10)),
        ("rack", tagged(&tagged(&sent, 10), 0)),
    ] {
        assert_eq!(campus.send(port, &sent), []);
    }
    assert_eq!(campus.dropped(reason::NO_VLAN), 4);
    campus.finish();

    let access = "access = ['users may reach users', 'guests may reach east, west']";
    let mut campus =
        Campus::start(&format!("module = [{{ name = 'acl', {access}, otherwise = 'deny' }}]"));
    assert_eq!(campus.receivers("desk", flood(1, "0.0.0.0")), "sofa trunk");
    assert_eq!(campus.send("trunk", &tagged(&sent, 10)).len(), 2);
    assert_eq!(campus.send("trunk", &tagged(&sent, 30)), []);
    assert_eq!(campus.receivers("lobby", flood(3, "10.3.0.5")), "");
    campus.plug("desk", 1, "10.1.0.5");
    assert_eq!(campus.receivers("lobby", routed(3, "10.3.0.5", "10.1.0.5")), "");
    assert_ne!(campus.receivers("lobby", routed(3, "10.3.0.5", "200.0.0.1")), "");
    campus.finish();
}

#[test]
fn each_source_keeps_its_uplink_until_that_fails() {
    let mut campus = Campus::start("");
    let choices = |campus: &mut Campus| {
        let source = |number: u8| routed(number, &format!("10.1.0.{number}"), "200.0.0.1");
        Vec::from_iter((10..40).map(|number| campus.receivers("desk", source(number))))
    };
    let first = choices(&mut campus);
    let east = first.iter().filter(|it| *it == "east").count();
    assert!(
        (8..23).contains(&east) && first.iter().all(|it| it == "east" || it == "west"),
        "{first:?}"
    );
    assert_eq!(choices(&mut campus), first);
    campus.fabric.apply(Event::Fail(SwitchId(2))).unwrap();
    campus.wait(0.1);
    assert_eq!(choices(&mut campus), ["west"; 30]);
    campus.fabric.apply(Event::Recover(SwitchId(2))).unwrap();
    campus.wait(0.1);
    assert_eq!(choices(&mut campus), first);
}

#[test]
fn neighbour_discovery_passes_sentences_only_within_its_subnet() {
    let mut campus = Campus::start(DENY);
    campus.plug("rack", 2, "2001:db8:2::5");
    for (to, target, kind) in [
        (GATEWAY_ETHER, "2001:db8:2::5", 135),
        (GATEWAY_ETHER, "2001:db8:2::2", 135),
        (ether(2), "2001:db8:2::5", 135),
        (ether(2), "2001:db8:f::1", 136),
        (ether(2), "2001:db8:1::6", 135),
    ] {
        let [source, destination] = ["2001:db8:1::5", target].map(|it| it.parse().unwrap());
        let (from, target) = (ether(1), source);
        let message = Neighbor { kind, flags: 0, from, source, destination, target, ether: None };
        let is_near = destination.segments()[2] == 1;
        assert_eq!(campus.send("desk", &message.to_frame(to)).len(), if is_near { 2 } else { 0 });
    }
    assert_eq!(campus.dropped(reason::OFF_LINK), 4);
    campus.finish();
}

#[test]
fn the_gateway_speaks_for_an_address_of_its_subnet_that_lies_behind_a_host_elsewhere() {
    let wiring =
        WIRING.replace("ip = \"192.0.2.3\"", "ip = '192.0.2.3', routes = ['10.1.0.64/30']");
    let fabric = Fabric::start(scene::parse(&wiring, ""), Options::default()).unwrap();
    let mut campus = Campus { fabric };
    let (asker, sought) = ((ether(1), [10, 1, 0, 5].into()), [10, 1, 0, 65].into());
    let request = arp::frame(arp::REQUEST, EtherAddr::BROADCAST, asker, (ether(0), sought));
    let reply = arp::frame(arp::REPLY, ether(1), (GATEWAY_ETHER, sought), asker);
    assert_eq!(campus.send("desk", &request), [("desk".into(), reply.to_vec())]);
    assert_eq!(campus.receivers("desk", routed(1, "10.1.0.5", "10.1.0.65")), "old");
}

#[test]
fn a_graph_without_the_elements_serves_only_networks_without_subnets() {
    let lines =
        DIFANE_GRAPH.lines().filter(|it| !it.contains(":: Gateway") && !it.contains(":: Route"));
    let graph =
        Vec::from_iter(lines).join("\n").replace("-> gateway ", "").replace("-> route ->", "->");
    let graph = Source::new("own.click", graph.replace("-> route;", "-> deliver;"));
    let options = Options { graph, ..Options::default() };
    let mut fabric = Fabric::start(scene::diamond("", "actions=next"), options.clone()).unwrap();
    assert!(scene::arrives(&mut fabric, &scene::tcp(1, 80)));
    let error = Fabric::start(scene::parse(WIRING, ""), options).err().unwrap();
    assert_eq!(error.message(), "a switch's graph needs a Gateway");
}
