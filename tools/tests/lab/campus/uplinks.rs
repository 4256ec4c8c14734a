//! Two uplinks, of which one fails.

use std::net::{IpAddr, UdpSocket};
use std::time::Duration;

use nix::sys::signal::Signal;

use super::{host, socket, talk};
use crate::{PATIENCE, Scene, eventually, signal};

const NETWORK: &str = r#"
network = { bfd_interval = 0.1 }
switch = [{ name = "core", authority = true }, { name = "s1" }, { name = "s2" }]
link = [{ between = ["core", "s1"] }, { between = ["core", "s2"] }]
subnet = [
    { name = "users", prefix = "10.1.0.0/24", gateway = "10.1.0.1" },
    { name = "to-east", prefix = "192.0.2.0/31", gateway = "192.0.2.0" },
    { name = "to-west", prefix = "192.0.2.4/30", gateway = "192.0.2.5" },
]
port = [{ name = "desk", switch = "core", subnet = "users" }]
host = [
    { name = "east", switch = "s1", ip = "192.0.2.1", routes = ["0.0.0.0/0"] },
    { name = "west", switch = "s2", ip = "192.0.2.6", routes = ["0.0.0.0/0"] },
]
module = [{ name = "acl", access = ["users may connect to east, west"], otherwise = "deny" }]
"#;
const INTERNET: [u8; 4] = [203, 0, 113, 9];
const SOURCES: u8 = 8;

#[test]
fn sources_share_the_uplinks_that_answer() {
    let Some(scene) = Scene::new(NETWORK, "") else { return };
    let lab = scene.report("up", "");
    let (desk, internet) = (host(&lab, "desk"), IpAddr::from(INTERNET));
    let sources = Vec::from_iter((0..SOURCES).map(|nth| IpAddr::from([10, 1, 0, 10 + nth])));
    for source in &sources {
        scene.succeed("exec", &format!("desk ip address add {source}/24 dev eth0"));
    }
    scene.succeed("exec", "desk ip route add default via 10.1.0.1");
    let uplinks = ["east", "west"].map(|name| {
        scene.succeed("exec", &format!("{name} ip address add {internet} dev lo"));
        let listener = host(&lab, name).netns.enter(|| UdpSocket::bind((internet, 9))).unwrap();
        listener.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        listener
    });
    let senders = Vec::from_iter(sources.iter().map(|&source| socket(desk, source, PATIENCE)));
    // The uplink that each source's packet takes, if it arrives promptly.
    let round = std::cell::Cell::new(0u8);
    let choices = || {
        round.set(round.get().wrapping_add(1));
        senders.iter().for_each(|it| _ = it.send_to(&[round.get()], (internet, 9)));
        let (mut chosen, mut sent) = (vec![None; sources.len()], [0]);
        for (nth, uplink) in uplinks.iter().enumerate() {
            while let Ok((_, from)) = uplink.recv_from(&mut sent) {
                let source = sources.iter().position(|&it| it == from.ip()).unwrap();
                chosen[source] = chosen[source].or((sent[0] == round.get()).then_some(nth));
            }
        }
        chosen
    };
    let mut first = Vec::new();
    eventually("both uplinks are used", || {
        first = choices();
        !first.contains(&None) && first.contains(&Some(0)) && first.contains(&Some(1))
    });
    let eastern = sources[first.iter().position(|&it| it == Some(0)).unwrap()];
    talk((desk, eastern), (host(&lab, "east"), internet));

    let all_take = |uplink: usize| choices().iter().all(|&it| it == Some(uplink));
    scene.succeed("exec", "east ip link set eth0 down");
    eventually("all go west", || all_take(1));
    talk((desk, eastern), (host(&lab, "west"), internet));
    scene.succeed("exec", "east ip link set eth0 up");
    scene.succeed("exec", "east ip route add default via 192.0.2.0");
    eventually("each is back at its own", || choices() == first);

    signal(&lab.switches[2], Signal::SIGKILL);
    eventually("all go east", || all_take(0));
}
