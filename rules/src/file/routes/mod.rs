//! Route tables: Cisco's `show ip cef`, Linux's `ip route`, and plain `PREFIX NEXT-HOP` lines.
//!
//! `line` reads one route. This file gathers them into tables, in which the longest prefix wins.
//! `table` gives one to a router.

mod line;
mod table;

use std::net::IpAddr;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::value::Family;
use super::{List, content_of, prompt};
use crate::{Action, ModuleId, Priority, Rule, Target};
pub use line::Fate;
use line::{Hop, Rank, Route, is_address};
pub use table::{NextHop, TableRoute, read_route_table};

type Result<T> = std::result::Result<T, Diagnostic>;

const MAIN: &str = "main";
/// Linux looks here before any other table.
const LOCAL: &str = "local";

/// A file's routes, each with the number of its first line.
type Routes<'a> = Vec<(usize, Route<'a>)>;

/// Where the heading of Cisco's table begins in a line. Joined files have it behind a route.
fn heading(line: &str) -> Option<usize> {
    let start = line.find("Prefix").unwrap_or(0);
    let mut words = line[start..].split_whitespace();
    let mut next_is = |known: &[&str]| {
        words.next().is_some_and(|word| known.iter().any(|it| it.eq_ignore_ascii_case(word)))
    };
    (next_is(&["prefix"]) && next_is(&["next", "nexthop"])).then_some(start)
}

/// Whether the line is a route, or the heading of a table of them.
pub fn recognises(line: &str) -> bool {
    heading(line) == Some(0) || line::is_route(line)
}

fn parse(source: &Source) -> Result<Routes<'_>> {
    let (mut routes, mut is_tabular) = (Routes::new(), false);
    // The machine that the prompts name, and the table that the last one asked for.
    let (mut machine, mut table) = (None, None);
    for (number, whole) in source.lines() {
        let (content, is_indented) = (content_of(whole), whole.starts_with([' ', '\t']));
        let locate = |error: Diagnostic| error.at(source.span_of(content));
        if let Some((name, command)) = prompt(whole) {
            if *machine.get_or_insert(name) != name && !command.is_empty() && !routes.is_empty() {
                let error = Diagnostic::new("this begins the routes of a second router");
                return Err(locate(error.help("keep one router to a file")));
            }
            let mut words =
                command.split_whitespace().skip_while(|it| !["vrf", "table"].contains(it));
            table = words.nth(1).filter(|&name| name != "all");
            continue;
        }
        let start = heading(content);
        is_tabular |= start.is_some();
        let content = &content[..start.unwrap_or(content.len())];
        let first = content.split_whitespace().next().unwrap_or_default();
        let continues = ["nexthop", "cache"].contains(&first)
            || (is_indented && ["attached", "receive", "no", "drop", "discard"].contains(&first))
            || (is_indented && content == "multicast")
            || (is_tabular && is_address(first) && !line::is_route(content));
        match routes.last_mut() {
            // An empty line, or that which underlines a heading.
            _ if content.bytes().all(|byte| b"- ".contains(&byte)) => {}
            Some((_, route)) if continues => {
                route.add(&Vec::from_iter(content.split_whitespace())).map_err(locate)?;
            }
            _ => {
                let mut route = Route::begin(content).map_err(locate)?;
                route.table = route.table.or(table);
                route.hops.shrink_to_fit();
                routes.push((number, route));
            }
        }
    }
    for (number, route) in &mut routes {
        route.finish().map_err(|error| error.at(source.line_span(*number)))?;
    }
    Ok(routes)
}

/// One list for each table, and the place of the one that needs no naming, if one does not.
pub fn read(source: &Source, warnings: &mut Vec<Diagnostic>) -> Result<(Vec<List>, Option<usize>)> {
    let routes = parse(source)?;
    let several = || routes.iter().filter(|(_, it)| it.fate == Fate::Forward && it.hops.len() > 1);
    warnings.extend(several().next().map(|&(number, _)| {
        let unused: usize = several().map(|(_, route)| route.hops.len() - 1).sum();
        Diagnostic::warning("of a route's several next hops, only the first is used")
            .at(source.line_span(number))
            .note(format!("next hops left unused in this table: {unused}"))
    }));
    let lists = lists(source, &routes, |route| target(&route.hops[0], false))?;
    let named = |name| lists.iter().position(|list| list.module.name == name);
    let usual = named(MAIN).filter(|_| lists.len() == 2 && named(LOCAL).is_some());
    Ok((lists, usual))
}

/// The lists of two files, with targets that are equal only if they are the same neighbours. A
/// target then names all its hops, and the link of an address that is on several.
pub fn read_for_comparison(sources: [&Source; 2]) -> Result<[Vec<List>; 2]> {
    let files = [parse(sources[0])?, parse(sources[1])?];
    // For each address, its only link. Cisco's names of links say nothing about Linux's.
    let mut links = FxHashMap::default();
    for (_, route) in files.iter().flatten() {
        for hop in route.hops.iter().filter(|hop| hop.interface.is_some()) {
            let link =
                links.entry((hop.address, hop.name, route.is_linux)).or_insert(hop.interface);
            *link = link.filter(|_| *link == hop.interface);
        }
    }
    let exact = |route: &Route| {
        let name = |hop: &Hop| {
            target(hop, links.get(&(hop.address, hop.name, route.is_linux)) == Some(&None))
        };
        let [_, _, ..] = route.hops[..] else { return name(&route.hops[0]) };
        let is_even = route.hops.iter().all(|hop| hop.weight == route.hops[0].weight);
        let weighted = |hop| {
            if is_even { name(hop).to_string() } else { format!("{}*{}", name(hop), hop.weight) }
        };
        let mut names = Vec::from_iter(route.hops.iter().map(weighted));
        names.sort_unstable();
        Target::Name(names.join("+").into())
    };
    Ok([lists(sources[0], &files[0], exact)?, lists(sources[1], &files[1], exact)?])
}

/// An IPv6 link-local address means nothing without its link, so it always has it.
fn target(hop: &Hop, with_link: bool) -> Target {
    let is_scoped = matches!(hop.address, Some(IpAddr::V6(it)) if it.is_unicast_link_local());
    let link = hop.interface.filter(|_| with_link || is_scoped);
    Target::Name(match (hop.address, hop.name, link) {
        (Some(IpAddr::V4(address)), _, None) => return Target::Address(address),
        (Some(address), _, None) => address.to_string().into(),
        (Some(address), _, Some(link)) => format!("{address}%{link}").into(),
        (None, Some(name), Some(link)) => format!("{name}%{link}").into(),
        (None, name, _) => name.or(hop.interface).unwrap_or_default().into(),
    })
}

/// The version of IP of a `default` that does not say: that of the other routes.
fn usual_family(routes: &Routes) -> Option<Family> {
    let has = |family| routes.iter().any(|(_, route)| route.family == Some(family));
    // Where Linux prints preferences, every route of IPv6 has one.
    let has_preferences = routes.iter().any(|(_, route)| route.preference.is_some());
    match (has(Family::V4), has(Family::V6) && !has_preferences) {
        (_, false) => Some(Family::V4),
        (false, true) => Some(Family::V6),
        (true, true) => None,
    }
}

fn either_version() -> Diagnostic {
    Diagnostic::new("this `default` may be for either version of IP")
        .help("write `0.0.0.0/0` or `::/0`")
}

fn lists(source: &Source, routes: &Routes, target: impl Fn(&Route) -> Target) -> Result<Vec<List>> {
    let usual = usual_family(routes);
    let mut tables: Vec<(List, Vec<(bool, Rank)>)> = Vec::new();
    let mut places = FxHashMap::default();
    let has_main = routes.iter().any(|(_, route)| table_of(route) == MAIN);
    for (number, route) in routes {
        let locate = |error: Diagnostic| error.at(source.line_span(*number));
        let family = route.family.or(usual).ok_or_else(|| locate(either_version()))?;
        let (pattern, rank) = route.packets(family).map_err(locate)?;
        let action = match route.fate {
            Fate::Forward if route.hops.is_empty() => continue,
            Fate::Forward => Action::Forward(target(route)),
            Fate::Receive => Action::Forward(Target::Name("receive".into())),
            Fate::Drop => Action::Drop,
        };
        let rule = Rule { line: *number as u32, ..Rule::new(pattern, Priority(0), action) };
        let own = table_of(route);
        let mut add = |name, rule| {
            let place = *places.entry(name).or_insert_with(|| {
                tables.push((List::new(ModuleId(0), name), Vec::new()));
                tables.len() - 1
            });
            let (list, ranks) = &mut tables[place];
            ranks.push((name != own, rank));
            list.push(rule, ranks.len());
        };
        if own == LOCAL && has_main {
            add(MAIN, rule.clone());
        }
        add(own, rule);
    }
    let mut lists = Vec::from_iter(tables.into_iter().map(|(list, ranks)| ranked(list, &ranks)));
    match &mut lists[..] {
        [] => lists.push(List::whole(source)),
        [only] if only.module.name == MAIN => only.module.name = List::whole(source).module.name,
        _ => {}
    }
    Ok(lists)
}

fn table_of<'a>(route: &Route<'a>) -> &'a str {
    match route.table {
        None | Some("254" | "unspec") => MAIN,
        Some("255") => LOCAL,
        Some(name) => name,
    }
}

/// Where nothing else tells routes apart, the priority is the prefix's length. Each rank says
/// whether the route comes before the table's own.
fn ranked(mut list: List, ranks: &[(bool, Rank)]) -> List {
    const LENGTHS: u32 = 129;
    let mut rests = Vec::from_iter(ranks.iter().map(|(_, (_, rest))| rest));
    rests.sort_unstable();
    rests.dedup();
    for (rule, (is_first, (length, rest))) in list.module.rules.iter_mut().zip(ranks) {
        let level = u32::from(*is_first) * LENGTHS + length;
        let within = rests.partition_point(|other| *other < rest) as u32;
        rule.priority = Priority(level.saturating_mul(rests.len() as u32).saturating_add(within));
    }
    list
}
