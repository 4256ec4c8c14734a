//! Policies that know connections.

mod answers;
mod invariant;
mod kernel;
mod talk;
mod uplinks;

use std::time::Duration;

use control::Network;
use control::update::Mode;
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Options, Oracle};
use rules::{Field, Key, PortId, SwitchId};
use text::Source;

use self::talk::{ACK, FIN, RST, SYN, Way, way};
use crate::scene;

const USER: usize = 0;
const SERVER: usize = 1;
const GUEST: usize = 2;
const UPLINK: usize = 3;
const IDS: usize = 4;
const RELEASED_GRAPH: &str = include_str!("../../../../compat/files/graphs/difane.click");

/// Three switches with hosts, and an authority. The guest is on the user's switch.
fn wiring(settings: &str) -> String {
    let mut toml = format!("[network]\n{settings}\n");
    for switch in 1..=4 {
        toml += &format!("[[switch]]\nname = 's{switch}'\nauthority = {}\n", switch == 4);
        toml += &format!("[[link]]\nbetween = ['s{switch}', 's{}']\n", switch % 4 + 1);
    }
    let hosts = [("user", 1), ("server", 2), ("guest", 1), ("uplink", 3), ("ids", 3)];
    for ((name, switch), number) in hosts.into_iter().zip(1..) {
        let more = if name == "uplink" { ", '0.0.0.0/0', '::/0'" } else { "" };
        toml +=
            &format!("[[host]]\nname = '{name}'\nswitch = 's{switch}'\nip = '10.0.0.{number}'\n");
        toml += &format!("routes = ['2001:db8::{number}'{more}]\n");
    }
    toml
}

fn worded(settings: &str, sentences: &[&str], otherwise: &str) -> Network {
    let module =
        format!("[[module]]\nname = 'acl'\naccess = {sentences:?}\notherwise = '{otherwise}'");
    scene::parse(&format!("{}{module}\nlog_denies = true", wiring(settings)), "")
}

fn filed(settings: &str, rules: &str) -> Network {
    scene::parse(&format!("{}[[module]]\nname = 'acl'\nrules = 'acl'", wiring(settings)), rules)
}

const CAMPUS: [&str; 2] =
    ["user may connect to server on tcp/443, udp/53, ping", "user and guest may connect to uplink"];

/// Runs a scene on cold caches and on none, in both tunnels, and on several workers.
fn each_way(sentences: &[&str], otherwise: &str, scene: impl Fn(&mut Fabric)) {
    for (settings, workers) in [("", 1), ("cache = 0\ntunnel = 'vlan'", 1), ("", 3)] {
        let options = Options { workers, ..Options::default() };
        let mut fabric = Fabric::start(worded(settings, sentences, otherwise), options).unwrap();
        scene(&mut fabric);
        fabric.finish().unwrap();
    }
}

fn passes(fabric: &mut Fabric, host: usize, frame: &[u8]) -> bool {
    fabric.send(host, frame);
    fabric.settle();
    !fabric.take_deliveries().is_empty()
}

fn web(port: u16) -> Way {
    way(&format!("10.0.0.1:{port}"), "10.0.0.2:443")
}

#[track_caller]
fn shake_hands(fabric: &mut Fabric, [opener, other]: [usize; 2], way: Way) {
    assert!(passes(fabric, opener, &way.tcp(SYN)));
    assert!(passes(fabric, other, &way.back().tcp(SYN | ACK)));
    assert!(passes(fabric, opener, &way.tcp(ACK)));
}

fn total(fabric: &mut Fabric, handler: &str) -> u64 {
    (1..=4).map(|id| fabric.read(SwitchId(id), handler).unwrap().parse::<u64>().unwrap()).sum()
}

fn wait(fabric: &mut Fabric, seconds: u64) {
    fabric.advance_to(fabric.now() + Duration::from_secs(seconds));
}

#[test]
fn a_connection_gets_its_replies_and_nothing_else() {
    each_way(&CAMPUS, "deny", |fabric| {
        for [user, server] in [["10.0.0.1", "10.0.0.2"], ["[2001:db8::1]", "[2001:db8::2]"]] {
            let to =
                |from: u16, port: u16| way(&format!("{user}:{from}"), &format!("{server}:{port}"));
            let (web, dns) = (to(5000, 443), to(5000, 53));
            let replies = [web.back().tcp(ACK), dns.back().udp(), web.back().pong()];
            assert!(replies.iter().all(|reply| !passes(fabric, SERVER, reply)));
            shake_hands(fabric, [USER, SERVER], web);
            assert!(passes(fabric, USER, &dns.udp()) && passes(fabric, USER, &web.ping()));
            // The second and third meet cache rules and the flow cache.
            assert!((0..3).all(|_| replies.iter().all(|reply| passes(fabric, SERVER, reply))));
            let others = [
                web.back().tcp(SYN),
                web.back().udp(),
                web.back().ping(),
                to(5001, 443).back().tcp(ACK),
                to(5001, 443).back().tcp(SYN | ACK),
                to(5001, 53).back().udp(),
            ];
            assert!((0..3).all(|_| others.iter().all(|other| !passes(fabric, SERVER, other))));
            assert!(!passes(fabric, GUEST, &replies[0]), "the guest shares the user's switch");
            // The flow cache knows these headers, but in another state.
            wait(fabric, 1);
            assert!(!passes(fabric, SERVER, &web.back().segment(RST, [1 << 31, 0], b"")));
            assert!(passes(fabric, SERVER, &replies[0]) && passes(fabric, USER, &web.tcp(RST)));
            assert!(!passes(fabric, SERVER, &replies[0]));
            wait(fabric, 120);
            assert!(replies.iter().all(|reply| !passes(fabric, SERVER, reply)));
        }
    });
}

#[test]
fn neither_a_denied_packet_nor_a_bare_ack_opens_anything() {
    let sentences =
        ["server may not reach user on udp/53 with mirror to ids", CAMPUS[0], CAMPUS[1]];
    each_way(&sentences, "deny", |fabric| {
        let (dns, out) = (way("10.0.0.1:53", "10.0.0.2:53"), way("10.0.0.3:7", "192.0.2.1:80"));
        for frame in [dns.back().udp(), web(1).back().tcp(SYN), web(1).back().tcp(ACK)] {
            fabric.send(SERVER, &frame);
        }
        fabric.send(GUEST, &way("10.0.0.3:7", "10.0.0.1:22").tcp(SYN));
        fabric.send(GUEST, &out.tcp(ACK));
        fabric.send(USER, &web(1).tcp(ACK));
        fabric.settle();
        let mut hosts = Vec::from_iter(fabric.take_deliveries().iter().map(|it| it.host));
        hosts.sort();
        assert_eq!((hosts, total(fabric, "conn.count")), (vec![SERVER, UPLINK, IDS], 0));
        assert!(!passes(fabric, UPLINK, &out.back().tcp(ACK)));
    });
}

#[test]
fn may_not_connect_spares_the_replies() {
    each_way(
        &["server may not connect to user", "guest may not connect to user"],
        "allow",
        |fabric| {
            let near = way("10.0.0.1:53", "10.0.0.3:53");
            assert!(!passes(fabric, SERVER, &web(1).back().tcp(SYN)));
            shake_hands(fabric, [USER, SERVER], web(1));
            assert!(!passes(fabric, GUEST, &near.back().udp()));
            assert!(passes(fabric, USER, &near.udp()) && passes(fabric, GUEST, &near.back().udp()));
        },
    );
}

#[test]
fn errors_about_a_connection_pass_from_any_router_on_its_way() {
    each_way(&["user may connect to 192.0.2.1"], "deny", |fabric| {
        let (out, router) =
            (way("10.0.0.1:7", "192.0.2.1:53"), way("198.51.100.1:0", "10.0.0.1:0"));
        assert!(!passes(fabric, UPLINK, &router.error(&out.udp())));
        assert!(
            passes(fabric, USER, &out.udp()) && passes(fabric, UPLINK, &router.error(&out.udp()))
        );
        assert!(!passes(fabric, UPLINK, &router.error(&out.tcp(SYN))));
        assert!(!passes(fabric, IDS, &way("10.0.0.5:0", "10.0.0.1:0").error(&out.udp())));
    });
    each_way(&CAMPUS, "deny", |fabric| {
        let dns = way("[2001:db8::1]:7", "[2001:db8::2]:53");
        assert!(passes(fabric, USER, &dns.udp()) && passes(fabric, SERVER, &dns.back().udp()));
        assert!(passes(fabric, USER, &dns.error(&dns.back().udp())));
    });
}

#[test]
fn fragments_share_the_state_of_their_first_in_any_order() {
    each_way(&CAMPUS, "deny", |fabric| {
        for (user, server) in [("10.0.0.1", "10.0.0.2:53"), ("[2001:db8::1]", "[2001:db8::2]:53")] {
            for port in 1..9 {
                let dns = way(&format!("{user}:{port}"), server);
                let mut arrivals = |host, mut frames: Vec<Vec<u8>>| {
                    frames.rotate_left(usize::from(port) % 3);
                    frames.iter().for_each(|frame| fabric.send(host, frame));
                    fabric.settle();
                    fabric.take_deliveries().len()
                };
                assert_eq!(arrivals(SERVER, dns.back().fragments(port)), 0);
                assert_eq!(arrivals(USER, dns.fragments(port)), 3);
                assert_eq!(arrivals(SERVER, dns.back().fragments(port + 100)), 3);
            }
        }
    });
}

#[test]
fn a_transfer_survives_the_move_of_either_end_or_both() {
    each_way(&CAMPUS, "deny", |fabric| {
        let moves = |fabric: &mut Fabric, host, to| {
            fabric.apply(Event::Move(host, SwitchId(to))).unwrap();
            fabric.converge();
            // A host that is not mobile is known by its port, which cache rules remember.
            wait(fabric, 61);
        };
        (1..=3).for_each(|port| shake_hands(fabric, [USER, SERVER], web(port)));
        moves(fabric, USER, 3);
        assert!(
            passes(fabric, USER, &web(1).tcp(ACK))
                && passes(fabric, SERVER, &web(2).back().tcp(ACK))
        );
        moves(fabric, SERVER, 4);
        assert!(
            passes(fabric, USER, &web(1).tcp(ACK))
                && passes(fabric, SERVER, &web(1).back().tcp(ACK))
        );
        // While the user is silent, the server's switch has to ask. A retransmission then passes.
        for (port, is_known) in [(2, true), (3, true), (4, false)] {
            assert!(!passes(fabric, SERVER, &web(port).back().tcp(ACK)));
            assert_eq!(passes(fabric, SERVER, &web(port).back().tcp(ACK)), is_known);
        }
        assert!(passes(fabric, SERVER, &web(3).back().tcp(FIN | ACK)));
    });
}

#[test]
fn a_scan_of_acks_causes_few_questions_and_starves_no_other_port() {
    let mut fabric = scene::start(&worded("", &CAMPUS, "deny"));
    (1..2000).for_each(|port| {
        fabric.send(GUEST, &way("10.0.0.3:7", &format!("10.0.0.2:{port}")).tcp(ACK))
    });
    fabric.settle();
    let asked = total(&mut fabric, "conn.asked");
    assert!((1..100).contains(&asked), "{asked}");
    passes(&mut fabric, USER, &web(1).tcp(ACK));
    assert_eq!(total(&mut fabric, "conn.asked"), asked + 1);
}

#[test]
fn connections_outlast_reloads_and_changes_but_not_their_permission() {
    for mode in [Mode::Urgent, Mode::Safe, Mode::Compact, Mode::Authority] {
        let options = Options { workers: 2, ..Options::default() };
        let mut fabric = Fabric::start(worded("", &CAMPUS, "deny"), options).unwrap();
        (1..9).for_each(|port| shake_hands(&mut fabric, [USER, SERVER], web(port)));
        fabric.reload(Source::new("new.click", DIFANE_GRAPH.replace("262144", "1000"))).unwrap();
        let mut replies_under = |sentences: &[&str]| {
            fabric.apply(Event::Update(worded("", sentences, "deny").policy, mode)).unwrap();
            // These meet the update while it is under way.
            (1..9).for_each(|port| fabric.send(SERVER, &web(port).back().tcp(ACK)));
            fabric.converge();
            let meanwhile = fabric.take_deliveries().len();
            (
                meanwhile,
                (1..9)
                    .filter(|&port| passes(&mut fabric, SERVER, &web(port).back().tcp(ACK)))
                    .count(),
            )
        };
        assert_eq!(replies_under(&["user may connect to server with mark ef"]), (8, 8), "{mode:?}");
        assert_eq!(replies_under(&["user may not reach server", CAMPUS[0]]).1, 0, "{mode:?}");
        assert_eq!(replies_under(&CAMPUS).1, 8, "{mode:?}");
        assert_eq!(replies_under(&["user may reach server", CAMPUS[1]]).1, 0, "{mode:?}");
        fabric.finish().unwrap();
    }
}

#[test]
fn sentences_log_limit_mark_and_mirror() {
    let sentences = [
        "user may connect to server on tcp/443 with log, mark af41 and mirror to ids",
        "guest may connect to uplink with limit 40 packets/s",
        "guest may not reach user",
    ];
    let network = worded("", &sentences, "deny");
    let (mut fabric, mut oracle) = (scene::start(&network), Oracle::new(&network));
    let mut send = |host, frame: Vec<u8>| {
        fabric.send(host, &frame);
        fabric.settle();
        let dscp =
            |frame: &[u8]| Key::parse(frame, SwitchId(0), PortId(0)).unwrap().get(Field::Dscp);
        let mut arrived =
            Vec::from_iter(fabric.take_deliveries().iter().map(|it| (it.host, dscp(&it.frame))));
        arrived.sort();
        let logs = oracle.examine(host, &frame, &mut ()).packet.logs;
        (arrived, String::from_iter(logs.into_iter().map(|it| it.0)))
    };
    assert_eq!(
        send(USER, web(1).tcp(SYN)),
        (vec![(SERVER, 34), (IDS, 34)], sentences[0][..64].into())
    );
    assert_eq!(
        send(SERVER, web(1).back().tcp(SYN | ACK)),
        (vec![(USER, 34), (IDS, 34)], "".into())
    );
    assert_eq!(send(USER, web(1).tcp(ACK)).1, "");
    assert_eq!(send(SERVER, web(2).back().tcp(SYN)), (vec![], "denied by acl".into()));
    assert_eq!(send(GUEST, way("10.0.0.3:1", "10.0.0.1:1").udp()), (vec![], sentences[2].into()));
    let out = way("10.0.0.3:7", "192.0.2.1:80");
    for (host, frame) in [(GUEST, out.udp()), (UPLINK, out.back().udp())] {
        let count = (0..100).filter(|_| !send(host, frame.clone()).0.is_empty()).count();
        // A bucket holds a quarter of a second. The first packet drew on its authority's.
        assert_eq!(count, 11);
    }
}

#[test]
fn a_graph_with_no_tracker_serves_a_stateless_policy_and_is_refused_a_stateful_one() {
    let released = || Source::new("old.click", RELEASED_GRAPH);
    let options = || Options { graph: released(), ..Options::default() };
    let (stateless, stateful) =
        (worded("", &["user may reach server"], "deny"), worded("", &CAMPUS, "deny"));
    let mut old = Fabric::start(stateless.clone(), options()).unwrap();
    assert!(passes(&mut old, USER, &web(1).tcp(SYN)));
    let errors = [
        Fabric::start(stateful.clone(), options()).err().unwrap(),
        old.apply(Event::Update(stateful.policy.clone(), Mode::Routine)).unwrap_err(),
        scene::start(&stateful).reload(released()).unwrap_err(),
    ];
    assert!(errors.iter().all(|error| error.message().contains("ConnState")), "{errors:?}");
    let mut new = scene::start(&stateless);
    assert!(passes(&mut new, USER, &web(1).tcp(SYN)));
    assert_eq!(total(&mut new, "conn.count"), 0);
    new.reload(released()).unwrap();
}

#[test]
fn a_switch_that_gives_no_state_leaves_nothing_open() {
    let bypassed = DIFANE_GRAPH.replace("-> conn ->", "->") + "Idle -> conn -> Discard;";
    let options = Options { graph: Source::new("odd.click", bypassed), ..Options::default() };
    let rules = "priority=2,ct_state=+new,tcp,tp_dst=443,actions=drop\npriority=1,actions=next";
    let mut fabric = Fabric::start(filed("", rules), options).unwrap();
    assert!(!passes(&mut fabric, USER, &web(1).tcp(SYN)));
}
