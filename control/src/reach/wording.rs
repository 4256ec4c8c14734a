//! From the packets that arrive to the lines of an answer.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rules::access::{Family, Ranges, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use super::access::Access;
use super::blocks::{AlikePorts, Block};
use super::ends::{End, Ends};
use super::names::Names;
use super::services;

/// The least prefix that holds a range.
fn prefix_around((low, high): Span) -> Span {
    let rest = u128::MAX.checked_shr((low ^ high).leading_zeros()).unwrap_or(0);
    (low & !rest, low | rest)
}

/// An address, a prefix or a range.
fn span_text((low, high): Span, family: Family) -> String {
    let address = |bits: u128| match family {
        Family::V4 => IpAddr::from(Ipv4Addr::from_bits(bits as u32)),
        Family::V6 => IpAddr::from(Ipv6Addr::from_bits(bits)),
    };
    let length = family.source().max().count_ones() - (low ^ high).count_ones();
    match prefix_around((low, high)) == (low, high) {
        _ if low == high => address(low).to_string(),
        true => format!("{}/{length}", address(low)),
        false => format!("{}-{}", address(low), address(high)),
    }
}

/// A few prefixes and ranges that pick `set` out of `own`. None if it is all of that.
fn among(set: &Ranges, own: &Ranges, family: Family) -> Vec<String> {
    if set == own {
        return Vec::new();
    }
    let others = own.minus(set);
    let widened = |span: Span| {
        Some(prefix_around(span)).filter(|&it| others.within(it).next().is_none()).unwrap_or(span)
    };
    let joined = set.simplified(&set.gaps().minus(own));
    joined.spans().map(|it| span_text(widened(it), family)).collect()
}

/// Joins the rows that differ only in one list of names.
fn join(rows: Vec<Access>, names: fn(&mut Access) -> &mut Vec<String>) -> Vec<Access> {
    let (mut places, mut joined) = (FxHashMap::default(), Vec::new());
    for mut row in rows {
        let own = std::mem::take(names(&mut row));
        let place = *places.entry(row).or_insert_with_key(|row| {
            joined.push(row.clone());
            joined.len() - 1
        });
        names(&mut joined[place]).extend(own);
    }
    joined
}

/// The lines of one answer, as its senders are added.
pub(super) struct Wording<'a> {
    ends: &'a Ends<'a>,
    receivers: &'a [End],
    /// The words for the sets of services that have come up.
    known: FxHashMap<(Ranges, Family), [Vec<String>; 2]>,
    rows: Vec<Access>,
}

impl<'a> Wording<'a> {
    pub fn new(ends: &'a Ends<'a>, receivers: &'a [End]) -> Self {
        Self { ends, receivers, known: FxHashMap::default(), rows: Vec::new() }
    }

    fn with_services(&mut self, row: &Access, set: Ranges, family: Family) -> Access {
        let named = &self.ends.vocabulary.services;
        let words = self.known.entry((set, family));
        let [services, except] =
            words.or_insert_with_key(|it| services::describe(&it.0, family, named)).clone();
        Access { services, except, ..row.clone() }
    }

    /// A block's row, but for its names and services.
    fn outline(&self, block: &Block, sender: &End, family: Family) -> Access {
        let [sources, destinations, _] = &block.sets;
        let own = &self.receivers[block.receiver].addresses[family as usize];
        let diverted = !destinations.is_subset(own);
        Access {
            sources: among(sources, &sender.addresses[family as usize], family),
            destinations: match diverted {
                true => destinations.spans().map(|it| span_text(it, family)).collect(),
                false => among(destinations, own, family),
            },
            diverted,
            condition: (!block.rest.is_any()).then(|| block.rest.to_string()),
            copy: block.is_copy,
            ..Access::default()
        }
    }

    /// Takes what one sender gets through, by family. A row names its version of IP only if the other does something else.
    pub fn add(&mut self, sender: &End, arrivals: &[Vec<AlikePorts>; 2]) {
        let (mut rows, mut in_ipv4) = (Vec::new(), FxHashMap::default());
        let mut shared = FxHashSet::default();
        for (family, all) in Family::BOTH.into_iter().zip(arrivals) {
            for (ports, blocks) in all {
                let at = ports.iter().filter(|_| all.len() > 1);
                let at = Vec::from_iter(at.map(|&it| self.ends.network.hosts[it].name.clone()));
                for block in blocks {
                    let outline = Access { at: at.clone(), ..self.outline(block, sender, family) };
                    let row = self.with_services(&outline, block.sets[2].clone(), family);
                    if family == Family::V4 {
                        in_ipv4.insert((block.receiver, row.clone()), rows.len());
                    } else if let Some(&twin) =
                        in_ipv4.get(&(block.receiver, row.clone())).or_else(|| {
                            let set = services::with_ah_changed(&block.sets[2]);
                            in_ipv4
                                .get(&(block.receiver, self.with_services(&outline, set, family)))
                        })
                    {
                        shared.insert(twin);
                        continue;
                    }
                    rows.push((block.receiver, family, row));
                }
            }
        }
        let named = rows.into_iter().enumerate().map(|(nth, (position, family, row))| {
            let (receiver, other) = (&self.receivers[position], 1 - family as usize);
            let has_other = [sender, receiver].iter().all(|it| !it.addresses[other].is_empty());
            let ip_version = (has_other && !shared.contains(&nth)).then_some([4, 6][1 - other]);
            let (from, to) = (vec![sender.name.clone()], vec![receiver.name.clone()]);
            (position, Access { from, to, ip_version, ..row })
        });
        let mut named = Vec::from_iter(named);
        named.sort_by_key(|it| it.0);
        self.rows.extend(join(named.into_iter().map(|it| it.1).collect(), |row| &mut row.to));
    }

    /// What a host may send to itself is kept until here, since it lets a group's members share a line.
    pub fn finish(self) -> Vec<Access> {
        let (mut rows, names) = (join(self.rows, |row| &mut row.from), Names::new(self.ends));
        let network = self.ends.network;
        let listed = network.hosts.iter().filter(|it| it.learning.is_none());
        let listed = FxHashSet::from_iter(listed.map(|it| &*it.name));
        // A part of a host is called `NAME (PART)`.
        let only_host = |names: &[String]| match names {
            [name] => name.split(' ').next().and_then(|it| listed.get(it)).copied(),
            _ => None,
        };
        rows.retain_mut(|row| {
            let (sender, receiver) = (only_host(&row.from), only_host(&row.to));
            (row.from_except, row.to_except) =
                (names.shorten(&mut row.from), names.shorten(&mut row.to));
            let lists = [&mut row.to, &mut row.to_except, &mut row.from, &mut row.from_except];
            for (list, host) in lists.into_iter().zip([sender, sender, receiver, receiver]) {
                list.retain(|name| name.split(' ').next() != host);
            }
            !row.from.is_empty() && !row.to.is_empty()
        });
        rows
    }
}
