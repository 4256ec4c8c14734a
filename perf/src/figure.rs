//! What an experiment gives to be plotted.

use serde::{Deserialize, Deserializer, Serialize};

use crate::Better;

/// How a figure's series are drawn.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Style {
    /// Points joined by lines.
    #[default]
    Lines,
    /// A group of bars for each of these names. A point's x is the position of its group.
    Bars(Vec<String>),
}

/// One axis.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Axis {
    /// The quantity, and its unit.
    pub label: String,
    /// Whether its scale is logarithmic.
    pub log: bool,
    /// Which way it improves, if it is a result.
    #[serde(default)]
    pub better: Option<Better>,
}

impl Axis {
    /// An axis with even steps.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: false, better: None }
    }

    /// An axis whose steps multiply.
    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: true, better: None }
    }

    /// The same, for a result of which more is better.
    pub fn higher_is_better(self) -> Self {
        Self { better: Some(Better::Higher), ..self }
    }

    /// The same, for a result of which less is better.
    pub fn lower_is_better(self) -> Self {
        Self { better: Some(Better::Lower), ..self }
    }

    /// Its label, and which way is better.
    pub(crate) fn title(&self) -> String {
        let better = self.better.map(|better| format!(", {} is better", better.word()));
        format!("{}{}", self.label, better.unwrap_or_default())
    }
}

/// Where a series' numbers come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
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

impl Origin {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Simulated => "simulated",
            Self::Modelled => "modelled",
            Self::Paper => "paper",
        }
    }
}

/// A line, or the bars of one colour.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Series {
    /// Its name in the legend.
    pub name: String,
    /// Where its numbers come from.
    pub origin: Origin,
    /// Each x and y.
    #[serde(deserialize_with = "finite_points")]
    pub points: Vec<(f64, f64)>,
}

/// JSON has null for a number that is not finite.
fn finite_points<'a, D: Deserializer<'a>>(json: D) -> Result<Vec<(f64, f64)>, D::Error> {
    let points = Vec::<(Option<f64>, Option<f64>)>::deserialize(json)?;
    Ok(points.into_iter().filter_map(|(x, y)| x.zip(y)).collect())
}

impl Series {
    /// Its name, and where it comes from unless it was measured.
    pub(crate) fn label(&self) -> String {
        let (name, word) = (&self.name, self.origin.word());
        if self.origin == Origin::Measured || name.to_lowercase().contains(word) {
            name.clone()
        } else {
            format!("{name} ({word})")
        }
    }
}

/// A plot.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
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

    /// The name of the group of bars at `x`.
    pub(crate) fn group(&self, x: f64) -> Option<&str> {
        let Style::Bars(groups) = &self.style else { return None };
        groups.get(x as usize).map(String::as_str)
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
