//! Results, figures and latencies as rows of text, for the terminal and the page.

use std::fmt;

use hdrhistogram::Histogram;

use crate::latencies::{PERCENTILES, percentile};
use crate::plot::printable;
use crate::report::figure;
use crate::{Comparison, Figure, Style};

/// A figure with more values of x than this is shown by a few points of each series.
const MOST_ROWS: usize = 24;
const SAMPLES: usize = 7;

/// A number to three digits, or four if it is whole and under 10,000, such as `0.004` or `1.25M`.
pub(crate) fn short(value: f64) -> String {
    if !value.is_finite() {
        return "-".into();
    }
    if value.fract() == 0.0 && value.abs() < 1e4 {
        return (value + 0.0).to_string();
    }
    let scientific = format!("{value:.2e}");
    let rounded: f64 = scientific.parse().unwrap_or(value);
    match rounded.abs() {
        ..1e-5 | 1e12.. => format!("{rounded:e}"),
        1e9.. => format!("{}G", rounded / 1e9),
        1e6.. => format!("{}M", rounded / 1e6),
        1e4.. => format!("{}K", rounded / 1e3),
        _ => rounded.to_string(),
    }
}

/// A heading, then rows. The first column names the row.
pub(crate) struct Table(pub Vec<Vec<String>>);

impl Table {
    pub fn of_results(results: &[Comparison]) -> Self {
        let heading = ["Work", "Against", "Ratio", "Better", "Quartiles", "Values"];
        let rows = results.iter().map(|result| {
            let [ours, theirs] = result.values.map(figure);
            if result.is_against_constant {
                let value = format!("{ours} {}", result.unit);
                let row = [&result.work, "-", "-", result.better.word(), "-", &value];
                return row.map(String::from).to_vec();
            }
            vec![
                result.work.clone(),
                result.against.clone(),
                figure(result.ratio),
                result.better.word().into(),
                result.quartiles().map_or("-".into(), |both| both.map(figure).join("-")),
                format!("{ours} / {theirs} {}", result.unit),
            ]
        });
        Self([heading.map(String::from).to_vec()].into_iter().chain(rows).collect())
    }

    pub fn of_figure(figure: &Figure) -> Self {
        let points = figure.series.iter().flat_map(|series| &series.points);
        let mut xs = Vec::from_iter(points.map(|point| point.0));
        xs.sort_by(f64::total_cmp);
        xs.dedup();
        if figure.style == Style::Lines && xs.len() > MOST_ROWS {
            return Self::of_samples(figure);
        }
        let labels = figure.series.iter().map(|series| series.label());
        let row = |&x: &f64| {
            let cells = figure.series.iter().map(|series| {
                let ys = series.points.iter().filter(|point| point.0 == x).map(|it| short(it.1));
                Vec::from_iter(ys).join(", ")
            });
            let name = figure.group(x).map_or_else(|| short(x), String::from);
            [name].into_iter().chain(cells).collect()
        };
        let heading = [figure.x.label.clone()].into_iter().chain(labels).collect();
        Self([heading].into_iter().chain(xs.iter().map(row)).collect())
    }

    /// A row for each series, of points that are evenly spread over its list.
    fn of_samples(figure: &Figure) -> Self {
        let rows = figure.series.iter().map(|series| {
            let (last, count) =
                (series.points.len().saturating_sub(1), series.points.len().min(SAMPLES));
            let points = (0..count).map(|nth| series.points[nth * last / (count - 1).max(1)]);
            let cells = points.map(|(x, y)| format!("{} at {}", short(y), short(x)));
            [series.label()].into_iter().chain(cells).collect()
        });
        Self([vec![format!("by {}", figure.x.label)]].into_iter().chain(rows).collect())
    }

    pub fn of_latencies(latencies: &[(String, Histogram<u64>)]) -> Self {
        let heading = [
            "Latency (µs), lower is better",
            "Packets",
            "p50",
            "p90",
            "p99",
            "p99.9",
            "p99.99",
            "Max",
        ];
        let rows = latencies.iter().map(|(name, histogram)| {
            let count = histogram.len();
            let values = PERCENTILES.map(|(_, one_in)| percentile(histogram, one_in));
            let values =
                values.into_iter().chain([(count > 0).then(|| histogram.max() as f64 / 1e3)]);
            let values = values.map(|value| value.map_or("-".into(), short));
            [name.clone(), count.to_string()].into_iter().chain(values).collect()
        });
        Self([heading.map(String::from).to_vec()].into_iter().chain(rows).collect())
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let cells = self.0.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let columns = self.0.iter().map(Vec::len).max().unwrap_or(0);
        let widths = Vec::from_iter((0..columns).map(width));
        for row in &self.0 {
            let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
                let padding = " ".repeat(width - cell.chars().count());
                if column == 0 { format!("{cell}{padding}") } else { format!("  {padding}{cell}") }
            };
            let line: String = row.iter().zip(&widths).enumerate().map(cell).collect();
            writeln!(f, "{}", printable(line.trim_end()))?;
        }
        Ok(())
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", printable(&format!("{}: {}", self.title, self.y.title())))?;
        Table::of_figure(self).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Axis, Origin};

    #[test]
    fn numbers_are_short() {
        let values =
            [0.0, -0.0, 0.1 + 0.2, 0.00412, 1518.0, 1234.5, 999_600.0, 3.07e6, 1e-7, f64::NAN];
        assert_eq!(
            values.map(short),
            ["0", "0", "0.3", "0.00412", "1518", "1230", "1M", "3.07M", "1e-7", "-"]
        );
    }

    #[test]
    fn series_share_rows_and_say_where_they_come_from() {
        let figure = Figure::new("Misses", Axis::log("entries"), Axis::log("%"))
            .with("wildcard", Origin::Measured, [(10.0, 2.5), (100.0, 0.25)])
            .with("wildcard", Origin::Paper, [(100.0, 0.1)]);
        let expected = "Misses: %\n\
                        entries  wildcard  wildcard (paper)\n\
                        10            2.5\n\
                        100          0.25               0.1\n";
        assert_eq!(figure.to_string(), expected);
    }
}
