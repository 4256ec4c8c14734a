//! The ways to choose where copies go.

use text::Diagnostic;

use super::distances::Distances;
use super::graph::Result;
use super::k_median;

/// How to place copies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// So that the mean stretch is low.
    #[default]
    KMedian,
    /// Uniformly at random.
    Random,
}

impl Method {
    /// The positions of the nodes that hold the copies, ascending. The same seed gives the same
    /// nodes; k-median uses it for its restarts.
    pub fn place(self, distances: &Distances, copies: usize, seed: u64) -> Result<Vec<usize>> {
        let nodes = distances.nodes();
        if !(1..=nodes).contains(&copies) {
            return Err(Diagnostic::new(format!("cannot place {copies} copies on {nodes} nodes"))
                .help(format!("ask for 1 to {nodes} copies")));
        }
        let mut random = fastrand::Rng::with_seed(seed);
        let mut draw = || {
            let mut all: Vec<usize> = (0..nodes).collect();
            random.shuffle(&mut all);
            all.truncate(copies);
            all
        };
        let mut chosen = match self {
            Self::KMedian if copies < nodes => k_median::place(distances, copies, draw),
            _ => draw(),
        };
        chosen.sort_unstable();
        Ok(chosen)
    }
}
