//! What every reader fills in: nodes and links by ID, and the attributes that give their delays.

use std::time::Duration;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source, Span};

use crate::topology::{Edge, MAX_NODES, Node, Result, Topology, simplify};

/// The most links of a file, repeats included.
const MAX_EDGES: usize = 1_000_000;
/// The longest delay. In microseconds it fits a link's cost.
const MAX_DELAY: Duration = Duration::from_secs(1000);
const EARTH_RADIUS_KM: f64 = 6371.0;
const FIBRE_KM_PER_SECOND: f64 = 200_000.0;

/// A value as its file has it.
#[derive(Clone)]
pub(super) struct Value {
    pub text: String,
    pub span: Span,
}

/// The named values of one node or link.
#[derive(Default)]
pub(super) struct Attributes<'a>(pub Vec<(&'a str, Value)>);

impl Attributes<'_> {
    /// The first value that is not blank under one of these names, in any case.
    pub fn get(&self, names: &[&str]) -> Option<&Value> {
        let is_wanted = |name: &str| names.iter().any(|wanted| name.eq_ignore_ascii_case(wanted));
        let found = self.0.iter().find(|(name, value)| is_wanted(name) && !value.text.is_empty());
        found.map(|(_, value)| value)
    }
}

/// Latitude and longitude, in radians.
#[derive(Clone, Copy)]
struct Place(f64, f64);

impl Place {
    /// By the haversine formula.
    fn delay_to(self, other: Self) -> Duration {
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let chord = haversine(self.0 - other.0)
            + self.0.cos() * other.0.cos() * haversine(self.1 - other.1);
        let km = 2.0 * EARTH_RADIUS_KM * chord.clamp(0.0, 1.0).sqrt().asin();
        Duration::from_secs_f64(km / FIBRE_KM_PER_SECOND)
    }
}

/// A number, with a decimal point or comma.
fn number(text: &str) -> Option<f64> {
    text.trim().replace(',', ".").parse().ok()
}

/// Milliseconds, unless a unit follows.
fn delay(value: &Value) -> Result<Duration> {
    let text = value.text.to_lowercase();
    let units = [("ms", 1e-3), ("us", 1e-6), ("µs", 1e-6), ("ns", 1e-9), ("s", 1.0), ("", 1e-3)];
    let seconds =
        units.iter().find_map(|(unit, scale)| Some(number(text.strip_suffix(unit)?)? * scale));
    let delay = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    delay.filter(|&delay| delay <= MAX_DELAY).ok_or_else(|| {
        value
            .span
            .error(format!("`{}` is not a delay", value.text))
            .help(format!("write milliseconds from 0 to {}, such as 2.5", MAX_DELAY.as_millis()))
    })
}

/// A topology being read. A link may come before its nodes.
pub(super) struct Draft<'a> {
    source: &'a Source,
    nodes: Vec<(Node, Span, Option<Place>)>,
    positions: FxHashMap<String, usize>,
    edges: Vec<([Value; 2], Option<Duration>)>,
    warnings: Vec<Diagnostic>,
}

impl<'a> Draft<'a> {
    pub fn new(source: &'a Source) -> Self {
        let positions = FxHashMap::default();
        Self { source, nodes: Vec::new(), positions, edges: Vec::new(), warnings: Vec::new() }
    }

    pub fn has_node(&self, id: &str) -> bool {
        self.positions.contains_key(id)
    }

    pub fn add_node(&mut self, id: &Value, attributes: &Attributes) -> Result<()> {
        if let Some(first) = self.positions.insert(id.text.clone(), self.nodes.len()) {
            let line = self.nodes[first].1.line();
            return Err(id
                .span
                .error(format!("the node id `{}` is used twice", id.text))
                .help(format!("change this one, or the one on line {line}")));
        }
        if self.nodes.len() == MAX_NODES {
            return Err(id
                .span
                .error(format!("a topology has at most {MAX_NODES} nodes"))
                .help("use a map of sites rather than of routers"));
        }
        let label = attributes.get(&["label"]).or(attributes.get(&["name"]));
        let node = Node { id: id.text.clone(), label: label.map(|label| label.text.clone()) };
        let latitude = self.angle(attributes.get(&["latitude", "lat"]), 90.0);
        let longitude = self.angle(attributes.get(&["longitude", "lon", "long", "lng"]), 360.0);
        let place = latitude.zip(longitude).map(|(latitude, longitude)| Place(latitude, longitude));
        self.nodes.push((node, id.span.clone(), place));
        Ok(())
    }

    /// A bad coordinate is only a warning, since counting hops needs none.
    fn angle(&mut self, value: Option<&Value>, most: f64) -> Option<f64> {
        let value = value?;
        let degrees = number(&value.text).filter(|degrees| degrees.abs() <= most);
        if degrees.is_none() && self.warnings.is_empty() {
            self.warnings.push(
                Diagnostic::warning(format!("`{}` is not a coordinate", value.text))
                    .at(value.span.clone())
                    .note("this node, and any other like it, counts as having no coordinates")
                    .help(format!("write degrees from -{most} to {most}")),
            );
        }
        degrees.map(f64::to_radians)
    }

    pub fn add_edge(&mut self, ends: [Value; 2], attributes: &Attributes) -> Result<()> {
        if self.edges.len() == MAX_EDGES {
            return Err(ends[0]
                .span
                .error(format!("a topology has at most {MAX_EDGES} links"))
                .help("list each link once"));
        }
        self.edges.push((ends, attributes.get(&["delay", "latency"]).map(delay).transpose()?));
        Ok(())
    }

    fn position(&self, end: &Value) -> Result<usize> {
        self.positions.get(&end.text).copied().ok_or_else(|| {
            end.span
                .error(format!("no node has the id `{}`", end.text))
                .suggest(&end.text, self.nodes.iter().map(|(node, ..)| node.id.as_str()))
                .help("declare the node, or remove the link")
        })
    }

    pub fn finish(self) -> Result<Topology> {
        if self.nodes.is_empty() {
            return Err(self
                .source
                .line_span(1)
                .error("the topology has no nodes")
                .help("check that the file is whole"));
        }
        let edge = |(ends, own): &([Value; 2], Option<Duration>)| {
            let ends = [self.position(&ends[0])?, self.position(&ends[1])?];
            let [a, b] = ends.map(|end| self.nodes[end].2);
            Ok(Edge { ends, delay: own.or_else(|| Some(a?.delay_to(b?))) })
        };
        let edges: Vec<Edge> = self.edges.iter().map(edge).collect::<Result<_>>()?;
        Ok(Topology {
            name: self.source.name().into(),
            nodes: self.nodes.into_iter().map(|(node, ..)| node).collect(),
            edges: simplify(edges.into_iter()),
            warnings: self.warnings,
        })
    }
}
