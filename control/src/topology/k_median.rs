//! Placement that minimises mean stretch.
//!
//! The stretch summed over one ingress's pairs depends only on the copy that it uses, so those sums
//! are tabulated once. What remains is k-median, except that an ingress picks its copy by distance
//! and pays in stretch. Greedy placements, by distance and by stretch, and some random ones are each
//! improved by moving one copy at a time, which can only beat its start.
//!
//! Counting hops leaves many switches equally near two copies, and the controller spreads those over
//! both. So a placement should not owe its score to one rule for ties: the search runs under four,
//! and prefers a result that no greedy placement beats under any.

use super::distances::Distances;

/// Sums that differ by less than this share are equal but for rounding.
const ROUNDING: f64 = 1e-11;
/// Random starts for each rule for ties: fewer as the table grows, from this many cells' worth.
const RESTART_CELLS: usize = 4_000_000;
const MAX_RESTARTS: usize = 24;

/// Which of equally near copies an ingress uses.
#[derive(Clone, Copy)]
enum Ties {
    /// The one that [`Stretch`](super::Stretch) reports.
    First,
    Last,
    Best,
    Worst,
}

const TIES: [Ties; 4] = [Ties::First, Ties::Last, Ties::Best, Ties::Worst];

/// What one copy is to one ingress.
#[derive(Clone, Copy)]
struct Offer {
    distance: f64,
    tie: f64,
    stretch: f64,
}

impl Offer {
    const NONE: Self = Self { distance: f64::INFINITY, tie: 0.0, stretch: 0.0 };

    #[inline]
    fn beats(self, other: Self) -> bool {
        self.distance < other.distance || (self.distance == other.distance && self.tie < other.tie)
    }

    #[inline]
    fn or_nearer(self, other: Self) -> Self {
        if other.beats(self) { other } else { self }
    }
}

/// The two nearest copies of an ingress, and the first one's position in the placement.
#[derive(Clone, Copy)]
struct Nearest {
    slot: usize,
    first: Offer,
    second: Offer,
}

/// A dot product in independent lanes, which the compiler can keep in vector registers.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    lanes.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// `1 / d(ingress, t)` for each `t`; 0 for the pairs that are left out.
fn weights(distances: &Distances, ingress: usize) -> Vec<f64> {
    distances.from(ingress).iter().map(|&to| if to > 0.0 { to.recip() } else { 0.0 }).collect()
}

/// The first of the least, rounding aside.
fn least<T>(scored: impl Iterator<Item = (T, f64)>) -> T {
    let best = scored.reduce(|best, next| if is_below(next.1, best.1) { next } else { best });
    best.expect("there is a candidate").0
}

fn is_below(sum: f64, other: f64) -> bool {
    sum < other * (1.0 - ROUNDING)
}

struct Table<'a> {
    distances: &'a Distances,
    /// By copy, then by ingress: the sum of the stretch of that ingress's pairs.
    sums: Vec<Vec<f64>>,
}

impl<'a> Table<'a> {
    fn new(distances: &'a Distances) -> Self {
        /// Ingresses whose weights stay in the cache while the distances stream past.
        const BLOCK: usize = 16;
        let nodes = distances.nodes();
        let mut sums = vec![Vec::with_capacity(nodes); nodes];
        for start in (0..nodes).step_by(BLOCK) {
            let block: Vec<(usize, f64, Vec<f64>)> = (start..nodes.min(start + BLOCK))
                .map(|ingress| {
                    let weights = weights(distances, ingress);
                    (ingress, weights.iter().sum(), weights)
                })
                .collect();
            for (copy, sums) in sums.iter_mut().enumerate() {
                let onward = distances.from(copy);
                sums.extend(block.iter().map(|(ingress, total, weights)| {
                    onward[*ingress] * total + dot(onward, weights)
                }));
            }
        }
        Self { distances, sums }
    }

    /// What `copy` is to each ingress.
    #[inline]
    fn offers(&self, copy: usize, ties: Ties) -> impl Iterator<Item = Offer> {
        let (base, slope) = match ties {
            Ties::First => (copy as f64, 0.0),
            Ties::Last => (-(copy as f64), 0.0),
            Ties::Best => (0.0, 1.0),
            Ties::Worst => (0.0, -1.0),
        };
        let cells = self.distances.from(copy).iter().zip(&self.sums[copy]);
        cells.map(move |(&distance, &stretch)| Offer {
            distance,
            tie: base + slope * stretch,
            stretch,
        })
    }

    fn nearest(&self, copies: &[usize], ties: Ties) -> Vec<Nearest> {
        let mut all =
            vec![Nearest { slot: 0, first: Offer::NONE, second: Offer::NONE }; self.sums.len()];
        for (slot, &copy) in copies.iter().enumerate() {
            for (nearest, offer) in all.iter_mut().zip(self.offers(copy, ties)) {
                if offer.beats(nearest.first) {
                    *nearest = Nearest { slot, first: offer, second: nearest.first };
                } else {
                    nearest.second = nearest.second.or_nearer(offer);
                }
            }
        }
        all
    }

    fn total(&self, copies: &[usize], ties: Ties) -> f64 {
        self.nearest(copies, ties).iter().map(|nearest| nearest.first.stretch).sum()
    }

    /// Adds one copy at a time: the first in `order` of those that make the sum of `price` least.
    fn greedy(
        &self,
        count: usize,
        ties: Ties,
        order: impl Iterator<Item = usize>,
        price: impl Fn(Offer) -> f64,
    ) -> Vec<usize> {
        let (mut free, mut copies) = (Vec::from_iter(order), Vec::new());
        let mut held = vec![Offer::NONE; self.sums.len()];
        while copies.len() < count {
            let sum = |&copy: &usize| -> f64 {
                held.iter()
                    .zip(self.offers(copy, ties))
                    .map(|(held, offer)| price(held.or_nearer(offer)))
                    .sum()
            };
            let copy = free.remove(least(free.iter().map(sum).enumerate()));
            held.iter_mut()
                .zip(self.offers(copy, ties))
                .for_each(|(held, offer)| *held = held.or_nearer(offer));
            copies.push(copy);
        }
        copies
    }

    /// Moves copies until no single move lowers the stretch. One pass over the ingresses prices the
    /// move of every copy to one node, since each falls back on its second nearest.
    fn improve(&self, mut copies: Vec<usize>, ties: Ties) -> Vec<usize> {
        let nodes = self.sums.len();
        let (mut nearest, mut total) = (self.nearest(&copies, ties), self.total(&copies, ties));
        let mut losses = vec![0.0; copies.len()];
        let (mut node, mut tried) = (0, 0);
        while tried < nodes {
            (node, tried) = ((node + 1) % nodes, tried + 1);
            if copies.contains(&node) {
                continue;
            }
            losses.fill(0.0);
            let mut with_node = 0.0;
            for (near, offer) in nearest.iter().zip(self.offers(node, ties)) {
                if offer.beats(near.first) {
                    with_node += offer.stretch;
                } else {
                    with_node += near.first.stretch;
                    losses[near.slot] += near.second.or_nearer(offer).stretch - near.first.stretch;
                }
            }
            let slot = least(losses.iter().map(|loss| with_node + loss).enumerate());
            if is_below(with_node + losses[slot], total) {
                (copies[slot], total, tried) = (node, with_node + losses[slot], 0);
                nearest = self.nearest(&copies, ties);
            }
        }
        copies
    }
}

/// The best single node. Distances are symmetric, so this needs no table.
fn median(distances: &Distances) -> usize {
    let nodes = 0..distances.nodes();
    let totals: Vec<f64> =
        nodes.clone().map(|node| weights(distances, node).iter().sum()).collect();
    least(nodes.map(|node| (node, dot(distances.from(node), &totals))))
}

/// Places `count` copies, fewer than there are nodes. `draw` gives random placements.
pub(super) fn place(
    distances: &Distances,
    count: usize,
    mut draw: impl FnMut() -> Vec<usize>,
) -> Vec<usize> {
    if count == 1 {
        return vec![median(distances)];
    }
    let (table, nodes) = (Table::new(distances), distances.nodes());
    let by_distance = [
        table.greedy(count, Ties::First, 0..nodes, |offer| offer.distance),
        table.greedy(count, Ties::First, (0..nodes).rev(), |offer| offer.distance),
    ];
    let restarts = (RESTART_CELLS / (nodes * nodes)).min(MAX_RESTARTS);
    let mut found = Vec::new();
    let bars = TIES.map(|ties| {
        let mut starts = by_distance.to_vec();
        starts.push(table.greedy(count, ties, 0..nodes, |offer| offer.stretch));
        let bar = starts.iter().map(|start| table.total(start, ties)).fold(f64::INFINITY, f64::min);
        found.extend_from_slice(&starts);
        starts.extend(std::iter::repeat_with(&mut draw).take(restarts));
        found.extend(starts.into_iter().map(|start| table.improve(start, ties)));
        bar
    });
    found.iter_mut().for_each(|copies| copies.sort_unstable());
    found.sort_unstable();
    found.dedup();
    let rank = |copies: Vec<usize>| {
        let totals = TIES.map(|ties| table.total(&copies, ties));
        let defeats = bars.iter().zip(totals).filter(|&(&bar, total)| is_below(bar, total)).count();
        ((is_below(bars[0], totals[0]), defeats), totals[0], copies)
    };
    let best = found.into_iter().map(rank).min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.expect("there is a start").2
}
