//! Finds the rules that may meet a box: a bounding-volume tree over a ranked list.
//!
//! The classifier answers for points, at line rate. Covers and reachability ask about boxes, and
//! only about the rules that outrank a given one. A table of overlaps would be quadratic; this
//! tree takes `n log n` to build and serves every rule.
//!
//! Each of the seven most used fields is a *lane*, in which a value is replaced by its place among
//! all the rules' ends. That makes every field 32 bits wide and evenly filled. The eighth lane is
//! the rule's rank. Masks with holes and further fields are left out, so a search can yield rules
//! that do not meet the box: the caller makes the exact test.
//!
//! A node has eight children, whose bounds it keeps lane by lane. One pass without branches tests
//! them all, where three levels of a binary tree would each be mispredicted.

use std::ops::ControlFlow;

use crate::{Field, FieldMatch, Key, Match};

const LANES: usize = 8;
const RANK: usize = LANES - 1;
/// The most children of a node.
const WIDTH: usize = 8;
/// Marks a link as a rank, and not the index of a node.
const LEAF: u32 = 1 << 31;
/// How many of a node's rules decide where it is split.
const SAMPLE: usize = 32;

/// A box in lane coordinates: one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Window {
    low: [i32; LANES],
    high: [i32; LANES],
}

impl Window {
    fn hull(&self, other: &Window) -> Window {
        Window {
            low: std::array::from_fn(|lane| self.low[lane].min(other.low[lane])),
            high: std::array::from_fn(|lane| self.high[lane].max(other.high[lane])),
        }
    }

    /// The window as a point with twice as many coordinates.
    fn corner(&self, axis: usize) -> i64 {
        i64::from(if axis < LANES { self.low[axis] } else { self.high[axis - LANES] })
    }
}

/// The bounds of some children, by lane and then by child.
#[derive(Clone)]
#[repr(align(32))]
struct Node {
    low: [[i32; WIDTH]; LANES],
    high: [[i32; WIDTH]; LANES],
    links: [u32; WIDTH],
}

impl Node {
    /// No window reaches the rank of its children.
    const CHILDLESS: Node =
        Node { low: [[i32::MAX - 1; WIDTH]; LANES], high: [[0; WIDTH]; LANES], links: [0; WIDTH] };

    /// One bit for each child that meets the window.
    #[inline(always)]
    fn meeting(&self, window: &Window) -> u32 {
        let mut gaps = [0i32; WIDTH];
        for lane in 0..LANES {
            for (child, gap) in gaps.iter_mut().enumerate() {
                *gap |= self.high[lane][child].wrapping_sub(window.low[lane])
                    | window.high[lane].wrapping_sub(self.low[lane][child]);
            }
        }
        (0..WIDTH).fold(0, |bits, child| bits | u32::from(gaps[child] >= 0) << child)
    }

    /// Of some children, the one nearest the focus.
    #[inline(always)]
    fn nearest(&self, mut children: u32, Focus { lane, at }: Focus) -> usize {
        let (low, high, mut best) = (&self.low[lane], &self.high[lane], i64::MAX);
        while children != 0 {
            let child = children.trailing_zeros() as usize % WIDTH;
            let distance = (low[child] - at).max(at - high[child]);
            best = best.min(i64::from(distance) * WIDTH as i64 + child as i64);
            children &= children - 1;
        }
        best as usize % WIDTH
    }
}

/// The order of one field's values.
struct Scale {
    /// The distinct ends of the rules' sides, ascending.
    ends: Vec<u128>,
    /// How many ends lie below each of them, and then how many there are.
    below: Vec<i32>,
}

impl Scale {
    /// Builds the scale of a field, and writes each rule's coordinates in `lane`.
    fn new(field: Field, patterns: &[&Match], lane: usize, windows: &mut [Window]) -> Scale {
        let mut ends = Vec::new();
        for (rank, pattern) in patterns.iter().enumerate() {
            if pattern.constrains(field) {
                let side = pattern.get(field);
                ends.extend([(side.low, rank * 2), (side.high, rank * 2 + 1)]);
            }
        }
        ends.sort_unstable_by_key(|&(value, _)| value);
        let mut scale = Scale { ends: Vec::new(), below: vec![0] };
        for window in windows.iter_mut() {
            window.high[lane] = 2 * ends.len() as i32;
        }
        let mut below = 0;
        for equal in ends.chunk_by(|a, b| a.0 == b.0) {
            let through = below + equal.len() as i32;
            for &(_, slot) in equal {
                let window = &mut windows[slot / 2];
                [&mut window.low, &mut window.high][slot % 2][lane] = below + through;
            }
            scale.ends.push(equal[0].0);
            scale.below.push(through);
            below = through;
        }
        scale
    }

    #[inline]
    fn coordinate(&self, value: u128) -> i32 {
        let at = self.ends.partition_point(|&end| end < value);
        self.below[at] + self.below[at + usize::from(self.ends.get(at) == Some(&value))]
    }
}

/// An index of patterns, each known by its rank: its place in the list that it was built from.
pub struct Index {
    lanes: [Option<u8>; Field::COUNT],
    scales: Vec<(Field, Scale)>,
    /// The first is the root.
    nodes: Vec<Node>,
}

impl Index {
    pub fn new(patterns: &[&Match]) -> Index {
        let mut uses = [0usize; Field::COUNT];
        patterns.iter().flat_map(|p| p.fields()).for_each(|field| uses[field.index()] += 1);
        let mut fields = Vec::from_iter(Field::ALL.into_iter().filter(|f| uses[f.index()] > 0));
        fields.sort_by_key(|field| std::cmp::Reverse(uses[field.index()]));
        fields.truncate(RANK);

        let mut windows = vec![Window::default(); patterns.len()];
        for (rank, window) in windows.iter_mut().enumerate() {
            (window.low[RANK], window.high[RANK]) = (rank as i32, rank as i32);
        }
        let (mut lanes, mut scales) = ([None; Field::COUNT], Vec::new());
        for (lane, field) in fields.into_iter().enumerate() {
            lanes[field.index()] = Some(lane as u8);
            scales.push((field, Scale::new(field, patterns, lane, &mut windows)));
        }
        let mut index = Index { lanes, scales, nodes: Vec::new() };
        if !windows.is_empty() {
            index.build(&mut windows);
        }
        index
    }

    /// Adds a node over some windows, and returns its position and their hull.
    fn build(&mut self, windows: &mut [Window]) -> (u32, Window) {
        let (node, mut hull) = (self.nodes.len(), windows[0]);
        self.nodes.push(Node::CHILDLESS);
        for (child, group) in groups(windows).into_iter().enumerate() {
            let (link, bounds) = match group {
                [only] => (LEAF | only.low[RANK] as u32, *only),
                _ => self.build(group),
            };
            let node = &mut self.nodes[node];
            for lane in 0..LANES {
                (node.low[lane][child], node.high[lane][child]) =
                    (bounds.low[lane], bounds.high[lane]);
            }
            (node.links[child], hull) = (link, hull.hull(&bounds));
        }
        (node as u32, hull)
    }

    /// The window of one key, among the ranks below `limit`.
    #[inline]
    pub fn point(&self, key: &Key, limit: u32) -> Window {
        let mut window = Window::default();
        for (lane, (field, scale)) in self.scales.iter().enumerate() {
            window.low[lane] = scale.coordinate(key.get(*field));
        }
        window.high = window.low;
        window.high[RANK] = limit as i32 - 1;
        window
    }

    /// Replaces one side of a window.
    #[inline]
    pub fn set(&self, window: &mut Window, field: Field, side: &FieldMatch) {
        if let Some(lane) = self.lanes[field.index()].map(usize::from) {
            let scale = &self.scales[lane].1;
            window.low[lane] = if side.low == 0 { 0 } else { scale.coordinate(side.low) };
            window.high[lane] =
                if side.high == field.max() { i32::MAX } else { scale.coordinate(side.high) };
        }
    }

    /// Where a search should begin: at the window's low end in `field`.
    pub fn focus(&self, window: &Window, field: Field) -> Focus {
        let lane = self.lanes[field.index()].map_or(RANK, usize::from);
        Focus { lane, at: window.low[lane] }
    }

    /// Visits the rank of each pattern that may meet the window, roughly those nearest the focus
    /// first. The visitor may shrink the window.
    #[inline]
    pub fn search<B>(
        &self,
        window: &mut Window,
        focus: Focus,
        mut visit: impl FnMut(u32, &mut Window) -> ControlFlow<B>,
    ) -> Option<B> {
        self.descend(self.nodes.first()?, window, focus, &mut visit).break_value()
    }

    fn descend<B>(
        &self,
        node: &Node,
        window: &mut Window,
        focus: Focus,
        visit: &mut impl FnMut(u32, &mut Window) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut children = node.meeting(window);
        while children != 0 {
            let child = node.nearest(children, focus);
            match node.links[child] {
                link if link & LEAF != 0 => visit(link & !LEAF, window)?,
                link => self.descend(&self.nodes[link as usize], window, focus, visit)?,
            }
            children &= !(1 << child);
            if children != 0 {
                children &= node.meeting(window);
            }
        }
        ControlFlow::Continue(())
    }
}

/// A place in one lane.
#[derive(Clone, Copy)]
pub struct Focus {
    lane: usize,
    at: i32,
}

impl Focus {
    /// The best ranks first.
    pub const BEST: Focus = Focus { lane: RANK, at: 0 };
}

/// Reorders windows into the groups that become a node's children.
fn groups(windows: &mut [Window]) -> Vec<&mut [Window]> {
    let mut groups = vec![windows];
    while groups.len() < WIDTH {
        // A group that one node can hold stays whole, unless this node has room for all of it.
        let room = WIDTH + 1 - groups.len();
        let is_due = |len: usize| len > WIDTH || (2..=room).contains(&len);
        let due = (0..groups.len()).filter(|&at| is_due(groups[at].len()));
        let Some(largest) = due.max_by_key(|&at| groups[at].len()) else { break };
        let group = groups.swap_remove(largest);
        if group.len() <= room {
            groups.extend(group.chunks_mut(1));
        } else {
            let middle = divide(group);
            groups.extend(<[_; 2]>::from(group.split_at_mut(middle)));
        }
    }
    groups
}

/// Reorders several windows into two groups, and returns the size of the first. They are
/// divided at the mean of the end that varies most, which also sets wide rules apart from narrow.
fn divide(windows: &mut [Window]) -> usize {
    let sample = windows.iter().step_by(windows.len().div_ceil(SAMPLE));
    let (mut sums, mut squares) = ([0i64; 2 * LANES], [0f32; 2 * LANES]);
    let (origin, count) = (windows[0], sample.len());
    for window in sample {
        for axis in 0..2 * LANES {
            let offset = window.corner(axis) - origin.corner(axis);
            sums[axis] += offset;
            squares[axis] += (offset * offset) as f32;
        }
    }
    let spread = |axis: usize| squares[axis] - (sums[axis] as f32).powi(2) / count as f32;
    // Ranks differ, so some axis has windows on both sides of its mean.
    let axis = (0..2 * LANES).max_by(|&a, &b| spread(a).total_cmp(&spread(b))).unwrap_or(RANK);
    let mean = origin.corner(axis) + sums[axis].div_euclid(count as i64);
    let mut middle = 0;
    for at in 0..windows.len() {
        let is_low = windows[at].corner(axis) <= mean;
        windows.swap(at, middle);
        middle += usize::from(is_low);
    }
    middle
}
