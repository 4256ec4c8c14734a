//! The cost model that picks a node's bits.
//!
//! Costs are in steps, of which a lookup takes one for each node and one for each block. Traffic
//! is assumed to fall evenly on the rules. The search is greedy: the best bits of one axis, then
//! the best bits of another to go with them. A root then tries the first axis again, since with
//! a partner a shorter prefix may do. A very large node shortlists its trials on a sample.

use std::cmp::Reverse;

use super::block::WIDTH;
use super::cut::{Bits, Node};
use super::log::room_for;
use super::pattern::{AXIS_COUNT, Side};

/// The cost of sending every rule of a node on to the next tree.
const SPILL_COST: f32 = 3.0;

/// The further cost of a leaf of several blocks, which takes keys off the quick path.
const CHAIN_COST: f32 = 0.5;
/// The least gain for which a node is worth having.
const MIN_GAIN: f32 = 0.02;
/// The most copies of the average rule that one node makes by listing its slots.
const LISTED_COPIES: f32 = 2.0;
/// The shares of a node's rules that may be wider than the prefix it hashes.
const QUANTILES: [f32; 5] = [0.0, 0.03, 0.15, 0.4, 0.75];

/// The rules on which a large node first tries its candidates.
const SAMPLE: usize = 1 << 15;
/// How many of each round's candidates are then tried on all its rules.
const FINALISTS: [usize; 3] = [1, 2, 2];

/// The effort from which a root tries its first axis again.
const THOROUGH: f32 = 1000.0;

/// What a node may do with its rules.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub depth: usize,
    /// The most copies of the average rule, in this node and all below it.
    pub growth: f32,
    /// The fixed cost of sending any rule to the next tree; infinite where that is forbidden.
    pub spill_toll: f32,
    /// The most trial nodes that the average rule is put through, in this node and all below it.
    pub effort: f32,
    /// The cost, in cache misses, of one more copy of every rule.
    pub copy_cost: f32,
}

/// A node, and what becomes of the rules that are too wide for it.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub node: Node,
    /// A rule that takes more copies than this is wide.
    pub max_copies: u64,
    /// Whether wide rules go to the next tree, rather than to every slot.
    pub spills: bool,
    /// The copies made of the average rule that stays.
    pub growth: f32,
    /// The trial nodes that led to this choice.
    pub effort: f32,
    cost: f32,
}

/// The sides of a node's rules, one column for each axis on which they differ.
pub(super) struct Columns([Vec<Side>; AXIS_COUNT]);

impl Columns {
    pub fn new<'a>(rules: impl ExactSizeIterator<Item = &'a [Side]>) -> Columns {
        let mut columns = [const { Vec::new() }; AXIS_COUNT];
        let len = rules.len();
        for (row, sides) in rules.enumerate() {
            for side in sides {
                let column = &mut columns[usize::from(side.axis)];
                if column.is_empty() {
                    *column = room_for(len);
                    column.resize(len, Side::any(side.axis));
                }
                column[row] = *side;
            }
        }
        for column in &mut columns {
            if column.iter().all(|side| *side == column[0]) {
                *column = Vec::new();
            }
        }
        Columns(columns)
    }

    /// Every `stride`th row.
    fn thinned(&self, stride: usize) -> Columns {
        Columns(self.0.each_ref().map(|column| column.iter().step_by(stride).copied().collect()))
    }

    /// Each rule's sides on the node's axes.
    pub fn rows(&self, node: &Node) -> impl Iterator<Item = [Side; 2]> + Clone {
        let [first, second] = node.bits.map(|bits| &self.0[usize::from(bits.axis)]);
        first.iter().zip(second).map(|(first, second)| [*first, *second])
    }
}

/// The masks worth trying on one axis: prefixes that given shares of the rules fill, and the masks
/// of a few rules that have holes.
fn candidates(column: &[Side], out: &mut Vec<Bits>) {
    let Some(first) = column.first() else { return };
    let (axis, bits) = (first.axis, first.axis().bits);
    let mut offer = |mask: u32| {
        let candidate = Bits { axis, mask: mask & bits };
        if candidate.mask != 0 && !out.contains(&candidate) {
            out.push(candidate);
        }
    };
    let mut by_length = [0; 33];
    for side in column {
        by_length[(side.high - side.low).leading_zeros() as usize] += 1;
    }
    let shortest = bits.leading_zeros() as usize + 1;
    let narrow: usize = by_length[shortest..].iter().sum();
    let mut quantiles = QUANTILES.iter().peekable();
    let mut seen = 0;
    for (length, count) in by_length.iter().enumerate().skip(shortest) {
        seen += count;
        while quantiles.next_if(|&&share| seen as f32 > share * narrow as f32).is_some() {
            offer(u32::MAX << (32 - length));
        }
    }
    let holed = || column.iter().filter(|side| side.has_holes()).map(|side| side.care);
    if let Some(shared) = holed().reduce(|a, b| a & b) {
        offer(shared);
        holed().step_by(holed().count().div_ceil(3)).for_each(offer);
    }
}

/// The steps beyond the first that a leaf of `len` rules takes, if they fill several blocks.
fn leaf_cost(len: usize) -> f32 {
    len.saturating_sub(1).div_euclid(WIDTH) as f32 + CHAIN_COST
}

/// A guess at the steps beyond the first that a slot of `len` rules takes, once it is cut in turn.
#[inline]
fn slot_cost(len: u32) -> f32 {
    // A float's bits are a piecewise linear logarithm.
    let doublings = (len as f32 / WIDTH as f32).to_bits() as f32 / (1 << 23) as f32 - 127.0;
    if len as usize > WIDTH { 1.0 + 0.5 * doublings } else { 0.0 }
}

/// The rules in one slot, and the share of a rule's traffic that each brings, summed.
#[derive(Clone, Copy, Default)]
struct Load {
    rules: u32,
    traffic: f32,
}

/// Scratch space for the search.
#[derive(Default)]
pub(super) struct Chooser {
    loads: Vec<Load>,
    candidates: Vec<Bits>,
    trials: Vec<[Bits; 2]>,
}

impl Chooser {
    /// The best node for `len` rules, unless a leaf is as good.
    pub fn choose(&mut self, columns: &Columns, len: usize, may: Allowance) -> Option<Choice> {
        let stride = len / SAMPLE;
        let sample = (stride >= 4).then(|| columns.thinned(stride));
        self.nominate(sample.as_ref().unwrap_or(columns), may.effort);
        let mut best: Option<Choice> = None;
        let mut trials = std::mem::take(&mut self.trials);
        let rounds = if may.depth == 0 && may.effort >= THOROUGH { 3 } else { 2 };
        for (round, &finalists) in FINALISTS[..rounds].iter().enumerate() {
            let held = best.map(|choice| choice.node.bits);
            trials.clear();
            trials.extend(self.candidates.iter().filter_map(|&next| match (round, held) {
                (0, _) => Some([next, Bits { mask: 0, ..next }]),
                (1, Some([first, _])) if first.axis != next.axis => Some([first, next]),
                (2, Some([first, second])) if first.axis == next.axis => {
                    (first != next && second.mask != 0).then_some([next, second])
                }
                _ => None,
            }));
            if let Some(sample) = &sample {
                self.rank(&mut trials, sample, len.div_ceil(stride), may);
                trials.truncate(finalists);
            }
            for &bits in &trials {
                let node = Node::new(bits, len.next_power_of_two(), may.depth);
                let bound = best.map_or(f32::INFINITY, |choice| choice.cost);
                best = self.assess(node, columns, len, may, bound).or(best);
            }
        }
        self.trials = trials;
        // A node that leaves its rules together gains nothing, however dear the leaf is.
        let separates = |choice: &Choice| {
            let search_cost = choice.cost - may.copy_cost * (choice.growth - 1.0);
            choice.spills || search_cost + MIN_GAIN < slot_cost(len as u32)
        };
        best.filter(|choice| 1.0 + choice.cost < leaf_cost(len) && separates(choice))
    }

    /// Sorts the trials by how they do on a sample of `len` rules.
    fn rank(&mut self, trials: &mut Vec<[Bits; 2]>, sample: &Columns, len: usize, may: Allowance) {
        let mut costs = Vec::from_iter(trials.drain(..).map(|bits| {
            let node = Node::new(bits, len.next_power_of_two(), may.depth);
            let choice = self.assess(node, sample, len, may, f32::INFINITY);
            (choice.map_or(f32::INFINITY, |choice| choice.cost), bits)
        }));
        costs.sort_by(|a, b| a.0.total_cmp(&b.0));
        trials.extend(costs.iter().map(|&(_, bits)| bits));
    }

    /// Lists the bits to try. Each is tried twice, and half of `effort` is left for the nodes below.
    /// If that runs short, it goes to the axes on which the rules are narrowest.
    fn nominate(&mut self, columns: &Columns, effort: f32) {
        let affordable = (effort / 4.0).ceil() as usize;
        let mut axes = Vec::from_iter(columns.0.iter().filter(|column| !column.is_empty()));
        if axes.len() * QUANTILES.len() > affordable {
            let known_bits = |side: &Side| u64::from(side.care.count_ones().max(side.length()));
            axes.sort_by_cached_key(|column| Reverse(column.iter().map(known_bits).sum::<u64>()));
        }
        self.candidates.clear();
        for column in axes {
            if self.candidates.len() < affordable {
                candidates(column, &mut self.candidates);
            }
        }
    }

    /// The better way to use `node`, if it costs less than `bound`.
    fn assess(
        &mut self,
        node: Node,
        columns: &Columns,
        len: usize,
        may: Allowance,
        bound: f32,
    ) -> Option<Choice> {
        let slot_count = node.cut.slot_count();
        let rows = columns.rows(&node);
        let budget = (may.growth.min(LISTED_COPIES) * len as f32) as u64;
        let (max_copies, narrow, listed) =
            list_limit(rows.clone().map(|row| node.copies(&row)), slot_count, budget);
        let wide = (len - narrow) as u32;
        let wide_share = wide as f32 / len as f32;
        let spill_floor = SPILL_COST * wide_share + may.spill_toll;
        if narrow == 0 || spill_floor.min(slot_cost(wide)) >= bound {
            return None;
        }

        if self.loads.capacity() < slot_count {
            self.loads = room_for(slot_count);
        }
        self.loads.clear();
        self.loads.resize(slot_count, Load::default());
        for row in rows {
            let copies = node.copies(&row);
            if copies <= max_copies {
                let traffic = 1.0 / copies as f32;
                node.for_each_slot(&row, |slot| {
                    self.loads[slot].rules += 1;
                    self.loads[slot].traffic += traffic;
                });
            }
        }
        let (mut alone, mut together, mut occupied) = (0.0, 0.0, 0);
        for load in &self.loads {
            alone += load.traffic * slot_cost(load.rules);
            together += load.traffic * slot_cost(load.rules + wide);
            occupied += u64::from(load.rules > 0);
        }

        // Slots share a block, and so its wide rules, for as long as there is room.
        let room = (WIDTH as u64).saturating_sub(wide.into()).max(1);
        let wide_copies = u64::from(wide) * (occupied.min(listed.div_ceil(room)) + 1);
        let keep = (false, (listed + wide_copies) as f32 / len as f32, together / narrow as f32);
        let spill = (true, listed as f32 / narrow as f32, alone / len as f32 + spill_floor);
        [keep, spill]
            .into_iter()
            .take(if wide == 0 { 1 } else { 2 })
            .map(|(spills, growth, cost)| {
                let cost = cost + may.copy_cost * (growth - 1.0);
                Choice {
                    node,
                    max_copies,
                    spills,
                    growth,
                    effort: 2.0 * self.candidates.len() as f32,
                    cost,
                }
            })
            .filter(|choice| choice.growth <= may.growth && choice.cost < bound)
            .min_by(|a, b| a.cost.total_cmp(&b.cost))
    }
}

/// The most copies that a rule may take if all copies are to fit in `budget`; the number of rules
/// within that limit; and their copies.
fn list_limit(
    copies: impl Iterator<Item = u64>,
    slot_count: usize,
    budget: u64,
) -> (u64, usize, u64) {
    let mut classes = [(0, 0); 32];
    let mut singles = 0;
    for count in copies {
        if count == 1 {
            singles += 1;
        } else if count <= slot_count as u64 / 2 {
            let class = &mut classes[(count - 1).ilog2() as usize];
            *class = (class.0 + 1, class.1 + count);
        }
    }
    let mut within = (1, singles, singles as u64);
    for (class, (rules, copies)) in
        classes.into_iter().enumerate().take(slot_count.ilog2() as usize - 1)
    {
        if within.2 + copies > budget {
            break;
        }
        within = (2 << class, within.1 + rules, within.2 + copies);
    }
    within
}
