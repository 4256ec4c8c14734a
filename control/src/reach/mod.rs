//! Who can reach what in a network, in the names of its file.
//!
//! `ends` has the senders and receivers, and `local` the rules that one port's packets meet. `search` finds the packets
//! that arrive, and `services` has words for their ports. `difference` compares two networks.

mod difference;
mod ends;
mod local;
mod search;
mod services;

use std::collections::BTreeSet;
use std::fmt;

pub use difference::NetworkDifference;
use rules::access::{Family, Ranges};
use rules::{FieldMatch, Match};
use rustc_hash::FxHashMap;
use serde::Serialize;
use text::Diagnostic;

use self::ends::{End, select};
use self::search::{Block, Search};
use crate::Network;
pub use crate::network_file::Vocabulary;

/// Packets that some senders can get to some receivers. An empty list asks for nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Access {
    /// Hosts, subnets and groups. A subnet stands for the hosts that are learnt in it.
    pub from: Vec<String>,
    /// Likewise.
    pub to: Vec<String>,
    /// As sentences name them, or `all`.
    pub services: Vec<String>,
    /// The exceptions to `all`.
    pub except: Vec<String>,
    /// The version of IP, unless it is each that both ends have.
    pub ip_version: Option<u8>,
    /// The senders' ports, unless it is all of them.
    pub at: Vec<String>,
    /// The source addresses, unless it is all of the senders'.
    pub sources: Vec<String>,
    /// The destination addresses, unless it is all of the receivers'.
    pub destinations: Vec<String>,
    /// What else the packets must be, in flow syntax.
    pub condition: Option<String>,
    /// Whether it is a `mirror` that takes them there.
    pub copy: bool,
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} -> {}: {}",
            self.from.join(", "),
            self.to.join(", "),
            self.services.join(", ")
        )?;
        let version = Vec::from_iter(self.ip_version.map(|it| format!("IPv{it}")));
        let condition = Vec::from_iter(self.condition.clone());
        let parts = [
            (" but", &self.except),
            ("; over", &version),
            ("; at", &self.at),
            ("; from", &self.sources),
            ("; addressed to", &self.destinations),
            ("; if", &condition),
        ];
        for (word, items) in parts.into_iter().filter(|it| !it.1.is_empty()) {
            write!(f, "{word} {}", items.join(", "))?;
        }
        f.write_str(if self.copy { "; as a copy" } else { "" })
    }
}

/// The addresses, prefixes and ranges of a set. None if it is all of `own`.
fn addresses(set: &Ranges, own: &Ranges, family: Family) -> Vec<String> {
    let text = |side: FieldMatch| {
        let flow = Match::any().with(family.source(), side).to_string();
        flow.split_once('=').map_or(["0.0.0.0/0", "::/0"][family as usize], |it| it.1).into()
    };
    if set == own { Vec::new() } else { set.sides().map(text).collect::<Vec<String>>() }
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

/// Puts each group in the place of its members, if all are there. The largest come first in `groups`.
fn shorten(names: &mut Vec<String>, groups: &[(&str, BTreeSet<&str>)]) {
    for (group, members) in groups {
        let is_member = |name: &String| members.contains(name.as_str());
        if let Some(first) = names.iter().position(is_member)
            && names.iter().filter(|name| is_member(name)).count() == members.len()
        {
            names.retain(|name| !is_member(name));
            names.insert(first, (*group).into());
        }
    }
}

/// A question about a network.
pub struct Question<'a> {
    /// The receivers: hosts, subnets, groups, addresses, prefixes or `any`, with commas between them.
    pub to: &'a str,
    /// The senders, likewise, or ports.
    pub from: &'a str,
    /// The most boxes for one sender.
    pub limit: usize,
}

impl Question<'_> {
    /// What the senders can get to the receivers with whole packets, from their own addresses, that are no replies.
    pub fn answer(
        &self,
        network: &Network,
        vocabulary: &Vocabulary,
    ) -> Result<Vec<Access>, Diagnostic> {
        let all = End::all(network);
        let receivers = select((network, vocabulary, &all), self.to, false)?;
        let (search, mut rows) = (Search::new(network, &receivers, self.limit), Vec::new());
        for sender in select((network, vocabulary, &all), self.from, true)? {
            let mut own = [Vec::new(), Vec::new()];
            for family in Family::BOTH {
                let answers = search.from(&sender, family).map_err(|error| {
                    let why = error.to_string().replace("the difference", "the answer");
                    Diagnostic::new(format!("for `{}`, {why}", sender.name))
                        .help("ask about fewer receivers, or raise `--limit`")
                })?;
                for (ports, blocks) in &answers {
                    let at = ports
                        .iter()
                        .filter(|_| answers.len() > 1)
                        .map(|&it| network.hosts[it].name.clone());
                    let row = Access {
                        from: vec![sender.name.clone()],
                        at: at.collect(),
                        ..Access::default()
                    };
                    // A host sends nothing to itself, but a subnet's hosts do to each other.
                    let is_itself = |it: &End| matches!(it.entrances[..], [(host, _)] if ports == &[host] && network.hosts[host].learning.is_none());
                    for block in blocks.iter().filter(|it| !is_itself(&receivers[it.receiver])) {
                        let ends = [&sender, &receivers[block.receiver]];
                        own[family as usize].push((
                            block.receiver,
                            describe(block, ends, family, vocabulary, &row),
                        ));
                    }
                }
            }
            rows.extend(in_both_versions(own, &sender, &receivers));
        }
        let mut rows = join(join(rows, |row| &mut row.to), |row| &mut row.from);
        let mut groups = Vec::from_iter(
            vocabulary.groups.keys().map(|name| (&**name, vocabulary.members(name))),
        );
        groups.retain(|group| group.1.len() > 1);
        groups.sort_by_key(|group| (std::cmp::Reverse(group.1.len()), group.0));
        for row in &mut rows {
            [&mut row.from, &mut row.to].into_iter().for_each(|names| shorten(names, &groups));
        }
        Ok(rows)
    }
}

fn describe(
    block: &Block,
    ends: [&End; 2],
    family: Family,
    vocabulary: &Vocabulary,
    row: &Access,
) -> Access {
    let [sources, destinations] =
        [0, 1].map(|it| addresses(&block.sets[it], &ends[it].addresses[family as usize], family));
    let [services, except] = services::describe(&block.sets[2], family, &vocabulary.services);
    let condition = (!block.rest.is_any()).then(|| block.rest.to_string());
    let (to, copy) = (vec![ends[1].name.clone()], block.is_copy);
    Access { to, services, except, sources, destinations, condition, copy, ..row.clone() }
}

/// One sender's rows, by receiver. Each names its version of IP only if the other would do something else.
fn in_both_versions(
    rows: [Vec<(usize, Access)>; 2],
    sender: &End,
    receivers: &[End],
) -> Vec<Access> {
    let known =
        rows.each_ref().map(|rows| rustc_hash::FxHashSet::from_iter(rows.iter().map(|it| &it.1)));
    let mut all = Vec::new();
    for (own, other, version) in [(0, 1, 4), (1, 0, 6)] {
        for (receiver, row) in &rows[own] {
            let has_other =
                [sender, &receivers[*receiver]].iter().all(|end| !end.addresses[other].is_empty());
            match known[other].contains(row) {
                true if own == 1 => {}
                is_shared => all.push((
                    *receiver,
                    Access {
                        ip_version: (has_other && !is_shared).then_some(version),
                        ..row.clone()
                    },
                )),
            }
        }
    }
    all.sort_by_key(|it| it.0);
    all.into_iter().map(|it| it.1).collect()
}
