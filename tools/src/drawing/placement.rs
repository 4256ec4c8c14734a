//! Coordinates for the nodes of [`Layers`]. layout-rs aligns them from left to right.

use layout::adt::dag::NodeHandle;
use layout::core::base::Orientation::TopToBottom;
pub use layout::core::geometry::Point;
use layout::core::geometry::Position;
use layout::std_shapes::shapes::{Element, ShapeKind};
use layout::topo::layout::VisualGraph;
use layout::topo::placer::Placer;

use super::layers::Layers;

/// The space around the drawing, enough for a connection to turn in.
const MARGIN: f64 = 40.0;
/// The space beside a box, and beside a bend.
const BOX_GAP: f64 = 24.0;
const BEND_GAP: f64 = 14.0;
/// The least and the most space between rows. More is given where connections run far sideways.
const ROW_GAPS: (f64, f64) = (26.0, 110.0);

pub struct Placement {
    /// The middle of each node.
    pub centers: Vec<Point>,
    /// The height of each row.
    pub heights: Vec<f64>,
    /// The size of the whole drawing.
    pub size: Point,
}

/// The middle of each node, across the page.
fn align(layers: &Layers, boxes: &[Point]) -> Vec<f64> {
    let mut graph = VisualGraph::new(TopToBottom);
    graph.dag.set_validate(false);
    for node in 0..layers.row_of.len() {
        let mut element = Element::empty_connector(TopToBottom);
        let (size, gap) =
            boxes.get(node).map_or((Point::splat(1.0), BEND_GAP), |&size| (size, BOX_GAP));
        element.pos = Position::new(Point::zero(), size, Point::zero(), Point::splat(gap));
        if node < boxes.len() {
            element.shape = ShapeKind::new_box("");
        }
        graph.add_node(element);
    }
    for &[(upper, _), (lower, _)] in layers.steps.iter().flatten() {
        graph.dag.add_edge(upper.into(), lower.into());
    }
    let handles = |row: &Vec<usize>| row.iter().copied().map(NodeHandle::from).collect();
    *graph.dag.ranks_mut() = layers.rows.iter().map(handles).collect();
    if !boxes.is_empty() {
        Placer::new(&mut graph).layout(false);
    }
    graph.iter_nodes().map(|node| graph.pos(node).center().x).collect()
}

impl Placement {
    /// `boxes` has the size of each element.
    pub fn of(layers: &Layers, boxes: &[Point]) -> Self {
        let across = align(layers, boxes);
        let size = |node: usize| boxes.get(node).copied().unwrap_or(Point::zero());
        let at = |(node, along): (usize, f64)| across[node] + (along - 0.5) * size(node).x;
        let left = (0..across.len()).map(|node| at((node, 0.0))).reduce(f64::min).unwrap_or(0.0);
        let right = (0..across.len()).map(|node| at((node, 1.0))).fold(left, f64::max);

        let (mut centers, mut heights) = (vec![Point::zero(); across.len()], Vec::new());
        let mut top = MARGIN;
        for (row, steps) in layers.rows.iter().zip(&layers.steps) {
            let height = row.iter().map(|&node| size(node).y).fold(0.0, f64::max);
            for &node in row {
                centers[node] = Point::new(across[node] - left + MARGIN, top + height / 2.0);
            }
            let sideways = steps.iter().map(|&[upper, lower]| (at(upper) - at(lower)).abs());
            top += height + (ROW_GAPS.0 + sideways.fold(0.0, f64::max) / 8.0).min(ROW_GAPS.1);
            heights.push(height);
        }
        Self {
            centers,
            heights,
            size: Point::new(right - left + 2.0 * MARGIN, top + MARGIN - ROW_GAPS.0),
        }
    }
}
