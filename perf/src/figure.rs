//! What an experiment gives to be plotted.

use serde::Serialize;

/// How a figure's series are drawn.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Style {
    /// Points joined by lines.
    #[default]
    Lines,
    /// A group of bars for each of these names. A point's x is the position of its group.
    Bars(Vec<String>),
}

/// One axis.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Axis {
    /// The quantity, and its unit.
    pub label: String,
    /// Whether its scale is logarithmic.
    pub log: bool,
}

impl Axis {
    /// An axis with even steps.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: false }
    }

    /// An axis whose steps multiply.
    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: true }
    }
}

/// Where a series' numbers come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// Timed or counted in this run.
    Measured,
    /// Counted in this run, under virtual time.
    Simulated,
    /// Derived from measurements of this run.
    Modelled,
    /// Quoted from the paper.
    Paper,
}

/// A line, or the bars of one colour.
#[derive(Debug, Clone, Serialize)]
pub struct Series {
    /// Its name in the legend.
    pub name: String,
    /// Where its numbers come from.
    pub origin: Origin,
    /// Each x and y.
    pub points: Vec<(f64, f64)>,
}

/// A plot.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Figure {
    /// Its title.
    pub title: String,
    /// The method, and what stands in for the paper's inputs.
    pub caption: String,
    /// How it is drawn.
    pub style: Style,
    /// The horizontal axis.
    pub x: Axis,
    /// The vertical axis.
    pub y: Axis,
    /// Our results, and the paper's.
    pub series: Vec<Series>,
}

impl Figure {
    /// An empty plot of lines.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, ..Self::default() }
    }

    /// An empty plot of bars, in these groups.
    pub fn bars(title: impl Into<String>, groups: &[impl ToString], y: Axis) -> Self {
        let style = Style::Bars(groups.iter().map(ToString::to_string).collect());
        Self { style, ..Self::new(title, Axis::default(), y) }
    }

    /// The same, with a caption.
    pub fn caption(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }

    /// The same, with one more series.
    pub fn with(
        mut self,
        name: impl Into<String>,
        origin: Origin,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.series.push(Series { name: name.into(), origin, points: Vec::from_iter(points) });
        self
    }
}
