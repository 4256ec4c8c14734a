//! One of a file's tables, with every next hop, for a router to forward by.

use std::cmp::Reverse;
use std::net::IpAddr;

use text::{Diagnostic, Source};

use super::line::{Fate, Hop};
use super::{LOCAL, MAIN, Result, either_version, parse, table_of, usual_family};
use crate::file::value::Family;

/// One way of a [`TableRoute`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NextHop<'a> {
    /// None if the destination is on the link.
    pub gateway: Option<IpAddr>,
    /// The link, or a neighbour that has only a name.
    pub interface: Option<&'a str>,
    /// Its share of the flows; at least 1.
    pub weight: u32,
}

/// The route that wins among those of one prefix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TableRoute<'a> {
    /// The number of its first line.
    pub line: usize,
    /// The bits of its prefix's first address.
    pub network: u128,
    /// The length of the prefix.
    pub length: u32,
    /// What it does with packets.
    pub fate: Fate,
    /// The live next hops, if it forwards.
    pub hops: Vec<NextHop<'a>>,
}

/// The routes of one version of IP, in order of prefix. They are those of the table `name`, or else
/// of the main or only one. Linux's local table counts as part of the main one.
pub fn read_route_table<'a>(
    source: &'a Source,
    name: Option<&str>,
    is_ipv6: bool,
) -> Result<Vec<TableRoute<'a>>> {
    let routes = parse(source)?;
    let mut names = Vec::from_iter(routes.iter().map(|(_, route)| table_of(route)));
    names.sort_unstable();
    names.dedup();
    let name = name.unwrap_or(if let [only] = names[..] { only } else { MAIN });
    if !routes.is_empty() && !names.contains(&name) {
        return Err(Diagnostic::new(format!("{} has no table `{name}`", source.name()))
            .help(format!("its tables are {}", names[..names.len().min(12)].join(", "))));
    }
    let (usual, wanted) = (usual_family(&routes), if is_ipv6 { Family::V6 } else { Family::V4 });
    let mut ranked = Vec::new();
    for (line, route) in routes {
        let locate = |error: Diagnostic| error.at(source.line_span(line));
        let is_local = name == MAIN && table_of(&route) == LOCAL;
        if table_of(&route) != name && !is_local
            || route.family.or(usual).ok_or_else(|| locate(either_version()))? != wanted
            || route.fate == Fate::Forward && route.hops.is_empty()
        {
            continue;
        }
        let (network, (length, rank)) = route.destination(wanted).map_err(locate)?;
        let next_hop = |hop: Hop<'a>| NextHop {
            gateway: hop.address,
            interface: hop.interface.or(hop.name),
            weight: hop.weight.max(1),
        };
        let (fate, hops) = (route.fate, route.hops.into_iter().map(next_hop).collect());
        ranked.push(((is_local, rank), TableRoute { line, network, length, fate, hops }));
    }
    ranked.sort_unstable_by_key(|(rank, it)| (it.network, it.length, Reverse(*rank), it.line));
    ranked.dedup_by_key(|(_, route)| (route.network, route.length));
    Ok(ranked.into_iter().map(|(_, route)| route).collect())
}
