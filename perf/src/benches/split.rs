//! `split`: how many more entries rules take once they are partitioned.

use engine::Result;
use rules::partition::into_parts;
use serde::Serialize;

use crate::harness::Harness;
use crate::stand_ins::{IP, Named};
use crate::{Axis, Comparison, Figure, Origin, Report, parallel};

const PARTS: [usize; 7] = [1, 2, 5, 10, 20, 50, 100];
/// The rules of the paper's one router, and their growth in ten parts.
const ROUTER: (usize, f64) = (1600, 1.10);
/// The growth of the paper's IP network in 100 parts.
const NETWORK: f64 = 1.0001;

#[derive(Serialize)]
struct Row {
    name: String,
    rules: usize,
    parts: usize,
    entries: usize,
    /// The entries of the fullest part.
    largest: usize,
    growth: f64,
}

fn row(set: &Named, parts: usize) -> Row {
    let (partition, rules) = (into_parts(&set.policy, parts), set.policy.rule_count());
    let (entries, largest) = (partition.total(), partition.largest());
    Row {
        name: set.name.clone(),
        rules,
        parts,
        entries,
        largest,
        growth: entries as f64 / rules as f64,
    }
}

fn compare(row: &Row, paper: f64) -> Comparison {
    let work = format!("entries in {} parts, {}", row.parts, row.name);
    Comparison::of(work, "the paper", [&[100.0 * row.growth], &[100.0 * paper]], "% of the rules")
        .lower_is_better()
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let title = "Growth in TCAM entries, by number of parts (Figure 13)";
    let mut figure = Figure::new(
        title,
        Axis::log("Parts"),
        Axis::linear("Entries for each rule").lower_is_better(),
    );
    let mut rows = Vec::new();
    for set in Named::given_or_lists(settings, ROUTER.0)? {
        let own = parallel::map(&PARTS, |&parts| row(&set, parts));
        own.iter().filter(|row| row.parts == 10).for_each(|row| report.add(compare(row, ROUTER.1)));
        figure = figure.with(
            set.name,
            Origin::Measured,
            own.iter().map(|row| (row.parts as f64, row.growth)),
        );
        rows.extend(own);
    }
    report.figures.push(figure.with("one router, 1600 rules", Origin::Paper, [(10.0, ROUTER.1)]).caption(
        "A rule that spans a cut is held on both sides, unless the cut leaves it unreachable. The paper's router's \
         list is private; unless rules are given, generated lists of its length stand in.",
    ));
    if settings.rules.is_empty() && !settings.glance {
        // Each part then holds as many switches' lists as in the paper.
        let scale = if settings.quick { 50 } else { 5 };
        let whole = row(&IP.rules(scale, settings.seed), 100 / scale);
        report.notes.push(format!(
            "{} grows by {:.4}% in {} parts; the paper's whole IP network by {:.2}% in 100",
            whole.name,
            100.0 * (whole.growth - 1.0),
            whole.parts,
            100.0 * (NETWORK - 1.0)
        ));
        rows.push(whole);
    }
    report.key("split", rows);
    Ok(())
}
