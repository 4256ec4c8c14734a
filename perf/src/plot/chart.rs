//! Draws a figure. Our results are solid; the paper's are dashed and hollow, in the colour of our
//! series of the same name.

use plotters::style::text_anchor::HPos;
use plotters::style::{Color, RGBColor};

use super::Svg;
use super::canvas::{Canvas, INK, MUTED, Point, Type, render};
use super::scale::{Scale, can_show};
use crate::table::short;
use crate::{Figure, Origin, Series, Style};

const WIDTH: f64 = 720.0;
const MARGIN: f64 = 18.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = WIDTH - 26.0;
const PLOT_HEIGHT: f64 = 260.0;
const LINE: f64 = 20.0;
const SWATCH: f64 = 32.0;
/// A line with more points than this gets no markers.
const MOST_MARKERS: usize = 24;

const TITLE: Type = Type { size: 16.0, colour: INK, is_bold: true };
const LABEL: Type = Type { size: 13.0, colour: INK, is_bold: false };
const TICK: Type = Type { size: 12.0, colour: MUTED, is_bold: false };
const VALUE: Type = Type { size: 10.5, colour: INK, is_bold: false };
const GRID: RGBColor = RGBColor(0xe6, 0xe9, 0xed);
const AXIS: RGBColor = RGBColor(0x9a, 0xa4, 0xaf);
/// Distinct to readers with the common kinds of colour blindness.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0x1f, 0x6f, 0xb5),
    RGBColor(0xe0, 0x7b, 0x1a),
    RGBColor(0x1a, 0x9a, 0x77),
    RGBColor(0xc2, 0x4f, 0x8e),
    RGBColor(0x55, 0x5f, 0x6b),
    RGBColor(0x5d, 0xb3, 0xe6),
    RGBColor(0xb8, 0x9b, 0x14),
    RGBColor(0x7a, 0x55, 0xc7),
];

/// A series, ready to be drawn.
struct Layer {
    label: String,
    origin: Origin,
    colour: RGBColor,
    /// Those that the axes can show.
    points: Vec<Point>,
    /// Its place in the legend, from the legend's top.
    legend: Point,
}

/// A series' name without what says whose it is.
fn subject(series: &Series) -> Vec<String> {
    let words = series.name.split(|letter: char| !letter.is_alphanumeric()).map(str::to_lowercase);
    words.filter(|word| !matches!(&**word, "" | "paper" | "the" | "s" | "in" | "ours")).collect()
}

fn layers(figure: &Figure) -> Vec<Layer> {
    let (mut subjects, mut next) = (Vec::new(), (MARGIN, 0.0));
    let layer = |series: &Series| {
        let (subject, label) = (subject(series), series.label());
        let known = subjects.iter().position(|known| *known == subject);
        let nth = known.unwrap_or_else(|| {
            subjects.push(subject);
            subjects.len() - 1
        });
        let label = TICK.wrap(&label, WIDTH - 2.0 * MARGIN - SWATCH, 1).concat();
        let width = SWATCH + TICK.width(&label) + 14.0;
        if next.0 > MARGIN && next.0 + width > WIDTH {
            next = (MARGIN, next.1 + LINE);
        }
        let legend = next;
        next.0 += width;
        let is_bar = figure.style != Style::Lines;
        let is_shown = |&(x, y): &Point| {
            can_show(x, figure.x.log && !is_bar) && can_show(y, figure.y.log && !is_bar)
        };
        let points = series.points.iter().copied().filter(is_shown).collect();
        Layer { label, origin: series.origin, colour: COLOURS[nth % COLOURS.len()], points, legend }
    };
    figure.series.iter().map(layer).collect()
}

impl Layer {
    fn line(&self, canvas: &Canvas, points: &[Point]) {
        match self.origin {
            Origin::Measured | Origin::Simulated => canvas.line(points, self.colour, 2.0),
            Origin::Modelled => canvas.dashes(points, self.colour, 2.0, 12.0),
            Origin::Paper => canvas.dashes(points, self.colour, 1.5, 4.0),
        }
    }

    fn marker(&self, canvas: &Canvas, at: Point) {
        match self.origin {
            Origin::Paper => canvas.diamond(at, 7.0, self.colour),
            _ => canvas.dot(at, 3.5, self.colour),
        }
    }

    fn bar(&self, canvas: &Canvas, (left, top): Point, (right, bottom): Point) {
        let opacity = match self.origin {
            Origin::Measured | Origin::Simulated => 1.0,
            Origin::Modelled => 0.7,
            Origin::Paper => 0.16,
        };
        canvas.fill((left, top), (right, bottom), self.colour.mix(opacity));
        if self.origin == Origin::Paper {
            let outline = [(left, bottom), (left, top), (right, top), (right, bottom)];
            canvas.line(&outline, self.colour, 1.25);
        }
    }

    fn key(&self, canvas: &Canvas, style: &Style, top: f64) {
        let (x, y) = (self.legend.0, top + self.legend.1);
        if *style != Style::Lines {
            self.bar(canvas, (x + 10.0, y - 6.0), (x + 25.0, y + 6.0));
        } else if self.points.len() > 1 {
            self.line(canvas, &[(x, y), (x + 26.0, y)]);
        }
        if *style == Style::Lines && self.points.len() <= MOST_MARKERS {
            self.marker(canvas, (x + 13.0, y));
        }
        canvas.text(&self.label, (x + SWATCH, y), TICK, HPos::Left);
    }
}

/// The area inside the axes.
struct Plot<'a, 'b> {
    canvas: &'a Canvas<'b>,
    y: Scale,
    bottom: f64,
}

impl Plot<'_, '_> {
    fn height_of(&self, value: f64) -> f64 {
        self.bottom - self.y.place(value) * PLOT_HEIGHT
    }

    fn grid(&self) {
        for &tick in &self.y.ticks {
            let y = self.height_of(tick);
            self.canvas.line(&[(LEFT, y), (RIGHT, y)], GRID, 1.0);
            self.canvas.text(&short(tick), (LEFT - 8.0, y), TICK, HPos::Right);
        }
        self.canvas.line(&[(LEFT, self.bottom), (RIGHT, self.bottom)], AXIS, 1.0);
    }

    fn lines(&self, layers: &[Layer], is_log: bool) {
        let xs = Vec::from_iter(layers.iter().flat_map(|layer| &layer.points).map(|point| point.0));
        let scale = if is_log { Scale::log(&xs, true) } else { Scale::linear(&xs, false) };
        let across = |value: f64| LEFT + 10.0 + scale.place(value) * (RIGHT - LEFT - 20.0);
        for &tick in &scale.ticks {
            let x = across(tick);
            self.canvas.line(&[(x, self.bottom), (x, self.bottom + 5.0)], AXIS, 1.0);
            self.canvas.text(&short(tick), (x, self.bottom + 16.0), TICK, HPos::Center);
        }
        // Ours go on top of the paper's.
        let (papers, ours): (Vec<_>, Vec<_>) =
            layers.iter().partition(|it| it.origin == Origin::Paper);
        for layer in papers.into_iter().chain(ours) {
            let places = layer.points.iter().map(|&(x, y)| (across(x), self.height_of(y)));
            let places = Vec::from_iter(places);
            layer.line(self.canvas, &places);
            if places.len() <= MOST_MARKERS {
                places.iter().for_each(|&place| layer.marker(self.canvas, place));
            }
        }
    }

    fn bars(&self, layers: &[Layer], groups: &[String]) {
        let room = (RIGHT - LEFT) / groups.len().max(1) as f64;
        let members = |group: usize| {
            let points =
                layers.iter().flat_map(|layer| layer.points.iter().map(move |it| (layer, it)));
            Vec::from_iter(
                points.filter(|(_, it)| it.0 == group as f64).map(|(layer, it)| (layer, it.1)),
            )
        };
        let most = (0..groups.len()).map(|group| members(group).len()).max().unwrap_or(0);
        let step = (0.86 * room / most.max(1) as f64).min(64.0);
        let named_every = (30.0 / room).ceil() as usize;
        for (group, name) in groups.iter().enumerate() {
            let (middle, members) = (LEFT + (group as f64 + 0.5) * room, members(group));
            let lines = TICK.wrap(name, room * named_every as f64, 2);
            for (line, nth) in lines.iter().zip(0..).filter(|_| group % named_every == 0) {
                let y = self.bottom + 14.0 + 14.0 * f64::from(nth);
                self.canvas.text(line, (middle, y), TICK, HPos::Center);
            }
            for (nth, &(layer, value)) in members.iter().enumerate() {
                let x = middle + (nth as f64 - (members.len() - 1) as f64 / 2.0) * step;
                let (end, base, half) = (self.height_of(value), self.height_of(0.0), 0.45 * step);
                layer.bar(self.canvas, (x - half, end.min(base)), (x + half, end.max(base)));
                let (label, top) = (short(value), end.min(base));
                if VALUE.width("0.00") <= step + 2.0 {
                    self.canvas.text(&label, (x, top - 8.0), VALUE, HPos::Center);
                } else if step >= VALUE.size {
                    self.canvas.upright_text(
                        &label,
                        (x, top - 4.0 - VALUE.width(&label) / 2.0),
                        VALUE,
                    );
                }
            }
        }
    }
}

pub(super) fn draw(figure: &Figure) -> Svg {
    let (layers, title) = (layers(figure), TITLE.wrap(&figure.title, WIDTH - 2.0 * MARGIN, 2));
    let legend = 30.0 + LINE * title.len() as f64;
    let top = legend + layers.last().map_or(0.0, |layer| layer.legend.1) + 38.0;
    let bottom = top + PLOT_HEIGHT;
    let ys = layers.iter().flat_map(|layer| &layer.points).map(|point| point.1);
    let ys = Vec::from_iter(ys.filter(|&y| can_show(y, figure.y.log)));
    // Lines that keep far from zero would be squeezed together.
    let top_half = ys.iter().copied().fold(0.0, f64::max) / 2.0;
    let from_zero = figure.style != Style::Lines || ys.iter().any(|&y| y <= top_half);
    let y = if figure.y.log { Scale::log(&ys, false) } else { Scale::linear(&ys, from_zero) };
    render(WIDTH, bottom + 60.0, |canvas| {
        for (line, nth) in title.iter().zip(0..) {
            canvas.text(line, (MARGIN, 24.0 + LINE * f64::from(nth)), TITLE, HPos::Left);
        }
        layers.iter().for_each(|layer| layer.key(canvas, &figure.style, legend));
        let plot = Plot { canvas, y, bottom };
        plot.grid();
        match &figure.style {
            Style::Lines => plot.lines(&layers, figure.x.log),
            Style::Bars(groups) => plot.bars(&layers, groups),
        }
        canvas.text(&figure.x.label, ((LEFT + RIGHT) / 2.0, bottom + 44.0), LABEL, HPos::Center);
        canvas.upright_text(&figure.y.title(), (MARGIN + 2.0, top + PLOT_HEIGHT / 2.0), LABEL);
    })
}

impl Figure {
    /// The figure as an SVG picture, without its caption.
    pub fn svg(&self) -> String {
        draw(self).svg
    }
}
