//! Remarks, in words.

use std::net::Ipv4Addr;

use elements::difane::{Citation, Pass, Remark};
use switch::RuleKind;

use super::Atlas;

fn switch_at(address: Ipv4Addr, atlas: &Atlas) -> String {
    if address == control::Endpoint::EVERYONE {
        return "every switch".into();
    }
    if address == control::Endpoint::ROUTED {
        return "the host that has its destination".into();
    }
    atlas.name_of(address).map_or(address.to_string(), String::from)
}

/// A rule's actions, with the names of the hosts and switches that they give by address.
fn with_names(actions: &str, atlas: &Atlas) -> String {
    let named = |action: &str| {
        let (word, place) =
            action.split_once(':').filter(|it| ["mirror", "via"].contains(&it.0))?;
        let name = match place.split_once(':') {
            Some((switch, port)) => {
                atlas.peer(atlas.name_of(switch.parse().ok()?), port.parse().ok()?)
            }
            None => atlas.name_of(place.parse().ok()?),
        };
        Some(format!("{word}:{}", name?))
    };
    Vec::from_iter(actions.split(',').map(|it| named(it).unwrap_or_else(|| it.into()))).join(",")
}

fn pass(pass: &Pass, atlas: &Atlas) -> Vec<String> {
    let name = pass.module_name.as_ref().map_or(String::new(), |name| format!(" ({name})"));
    let (to, action) = (pass.to.map(|to| switch_at(to, atlas)), with_names(&pass.action, atlas));
    let outcome = match (pass.kind, to) {
        (None, _) => "no rule, since no authority can be reached".into(),
        (Some(RuleKind::Partition), Some(to)) => {
            format!("cache miss; partition rule: redirect to {to}")
        }
        (Some(kind), to) => {
            let kind = if kind == RuleKind::Cache { "cache" } else { "authority" };
            match to {
                Some(to) if action.ends_with("forward") => format!("{kind} rule: {action} to {to}"),
                Some(to) => format!("{kind} rule: {action} of {to}"),
                None => format!("{kind} rule: {action}"),
            }
        }
    };
    let origin = match (&pass.rule, &pass.pattern, pass.counter) {
        (Some(Citation { line: 0, text, .. }), ..) => Some(format!("built in: {text}")),
        (Some(Citation { file, line, text }), ..) => Some(format!("{file}:{line}: {text}")),
        (None, Some(pattern), Some(_)) => Some(format!("matches {pattern}")),
        _ => None,
    };
    let head = format!("module {}{name}: {outcome}", pass.module);
    [head].into_iter().chain(origin.map(|origin| format!("  {origin}"))).collect()
}

/// The lines for a remark that was made on `switch`.
pub(super) fn describe(remark: &Remark, switch: Option<&str>, atlas: &Atlas) -> Vec<String> {
    let peer = |word: &str, port: u16| {
        atlas.peer(switch, port).map_or(String::new(), |peer| format!(", {word} {peer}"))
    };
    vec![match *remark {
        Remark::Pass(ref made) => return pass(made, atlas),
        Remark::Received { port, .. } => format!("in by port {port}{}", peer("from", port)),
        Remark::Transmitted { port } => format!("out by port {port}{}", peer("to", port)),
        Remark::FlowCache { hit: true } => "hit, which stands for these passes:".into(),
        Remark::FlowCache { hit: false } => "miss".into(),
        Remark::CacheRule { rule: Some(ref rule), ingress } => {
            format!("cache rule for {}: {rule}", switch_at(ingress, atlas))
        }
        Remark::CacheRule { rule: None, .. } => "tells the cache manager of the miss".into(),
        Remark::DynamicRule { ref rule, is_new } => {
            format!("dynamic rule{}: {rule}", if is_new { ", with new values" } else { "" })
        }
        Remark::TriggerShed => "the cache manager is behind, and is not told".into(),
        Remark::Tunnelled { to: Some(to) } => format!("into a tunnel to {}", switch_at(to, atlas)),
        Remark::Tunnelled { to: None } => "into a tunnel to the default peer".into(),
        Remark::Unwrapped { ingress, resumes } => {
            let resumes = resumes.map_or(String::new(), |it| format!(", to resume at module {it}"));
            format!("out of a tunnel from {}{resumes}", switch_at(ingress, atlas))
        }
    }]
}
