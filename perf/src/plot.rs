//! Draws a report: a bar for each result that has a target, as long as its attainment.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::report::{Goal, figure};
use crate::{Comparison, Report};

const ROW: i32 = 22;
const LABELS: i32 = 520;
/// The length of a bar that just meets its target. Longer ones are cut at twice this.
const UNIT: f64 = 150.0;
const WIDTH: i32 = LABELS + 2 * UNIT as i32 + 170;
const MET: RGBColor = RGBColor(0x2f, 0x7d, 0xb8);
const MISSED: RGBColor = RGBColor(0xd9, 0x82, 0x2b);

impl Report {
    /// The results as an SVG picture.
    pub fn plot(&self) -> String {
        let rows: Vec<(&Comparison, Goal)> =
            self.results.iter().filter_map(|result| Some((result, result.goal?))).collect();
        let (mut svg, height) = (String::new(), ROW * (rows.len() as i32 + 3));
        let area =
            SVGBackend::with_string(&mut svg, (WIDTH as u32, height as u32)).into_drawing_area();
        let text =
            |side: HPos| TextStyle::from(("sans-serif", 15)).pos(Pos::new(side, VPos::Center));
        let draw = || {
            area.fill(&WHITE)?;
            for (&(result, goal), row) in rows.iter().zip(2..) {
                let (y, attainment) = (row * ROW, goal.attainment(result.ratio));
                let end = LABELS + (attainment.min(2.0) * UNIT) as i32;
                let (Goal::AtLeast(limit) | Goal::AtMost(limit)) = goal;
                let bound = if matches!(goal, Goal::AtLeast(_)) { "at least" } else { "at most" };
                area.draw_text(
                    &format!("{} / {}", result.work, result.against),
                    &text(HPos::Right),
                    (LABELS - 8, y),
                )?;
                area.draw(&Rectangle::new(
                    [(LABELS, y - 7), (end, y + 7)],
                    if attainment >= 1.0 { MET } else { MISSED }.filled(),
                ))?;
                let label = format!("{} ({bound} {})", figure(result.ratio), figure(limit));
                area.draw_text(&label, &text(HPos::Left), (end.max(LABELS + UNIT as i32) + 6, y))?;
            }
            let target = LABELS + UNIT as i32;
            area.draw_text("target", &text(HPos::Center), (target, ROW * 3 / 4))?;
            area.draw(&PathElement::new([(target, ROW * 5 / 4), (target, height - ROW)], BLACK))?;
            area.present()
        };
        draw().expect("a string takes any picture");
        drop(area);
        svg
    }
}
