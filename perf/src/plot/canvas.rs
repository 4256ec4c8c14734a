//! Shapes and text at fractional positions. Plotters counts in whole units, so there are several to
//! a pixel.

use plotters::coord::Shift;
use plotters::element::{DashedPathElement, Drawable, PointCollection};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Svg, printable};

const UNITS: f64 = 4.0;
/// Plotters divides a font's size by this.
const FONT_FACTOR: f64 = 1.24;
const FAMILY: &str = "Inter, Segoe UI, Helvetica, Arial, sans-serif";

pub const INK: RGBColor = RGBColor(0x1c, 0x25, 0x30);
pub const MUTED: RGBColor = RGBColor(0x5b, 0x66, 0x73);

pub type Point = (f64, f64);

/// How text is set.
#[derive(Clone, Copy)]
pub struct Type {
    pub size: f64,
    pub colour: RGBColor,
    pub is_bold: bool,
}

impl Type {
    /// A generous guess, since the reader's browser chooses the font.
    pub fn width(self, text: &str) -> f64 {
        text.chars().count() as f64 * self.size * if self.is_bold { 0.58 } else { 0.55 }
    }

    /// `text` in at most `most` lines of this width; the last ends in dots if more was left.
    pub fn wrap(self, text: &str, width: f64, most: usize) -> Vec<String> {
        let columns = ((width / self.width("n")) as usize).max(3);
        let mut lines = Vec::from_iter(textwrap::wrap(text, columns).into_iter().map(String::from));
        if lines.len() > most {
            lines.truncate(most);
            lines[most - 1].push('…');
        }
        lines
    }
}

pub struct Canvas<'a>(DrawingArea<SVGBackend<'a>, Shift>);

fn units((x, y): Point) -> (i32, i32) {
    ((x * UNITS).round() as i32, (y * UNITS).round() as i32)
}

fn pen(colour: RGBColor, width: f64) -> ShapeStyle {
    colour.stroke_width((width * UNITS) as u32)
}

/// What `draw` puts on a white canvas of this size.
pub fn render(width: f64, height: f64, draw: impl FnOnce(&Canvas)) -> Svg {
    let (mut svg, size) = (String::new(), (width.ceil() as u32, height.ceil() as u32));
    let fine = (size.0 * UNITS as u32, size.1 * UNITS as u32);
    let canvas = Canvas(SVGBackend::with_string(&mut svg, fine).into_drawing_area());
    canvas.fill((0.0, 0.0), (size.0.into(), size.1.into()), WHITE.into());
    draw(&canvas);
    // This ends the document.
    drop(canvas);
    let attributes = |(width, height): (u32, u32)| format!("width=\"{width}\" height=\"{height}\"");
    Svg { svg: svg.replacen(&attributes(fine), &attributes(size), 1), size }
}

impl<'a> Canvas<'a> {
    fn draw<E>(&self, element: E)
    where
        for<'b> &'b E: PointCollection<'b, (i32, i32)>,
        E: Drawable<SVGBackend<'a>>,
    {
        self.0.draw(&element).expect("a string takes any picture");
    }

    fn write(&self, text: &str, at: Point, kind: Type, side: HPos, turn: FontTransform) {
        let weight = if kind.is_bold { FontStyle::Bold } else { FontStyle::Normal };
        let font = FontDesc::new(FAMILY.into(), kind.size * UNITS * FONT_FACTOR, weight);
        let style = font.transform(turn).color(&kind.colour).pos(Pos::new(side, VPos::Center));
        self.draw(Text::new(printable(text), units(at), style));
    }

    pub fn text(&self, text: &str, at: Point, kind: Type, side: HPos) {
        self.write(text, at, kind, side, FontTransform::None);
    }

    /// Centred text that reads upwards.
    pub fn upright_text(&self, text: &str, at: Point, kind: Type) {
        self.write(text, at, kind, HPos::Center, FontTransform::Rotate270);
    }

    pub fn line(&self, points: &[Point], colour: RGBColor, width: f64) {
        let points = Vec::from_iter(points.iter().copied().map(units));
        self.draw(PathElement::new(points, pen(colour, width)));
    }

    /// A line of dashes of this length.
    pub fn dashes(&self, points: &[Point], colour: RGBColor, width: f64, dash: f64) {
        let points = Vec::from_iter(points.iter().copied().map(units));
        let (dash, gap) = units((dash, 4.0));
        self.draw(DashedPathElement::new(points, dash, gap, pen(colour, width)));
    }

    pub fn fill(&self, corner: Point, opposite: Point, colour: RGBAColor) {
        self.draw(Rectangle::new([units(corner), units(opposite)], colour.filled()));
    }

    pub fn dot(&self, at: Point, radius: f64, colour: RGBColor) {
        self.draw(Circle::new(units(at), (radius * UNITS) as i32, colour.filled()));
    }

    /// A hollow diamond.
    pub fn diamond(&self, (x, y): Point, radius: f64, colour: RGBColor) {
        for (radius, colour) in [(radius, colour), (radius - 2.5, WHITE)] {
            let corners = [(x - radius, y), (x, y - radius), (x + radius, y), (x, y + radius)];
            self.draw(Polygon::new(corners.map(units), colour.filled()));
        }
    }
}
