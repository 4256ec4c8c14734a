//! `detent rules diff`.

mod networks;

use std::path::PathBuf;

use engine::{Diagnostic, Result};
use rules::diff::{Change, Comparison, TooLarge, witness};
use rules::file::Format;
use rules::{Field, Match};
use serde::Serialize;
use text::Source;

use super::boxes::Described;
use super::counted;
use super::input::{Input, match_argument};
use crate::commands::trace::is_network;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The rules after the change, in any format; or a network file, if RULES is one.
    new: PathBuf,
    /// The list to use from NEW, if it is not the one that `--list` names.
    #[arg(long, value_name = "NAME")]
    new_list: Option<String>,
    /// Compare only these packets, as in `tcp,nw_dst=10.0.0.0/8`.
    #[arg(long, value_name = "MATCH", default_value = "any")]
    within: String,
    /// Give up if the difference takes more boxes than this.
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    limit: usize,
    /// For networks, list every box, however many there are.
    #[arg(long)]
    all: bool,
}

#[derive(Serialize)]
struct Report {
    equivalent: bool,
    changes: Vec<Row>,
    /// The packets whose outcome changes only if a branch rewrites them.
    unsure: Vec<Packets>,
}

#[derive(Serialize)]
struct Row {
    before: String,
    after: String,
    #[serde(flatten)]
    packets: Packets,
    inner_tags: Vec<String>,
}

#[derive(Serialize)]
struct Packets {
    #[serde(flatten)]
    area: Described,
    /// One of them, unless no packet can have such a key.
    witness: Option<String>,
}

impl Packets {
    fn new(area: &Match) -> Packets {
        Packets { area: Described::new(area), witness: witness(area).map(|key| key.to_string()) }
    }
}

impl Row {
    fn new(change: &Change) -> Row {
        Row {
            before: change.before.to_string(),
            after: change.after.to_string(),
            packets: Packets::new(&change.packets),
            inner_tags: change.inner_tags.iter().map(Match::to_string).collect(),
        }
    }
}

fn line(change: &Change) -> String {
    let tags = String::from_iter(change.inner_tags.iter().map(|tag| format!(" over {tag}")));
    format!("{}{tags}: {} -> {}", change.packets, change.before, change.after)
}

fn text(changes: &[Change], unsure: &[Match]) -> String {
    let mut lines = Vec::from_iter(changes.iter().map(line));
    lines.extend(unsure.iter().map(|it| format!("{it}: may differ, if a visit rewrites them")));
    lines.push(summary(changes.len(), unsure.len()));
    lines.join("\n") + "\n"
}

fn summary(changes: usize, unsure: usize) -> String {
    let boxes = |count| counted(count, "box", "boxes");
    match (changes, unsure) {
        (0, 0) => "no packet's fate changes".into(),
        (0, unsure) => format!("packets may change fate in {}", boxes(unsure)),
        (count, 0) => format!("packets change fate in {}", boxes(count)),
        (count, unsure) => format!("packets change fate in {}, and may in {unsure}", boxes(count)),
    }
}

fn too_large(error: TooLarge) -> Diagnostic {
    let report = Diagnostic::new(error.to_string()).help("compare fewer packets with `--within`");
    match error {
        TooLarge::Boxes { example: Some(change), .. } => {
            report.note(format!("one of them is {}", line(&change))).help("or raise `--limit`")
        }
        _ => report,
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let within = match_argument("--within", &args.within)?;
    let (first, second) = (Source::read(&args.input.path)?, Source::read(&args.new)?);
    match [is_network(&args.input.path, &first), is_network(&args.new, &second)] {
        [true, true] => return networks::compare(args, &within),
        [false, false] => {}
        [is_first, _] => {
            let message =
                format!("{} is not a network file", if is_first { &second } else { &first }.name());
            return Err(
                Diagnostic::new(message).help("compare two network files, or two rule files")
            );
        }
    }
    let (mut old, mut file) = (args.input.parse(&first)?, args.input.parse(&second)?);
    old.tell_next_hops_apart(&mut file)?;
    let are_chains = [old.format(), file.format()] == [Format::Iptables; 2];
    let (old, _) = old.select(args.input.list.as_deref())?;
    // So that a list can be compared with its own conversion, which has no other list.
    let shared = args.input.list.as_deref().filter(|_| file.list_names().count() > 1);
    let (new, _) = file.select(args.new_list.as_deref().or(shared))?;

    // A table taken out of its file, or a file that only reads metadata or only writes it, is part of
    // a longer policy.
    let is_part = args.input.list.is_some() || args.new_list.is_some();
    if let ([before], [after], true) = (&old.modules[..], &new.modules[..], are_chains && !is_part)
        && before.name != after.name
    {
        let message = format!("one file uses `{}`, and the other `{}`", before.name, after.name);
        return Err(Diagnostic::new(message)
            .help("name the chain with `--list`, and the other with `--new-list`"));
    }
    let rules = || [&old, &new].into_iter().flat_map(|it| &it.modules).flat_map(|it| &it.rules);
    let reads = rules().any(|rule| rule.pattern.constrains(Field::Metadata));
    let writes = [&old, &new].iter().any(|it| it.rewritten_fields().contains(Field::Metadata));
    let comparison = Comparison {
        within,
        limit: args.limit,
        any_metadata: is_part || !writes,
        keeps_metadata: is_part || !reads,
        branches_rewrite: false,
    };
    let changes = comparison.changes(&old, &new).map_err(too_large)?;
    let unsure = comparison.doubts(&old, &new, &changes);
    if !args.input.json {
        return output::print(text(&changes, &unsure));
    }
    let rows = changes.iter().map(Row::new);
    output::print_json(&Report {
        equivalent: changes.is_empty() && unsure.is_empty(),
        changes: rows.collect(),
        unsure: unsure.iter().map(Packets::new).collect(),
    })
}
