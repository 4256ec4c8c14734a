//! A graph as an SVG picture.

use engine::lang::{Connection, Endpoint};
use engine::{Plan, Port, Result, Vertex};
use textwrap::core::display_width;

use super::layers::{Layers, along};
use super::placement::{Placement, Point};
use super::{Label, escaped, mode, printable};

/// The width of a character of the title, and of the arguments, in the style below.
const TITLE_ADVANCE: f64 = 7.3;
const ARGUMENT_ADVANCE: f64 = 6.1;
const LINE_HEIGHT: f64 = 13.0;
const PORT: Point = Point { x: 20.0, y: 11.0 };
const ARROW: f64 = 7.0;
/// The most characters of the text that shows when the pointer rests on a box.
const TOOLTIP: usize = 1000;

const STYLE: &str = "<style>
text { font: 10px monospace; text-anchor: middle; fill: #444 }
.title { font: bold 12px monospace; fill: #111 }
.box { fill: #eef3fa; stroke: #345 }
rect.push { fill: #234; stroke: #234 }
rect.pull { fill: #fff; stroke: #234 }
text.push { font-size: 9px; fill: #fff }
text.pull { font-size: 9px; fill: #234 }
path.push, path.pull { fill: none; stroke: #345; stroke-width: 1.2; marker-end: url(#arrow) }
path.pull { stroke-dasharray: 5 3 }
.key { text-anchor: start }
</style>
<marker id=\"arrow\" markerUnits=\"userSpaceOnUse\" markerWidth=\"7\" markerHeight=\"8\" refY=\"4\" \
orient=\"auto\"><path d=\"M0 0L7 4L0 8z\" fill=\"#345\"/></marker>
<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>
<text class=\"key\" x=\"8\" y=\"14\">dark port: push; light port, dashed: pull</text>
";
const KEY_WIDTH: f64 = 270.0;

fn box_size(label: &Label, vertex: &Vertex) -> Point {
    let title = display_width(&label.title) as f64 * TITLE_ADVANCE;
    let arguments =
        label.arguments.iter().map(|line| display_width(line) as f64 * ARGUMENT_ADVANCE);
    let ports = vertex.inputs.len().max(vertex.outputs.len()) as f64 * (PORT.x + 6.0);
    let height = (label.arguments.len() + 1) as f64 * LINE_HEIGHT + 2.0 * PORT.y + 6.0;
    Point::new(arguments.fold(title, f64::max).max(ports) + 16.0, height)
}

struct Diagram<'a> {
    plan: &'a Plan,
    sizes: Vec<Point>,
    layers: Layers,
    placement: Placement,
}

/// The top or the bottom of something, as a multiple of its height from its middle.
const TOP: f64 = -0.5;
const BOTTOM: f64 = 0.5;

impl Diagram<'_> {
    fn ports(&self, element: usize, side: f64) -> &[Port] {
        let vertex = &self.plan.vertices[element];
        if side == TOP { &vertex.inputs } else { &vertex.outputs }
    }

    /// Where a port meets the edge of its box.
    fn port(&self, Endpoint { element, port }: Endpoint, side: f64) -> Point {
        let (size, count) = (self.sizes[element], self.ports(element, side).len());
        self.placement.centers[element]
            .add(Point::new((along(port, count) - 0.5) * size.x, side * size.y))
    }

    /// The top or bottom of a node's row.
    fn row_edge(&self, node: usize, side: f64) -> f64 {
        self.placement.centers[node].y + side * self.placement.heights[self.layers.row_of[node]]
    }

    fn element(&self, element: usize, label: &Label) -> String {
        let (flat, size) = (&self.plan.flat.elements[element], self.sizes[element]);
        let Point { x: middle, y } = self.placement.centers[element];
        let (left, top) = (middle - size.x / 2.0, y - size.y / 2.0);
        let tooltip =
            printable(&format!("{} :: {}({})", flat.name, flat.class, flat.config), TOOLTIP);
        let mut svg = format!(
            "<g><title>{}</title>\n<rect class=\"box\" x=\"{left:.1}\" y=\"{top:.1}\" width=\"{:.1}\" height=\"{}\" rx=\"4\"/>\n",
            escaped(&tooltip),
            size.x,
            size.y
        );
        for (number, line) in std::iter::once(&label.title).chain(&label.arguments).enumerate() {
            let class = if number == 0 { " class=\"title\"" } else { "" };
            let baseline = top + PORT.y + (number + 1) as f64 * LINE_HEIGHT;
            svg += &format!(
                "<text{class} x=\"{middle:.1}\" y=\"{baseline:.1}\">{}</text>\n",
                escaped(line)
            );
        }
        for side in [TOP, BOTTOM] {
            for (port, Port { mode, .. }) in self.ports(element, side).iter().enumerate() {
                let Point { x, y } = self.port(Endpoint { element, port }, side);
                let (left, top) = (x - PORT.x / 2.0, y - (side + 0.5) * PORT.y);
                svg += &format!(
                    "<rect class=\"{mode}\" x=\"{left:.1}\" y=\"{top:.1}\" width=\"{}\" height=\"{}\"/>\
                     <text class=\"{mode}\" x=\"{x:.1}\" y=\"{:.1}\">{port}</text>\n",
                    PORT.x,
                    PORT.y,
                    top + PORT.y - 2.0
                );
            }
        }
        svg + "</g>\n"
    }

    /// A connection runs straight through rows and curves only between them, so it crosses no box.
    fn connection(&self, index: usize, connection: &Connection) -> String {
        let (from, to) = (connection.from.element, connection.to.element);
        let (start, end) = (self.port(connection.from, BOTTOM), self.port(connection.to, TOP));
        let mut bends: Vec<usize> = self.layers.bends[index].clone().collect();
        let is_downward = self.layers.row_of[from] < self.layers.row_of[to];
        if !is_downward {
            bends.reverse();
        }
        // Each run is an x, the y at which it starts, and the y at which it ends.
        let entry = if is_downward { TOP } else { BOTTOM };
        let through = |bend: usize| {
            [
                self.placement.centers[bend].x,
                self.row_edge(bend, entry),
                self.row_edge(bend, -entry),
            ]
        };
        let mut runs = vec![[start.x, start.y, self.row_edge(from, BOTTOM)]];
        runs.extend(bends.into_iter().map(through));
        runs.push([end.x, self.row_edge(to, TOP) - ARROW - 1.0, end.y - ARROW]);

        let mut path = format!("M{:.1} {:.1}V{:.1}", start.x, start.y, runs[0][2]);
        for (position, pair) in runs.windows(2).enumerate() {
            let ([x0, _, y0], [x1, y1, onward]) = (pair[0], pair[1]);
            let control = match position {
                0 if !is_downward => y0 + 20.0,
                _ if !is_downward && position + 2 == runs.len() => y0 - 24.0,
                _ => (y0 + y1) / 2.0,
            };
            path +=
                &format!("C{x0:.1} {control:.1} {x1:.1} {control:.1} {x1:.1} {y1:.1}V{onward:.1}");
        }
        let mode = mode(self.plan, connection);
        format!("<path class=\"{mode}\" d=\"{path}\"/>\n")
    }
}

/// The picture, unless the graph is too large to draw.
pub fn render(plan: &Plan) -> Result<String> {
    let layers = Layers::of(plan)?;
    let labels: Vec<Label> = plan.flat.elements.iter().map(Label::of).collect();
    let sizes: Vec<Point> =
        labels.iter().zip(&plan.vertices).map(|(label, vertex)| box_size(label, vertex)).collect();
    let diagram = Diagram { plan, placement: Placement::of(&layers, &sizes), sizes, layers };

    let (width, height) =
        (diagram.placement.size.x.max(KEY_WIDTH).ceil(), diagram.placement.size.y.ceil());
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\n{STYLE}"
    );
    svg.extend(
        plan.flat.connections.iter().enumerate().map(|(index, it)| diagram.connection(index, it)),
    );
    svg.extend(labels.iter().enumerate().map(|(index, label)| diagram.element(index, label)));
    Ok(svg + "</svg>\n")
}
