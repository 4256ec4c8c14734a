//! Draws a bar for each result, from 1 to its ratio on a logarithmic scale.

use plotters::style::RGBColor;
use plotters::style::text_anchor::HPos;

use super::Svg;
use super::canvas::{INK, Type, render};
use crate::Comparison;
use crate::report::figure;

const ROW: f64 = 22.0;
const LABELS: f64 = 560.0;
/// The length of the longest bar, on either side of 1.
const REACH: f64 = 150.0;
const WIDTH: f64 = LABELS + 2.0 * REACH + 190.0;
const BAR: RGBColor = RGBColor(0x2f, 0x7d, 0xb8);
const TEXT: Type = Type { size: 12.0, colour: INK, is_bold: false };

pub(super) fn draw(results: &[Comparison]) -> Svg {
    let results = Vec::from_iter(results.iter().filter(|result| !result.is_against_constant));
    let length = |result: &Comparison| Some(result.ratio.log2()).filter(|it| it.is_finite());
    let longest = results.iter().copied().filter_map(length).map(f64::abs).fold(1.0, f64::max);
    let (height, one) = (ROW * (results.len() + 3) as f64, LABELS + REACH);
    render(WIDTH, height, |canvas| {
        for (result, row) in results.iter().zip(2..) {
            let y = f64::from(row) * ROW;
            let end = one + length(result).unwrap_or(0.0) / longest * REACH;
            let name = format!("{} / {}", result.work, result.against);
            canvas.text(&name, (LABELS - 8.0, y), TEXT, HPos::Right);
            canvas.fill((end.min(one), y - 7.0), (end.max(one), y + 7.0), BAR.into());
            let label = format!("{} ({} is better)", figure(result.ratio), result.better.word());
            canvas.text(&label, (end.max(one) + 6.0, y), TEXT, HPos::Left);
        }
        canvas.text("equal", (one, ROW * 0.75), TEXT, HPos::Center);
        canvas.line(&[(one, ROW * 1.25), (one, height - ROW)], INK, 1.0);
    })
}
