//! How much longer a path through an authority is than the shortest.

use super::distances::Distances;

/// The stretch of every ordered pair of distinct switches.
///
/// That of `(s, t)` is `(d(s, a) + d(a, t)) / d(s, t)`, where `a` is the copy nearest to `s`, and of
/// equally near copies the first in the file. Pairs at distance zero have none.
#[derive(Debug, Clone)]
pub struct Stretch {
    /// In ascending order.
    values: Vec<f64>,
    coincident: usize,
}

impl Stretch {
    /// Measures a placement.
    ///
    /// # Panics
    /// If `copies` is empty.
    pub fn of(distances: &Distances, copies: &[usize]) -> Self {
        let nodes = distances.nodes();
        let mut values = Vec::with_capacity(nodes * (nodes - 1));
        for direct in (0..nodes).map(|ingress| distances.from(ingress)) {
            let nearest =
                copies.iter().min_by(|&&a, &&b| direct[a].total_cmp(&direct[b]).then(a.cmp(&b)));
            let copy = *nearest.expect("a placement has a copy");
            let pairs =
                direct.iter().zip(distances.from(copy)).filter(|&(&shortest, _)| shortest > 0.0);
            values.extend(pairs.map(|(shortest, onward)| (direct[copy] + onward) / shortest));
        }
        values.sort_unstable_by(f64::total_cmp);
        Self { coincident: nodes * (nodes - 1) - values.len(), values }
    }

    /// How many pairs are measured.
    pub fn pairs(&self) -> usize {
        self.values.len()
    }

    /// How many pairs are left out because their distance is zero.
    pub fn coincident_pairs(&self) -> usize {
        self.coincident
    }

    /// The mean; 1 if there is no pair.
    pub fn mean(&self) -> f64 {
        if self.values.is_empty() {
            1.0
        } else {
            self.values.iter().sum::<f64>() / self.pairs() as f64
        }
    }

    /// The least stretch that `percent` of the pairs do not exceed. 100 gives the maximum.
    pub fn percentile(&self, percent: usize) -> f64 {
        let rank = (self.pairs() * percent.min(100)).div_ceil(100);
        self.values.get(rank.saturating_sub(1)).copied().unwrap_or(1.0)
    }

    /// The share of the pairs whose stretch is at most `stretch`.
    pub fn share_within(&self, stretch: f64) -> f64 {
        match self.pairs() {
            0 => 1.0,
            pairs => self.values.partition_point(|&value| value <= stretch) as f64 / pairs as f64,
        }
    }

    /// The cumulative distribution at each distinct whole percentile: a stretch, and the share
    /// within it.
    pub fn cdf(&self) -> Vec<(f64, f64)> {
        let mut steps: Vec<f64> = (0..=100).map(|percent| self.percentile(percent)).collect();
        steps.dedup();
        steps.into_iter().map(|stretch| (stretch, self.share_within(stretch))).collect()
    }
}
