//! Chooses where to cut a region that is to become several parts.
//!
//! A sweep over the rules' edges prices every cut of every field: the rules it would duplicate,
//! and how unevenly it would load the parts on its two sides. The cheapest cut now is often not the
//! best in the end, so the most promising few are each played out greedily to the leaves, and the
//! one with the best leaves is taken. Edges are sorted once; each play only filters them.

use crate::{Field, Match};

/// How many cuts are played out.
const CANDIDATES: usize = 16;
/// Above this many parts the greedy choice stands, which keeps the cost near linear in the parts.
const MAX_PLAYED_PARTS: usize = 128;
/// The cuts of a field compete only with those that share the parts out about as they do.
const SHARES: usize = 10;
/// Added to a cut's share of duplicates, so that among free cuts the even one wins.
const CUT_COST: f32 = 0.002;
/// A cut must leave this many bits in the other fields, so that both sides can be cut further.
const SPARE_BITS: u32 = 32;

/// Values of `field` below `at` go to one side, which is to become `parts_below` parts.
#[derive(Clone, Copy)]
pub struct Cut {
    pub field: Field,
    pub at: u128,
    pub parts_below: usize,
}

/// A rule's first value, or the one after its last, by its place among such values.
#[derive(Clone, Copy)]
struct Edge {
    place: u32,
    rule: u32,
    is_start: bool,
}

struct Axis {
    field: Field,
    /// The value at each place.
    values: Vec<u128>,
    /// Each rule's start and end. Place 0 is the region's start, and `u32::MAX` its end.
    spans: Vec<(u32, u32)>,
}

/// A region: its number of rules, and for each axis their edges inside it, by place, ends first.
struct Node {
    rules: usize,
    edges: Vec<Vec<Edge>>,
}

#[derive(Clone, Copy)]
struct Candidate {
    cost: f32,
    axis: usize,
    place: u32,
    rules: [usize; 2],
    parts: [usize; 2],
}

/// The best first cut toward `parts` parts, among those that leave fewer rules on both sides.
pub fn choose(patterns: &[&Match], region: &Match, parts: usize) -> Option<Cut> {
    let bits = region.sides().map(|side| (side.high - side.low).checked_ilog2().unwrap_or(0));
    let roomy = |field: &Field| bits.iter().sum::<u32>() - bits[field.index()] >= SPARE_BITS;
    let fields = Field::ALL.into_iter().filter(roomy);
    let (axes, edges): (Vec<_>, _) = fields.filter_map(|f| axis(f, patterns, region)).unzip();
    let root = Node { rules: patterns.len(), edges };

    let mut candidates = root.candidates(&axes, parts);
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    candidates.truncate(if parts <= MAX_PLAYED_PARTS { CANDIDATES } else { 1 });
    // The mean part and the fullest count alike.
    let score = |cut: &Candidate| {
        let (total, largest) = root.play(&axes, cut);
        total + largest * parts
    };
    let best = match candidates[..] {
        [only] => only,
        _ => *candidates.iter().min_by_key(|cut| score(cut))?,
    };
    let Axis { field, values, .. } = &axes[best.axis];
    Some(Cut { field: *field, at: values[best.place as usize], parts_below: best.parts[0] })
}

fn axis(field: Field, patterns: &[&Match], region: &Match) -> Option<(Axis, Vec<Edge>)> {
    let within = region.get(field);
    let mut sorted = Vec::new();
    for (rule, pattern) in patterns.iter().enumerate().filter(|(_, p)| p.constrains(field)) {
        let side = pattern.get(field).intersect(&within).unwrap_or(within);
        if side.low > within.low {
            sorted.push((side.low, true, rule as u32));
        }
        if side.high < within.high {
            sorted.push((side.high + 1, false, rule as u32));
        }
    }
    if sorted.is_empty() {
        return None;
    }
    sorted.sort_unstable_by_key(|&(value, is_start, _)| (value, is_start));
    let (mut values, mut spans) = (vec![within.low], vec![(0, u32::MAX); patterns.len()]);
    let mut edges = Vec::with_capacity(sorted.len());
    for (value, is_start, rule) in sorted {
        if values.last() != Some(&value) {
            values.push(value);
        }
        let (place, span) = (values.len() as u32 - 1, &mut spans[rule as usize]);
        *(if is_start { &mut span.0 } else { &mut span.1 }) = place;
        edges.push(Edge { place, rule, is_start });
    }
    Some((Axis { field, values, spans }, edges))
}

impl Node {
    /// The cheapest cut of each axis for each way of sharing out the parts.
    fn candidates(&self, axes: &[Axis], parts: usize) -> Vec<Candidate> {
        let mut found = Vec::new();
        for (axis, edges) in self.edges.iter().enumerate() {
            let mut best = [None::<Candidate>; SHARES];
            let mut below = self.rules - edges.iter().filter(|edge| edge.is_start).count();
            let mut above = self.rules;
            let mut sharing = Sharing::new(1, parts);
            for group in edges.chunk_by(|a, b| a.place == b.place) {
                let starts = group.iter().filter(|edge| edge.is_start).count();
                above -= group.len() - starts;
                if below.max(above) < self.rules {
                    let mut cost = sharing.cost([below, above], self.rules);
                    // As the cut moves up, the lower side deserves ever more of the parts.
                    while let Some(next) = sharing.next_for([below, above]) {
                        sharing = next;
                        cost = sharing.cost([below, above], self.rules);
                    }
                    // A round value keeps the clipped rules short in a TCAM without ranges.
                    let place = group[0].place;
                    cost -= 1e-5 * axes[axis].values[place as usize].trailing_zeros() as f32;
                    let slot = &mut best[sharing.share];
                    if slot.is_none_or(|best| cost < best.cost) {
                        let (rules, parts) = ([below, above], sharing.parts);
                        *slot = Some(Candidate { cost, axis, place, rules, parts });
                    }
                }
                below += starts;
            }
            found.extend(best.into_iter().flatten());
        }
        found
    }

    /// The total and the largest of the leaves, after this cut and greedy ones from then on.
    fn play(&self, axes: &[Axis], cut: &Candidate) -> (usize, usize) {
        let [below, above] = [0, 1].map(|side| {
            let (rules, parts) = (cut.rules[side], cut.parts[side]);
            let played = (parts > 1).then(|| {
                let node = self.side(axes, cut, side == 1);
                let cuts = node.candidates(axes, parts).into_iter();
                Some(node.play(axes, &cuts.min_by(|a, b| a.cost.total_cmp(&b.cost))?))
            });
            played.flatten().unwrap_or((rules * parts, rules))
        });
        (below.0 + above.0, below.1.max(above.1))
    }

    fn side(&self, axes: &[Axis], cut: &Candidate, upper: bool) -> Node {
        let spans = &axes[cut.axis].spans;
        let filtered = self.edges.iter().enumerate().map(|(axis, edges)| {
            if axis == cut.axis {
                // An edge on this side of the cut belongs to a rule that reaches this side.
                let at = edges.partition_point(|edge| edge.place < cut.place + u32::from(upper));
                return if upper { edges[at..].to_vec() } else { edges[..at].to_vec() };
            }
            let (mut kept, mut count) = (edges.clone(), 0);
            for edge in edges {
                let (start, end) = spans[edge.rule as usize];
                kept[count] = *edge;
                count += usize::from(if upper { end > cut.place } else { start < cut.place });
            }
            kept.truncate(count);
            kept
        });
        Node { rules: cut.rules[usize::from(upper)], edges: filtered.collect() }
    }
}

/// A way of sharing parts between the sides of a cut.
#[derive(Clone, Copy)]
struct Sharing {
    parts: [usize; 2],
    /// Which of the [`SHARES`] it falls in.
    share: usize,
    /// How many such cuts a rule would meet on its way to a leaf.
    depth: f32,
}

impl Sharing {
    fn new(below: usize, all: usize) -> Sharing {
        let fraction = below as f32 / all as f32;
        let entropy: f32 = [fraction, 1.0 - fraction].iter().map(|p| -p * p.log2()).sum();
        let depth = (all as f32).log2() / entropy;
        Sharing { parts: [below, all - below], share: below * SHARES / all, depth }
    }

    /// One more part for the lower side, if that lightens the fullest part.
    fn next_for(&self, rules: [usize; 2]) -> Option<Sharing> {
        let [below, above] = self.parts;
        (above > 1 && rules[0] * (above - 1) > rules[1] * below)
            .then(|| Sharing::new(below + 1, below + above))
    }

    /// An estimate of how far the parts will exceed a perfect division, as a fraction of it.
    fn cost(&self, rules: [usize; 2], whole: usize) -> f32 {
        let [below, above] = rules.map(|count| count as f32);
        let [parts_below, parts_above] = self.parts.map(|count| count as f32);
        let duplicated = (below + above) / whole as f32 - 1.0;
        let mean = whole as f32 / (parts_below + parts_above);
        let uneven = (below / parts_below).max(above / parts_above) / mean - 1.0;
        (duplicated + CUT_COST) * self.depth + uneven
    }
}
