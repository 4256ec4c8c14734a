//! Draws results as SVG. `chart` draws a [`Figure`](crate::Figure) on a `canvas`, with a `scale` for
//! each axis; `ratios` draws the comparisons.

mod canvas;
mod chart;
mod ratios;
mod scale;

use std::fmt::Write;

use crate::Report;

/// An SVG document, and its width and height.
struct Svg {
    svg: String,
    size: (u32, u32),
}

/// Replaces the characters that XML cannot hold, and those that would steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(
        |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'),
        " ",
    )
}

impl Report {
    /// The figures and the ratios, one below another in one SVG picture.
    pub fn plot(&self) -> String {
        let mut pictures = Vec::from_iter(self.figures.iter().map(chart::draw));
        if pictures.is_empty() || !self.results.is_empty() {
            pictures.push(ratios::draw(&self.results));
        }
        let (mut parts, mut width, mut height) = (String::new(), 0, 0);
        for Svg { svg, size } in pictures {
            let _ = write!(parts, "<g transform=\"translate(0 {height})\">\n{svg}</g>\n");
            (width, height) = (size.0.max(width), height + size.1);
        }
        format!(
            "<svg width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
             xmlns=\"http://www.w3.org/2000/svg\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#FFFFFF\"/>\n{parts}</svg>\n"
        )
    }
}
