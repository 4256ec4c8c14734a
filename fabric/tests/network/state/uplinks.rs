//! Connections that leave by one uplink, and whose replies come by another.

use control::campus::GATEWAY_ETHER;
use detent_fabric::{Expected, Fabric, Options, Oracle, host_ether};
use fastrand::Rng;

use super::talk::{ACK, FIN, RST, SYN, Way, way};
use super::{total, wait};
use crate::campus::is_question;
use crate::scene;

const USER: usize = 0;
const UPLINKS: [usize; 3] = [1, 2, 3];

const NETWORK: &str = r#"
switch = [{ name = "s1" }, { name = "s2" }, { name = "s3" }, { name = "s4", authority = true }]
link = [{ between = ["s1", "s2"] }, { between = ["s2", "s3"] }, { between = ["s3", "s4"] }, { between = ["s4", "s1"] }]
subnet = [
    { name = "users", prefix = ["10.1.0.0/24", "2001:db8:1::/64"], gateway = ["10.1.0.1", "2001:db8:1::1"] },
    { name = "transit", prefix = "192.0.2.0/24", gateway = "192.0.2.1" },
]
host = [
    { name = "user", switch = "s1", ip = "10.1.0.9", routes = ["2001:db8:1::9"] },
    { name = "east", switch = "s2", ip = "192.0.2.2", routes = ["0.0.0.0/0", "::/0"] },
    { name = "west", switch = "s3", ip = "192.0.2.3", routes = ["0.0.0.0/0", "::/0"] },
    { name = "north", switch = "s1", ip = "192.0.2.4", routes = ["0.0.0.0/0", "::/0"] },
]
group = [{ name = "internet", members = ["east", "west", "north"] }]
module = [{ name = "acl", access = ["user may connect to internet"], otherwise = "deny" }]
"#;

const ENDS: [[&str; 2]; 2] =
    [["10.1.0.9", "203.0.113.9"], ["[2001:db8:1::9]", "[2001:db8:ffff::9]"]];

/// A network, each of whose packets is checked against the oracle.
struct Scene(Fabric, Oracle);

impl Scene {
    fn start(workers: usize) -> Self {
        let network = scene::parse(NETWORK, "");
        let oracle = Oracle::new(&network);
        Self(Fabric::start(network, Options { workers, ..Options::default() }).unwrap(), oracle)
    }

    #[track_caller]
    fn passes(&mut self, host: usize, mut frame: Vec<u8>) -> bool {
        let Self(fabric, oracle) = self;
        frame[..12].copy_from_slice([GATEWAY_ETHER.0, host_ether(host).0].as_flattened());
        oracle.advance_to(fabric.now());
        let expected = oracle.examine(host, &frame, &mut ()).expected;
        fabric.send(host, &frame);
        fabric.converge();
        let arrived = fabric.take_deliveries().into_iter().filter(|it| !is_question(&it.frame));
        let arrived = arrived.map(|it| Expected::Delivered(it.host)).next();
        let foreseen = matches!(expected, Expected::Delivered(_)).then_some(expected);
        assert_eq!(arrived, foreseen, "from {host}: {frame:02x?}");
        arrived.is_some()
    }
}

fn out([user, far]: [&str; 2], port: usize) -> Way {
    way(&format!("{user}:{}", 5000 + port), &format!("{far}:443"))
}

#[test]
fn the_first_reply_passes_by_whichever_uplink_it_comes() {
    for (workers, ends) in [(1, ENDS[0]), (3, ENDS[0]), (2, ENDS[1])] {
        let mut scene = Scene::start(workers);
        for uplink in UPLINKS {
            let (out, back) = (out(ends, uplink), out(ends, uplink).back());
            let replies = [back.tcp(SYN | ACK), back.udp(), back.pong(), back.error(&out.udp())];
            assert!(replies.iter().all(|it| !scene.passes(uplink, it.clone())));
            assert!(
                [out.tcp(SYN), out.udp(), out.ping()].map(|it| scene.passes(USER, it)) == [true; 3]
            );
            assert!(replies.iter().all(|it| scene.passes(uplink, it.clone())));
            assert!(scene.passes(USER, out.tcp(ACK)) && !scene.passes(uplink, back.tcp(SYN)));
            assert!(UPLINKS.iter().all(|&it| scene.passes(it, back.tcp(ACK))));
            // Only one of these switches knows the numbers by which a reset is checked.
            let _ = UPLINKS.map(|it| scene.passes(it, back.segment(RST, [1 << 31, 0], b"")));
            assert!(UPLINKS.iter().all(|&it| scene.passes(it, back.tcp(ACK))));
            assert!(scene.passes(USER, out.tcp(RST)));
            assert!(UPLINKS.iter().all(|&it| !scene.passes(it, back.tcp(ACK))));
        }
        wait(&mut scene.0, 130);
        assert_eq!(total(&mut scene.0, "conn.count"), 0, "none is left over at a fellow");
    }
}

#[test]
fn replies_that_change_their_uplink_after_minutes_lose_one_datagram() {
    let (mut scene, out) = (Scene::start(1), out(ENDS[0], 0));
    for _ in 0..5 {
        assert!(scene.passes(USER, out.udp()) && scene.passes(UPLINKS[2], out.back().udp()));
        wait(&mut scene.0, 60);
    }
    let lost = |it: &usize| {
        let passed = [(); 2].map(|()| scene.passes(*it, out.back().udp()));
        assert!(passed[1]);
        !passed[0]
    };
    assert!(UPLINKS.into_iter().filter(lost).count() > 0);
}

#[test]
fn random_conversations_over_three_uplinks_agree_with_the_oracle() {
    let mut counts = [0; 2];
    for seed in 0..6 {
        let mut random = Rng::with_seed(seed);
        let mut scene = Scene::start(random.usize(1..3));
        for _ in 0..250 {
            let out = out(ENDS[seed as usize % 2], random.usize(..2));
            let host = if random.bool() { USER } else { UPLINKS[random.usize(..3)] };
            let way = if host == USER { out } else { out.back() };
            let frame = match random.usize(..12) {
                0 | 1 => way.udp(),
                2 => way.ping(),
                3 => way.pong(),
                4 => way.error(&way.back().udp()),
                nth => way.tcp([SYN, SYN | ACK, SYN | ACK, ACK, ACK, FIN | ACK, RST][nth - 5]),
            };
            let passes = scene.passes(host, frame);
            counts[usize::from(passes)] += usize::from(host != USER);
            wait(&mut scene.0, [0, 0, 0, 0, 0, 0, 7, 47][random.usize(..8)]);
        }
    }
    assert!(counts.iter().all(|&count| count > 100), "{counts:?}");
}
