//! Peers that are broken, stalled or not who they should be change nothing and stop nothing.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::time::Duration;

use fabric::channel::{Channel, Event, Keys, Security, Settings, Side, Target};
use wire::openflow::multipart::{Part, Request};
use wire::openflow::*;

use super::controller::*;
use crate::process::{detent, eventually, outcome};

fn a_flow() -> Message {
    Message::FlowMod(flow(0, 1, ipv4(), &[Action::output(PortNumber(2))]))
}

#[test]
fn malformed_peers_are_refused_and_the_others_are_served() {
    let (switch, mut good) = switch();
    let hello = encoded(&Message::Hello(Hello::OURS));
    let (change, mut old_version) = (encoded(&a_flow()), encoded(&a_flow()));
    old_version[0] = 1;
    let openings = [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        change.clone(),
        [&[1, 0, 0, 8, 0, 0, 0, 0], &change[..]].concat(),
        [&hello[..], &[4, 14, 0, 0, 0, 0, 0, 0], &change[..]].concat(),
    ];
    for bytes in openings {
        let mut bad = Controller::silent(&switch);
        bad.0.write_all(&bytes).unwrap();
        bad.await_end();
    }
    for length in 0..change.len() {
        Controller::silent(&switch).0.write_all(&[&hello, &change[..length]].concat()).unwrap();
        assert_eq!(good.sync(), []);
    }
    good.0.write_all(&old_version).unwrap();
    assert_eq!(good.receive(), Message::Error(ErrorCode::BAD_VERSION, old_version));
    assert_eq!(good.flows(), []);

    // Damage within a sound frame may mean anything, but the connection goes on.
    let (mut rng, mut errors) = (fastrand::Rng::with_seed(1), 0);
    let dump = Message::MultipartRequest(Part::last(Request::Aggregate(FlowFilter::all())));
    let samples = [a_flow(), packet_out(&udp(1), &[Action::DecrementTtl, Action::PopVlan]), dump];
    for _ in 0..100 {
        for sample in samples.iter().cycle().take(30) {
            let mut bytes = encoded(sample);
            for _ in 0..3 {
                bytes[rng.usize(HEADER..encoded(sample).len())] = rng.u8(..) >> rng.u8(..8);
            }
            good.0.write_all(&bytes).unwrap();
        }
        errors += good.sync().iter().filter(|reply| matches!(reply, Message::Error(..))).count();
    }
    assert!(errors > 500);
}

#[test]
fn what_a_peer_sent_before_it_left_is_served() {
    let (switch, mut good) = switch();
    let change = |to: u32| Message::FlowMod(flow(0, 1, ipv4().with(OxmField::Ipv4Dst, to), &[]));
    let messages = (0..2500).map(change).flat_map(|change| [change, Message::GetAsyncRequest]);
    let bytes: Vec<u8> = messages.flat_map(|message| encoded(&message)).collect();
    Controller::new(&switch).0.write_all(&bytes).unwrap();
    eventually(|| (good.flows().len() == 2500).then_some(()));
}

#[test]
fn a_peer_that_never_reads_and_a_crowd_that_never_speaks_delay_nobody() {
    let (switch, mut good) = switch();
    let mut deaf = Controller::new(&switch);
    // Each reply is long, so its buffers fill long before the flow-mod at the end is reached.
    let request =
        encoded(&Message::MultipartRequest(Part::last(Request::TableFeatures(Vec::new()))));
    deaf.0.write_all(&[request.repeat(100), encoded(&a_flow())].concat()).unwrap();
    let mut crowd = Vec::new();
    for _ in 0..80 {
        crowd.push(Controller::silent(&switch));
        good.sync();
    }
    crowd.swap_remove(0).await_end();
    assert_eq!(Controller::new(&switch).flows(), []);
    assert_eq!(good.packet_ins(packet_out(&udp(1), &[TO_CONTROLLER])).len(), 1);
}

#[test]
fn the_switch_drops_a_silent_controller_and_calls_again_with_its_flows_intact() {
    let graph = GRAPH.replace("KEYS $KEYS", "PROBE 1s, KEYS $KEYS");
    let switch = switch_with(&graph, &["OPENFLOW=unix:controller"]);
    eventually(|| switch.file("log").contains("no session with unix:controller").then_some(()));
    let listener = UnixListener::bind(switch.path("controller")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let answer = || {
        let mut controller = Controller(eventually(|| listener.accept().ok()).0);
        assert_eq!(controller.ask(Message::Hello(Hello::default())), Message::Hello(Hello::OURS));
        controller
    };
    let mut first = answer();
    first.send(a_flow());
    first.await_end();
    assert_eq!(answer().flows().len(), 1);
    assert!(switch.file("log").contains("it answers no echo"));
}

fn make_keys(folder: &Path) -> (i32, String, String) {
    outcome(detent().arg("keys").arg(folder))
}

#[test]
fn keys_are_private_and_never_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join("keys").join(name);
    assert_eq!(make_keys(&path("")).0, 0);
    for name in ["", "switch.key", "controller.key"] {
        assert_eq!(path(name).metadata().unwrap().permissions().mode() & 0o077, 0);
    }
    let key = std::fs::read(path("switch.key")).unwrap();
    std::fs::remove_file(path("ca.pem")).unwrap();
    let (status, _, error) = make_keys(&path(""));
    assert!(status == 1 && error.contains("never replaced"), "{error}");
    assert!(!path("ca.pem").exists() && std::fs::read(path("switch.key")).unwrap() == key);
}

#[test]
fn only_a_controller_with_the_right_authority_is_heard_over_tls() {
    let folder = tempfile::tempdir().unwrap();
    let [ours, other] = ["ours", "other"].map(|name| folder.path().join(name));
    assert_eq!([make_keys(&ours).0, make_keys(&other).0], [0, 0]);
    // The stranger trusts the switch, so it is the switch that must refuse.
    std::fs::copy(ours.join("ca.pem"), other.join("ca.pem")).unwrap();
    let keys = format!("KEYS={}", ours.display());
    let switch = switch_with(GRAPH, &["OPENFLOW=pssl:0 punix:of", &keys]);
    let targets = switch.client().read("channel.targets", "").unwrap();
    let listener = targets.lines().next().unwrap();
    assert!(listener.ends_with(":127.0.0.1"));

    let adds_a_flow = |listener: &str, keys: Option<(&Path, Side)>| {
        let keys = keys.map(|(folder, side)| Keys::load(folder, side).unwrap());
        let mut channel = Channel::new(Settings::new(Side::Controller)).unwrap();
        let target = listener.parse::<Target>().unwrap().opposite();
        channel.open(&target, &Security { keys, insecure: false }).unwrap();
        eventually(|| {
            channel.wait(Duration::from_millis(10)).unwrap();
            match channel.next_event()? {
                Event::Up(peer) => {
                    // More than one record of TLS holds.
                    (0..1000).for_each(|_| assert!(channel.send(peer, Xid(1), &a_flow())));
                    channel.send(peer, Xid(2), &Message::BarrierRequest);
                    None
                }
                Event::Message(_, xid, _) => Some(xid == Xid(2)),
                Event::Down(..) | Event::Failed(_) => Some(false),
            }
        })
    };
    assert!(!adds_a_flow(&listener.replace("pssl", "ptcp"), None));
    assert!(!adds_a_flow(listener, Some((&other, Side::Controller))));
    assert!(!adds_a_flow(listener, Some((&ours, Side::Switch))));
    assert_eq!(Controller::new(&switch).flows(), []);
    assert!(adds_a_flow(listener, Some((&ours, Side::Controller))));
    assert_eq!(Controller::new(&switch).flows().len(), 1);
}

/// `detent check` opens no socket.
#[test]
fn plain_tcp_beyond_loopback_needs_consent() {
    let check =
        |parameters: &[&str]| outcome(detent().args(["check", "-e", GRAPH]).args(parameters));
    for target in ["ptcp:6653:0.0.0.0", "ptcp::[::]", "tcp:192.0.2.1"] {
        let target = format!("OPENFLOW={target}");
        let (status, _, error) = check(&[&target]);
        assert!(status == 1 && error.contains("INSECURE"), "{error}");
        assert_eq!(check(&[&target, "INSECURE=true"]).0, 0);
    }
    assert!(check(&["OPENFLOW=pssl:"]).2.contains("detent keys"));
    for (text, meaning) in [
        ("ptcp:", "ptcp:6653:127.0.0.1"),
        ("PSSL:1:[::1]", "pssl:1:[::1]"),
        ("tcp:127.0.0.1", "tcp:127.0.0.1:6653"),
        ("ssl:[::1]:2", "ssl:[::1]:2"),
        ("punix:a:b", "punix:a:b"),
    ] {
        assert_eq!(text.parse::<Target>().unwrap().to_string(), meaning);
    }
    for text in ["", "6653", "udp:1", "tcp:", "tcp:6653", "ptcp:127.0.0.1:1", "ptcp:65536", "unix:"]
    {
        assert!(text.parse::<Target>().is_err(), "{text}");
    }
}
