//! The rewriters on several workers, and their exact timeouts.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use engine::testing::PacketBuilder as Build;
use wire::icmp;

use crate::{rig_on, through};

const SERVER: &str = "198.51.100.7:80";

fn graph(arguments: &str) -> String {
    format!(
        "rw :: IPRewriter({arguments}); out :: Collect;
         in0, in1, in2, back0, back1, back2 :: Feed; in0, in1, in2 -> rw -> out;
         back0, back1, back2 -> [1]rw[1] -> out;
         errors :: Feed -> ICMPRewriter(rw) -> out;
         StaticThreadSched(in0 0, in1 1, in2 2, back0 0, back1 1, back2 2, errors 1)"
    )
}

#[test]
fn every_flow_keeps_one_port_of_its_own_wherever_its_packets_arrive() {
    let masquerade = "pattern 192.0.2.1 1024-1223 - - 0 1, drop";
    let (mut rig, mut random) = (rig_on(3, &graph(masquerade)), fastrand::Rng::with_seed(1));
    let mut ports = HashMap::new();
    for round in 0..2000 {
        if round % 500 == 499 {
            rig.reload(&graph(&format!("{masquerade}, UDP_TIMEOUT {round}"))).unwrap();
        }
        // All hosts want the same port, and there are just enough.
        let client = format!("10.0.0.{}:1100", random.u8(..200));
        let feed = format!("in{}", random.u8(..3));
        let out = through(&mut rig, &feed, &[Build::udp(&client, SERVER).ip()]).remove(0);
        let port = *ports.entry(client.clone()).or_insert(u16::from_be_bytes([out[20], out[21]]));
        let public = format!("192.0.2.1:{port}");
        assert_eq!(out, Build::udp(&public, SERVER).ip());
        let back = through(
            &mut rig,
            &format!("back{}", random.u8(..3)),
            &[Build::udp(SERVER, &public).ip()],
        );
        assert_eq!(back, [Build::udp(SERVER, &client).ip()]);
        let error = |to: &str, quoted: &[u8]| {
            Build::icmp("203.0.113.1", to, icmp::TIME_EXCEEDED, 0, 0).payload(quoted).ip()
        };
        let told = through(&mut rig, "errors", &[error("192.0.2.1", &out)]);
        assert_eq!(
            told,
            [error(client.split(':').next().unwrap(), &Build::udp(&client, SERVER).ip())]
        );
    }
    assert_eq!(HashSet::<u16>::from_iter(ports.into_values()).len(), 200);
    assert_eq!(rig.read("rw.table_size"), "200");
    assert_eq!(rig.read("rw.udp_table").lines().count(), 400);
    assert_eq!(rig.read("rw.pattern0"), "192.0.2.1 1024-1223 - - [200]\n");
    assert!(through(&mut rig, "in1", &[Build::udp("10.0.1.1:1100", SERVER).ip()]).is_empty());
    assert_eq!(rig.drops("no free port"), 1);
}

#[test]
fn a_fixed_translation_replaces_its_rival_on_another_worker() {
    let mut rig = rig_on(3, &graph("pattern 192.0.2.1 7 - - 0 1, drop"));
    for (feed, client) in [("in0", "10.0.0.1:5"), ("in2", "10.0.0.2:5")] {
        through(&mut rig, feed, &[Build::udp(client, SERVER).ip()]);
        let back = through(&mut rig, "back1", &[Build::udp(SERVER, "192.0.2.1:7").ip()]);
        assert_eq!(back, [Build::udp(SERVER, client).ip()]);
    }
    assert_eq!(rig.read("rw.size"), "1");
}

#[test]
fn a_mapping_ends_exactly_at_its_timeout() {
    let mut rig = rig_on(3, &graph("pattern 192.0.2.1 7 - - 0 1, drop, UDP_TIMEOUT 2"));
    let answer = [Build::udp(SERVER, "192.0.2.1:7").ip()];
    through(&mut rig, "in2", &[Build::udp("10.0.0.1:5", SERVER).ip()]);
    rig.run_for(Duration::from_millis(1999));
    assert_eq!(through(&mut rig, "back0", &answer).len(), 1);
    rig.run_for(Duration::from_secs(2));
    assert_eq!((rig.read("rw.size"), through(&mut rig, "back0", &answer).len()), ("0".into(), 0));
}

#[test]
fn a_mixed_batch_comes_out_as_its_packets_would_one_by_one() {
    let graph = graph("pattern 192.0.2.1 1024-1100# - - 0 1, pass 1")
        .replace("[1]rw[1] -> out", "[1]rw[1] -> other :: Collect");
    let mut random = fastrand::Rng::with_seed(2);
    let packets = Vec::from_iter((0..400).map(|_| {
        let ends = [
            format!("10.0.0.{}:5", random.u8(..40)),
            format!("192.0.2.1:{}", random.u16(1024..1060)),
        ];
        let (from, to) = if random.u8(..4) > 0 { (&*ends[0], SERVER) } else { (SERVER, &*ends[1]) };
        match random.u8(..9) {
            0 => Build::ping("10.0.0.1", "10.0.0.2", 1, false),
            1..5 => Build::tcp(from, to).flags(1 << random.u8(..5)),
            _ => Build::udp(from, to).payload([random.u8(..)]),
        }
        .ip()
    }));
    let [whole, single] = [400, 1].map(|size| {
        let mut rig = rig_on(3, &graph);
        let out =
            Vec::from_iter(packets.chunks(size).flat_map(|some| through(&mut rig, "in0", some)));
        (out, rig.take("other"), rig.read("rw.tcp_table"))
    });
    assert!(whole == single && whole.0.len() > 200 && whole.1.len() > 10);
}

#[test]
fn fragments_that_arrive_on_any_workers_are_put_together() {
    let graph = "a, b, c :: Feed; a, b, c -> r :: IPReassembler -> out :: Collect;
                 StaticThreadSched(a 0, b 1, c 2)";
    let (mut rig, mut random) = (crate::rig_on(3, graph), fastrand::Rng::with_seed(4));
    let datagram = |id: u16| Build::udp("10.0.0.1:1", "9.0.0.1:2").payload([id as u8; 90]);
    let mut fragments = Vec::from_iter((0..60).flat_map(|id| datagram(id).fragments(id, 24)));
    random.shuffle(&mut fragments);
    let mut whole = Vec::new();
    for (nth, fragment) in fragments.into_iter().enumerate() {
        if nth == 150 {
            rig.reload(&graph.replace("IPReassembler", "IPReassembler(HIMEM 99999)")).unwrap();
        }
        whole.extend(through(&mut rig, ["a", "b", "c"][random.usize(..3)], &[fragment]));
    }
    whole.sort();
    assert_eq!(whole, Vec::from_iter((0..60).flat_map(|id| datagram(id).fragments(id, 1000))));
    assert!(rig.read("r.dump").contains("good reassemblies:   60"));
}
