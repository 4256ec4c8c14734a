//! A graph in rows, with each connection cut into steps of one row and few steps crossing.
//!
//! layout-rs can do this too, but it knows nothing of the order of ports, and its test for cycles
//! takes exponential time on a graph whose branches rejoin.

use std::ops::Range;

use engine::lang::Connection;
use engine::{Diagnostic, Plan, Result};

/// The most elements, connections and bends in a drawing, together.
const MAX_PARTS: usize = 5000;
/// The most elements and bends side by side. The time taken grows with their square.
const MAX_ROW: usize = 1000;
/// Passes, down and up in turn, of sorting each row by the one before.
const SWEEPS: usize = 12;

/// A node, and how far along its width a step is attached, from 0 to 1.
pub type End = (usize, f64);

/// The nodes are the elements, and after them the bends where a connection crosses a row.
pub struct Layers {
    /// The nodes of each row, from the left.
    pub rows: Vec<Vec<usize>>,
    /// The row of each node.
    pub row_of: Vec<usize>,
    /// For each row, the steps from it to the next.
    pub steps: Vec<Vec<[End; 2]>>,
    /// For each connection, its bends from the top.
    pub bends: Vec<Range<usize>>,
    /// Where a connection runs upwards, its first and last bend, each with the element beside it.
    turns: Vec<(usize, usize)>,
}

/// How far along its box the port `number` of `count` is.
pub fn along(number: usize, count: usize) -> f64 {
    (number as f64 + 0.5) / count as f64
}

/// The elements in an order in which only the connections that close cycles point backwards.
fn flow_order(plan: &Plan) -> Vec<usize> {
    let count = plan.vertices.len();
    let sources = (0..count).filter(|&index| plan.vertices[index].inputs.is_empty());
    let successors =
        |index: usize| plan.vertices[index].outputs.iter().flat_map(|port| &port.links).rev();
    let (mut seen, mut finished) = (vec![false; count], Vec::new());
    for root in sources.chain(0..count) {
        let mut path = Vec::new();
        path.extend((!std::mem::replace(&mut seen[root], true)).then(|| (root, successors(root))));
        while let Some((index, rest)) = path.last_mut() {
            match rest.find(|end| !std::mem::replace(&mut seen[end.element], true)) {
                Some(end) => path.push((end.element, successors(end.element))),
                None => {
                    finished.push(*index);
                    path.pop();
                }
            }
        }
    }
    finished.reverse();
    finished
}

/// The row of each element: below all that feed it, and a source just above what it feeds.
fn element_rows(plan: &Plan) -> Vec<usize> {
    let order = flow_order(plan);
    let mut rows: Vec<Option<usize>> = vec![None; order.len()];
    for &index in &order {
        let feeders = plan.vertices[index].inputs.iter().flat_map(|port| &port.links);
        rows[index] =
            Some(feeders.filter_map(|end| rows[end.element]).max().map_or(0, |row| row + 1));
    }
    let mut rows: Vec<usize> = rows.into_iter().flatten().collect();
    for &index in order.iter().rev() {
        let vertex = &plan.vertices[index];
        if vertex.inputs.iter().map(|port| port.links.len()).sum::<usize>() == 0 {
            let fed = vertex.outputs.iter().flat_map(|port| &port.links);
            rows[index] = fed.map(|end| rows[end.element] - 1).min().unwrap_or(0);
        }
    }
    rows
}

fn within(count: usize, limit: usize, what: &str) -> Result<()> {
    if count <= limit {
        return Ok(());
    }
    let error =
        Diagnostic::new(format!("the drawing would have {count} {what}; the limit is {limit}"));
    Err(error.help("use --dot, and lay the graph out with Graphviz"))
}

impl Layers {
    pub fn of(plan: &Plan) -> Result<Self> {
        let row_of = element_rows(plan);
        let crossed = |connection: &Connection| {
            let (from, to) = (row_of[connection.from.element], row_of[connection.to.element]);
            if from < to { from + 1..to } else { to..from + 1 }
        };
        let crossed: Vec<Range<usize>> = plan.flat.connections.iter().map(crossed).collect();
        let parts = row_of.len() + crossed.iter().map(|rows| rows.len() + 1).sum::<usize>();
        within(parts, MAX_PARTS, "elements, connections and bends")?;

        let height = row_of.iter().max().map_or(0, |last| last + 1);
        let (rows, steps) = (vec![Vec::new(); height], vec![Vec::new(); height]);
        let mut layers = Self { rows, row_of, steps, bends: Vec::new(), turns: Vec::new() };
        for (connection, crossed) in plan.flat.connections.iter().zip(crossed) {
            layers.connect(plan, connection, crossed);
        }
        for (node, &row) in layers.row_of.iter().enumerate() {
            layers.rows[row].push(node);
        }
        let widest = layers.rows.iter().map(Vec::len).max().unwrap_or(0);
        within(widest, MAX_ROW, "elements and bends in one row")?;
        layers.untangle();
        Ok(layers)
    }

    fn connect(
        &mut self,
        plan: &Plan,
        &Connection { from, to, .. }: &Connection,
        crossed: Range<usize>,
    ) {
        let bends = self.row_of.len()..self.row_of.len() + crossed.len();
        self.row_of.extend(crossed);
        let mut path: Vec<End> = bends.clone().map(|bend| (bend, 0.5)).collect();
        if self.row_of[from.element] < self.row_of[to.element] {
            path.insert(
                0,
                (from.element, along(from.port, plan.vertices[from.element].outputs.len())),
            );
            path.push((to.element, along(to.port, plan.vertices[to.element].inputs.len())));
        } else {
            self.turns.extend([(bends.start, to.element), (bends.end - 1, from.element)]);
        }
        for step in path.windows(2) {
            self.steps[self.row_of[step[0].0]].push([step[0], step[1]]);
        }
        self.bends.push(bends);
    }

    /// Sorts rows by the mean place of each node's neighbors, and keeps the best order met.
    fn untangle(&mut self) {
        let mut place = vec![0.0; self.row_of.len()];
        self.rows.iter().for_each(|row| number(row, &mut place));
        let mut best = (usize::MAX, Vec::new());
        for sweep in 0..SWEEPS {
            let (height, down) = (self.rows.len(), sweep % 2 == 0);
            for fixed in 1..height {
                let (row, steps) = if down {
                    (fixed, fixed - 1)
                } else {
                    (height - 1 - fixed, height - 1 - fixed)
                };
                self.sort_row(row, steps, down, &mut place);
            }
            let crossings = self.steps.iter().map(|steps| crossings(steps, &place)).sum();
            if crossings < best.0 {
                best = (crossings, self.rows.clone());
            }
        }
        self.rows = best.1;
    }

    fn sort_row(&mut self, row: usize, steps: usize, down: bool, place: &mut [f64]) {
        let mut pulls = vec![(0.0, 0.0); place.len()];
        for &[upper, lower] in &self.steps[steps] {
            let ((fixed, along), (node, _)) = if down { (upper, lower) } else { (lower, upper) };
            pulls[node] = (pulls[node].0 + place[fixed] + along, pulls[node].1 + 1.0);
        }
        // A node with no neighbor there stays behind the one on its left.
        let mut key = f64::MIN;
        for &node in &self.rows[row] {
            if let (sum, count @ 1.0..) = pulls[node] {
                key = sum / count;
            }
            place[node] = key;
        }
        for &(bend, element) in &self.turns {
            if self.row_of[bend] == row && pulls[bend].1 == 0.0 {
                place[bend] = place[element].next_up();
            }
        }
        self.rows[row].sort_by(|&a, &b| place[a].total_cmp(&place[b]));
        number(&self.rows[row], place);
    }
}

fn number(row: &[usize], place: &mut [f64]) {
    row.iter().enumerate().for_each(|(position, &node)| place[node] = position as f64);
}

fn crossings(steps: &[[End; 2]], place: &[f64]) -> usize {
    let ends: Vec<[f64; 2]> =
        steps.iter().map(|step| step.map(|(node, along)| place[node] + along)).collect();
    ends.iter().map(|a| ends.iter().filter(|b| a[0] < b[0] && a[1] > b[1]).count()).sum()
}
