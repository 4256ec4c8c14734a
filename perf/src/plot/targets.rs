//! Draws a bar for each result that has a target, as long as its attainment.

use plotters::style::RGBColor;
use plotters::style::text_anchor::HPos;

use super::Picture;
use super::canvas::{INK, Type, picture};
use crate::Comparison;
use crate::report::{Goal, figure};

const ROW: f64 = 22.0;
const LABELS: f64 = 520.0;
/// The length of a bar that just meets its target. Longer ones are cut at twice this.
const UNIT: f64 = 150.0;
const WIDTH: f64 = LABELS + 2.0 * UNIT + 170.0;
const MET: RGBColor = RGBColor(0x2f, 0x7d, 0xb8);
const MISSED: RGBColor = RGBColor(0xd9, 0x82, 0x2b);
const TEXT: Type = Type { size: 12.0, colour: INK, is_bold: false };

pub(super) fn draw(results: &[Comparison]) -> Picture {
    let rows = Vec::from_iter(results.iter().filter_map(|result| Some((result, result.goal?))));
    let (height, target) = (ROW * (rows.len() + 3) as f64, LABELS + UNIT);
    picture(WIDTH, height, |canvas| {
        for (&(result, goal), row) in rows.iter().zip(2..) {
            let (y, attainment) = (f64::from(row) * ROW, goal.attainment(result.ratio));
            let end = LABELS + if attainment > 0.0 { attainment.min(2.0) * UNIT } else { 0.0 };
            let (Goal::AtLeast(limit) | Goal::AtMost(limit)) = goal;
            let bound = if matches!(goal, Goal::AtLeast(_)) { "at least" } else { "at most" };
            let name = format!("{} / {}", result.work, result.against);
            canvas.text(&name, (LABELS - 8.0, y), TEXT, HPos::Right);
            let colour = if attainment >= 1.0 { MET } else { MISSED };
            canvas.fill((LABELS, y - 7.0), (end, y + 7.0), colour.into());
            let label = format!("{} ({bound} {})", figure(result.ratio), figure(limit));
            canvas.text(&label, (end.max(target) + 6.0, y), TEXT, HPos::Left);
        }
        canvas.text("target", (target, ROW * 0.75), TEXT, HPos::Center);
        canvas.line(&[(target, ROW * 1.25), (target, height - ROW)], INK, 1.0);
    })
}
