//! The shortest distance between every two nodes.

use petgraph::algo::dijkstra;
use petgraph::graph::UnGraph;

use super::graph::{Metric, Result, Topology};

/// The distances of a connected topology.
#[derive(Debug, Clone)]
pub struct Distances {
    /// Whole numbers, held as the floats that stretch is computed in.
    rows: Vec<Vec<f64>>,
}

impl Distances {
    /// Finds all shortest paths, or refuses a disconnected topology.
    pub fn new(topology: &Topology, metric: Metric) -> Result<Self> {
        topology.check_connected()?;
        let mut graph = UnGraph::<(), u64>::default();
        let nodes: Vec<_> = topology.nodes.iter().map(|_| graph.add_node(())).collect();
        for (edge, length) in topology.edges.iter().zip(topology.lengths(metric)) {
            graph.add_edge(nodes[edge.ends[0]], nodes[edge.ends[1]], length);
        }
        let row = |&from| {
            let reached = dijkstra(&graph, from, None, |edge| *edge.weight());
            nodes.iter().map(|node| reached[node] as f64).collect()
        };
        Ok(Self { rows: nodes.iter().map(row).collect() })
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.rows.len()
    }

    /// The distance from `node` to each node, in the unit of [`Topology::lengths`].
    pub fn from(&self, node: usize) -> &[f64] {
        &self.rows[node]
    }
}
