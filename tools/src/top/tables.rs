//! Rates as tables of text, for a screen or a file.

use std::fmt::Write;

use super::Rates;

pub struct Table {
    pub title: &'static str,
    /// Those that start with a space are aligned to the right.
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn widths(&self) -> Vec<usize> {
        let width = |(at, column): (usize, &&str)| {
            self.rows
                .iter()
                .map(|row| row[at].chars().count())
                .fold(column.trim().len(), usize::max)
        };
        self.columns.iter().enumerate().map(width).collect()
    }

    pub fn is_numeric(&self, column: usize) -> bool {
        self.columns[column].starts_with(' ')
    }
}

/// Three figures, and a prefix.
fn short(number: f64) -> String {
    let prefixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, prefix) =
        prefixes.into_iter().find(|it| number >= it.0 * 0.9995).unwrap_or((1.0, ""));
    match number / unit {
        0.0 => "0".into(),
        scaled @ ..9.995 => format!("{scaled:.2}{prefix}"),
        scaled @ ..99.95 => format!("{scaled:.1}{prefix}"),
        scaled => format!("{scaled:.0}{prefix}"),
    }
}

fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share))
}

/// A bar for each class of batch size.
fn histogram(counts: &[u64]) -> String {
    const BARS: [char; 9] = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let most = counts.iter().copied().max().unwrap_or(0);
    counts
        .iter()
        .filter(|_| most > 0)
        .map(|count| BARS[(count * 8).div_ceil(most) as usize])
        .collect()
}

pub fn headline(rates: &Rates) -> String {
    let [entered, left, dropped] =
        [rates.in_per_second, rates.out_per_second, rates.dropped_per_second].map(short);
    let Rates { held, mbufs, workers, .. } = rates;
    format!(
        "in {entered}/s   out {left}/s   dropped {dropped}/s   held {held}   mbufs {mbufs}   workers {workers}"
    )
}

pub fn elements(rates: &Rates) -> Table {
    let rows = rates.elements.iter().map(|it| {
        vec![
            it.name.clone(),
            it.class.clone(),
            short(it.in_per_second),
            short(it.out_per_second),
            short(it.dropped_per_second),
            it.cycles_per_packet.map_or("-".into(), short),
            percent(Some(it.cpu)),
            it.mean_batch.map_or("-".into(), |size| format!("{size:.1}")),
            histogram(&it.batches),
            it.held.to_string(),
        ]
    });
    let columns = &[
        "ELEMENT", "CLASS", " IN/S", " OUT/S", " DROP/S", " CYC/PKT", " CPU", " BATCH", " 1..256",
        " HELD",
    ];
    Table { title: "Elements", columns, rows: rows.collect() }
}

pub fn edges(rates: &Rates) -> Table {
    let rows = rates.edges.iter();
    let rows = rows
        .map(|it| vec![it.edge.clone(), short(it.packets_per_second), short(it.bits_per_second)]);
    Table {
        title: "Connections",
        columns: &["CONNECTION", " PACKETS/S", " BITS/S"],
        rows: rows.collect(),
    }
}

pub fn drops(rates: &Rates) -> Table {
    let rows = rates.drops.iter();
    let rows = rows.map(|it| {
        vec![it.element.clone(), it.reason.clone(), short(it.per_second), it.total.to_string()]
    });
    Table {
        title: "Drops",
        columns: &["DROPPED BY", "REASON", " DROP/S", " TOTAL"],
        rows: rows.collect(),
    }
}

/// Only those that have lost something.
pub fn ports(rates: &Rates) -> Table {
    let rows = rates.ports.iter().filter_map(|it| {
        let counts = [it.missed, it.receive_errors, it.allocation_failures, it.transmit_errors];
        let name = it.interface.as_ref().unwrap_or(&it.name).clone();
        (counts != [0; 4])
            .then(|| [name].into_iter().chain(counts.map(|it| it.to_string())).collect())
    });
    let columns = &["PORT", " MISSED", " RX ERRORS", " NO MBUF", " TX ERRORS"];
    Table { title: "Lost at ports", columns, rows: rows.collect() }
}

pub fn caches(rates: &Rates) -> Table {
    let rows = rates.caches.iter().map(|it| {
        vec![
            it.totals.element.clone(),
            percent(it.hit_ratio),
            percent(it.total_hit_ratio),
            short(it.redirected_per_second),
            format!("{}/{}", it.totals.rules, it.totals.capacity),
            short(it.installed_per_second),
            percent(it.flow_hit_ratio),
        ]
    });
    let columns =
        &["TCAM", " HIT RATIO", " EVER", " REDIRECT/S", " RULES", " INSTALL/S", " FLOW CACHE"];
    Table { title: "Caches", columns, rows: rows.collect() }
}

pub fn text(rates: &Rates) -> String {
    let mut text = headline(rates) + "\n";
    for table in [elements, edges, drops, ports, caches]
        .map(|table| table(rates))
        .iter()
        .filter(|it| !it.rows.is_empty())
    {
        let (widths, heading) =
            (table.widths(), table.columns.iter().map(|it| it.trim().into()).collect());
        let _ = writeln!(text, "\n{}", table.title);
        for row in [&heading].into_iter().chain(&table.rows) {
            let cells = row.iter().zip(&widths).enumerate().map(|(at, (cell, &width))| {
                if table.is_numeric(at) {
                    format!("{cell:>width$}")
                } else {
                    format!("{cell:width$}")
                }
            });
            let _ = writeln!(text, "{}", Vec::from_iter(cells).join("  ").trim_end());
        }
    }
    text
}
