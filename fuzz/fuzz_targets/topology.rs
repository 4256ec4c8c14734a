//! GML, GraphML and Rocketfuel files, and the shortest paths of what they describe.

#![no_main]

use control::topology::{Distances, Metric, Topology};
use detent_fuzz::{located, source};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(topology) = source(data).and_then(|it| located(Topology::read(&it))) else { return };
    let count = topology.nodes.len();
    assert!(topology.edges.iter().all(|edge| edge.ends[0] != edge.ends[1] && edge.ends[1] < count));
    let distances = Distances::new(&topology.largest_component(), Metric::Delay).unwrap();
    assert!(distances.from(0).iter().all(|distance| distance.is_finite()));
});
