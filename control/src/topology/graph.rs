//! A graph of switches, with the delays of its links.

use std::time::Duration;

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use text::Diagnostic;

use crate::Network;

pub(crate) type Result<T> = std::result::Result<T, Diagnostic>;

/// The most nodes of a topology: as many as a network has switches.
pub const MAX_NODES: usize = wire::tag_stack::MAX_ID as usize;

/// The delay of every link of a file that gives no way to know any.
const ASSUMED_DELAY: Duration = Duration::from_millis(1);

/// What the length of a link is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Metric {
    /// One.
    #[default]
    Hops,
    /// Its delay.
    Delay,
}

/// A switch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    /// What its file calls it. No other node has the same.
    pub id: String,
    /// Its name for people, which may repeat.
    pub label: Option<String>,
}

/// A link, which works in both directions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Edge {
    /// The positions of its two nodes, the lower first.
    pub ends: [usize; 2],
    /// The file's own delay, or else that of a fibre along the great circle.
    pub delay: Option<Duration>,
}

/// An undirected graph with at least one node, and neither loops nor parallel links.
#[derive(Debug, Clone)]
pub struct Topology {
    /// The name of its file.
    pub name: String,
    /// The nodes, in the file's order.
    pub nodes: Vec<Node>,
    /// The links, in the file's order.
    pub edges: Vec<Edge>,
    /// What was read in a way that its author may not expect.
    pub warnings: Vec<Diagnostic>,
}

impl Topology {
    /// A network's switches and links. A unit of cost counts as a microsecond of delay.
    pub fn of_network(name: &str, network: &Network) -> Self {
        let nodes =
            network.present_switches().map(|switch| Node { id: switch.name.clone(), label: None });
        let ids = Vec::from_iter(network.present_switches().map(|switch| switch.id));
        let edges = network.links.iter().map(|link| Edge {
            ends: link.ends.map(|end| ids.partition_point(|&id| id < end.switch)),
            delay: Some(Duration::from_micros(link.cost.into())),
        });
        Self {
            name: name.into(),
            nodes: nodes.collect(),
            edges: simplify(edges),
            warnings: Vec::new(),
        }
    }

    /// The nodes' IDs as integers, if all of them are.
    pub fn integer_ids(&self) -> Option<Vec<i64>> {
        let integer =
            |node: &Node| node.id.parse().ok().filter(|id: &i64| id.to_string() == node.id);
        self.nodes.iter().map(integer).collect()
    }

    /// The position of the node with this ID.
    pub fn find(&self, id: &str) -> Result<usize> {
        self.nodes.iter().position(|node| node.id == id).ok_or_else(|| {
            Diagnostic::new(format!("{} has no node with the id `{id}`", self.name))
                .suggest(id, self.nodes.iter().map(|node| node.id.as_str()))
                .help(format!("its first node has the id `{}`", self.nodes[0].id))
        })
    }

    /// The nodes of each connected component: the largest first, and of equals the earlier.
    pub fn components(&self) -> Vec<Vec<usize>> {
        let mut sets = UnionFind::new(self.nodes.len());
        for edge in &self.edges {
            sets.union(edge.ends[0], edge.ends[1]);
        }
        let mut components = vec![Vec::new(); self.nodes.len()];
        for (node, root) in sets.into_labeling().into_iter().enumerate() {
            components[root].push(node);
        }
        components.retain(|nodes| !nodes.is_empty());
        components.sort_by_key(|nodes| (std::cmp::Reverse(nodes.len()), nodes[0]));
        components
    }

    /// The topology without the nodes outside its largest component.
    #[must_use]
    pub fn largest_component(self) -> Self {
        let kept = self.components().swap_remove(0);
        let renumbered = |edge: &Edge| {
            let [a, b] = edge.ends.map(|end| kept.binary_search(&end).ok());
            Some(Edge { ends: [a?, b?], ..*edge })
        };
        Self {
            nodes: kept.iter().map(|&node| self.nodes[node].clone()).collect(),
            edges: self.edges.iter().filter_map(renumbered).collect(),
            ..self
        }
    }

    /// Refuses a topology in which some pair of nodes has no path.
    pub fn check_connected(&self) -> Result<()> {
        let components = self.components();
        let [largest, second, ..] = components.as_slice() else { return Ok(()) };
        Err(Diagnostic::new(format!(
            "{} is disconnected: it has {} components",
            self.name,
            components.len()
        ))
        .note(format!(
            "the largest has {} of the {} nodes; no path leads from `{}` to `{}`",
            largest.len(),
            self.nodes.len(),
            self.nodes[largest[0]].id,
            self.nodes[second[0]].id
        )))
    }

    /// How many links have no known delay, and the delay that they are given: the median of those
    /// that are known and not zero.
    pub fn assumed_delay(&self) -> (usize, Duration) {
        let mut known: Vec<_> = self.edges.iter().filter_map(|edge| edge.delay).collect();
        let unknown = self.edges.len() - known.len();
        known.retain(|delay| !delay.is_zero());
        known.sort_unstable();
        (unknown, known.get(known.len() / 2).copied().unwrap_or(ASSUMED_DELAY))
    }

    /// The length of each link: one, or nanoseconds. Integers make equal paths exactly equal.
    pub fn lengths(&self, metric: Metric) -> Vec<u64> {
        let (_, assumed) = self.assumed_delay();
        let length = |edge: &Edge| match metric {
            Metric::Hops => 1,
            Metric::Delay => edge.delay.unwrap_or(assumed).as_nanos() as u64,
        };
        self.edges.iter().map(length).collect()
    }
}

/// Drops loops, and keeps the fastest of parallel links.
pub(crate) fn simplify(edges: impl Iterator<Item = Edge>) -> Vec<Edge> {
    let (mut kept, mut positions) = (Vec::<Edge>::new(), FxHashMap::default());
    for mut edge in edges.filter(|edge| edge.ends[0] != edge.ends[1]) {
        edge.ends.sort_unstable();
        let position = *positions.entry(edge.ends).or_insert(kept.len());
        match kept.get_mut(position) {
            Some(first) => first.delay = first.delay.into_iter().chain(edge.delay).min(),
            None => kept.push(edge),
        }
    }
    kept
}
