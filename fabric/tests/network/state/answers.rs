//! What `rules reach` says is what becomes of replayed packets.

use control::Network;
use control::reach::{Access, Question, Vocabulary};
use fastrand::Rng;
use rules::Key;

use super::invariant::network;
use super::talk::{SYN, way};
use super::{UPLINK, filed};
use crate::answers::admits;
use crate::scene;

fn rewriting(random: &mut Rng) -> Network {
    let mut rules =
        String::from("table=0,priority=0,actions=next\ntable=1,priority=0,actions=next\n");
    for priority in 1..12 {
        let mut pick = |words: &[&'static str]| words[random.usize(..words.len())];
        let packets = pick(&[
            "tcp",
            "udp,tp_dst=80",
            "tcp6,tp_src=1-5",
            "ip,nw_dst=10.0.0.2",
            "ip,nw_src=10.0.0.64/26",
        ]);
        let port = pick(&["", ",in_port=1", ",in_switch=1"]);
        let action = pick(&[
            "drop",
            "next",
            "forward:ids",
            "output:2",
            "forward:s3",
            "mod_nw_dst:10.0.0.3,next",
            "mod_tp_dst:80,next",
        ]);
        rules += &format!(
            "table={},priority={priority},{packets}{port},actions={action}\n",
            priority % 2
        );
    }
    filed("", &rules)
}

#[test]
fn reach_agrees_with_replayed_packets() {
    let mut outcomes = [0; 2];
    for seed in 0..18 {
        let random = &mut Rng::with_seed(seed);
        let network =
            if seed % 3 == 2 { rewriting(random) } else { network("", seed % 3 == 0, random) };
        let answer = |to| {
            Question { to, from: "any", limit: 100_000 }
                .answer(&network, &Vocabulary::default())
                .unwrap()
        };
        let each = Vec::from_iter(network.hosts.iter().flat_map(|host| answer(&host.name)));
        let (answers, mut fabric) = ([answer("any"), each], scene::start(&network));
        for port in 1..150 {
            let (from, is_ipv6) = (random.usize(..5), random.u8(..3) == 0);
            let mut end = |host: usize, port: u16| match if host == UPLINK {
                [4, 6, 99, 200][random.usize(..4)]
            } else {
                host + 1
            } {
                last if is_ipv6 => format!("[2001:db8::{last}]:{port}"),
                last => format!("10.0.0.{last}:{port}"),
            };
            let way =
                way(&end(from, port), &end((from + 1 + usize::from(port) % 4) % 5, 79 + port % 3));
            // No packet is a reply to an earlier one.
            let frame = match random.u8(..8) {
                0 if from == 0 => way.gre(),
                1 => way.ping(),
                2..5 if !(79..82).contains(&port) => way.udp(),
                _ => way.tcp(SYN),
            };
            fabric.send(from, &frame);
            fabric.settle();
            let (deliveries, at) = (fabric.take_deliveries(), network.hosts[from].at);
            let key = Key::parse(&frame, at.switch, at.port).unwrap();
            for (to, receiver) in network.hosts.iter().enumerate().filter(|it| it.0 != from) {
                let arrives = deliveries.iter().any(|it| it.host == to);
                let is_own = way
                    .1
                    .ip()
                    .to_string()
                    .rsplit(['.', ':'])
                    .next()
                    .unwrap()
                    .parse()
                    .map_or(UPLINK, |last: usize| if last > 5 { UPLINK } else { last - 1 })
                    == to;
                for rows in &answers {
                    let theirs = rows.iter().filter(|row| {
                        row.from.contains(&network.hosts[from].name)
                            && row.to.contains(&receiver.name)
                    });
                    let is_said =
                        theirs.clone().any(|row| admits(row, &key) && (is_own || row.diverted));
                    let rows = Vec::from_iter(theirs.map(Access::to_string));
                    assert_eq!(
                        is_said, arrives,
                        "seed {seed}, {key} to {}: {rows:#?}",
                        receiver.name
                    );
                }
                outcomes[usize::from(arrives)] += 1;
            }
        }
    }
    assert!(outcomes.iter().all(|&count| count > 500), "{outcomes:?}");
}
