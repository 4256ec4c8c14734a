use detent_control::Network;
use detent_control::network::Attachment;
use detent_control::routing::Paths;
use fastrand::Rng;
use rules::SwitchId;

use crate::sample::{Graph, parse};

#[test]
fn distances_and_first_hops_agree_with_floyd_warshall() {
    let mut random = Rng::with_seed(1);
    for round in 0..90 {
        let graph = Graph::random(&mut random, 1 + round % 17, [1, 9, u32::MAX.into()][round % 3]);
        let network = parse(&graph.file(""), &[]).unwrap();
        let down: Vec<usize> = (0..graph.nodes).filter(|_| random.usize(..8) == 0).collect();
        let paths =
            Paths::new(&network, &down.iter().map(|&node| SwitchId(node as u16 + 1)).collect());
        let oracle = graph.distances(&down);
        for (switch, expected) in network.switches.iter().zip(&oracle) {
            let found = paths.distances(switch.id).into_iter();
            let found: Vec<f64> =
                found.map(|to| to.map_or(f64::INFINITY, |to| to as f64)).collect();
            assert_eq!(&found, expected);

            let routes = paths.routes(switch.id);
            assert_eq!(routes.len() + 1, expected.iter().filter(|to| to.is_finite()).count());
            for route in routes {
                let port = Attachment { switch: switch.id, port: route.port };
                let link = network.links.iter().find(|link| link.ends.contains(&port)).unwrap();
                let next = link.ends.iter().find(|&&end| end != port).unwrap().switch;
                assert_eq!(network.switch(next).address, route.via);
                let to =
                    network.switches.iter().position(|to| to.address == route.destination).unwrap();
                assert_eq!(f64::from(link.cost) + oracle[Network::index(next)][to], expected[to]);
            }
        }
    }
}
