//! `overlap`: the TCAM entries that rules take as they are, and if none may overlap.

use engine::Result;
use rules::{Field, Module, Policy, disjoint};
use serde::Serialize;

use crate::harness::Harness;
use crate::stand_ins::Named;
use crate::{Axis, Comparison, Figure, Origin, Report, parallel};

#[derive(Serialize)]
struct Row {
    name: String,
    overlapping: u64,
    non_overlapping: u64,
    /// The same two, where a range takes several entries.
    overlapping_ternary: u64,
    non_overlapping_ternary: u64,
    /// If not, the non-overlapping counts are lower bounds.
    complete: bool,
}

/// The module without the rules that take all that is left of an ingress's traffic. A table's default
/// does their work with no entry, and cutting them up would only flatter the overlapping rules.
fn without_defaults(module: &Module) -> Module {
    let is_context = |field| matches!(field, Field::DlType | Field::InSwitch | Field::InPort);
    let (ranking, mut rules) = (module.ranking(), module.rules.clone());
    let mut is_kept = vec![true; rules.len()];
    let mut below = Vec::new();
    for index in ranking.into_iter().rev().map(|index| index as usize) {
        let pattern = &module.rules[index].pattern;
        if pattern.fields().all(is_context) && !below.iter().any(|other| pattern.intersects(other))
        {
            is_kept[index] = false;
        } else {
            below.push(pattern.clone());
        }
    }
    let mut is_kept = is_kept.into_iter();
    rules.retain(|_| is_kept.next() == Some(true));
    Module::new(module.id, module.name.as_str(), rules)
}

fn count(name: &str, policy: &Policy, steps: usize) -> Row {
    let mut row = Row {
        name: name.into(),
        overlapping: 0,
        non_overlapping: 0,
        overlapping_ternary: 0,
        non_overlapping_ternary: 0,
        complete: true,
    };
    for module in policy.modules.iter().map(without_defaults) {
        row.overlapping += module.rules.len() as u64;
        let ternary = module.rules.iter().map(|rule| rule.pattern.ternary_entries());
        row.overlapping_ternary = ternary.fold(row.overlapping_ternary, u64::saturating_add);
        let share =
            (steps as f64 * module.rules.len() as f64 / policy.rule_count() as f64) as usize;
        row.complete &= disjoint::pieces(&module, share, |_, piece| {
            row.non_overlapping += 1;
            row.non_overlapping_ternary =
                row.non_overlapping_ternary.saturating_add(piece.ternary_entries());
        });
    }
    row
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let (rules, steps) =
        if harness.settings.quick { (400, 50_000_000) } else { (1600, 250_000_000) };
    let sets = Named::given_or_lists(harness.settings, rules)?;
    let rows = parallel::map(&sets, |set| count(&set.name, &set.policy, steps));
    let label =
        |row: &Row| format!("{}{}", row.name, if row.complete { "" } else { " (at least)" });
    for row in &rows {
        let both = [&[row.non_overlapping.max(1) as f64][..], &[row.overlapping.max(1) as f64]];
        report.add(
            Comparison::of(
                format!("non-overlapping, {}", label(row)),
                "overlapping",
                both,
                "entries",
            )
            .lower_is_better(),
        );
    }
    let bars = |value: fn(&Row) -> u64, factor: f64| {
        rows.iter()
            .zip(0..)
            .map(move |(row, at)| (f64::from(at), value(row).max(1) as f64 * factor))
    };
    let title = "TCAM entries with and without overlapping rules (Figure 11)";
    let figure = Figure::bars(
        title,
        &Vec::from_iter(rows.iter().map(label)),
        Axis::log("Entries").lower_is_better(),
    )
    .with("overlapping", Origin::Measured, bars(|row| row.overlapping, 1.0))
    .with("non-overlapping", Origin::Measured, bars(|row| row.non_overlapping, 1.0))
    .with("10 times, its low end", Origin::Paper, bars(|row| row.overlapping, 10.0))
    .with("100 times, its high end", Origin::Paper, bars(|row| row.overlapping, 100.0));
    report.figures.push(figure.caption(
        "Each rule is cut into the boxes in which it wins, and a final catch-all is left out. The paper's routers' \
         lists, which are private, grew by one or two orders of magnitude.",
    ));
    report.notes.push("the paper's lists took 10 to 100 times the entries without overlap".into());
    report.key("overlap", rows);
    Ok(())
}
