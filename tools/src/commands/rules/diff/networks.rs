//! `detent rules diff` of two network files.

use control::reach::{Access, HostChanges, NetworkDifference};
use engine::{Diagnostic, Result};
use rules::diff::{Change, Outcome};
use rules::space::{ether_type, protocol};
use rules::{ConnectionState, Field, Match};
use serde::Serialize;
use std::collections::BTreeMap;

use super::{Args, Row, line, summary, too_large};
use crate::commands::rules::{counted, reach};
use crate::output;

/// More boxes than this are counted, and not listed.
const FEW: usize = 20;

#[derive(Serialize)]
struct Report<'a> {
    equivalent: bool,
    lost: &'a [Access],
    gained: &'a [Access],
    changes: Vec<HostRow<'a>>,
    /// Whether `changes` lacks some hosts.
    truncated: bool,
    /// Always empty, since each `visit` is taken to change nothing.
    unsure: [(); 0],
    others: &'a [String],
}

#[derive(Serialize)]
struct HostRow<'a> {
    from: &'a [String],
    #[serde(flatten)]
    row: Row,
}

fn rows(hosts: &HostChanges) -> impl Iterator<Item = HostRow<'_>> {
    hosts.changes.iter().map(|change| {
        let mut row = Row::new(change);
        row.packets.witness = hosts.witness(change).map(|key| key.to_string());
        HostRow { from: &hosts.from, row }
    })
}

fn each_box(packets: &[HostChanges]) -> Vec<String> {
    let lines = |hosts: &HostChanges| {
        let boxes = hosts.changes.iter().map(|change| format!("  {}", line(change)));
        Vec::from_iter([format!("from {}:", hosts.from.join(", "))].into_iter().chain(boxes))
    };
    packets.iter().flat_map(lines).collect()
}

/// How unlike an IPv4 host's first packets those of a change are.
fn oddness(change: &Change) -> [bool; 4] {
    let side = |field| change.packets.get(field);
    [
        !side(Field::CtState).contains(ConnectionState::New.bits().into()),
        !side(Field::Frag).contains(0) || side(Field::NwSrc).high == 0,
        !side(Field::DlType).contains(ether_type::IPV4.into()),
        !side(Field::NwProto).contains(protocol::TCP.into()),
    ]
}

/// An outcome, but not the host that it forwards to.
fn kind(outcome: &Outcome) -> String {
    let text = outcome.to_string();
    match outcome.end() {
        Outcome::Forward(to) => text.trim_end_matches(&format!(":{to}")).into(),
        _ => text,
    }
}

/// A line for each way in which outcomes change, so that a new limit or log is not lost among the boxes.
fn each_kind(packets: &[HostChanges]) -> Vec<String> {
    let mut kinds = BTreeMap::<_, (&str, &Change, usize)>::new();
    for HostChanges { from, changes, .. } in packets {
        for change in changes {
            let outcomes = format!("{} -> {}", kind(&change.before), kind(&change.after));
            let (host, example, count) = kinds.entry(outcomes).or_insert((&from[0], change, 0));
            *count += 1;
            if oddness(change) < oddness(example) {
                (*host, *example) = (&from[0], change);
            }
        }
    }
    let line = |(outcomes, (host, example, count)): (String, (&str, &Change, usize))| {
        let boxes = counted(count, "box", "boxes");
        format!("{outcomes}: {boxes}, such as {} from {host}", example.packets)
    };
    kinds.into_iter().map(line).collect()
}

pub fn compare(args: &Args, within: &Match) -> Result<()> {
    if args.input.has_options() || args.new_list.is_some() {
        return Err(Diagnostic::new("a network file says itself how its rule files are read")
            .help("leave out all options but `--within`, `--limit`, `--all` and `--json`"));
    } else if within.constrains(Field::InSwitch) || within.constrains(Field::InPort) {
        return Err(Diagnostic::new(
            "two networks may number their switches and ports differently",
        )
        .help("leave those out of `--within`: each change is listed under its hosts' names"));
    }
    let (old, new) = (reach::read(&args.input.path)?, reach::read(&args.new)?);
    new.0.warnings.iter().for_each(output::diagnose);
    reach::warn_of_visits(&[&old.0, &new.0]);
    let networks = [(&old.0, &old.1), (&new.0, &new.1)];
    let NetworkDifference { lost, gained, packets, is_cut_short, others } =
        &NetworkDifference::between(networks, within, args.limit).map_err(too_large)?;
    if args.input.json {
        let (equivalent, changes) = (
            packets.is_empty() && others.is_empty() && !is_cut_short,
            packets.iter().flat_map(rows).collect(),
        );
        return output::print_json(&Report {
            equivalent,
            lost,
            gained,
            changes,
            truncated: *is_cut_short,
            unsure: [],
            others,
        });
    }
    let mut lines = others.clone();
    lines.extend(lost.iter().map(|it| format!("lost: {it}")));
    lines.extend(gained.iter().map(|it| format!("gained: {it}")));
    let count = packets.iter().map(|it| it.changes.len()).sum();
    let is_listed = args.all || count <= FEW;
    lines.extend(if is_listed { each_box(packets) } else { each_kind(packets) });
    lines.push(match count {
        _ if *is_cut_short => {
            format!("more packets change fate than {} boxes hold: narrow `--within`, or raise `--limit`", args.limit)
        }
        0 if !others.is_empty() => "the policy treats all other hosts' packets as before".into(),
        _ if is_listed => summary(count, 0),
        _ => format!("{}, which `--all` lists", summary(count, 0)),
    });
    output::print(lines.join("\n") + "\n")
}
