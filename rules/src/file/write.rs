//! Writers of rule files.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use rustc_hash::FxHashSet;

use super::value::Family;
use crate::{Action, Field, Module, ModuleId, Policy, Rule};

/// The policy in flow syntax, one meter or rule a line. An empty module is written as a rule that drops
/// everything, since a table that no line names does not exist. A rule with the priority and match of an
/// earlier one never wins, but as a flow it would replace that one, so it is written as a comment.
pub fn write_flows(policy: &Policy) -> String {
    let mut out = String::new();
    for meter in policy.meters() {
        let _ = writeln!(out, "{meter}");
    }
    for module in &policy.modules {
        let table = match (module.id, policy.modules.len()) {
            (ModuleId(0), 1) => String::new(),
            (id, _) => format!("table={id},"),
        };
        if module.rules.is_empty() {
            let _ = writeln!(out, "{table}priority=0,actions=drop");
        }
        let may_repeat = !module.rules.is_sorted_by(|a, b| a.priority > b.priority);
        let mut written = FxHashSet::default();
        for rule in &module.rules {
            let is_repeat = may_repeat && !written.insert((rule.priority, &rule.pattern));
            let comment = if is_repeat { "# never wins: " } else { "" };
            let _ = writeln!(out, "{comment}{table}{rule}");
        }
    }
    out
}

/// The module as ClassBench filters, winners first. The error is the first rule that the format
/// cannot hold, and the reason.
pub fn write_classbench(module: &Module) -> Result<String, (&Rule, String)> {
    let rules = module.ranking().into_iter().map(|index| &module.rules[index as usize]);
    rules.map(|rule| filter(rule).map_err(|reason| (rule, reason))).collect()
}

fn filter(rule: &Rule) -> Result<String, String> {
    let pattern = &rule.pattern;
    if rule.action != Action::Next {
        return Err(format!("it has no actions, such as `{}`", rule.action));
    }
    let family = [Family::V4, Family::V6]
        .into_iter()
        .find(|family| pattern.get(Field::DlType) == family.side().1)
        .ok_or("each filter is for IPv4 or for IPv6")?;
    let mut line = String::from("@");
    let columns = [family.source, family.destination, Field::TpSrc, Field::TpDst, Field::NwProto];
    if let Some(field) = pattern.fields().find(|f| *f != Field::DlType && !columns.contains(f)) {
        return Err(format!("it has no column for {field}"));
    }
    for field in columns {
        let side = pattern.get(field);
        let _ = match (field, side.prefix_len(field)) {
            (Field::NwSrc | Field::NwDst, Some(len)) => {
                write!(line, "{}/{len}\t", Ipv4Addr::from(side.low as u32))
            }
            (Field::Ipv6Src | Field::Ipv6Dst, Some(len)) => {
                write!(line, "{}/{len}\t", Ipv6Addr::from(side.low))
            }
            (Field::TpSrc | Field::TpDst, _) if side.is_range() => {
                write!(line, "{} : {}\t", side.low, side.high)
            }
            (Field::NwProto, _) if side.is_ternary() => {
                writeln!(line, "{:#04x}/{:#04X}", side.value, side.mask as u8)
            }
            _ => return Err(format!("its {field} column cannot hold this range or mask")),
        };
    }
    Ok(line)
}
