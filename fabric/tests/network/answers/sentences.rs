//! Limits, floods, logs and warnings of sentences in a campus.

use control::Network;
use detent_fabric::Oracle;
use rules::{Field, Key};
use text::Source;
use wire::EtherAddr;

use crate::campus::{Campus, WIRING, ether, frame, ip, key, routed, tagged};

fn module(lines: &str) -> String {
    format!("[[module]]\nname = 'acl'\n{lines}\n")
}

fn parse(more: &str) -> Result<Network, text::Diagnostic> {
    let read = |name: &str| Ok(Source::new(name, "access-list 101 permit tcp any any"));
    Network::parse(&Source::new("net.toml", format!("{WIRING}{more}")), &read)
}

#[test]
fn each_direction_has_the_limit_at_each_switch() {
    let sentence = "guests may connect to old with limit 100 packets/s";
    let mut campus =
        Campus::start(&module(&format!("access = ['{sentence}']\notherwise = 'deny'")));
    let back = |key: Key| key.with(Field::TpSrc, 7).with(Field::TpDst, 9);
    let (mut out, mut replies) = (Vec::new(), Vec::new());
    for (port, number, tag) in [("lobby", 1, None), ("lobby", 2, None), ("trunk", 3, Some(30))] {
        let address = format!("10.3.0.{}", 10 + number);
        campus.plug(port, number, &address);
        let bytes = frame(routed(number, &address, "192.0.2.3"));
        out.push((port, tag.map_or(bytes.clone(), |id| tagged(&bytes, id))));
        replies.push(("old", frame(back(routed(9, "192.0.2.3", &address)))));
    }
    // Each offers 200 packets a second, for two seconds after one that empties the buckets.
    let mut counts = std::collections::BTreeMap::<_, i32>::new();
    for tick in 0..600 {
        for (from, bytes) in out.iter().chain(&replies) {
            *counts.entry(*from).or_default() +=
                campus.send(from, bytes).len() as i32 * i32::from(tick >= 200);
        }
        campus.wait(0.005);
    }
    assert!(counts.values().all(|count| (count - 200).abs() <= 10), "{counts:?}");
}

#[test]
fn bound_sentences_judge_only_the_floods_that_enter_at_their_places() {
    let hearers = |binding: &str| {
        let mut campus =
            Campus::start(&module(&format!("access = ['any may not reach any']\n{binding}")));
        let senders = [
            ("desk", "10.1.0.9", None),
            ("trunk", "10.1.0.8", Some(10)),
            ("trunk", "10.2.0.8", None),
        ];
        senders.map(|(port, source, tag)| {
            let bytes =
                frame(key((ether(1), ip(source)), (EtherAddr::BROADCAST, ip("255.255.255.255"))));
            campus.send(port, &tag.map_or(bytes.clone(), |id| tagged(&bytes, id))).len()
        })
    };
    assert_eq!(hearers("in = ['users']"), [0, 0, 2]);
    assert_eq!(hearers("in = ['servers']"), [2, 2, 0]);
    assert_eq!(hearers("in = ['trunk']"), [2, 0, 0]);
    assert_eq!(hearers("in = ['s1']"), [0, 2, 2]);
    assert_eq!(hearers("out = ['users', 'servers', 'east', 'west']"), [2, 2, 2]);
    assert_eq!(hearers("ip_version = 6"), [2, 2, 2]);
}

#[test]
fn out_takes_the_ports_and_uplinks_that_an_address_tells_from_all_others() {
    let bound = |places: &str| parse(&module(&format!("rules = 'list'\nout = [{places}]")));
    for (places, other) in
        [("'lobby'", "`trunk`"), ("'s1', 'guests'", "`sofa`"), ("'east'", "`west`")]
    {
        let error = bound(places).unwrap_err();
        assert!(error.message().contains(other) && error.span().is_some(), "{error}");
    }
    // The listed host in the rack's subnet is at another port.
    let network = bound("'rack', 'trunk', 'users', 'guests'").unwrap();
    let mut oracle = Oracle::new(&network);
    oracle.plug(network.find_host("rack").unwrap(), ip("10.2.0.9"), ether(2));
    let arrivals = ["10.2.0.9", "10.2.0.2"].map(|to| {
        let desk = network.find_host("desk").unwrap();
        oracle.examine(desk, &frame(routed(1, "10.1.0.9", to)), &mut ()).deliveries.len()
    });
    assert_eq!(arrivals, [0, 1]);
}

#[test]
fn what_no_rule_of_a_file_matches_is_logged_as_denied() {
    let network = parse(&module("rules = 'list'\nlog_denies = true")).unwrap();
    let (desk, bytes) =
        (network.find_host("desk").unwrap(), frame(routed(1, "10.1.0.9", "10.2.0.2")));
    let logs = Oracle::new(&network).examine(desk, &bytes, &mut ()).packet.logs;
    assert_eq!(String::from_iter(logs.into_iter().map(|it| it.0)), "denied by acl");
}

#[test]
fn sentences_that_would_surprise_their_author_get_a_warning() {
    let deny = "otherwise = 'deny'";
    for (sentence, more, words) in [
        ("users may connect to 10.2.0.9/24", deny, Some("all of 10.2.0.0/24")),
        ("users may connect to east", deny, Some("shares the route 128.0.0.0/1 with `west`")),
        ("users may connect to servers", "", Some("denies nothing")),
        ("users may reach servers", deny, Some("gets no replies")),
        ("users may reach servers on udp/514", deny, None),
        ("users may reach users", deny, None),
        ("users may connect to east and west", deny, None),
        ("users may connect to servers with log", "", None),
    ] {
        let warnings =
            parse(&module(&format!("access = ['{sentence}']\n{more}"))).unwrap().warnings;
        assert_eq!(warnings.len(), words.iter().len(), "{warnings:?}");
        assert!(
            warnings
                .iter()
                .zip(words)
                .all(|(it, words)| it.message().contains(words) && it.span().is_some())
        );
    }
}

#[test]
fn a_reply_comes_back_by_whichever_uplink_has_the_shared_route() {
    let sentence = "users may connect to east with mirror to rack";
    let mut campus =
        Campus::start(&module(&format!("access = ['{sentence}']\notherwise = 'deny'")));
    let mut uplinks = std::collections::BTreeSet::new();
    for number in 10..20 {
        let address = format!("10.1.0.{number}");
        campus.plug("desk", number, &address);
        let receivers = campus.receivers("desk", routed(number, &address, "198.51.100.1"));
        let uplink = receivers.strip_suffix(" rack").unwrap();
        let back = routed(9, "198.51.100.1", &address).with(Field::TpSrc, 7);
        assert_eq!(campus.receivers(uplink, back.with(Field::TpDst, 9)), "desk rack");
        assert_eq!(campus.receivers(uplink, back.with(Field::TpDst, 8)), "");
        uplinks.insert(uplink.to_string());
    }
    assert_eq!(uplinks.len(), 2);
}

#[test]
fn many_groups_before_a_gateway_do_not_multiply_its_gaps() {
    let mut text = String::from("[[switch]]\nname = 's'\n");
    text += "[[host]]\nname = 'out'\nswitch = 's'\nip = '192.0.2.1'\nroutes = ['0.0.0.0/0']\n";
    let mut sentences = Vec::new();
    for group in 0..80 {
        let members = Vec::from_iter((0..5).map(|it| format!("h{group}-{it}")));
        text.extend(members.iter().zip(0..).map(|(name, nth)| {
            format!(
                "[[host]]\nname = '{name}'\nswitch = 's'\nip = '10.0.{group}.{}'\n",
                2 * nth + 1
            )
        }));
        text += &format!("[[group]]\nname = 'g{group}'\nmembers = {members:?}\n");
        sentences.push(format!("g{group} may connect to h0-0"));
    }
    sentences.extend((0..80).map(|group| format!("g{group} may connect to out")));
    text += &module(&format!("access = {sentences:?}\notherwise = 'deny'"));
    // A rule for each host and each gap would come to 160,000, in each of four states.
    let rules = crate::scene::parse(&text, "").policy.rule_count();
    assert!(rules < 40_000, "{rules}");
}
