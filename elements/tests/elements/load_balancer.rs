//! `LoadBalancer`, on two workers.

use engine::testing::{PacketBuilder as Build, Rig};
use wire::tcp;

use crate::{error, rig_on, through};

const SERVICE: &str = "192.0.2.1:80";
const FOUR: &str = "10.9.0.1:8080, 10.9.0.2:8080, 10.9.0.3:8080, 10.9.0.4:8080";

fn graph(arguments: &str) -> String {
    format!(
        "lb :: LoadBalancer({arguments}); out :: Collect;
         clients, more :: Feed; clients, more -> lb -> out;
         backends :: Feed -> [1]lb[1] -> out; lb[2] -> others :: Collect;
         StaticThreadSched(clients 0, more 1, backends 1)"
    )
}

fn balancer(backends: &str) -> Rig {
    rig_on(2, &graph(&format!("{SERVICE}, {backends}")))
}

/// The backend of each of 4,000 flows.
fn spread(rig: &mut Rig, feed: &str, port: u16) -> Vec<u8> {
    let packet = |n: u16| Build::udp(&format!("8.0.{}.{}:{port}", n >> 8, n as u8), SERVICE).ip();
    let packets = Vec::from_iter((0..4000).map(packet));
    packets.chunks(200).flat_map(|some| through(rig, feed, some)).map(|packet| packet[19]).collect()
}

fn share(backends: &[u8], backend: u8) -> f64 {
    backends.iter().filter(|&&it| it == backend).count() as f64 / 4000.0
}

#[test]
fn a_fifth_backend_takes_a_fifth_of_new_flows_and_no_established_one() {
    let mut rig = balancer(FOUR);
    let before = spread(&mut rig, "clients", 5);
    assert!((1..=4).all(|backend| (share(&before, backend) - 0.25).abs() < 0.03));
    rig.reload(&graph(&format!("{SERVICE}, 10.9.0.5:8080, {FOUR}"))).unwrap();
    assert_eq!(spread(&mut rig, "more", 5), before);
    rig.write("lb.clear", "");
    let after = spread(&mut rig, "more", 5);
    assert!(before.iter().zip(&after).all(|(before, after)| before == after || *after == 5));
    assert!((share(&after, 5) - 0.2).abs() < 0.03);
}

#[test]
fn weights_set_shares_and_a_draining_backend_keeps_only_its_own_flows() {
    let mut rig = balancer("10.9.0.1:8080 3, 10.9.0.2:8080");
    let before = spread(&mut rig, "clients", 5);
    assert!((share(&before, 1) - 0.75).abs() < 0.03);
    rig.write("lb.drain", "10.9.0.1:8080");
    assert_eq!(
        (spread(&mut rig, "more", 5), spread(&mut rig, "more", 6)),
        (before.clone(), vec![2; 4000])
    );
    let first = before.iter().filter(|&&it| it == 1).count();
    assert_eq!(
        rig.read("lb.backends"),
        format!("10.9.0.1:8080 0 {first}\n10.9.0.2:8080 1 {}\n", 8000 - first)
    );
    rig.write("lb.remove", "10.9.0.1:8080");
    assert_eq!(spread(&mut rig, "clients", 5), [2; 4000]);
    rig.write("lb.add", "10.9.0.2:8080 0");
    assert_eq!((spread(&mut rig, "clients", 7).len(), rig.drops("no backend")), (0, 4000));
}

#[test]
fn affinity_keeps_a_client_on_one_backend() {
    let mut rig = balancer(&format!("{FOUR}, AFFINITY true"));
    assert_eq!(spread(&mut rig, "clients", 5), spread(&mut rig, "more", 6));
}

#[test]
fn answers_come_from_the_service_and_other_packets_are_left_alone() {
    for (source, seen) in [("", "8.0.0.1:4000"), (", SOURCE 10.9.0.254", "10.9.0.254:4000")] {
        let mut rig = balancer(&format!("10.9.0.1:8080{source}"));
        let segment = |from, to| [Build::tcp(from, to).payload("odd").ip()];
        assert_eq!(
            through(&mut rig, "clients", &segment("8.0.0.1:4000", SERVICE)),
            segment(seen, "10.9.0.1:8080")
        );
        assert_eq!(
            through(&mut rig, "backends", &segment("10.9.0.1:8080", seen)),
            segment(SERVICE, "8.0.0.1:4000")
        );
        for (feed, other) in [
            ("clients", segment("8.0.0.1:4000", "192.0.2.1:81")),
            ("backends", segment("10.9.0.1:22", seen)),
        ] {
            assert_eq!(
                (through(&mut rig, feed, &other).len(), rig.take("others")),
                (0, other.to_vec())
            );
        }
    }
}

#[test]
fn a_new_connection_on_old_ports_leaves_a_draining_backend() {
    let mut rig = balancer("10.9.0.1");
    let send = |rig: &mut Rig, flags| {
        through(rig, "clients", &[Build::tcp("8.0.0.1:4000", SERVICE).flags(flags).ip()])[0][19]
    };
    assert_eq!(send(&mut rig, tcp::SYN), 1);
    rig.write("lb.add", "10.9.0.2");
    rig.write("lb.drain", "10.9.0.1");
    assert_eq!([tcp::SYN, tcp::RST, tcp::SYN].map(|flags| send(&mut rig, flags)), [1, 1, 2]);
}

#[test]
fn mistakes_are_located() {
    for (arguments, problem) in [
        ("192.0.2.1, 10.9.0.1:80", "the service has none"),
        ("192.0.2.1:80, 10.9.0.1, 10.9.0.1 2", "a backend already"),
        ("192.0.2.1:80, 10.9.0.1 heavy", "weight"),
        ("192.0.2.1:99999", "99999"),
    ] {
        let error = error(&graph(arguments).replace("StaticThreadSched", "// "));
        assert!(error.contains("test.click:1") && error.contains(problem), "{error}");
    }
}
