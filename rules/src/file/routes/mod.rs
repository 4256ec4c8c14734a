//! Route tables: Cisco's `show ip cef`, Linux's `ip route`, and plain `PREFIX NEXT-HOP` lines.
//!
//! The priority is the prefix length, so the longest prefix wins.

use std::net::IpAddr;

use text::{Diagnostic, Source};

use super::value::{self, Family};
use super::{List, content_lines};
use crate::{Action, Match, Priority, Rule, Target};

/// What Linux writes before the prefix of a route that discards.
const DISCARDING: [&str; 3] = ["blackhole", "unreachable", "prohibit"];

fn is_address(word: &str) -> bool {
    word.parse::<IpAddr>().is_ok()
}

fn is_one_of(word: &str, words: &[&str]) -> bool {
    words.iter().any(|known| known.eq_ignore_ascii_case(word))
}

fn is_heading(line: &str) -> bool {
    let words = Vec::from_iter(line.split_whitespace().take(2));
    matches!(words[..], [a, b] if is_one_of(a, &["prefix"]) && is_one_of(b, &["next", "nexthop"]))
}

/// Whether the line is a route, or the heading of a table of them.
pub fn recognises(line: &str) -> bool {
    let mut words = line.split_whitespace().skip_while(|word| is_one_of(word, &DISCARDING));
    let first = words.next().unwrap_or_default();
    is_heading(line)
        || first.split_once('/').is_some_and(|(address, _)| is_address(address))
        || ((is_one_of(first, &["default"]) || is_address(first))
            && words.next().is_some_and(|word| is_one_of(word, &["via", "dev"])))
}

pub fn read(source: &Source, warnings: &mut Vec<Diagnostic>) -> Result<List, Diagnostic> {
    let mut list = List::whole(source);
    // For each route: its metric, since Linux lists one prefix several times.
    let mut metrics = Vec::new();
    let mut further_hops = Vec::new();
    let mut lines = content_lines(source).peekable();
    // `default` does not say which version of IP it is for; the other routes do.
    let mut prefixes = content_lines(source).filter_map(|(_, line)| line.split_once('/'));
    let usual = prefixes.next().map_or(Family::V4, |(before, _)| Family::of(before));
    let mut tabular = false;
    while let Some((number, line)) = lines.next() {
        let is_prompt = source.line_span(number).text().contains("#sh");
        if is_heading(line) || (is_prompt && !line.contains(' ')) {
            tabular = true;
            continue;
        }
        let mut words = Vec::from_iter(line.split_whitespace());
        let continues = |line: &str| match line.split_whitespace().next() {
            Some(first) => is_one_of(first, &["nexthop"]) || (tabular && is_address(first)),
            None => false,
        };
        while let Some((_, more)) = lines.next_if(|(_, next)| continues(next)) {
            if action(&words[1..]).is_some() {
                further_hops.push(more);
            } else {
                words.extend(more.split_whitespace());
            }
        }
        let rule = route(&words, usual).map_err(|error| error.at(source.span_of(line)))?;
        metrics.push(after(&words, "metric").and_then(|word| word.parse().ok()).unwrap_or(0u32));
        list.push(Rule { line: number as u32, ..rule }, metrics.len());
    }
    if metrics.iter().any(|&metric| metric != 0) {
        prefer_low_metrics(&mut list.module.rules, &metrics);
    }
    if let Some(first) = further_hops.first() {
        let message = "of a route's several next hops, only the first is used";
        let note = format!("next hops left unused in this table: {}", further_hops.len());
        warnings.push(Diagnostic::warning(message).at(source.span_of(first)).note(note));
    }
    Ok(list)
}

fn prefer_low_metrics(rules: &mut [Rule], metrics: &[u32]) {
    let mut distinct = metrics.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    for (rule, metric) in rules.iter_mut().zip(metrics) {
        let worse = distinct.len() - distinct.partition_point(|other| other <= metric);
        rule.priority = Priority(rule.priority.0 * distinct.len() as u32 + worse as u32);
    }
}

fn after<'a>(words: &[&'a str], keyword: &str) -> Option<&'a str> {
    words.windows(2).find(|pair| is_one_of(pair[0], &[keyword])).map(|pair| pair[1])
}

fn route(words: &[&str], usual: Family) -> Result<Rule, Diagnostic> {
    let (prefix, rest, action) = match words {
        [kind, prefix, rest @ ..] if is_one_of(kind, &DISCARDING) => {
            (*prefix, rest, Some(Action::Drop))
        }
        _ => (words[0], &words[1..], action(&words[1..])),
    };
    if let Some(word) = rest.iter().find(|word| is_one_of(word, &["from", "tos", "table", "encap"]))
    {
        return Err(Diagnostic::new(format!("routes with `{word}` are not supported"))
            .help("write this route as a flow"));
    }
    let (family, prefix) = match is_one_of(prefix, &["default"]) {
        true => (after(rest, "via").map_or(usual, Family::of), "*"),
        false => (Family::of(prefix), prefix),
    };
    let shape = "a route reads `192.0.2.0/24 NEXT-HOP`";
    let side = value::side(family.destination, prefix).map_err(|error| error.note(shape))?;
    let len = side.prefix_len(family.destination);
    let len = len.ok_or_else(|| Diagnostic::new(format!("`{prefix}` is no prefix")).help(shape))?;
    let action = action.ok_or_else(|| Diagnostic::new("the route has no next hop").help(shape))?;
    let pattern = Match::from_iter([family.side(), (family.destination, side)]);
    Ok(Rule::new(pattern, Priority(len), action))
}

/// What the words after a prefix say to do, if they say.
fn action(words: &[&str]) -> Option<Action> {
    let hop = match words {
        _ if words.iter().any(|word| is_one_of(word, &["drop", "null0"])) => {
            return Some(Action::Drop);
        }
        [no, route, ..] if is_one_of(no, &["no"]) && is_one_of(route, &["route"]) => {
            return Some(Action::Drop);
        }
        [kind, interface, ..] if is_one_of(kind, &["attached"]) => interface,
        [] => return None,
        [first, ..] => match after(words, "via").or_else(|| after(words, "dev")) {
            Some(hop) => hop,
            None if is_one_of(first, &["via", "dev", "proto", "metric", "attached"]) => {
                return None;
            }
            None => first,
        },
    };
    // A mistyped address must not pass for a name, and a name must be fit to write in a flow.
    let is_name = hop.contains(char::is_alphabetic)
        && !hop.starts_with(|c: char| c.is_ascii_digit())
        && hop.chars().all(|c| c.is_alphanumeric() || "-_./:@%+".contains(c));
    if !is_name && !is_address(hop) {
        return None;
    }
    Some(Action::Forward(hop.parse().map_or_else(|_| Target::Name(hop.into()), Target::Address)))
}
