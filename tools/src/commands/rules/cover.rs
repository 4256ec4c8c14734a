//! `detent rules cover`.

use engine::{Diagnostic, Result};
use rules::cover::{Covers, Shape};
use rules::{Action, Fate, RuleId};
use serde::Serialize;

use super::boxes::Described;
use super::input::{Input, match_argument, packet_argument};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The packet, as in `tcp,nw_src=10.0.0.1,tp_dst=80`. Fields left out are zero.
    packet: String,
    /// Allow only prefixes, as a hardware TCAM would.
    #[arg(long)]
    prefixes: bool,
    /// Stay inside this box, as an authority switch stays inside its range.
    #[arg(long, value_name = "MATCH", default_value = "any")]
    within: String,
}

#[derive(Serialize)]
struct Report {
    covers: Vec<Cover>,
    /// The table before which a rewrite takes the packet out of `--within`.
    leaves_at: Option<u8>,
}

#[derive(Serialize)]
struct Cover {
    table: u8,
    /// The winner's position, or 0.
    rule: u32,
    action: String,
    /// The packet, as this table sees it.
    packet: String,
    #[serde(flatten)]
    area: Described,
}

pub fn execute(args: &Args) -> Result<()> {
    let packet = packet_argument(&args.packet)?;
    let range = match_argument("--within", &args.within)?;
    let (policy, positions) = args.input.policy()?;
    let key = packet.usual_key();
    let shape = if args.prefixes { Shape::Prefixes } else { Shape::Ranges };

    let mut passes = Vec::new();
    let end = policy.follow(&key, |id, key| passes.push((id.module, Some(id), *key)));
    if let (Fate::NoMatch(module), key) = end {
        passes.push((module, None::<RuleId>, key));
    }
    let (mut covers, mut text, mut leaves_at) = (Vec::new(), String::new(), None);
    for (table, winner, key) in passes {
        if !covers.is_empty() && !range.matches(&key) {
            text += &format!("# at table {table} the packet is {key}, in another range\n");
            leaves_at = Some(table.0);
            break;
        }
        let rules = policy.module(table).into_iter().flat_map(|module| &module.rules);
        let area =
            Covers::new(rules, &range, shape).cover(&key, winner.map(|id| id.index as usize));
        let area = area.ok_or_else(|| {
            Diagnostic::new(format!("the packet is not within `{range}`"))
                .help("change the packet, or widen `--within`")
        })?;
        let rule = winner.map_or(0, |id| positions.of(id));
        let action = winner.and_then(|id| policy.rule(id)).map_or(&Action::Drop, |r| &r.action);
        let origin = if rule == 0 { "no rule matches".into() } else { format!("rule {rule}") };
        text += &format!("table={table},{area},actions={action}  # {origin}\n");
        let (action, area) = (action.to_string(), Described::new(&area));
        covers.push(Cover { table: table.0, rule, action, packet: key.to_string(), area });
    }
    if args.input.json {
        output::print_json(&Report { covers, leaves_at })
    } else {
        output::print(text)
    }
}
