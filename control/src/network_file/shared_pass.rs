//! One pass for several bound lists.
//!
//! Each rule is narrowed to its module's places. Neighbouring modules whose places differ then share one pass, so a
//! network may have a list on every port, and a packet still meets only two.

use std::collections::BTreeMap;
use std::sync::Arc;

use rules::access::{ELSEWHERE, Family, Prefix, Ranges, flooded_groups, link_local, span_of};
use rules::{Action, Field, Match, Module, Priority, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use super::bindings::Binding;
use crate::network::{Network, canonical};

/// The boxes of packets to some prefixes, by their lengths. Neighbours are joined.
fn destinations(prefixes: impl IntoIterator<Item = Prefix>) -> Vec<(u8, Match)> {
    let mut spans = BTreeMap::<(u8, bool), Vec<_>>::new();
    for prefix in prefixes {
        spans.entry((prefix.1, prefix.0.is_ipv6())).or_default().push(span_of(prefix));
    }
    let boxes = |((length, is_ipv6), spans): ((u8, bool), Vec<_>)| {
        let family = Family::BOTH[usize::from(is_ipv6)];
        Vec::from_iter(
            Ranges::from(spans)
                .sides()
                .map(|side| (length, family.packets().with(family.destination(), side))),
        )
    };
    spans.into_iter().flat_map(boxes).collect()
}

/// Lists of one direction whose places differ.
pub(super) struct SharedPass {
    /// Its position among the policy's modules.
    pub position: usize,
    /// Each with its boxes. Of those that hold a packet, the one with the highest number counts.
    lists: Vec<(Module, Vec<(u8, Match)>)>,
    entrances: FxHashMap<u128, Vec<Match>>,
    prefixes: FxHashSet<Prefix>,
    is_in: bool,
    /// False after one of a file's several tables, or a list that may rewrite a packet into the places of a later one.
    is_open: bool,
}

impl SharedPass {
    pub fn new(position: usize, binding: &Binding, is_open: bool) -> Self {
        let (lists, entrances, prefixes) = Default::default();
        Self {
            position,
            lists,
            entrances,
            prefixes,
            is_in: matches!(binding, Binding::In(_)),
            is_open,
        }
    }

    /// Whether no packet would meet both a list with this binding and one of these.
    pub fn admits(&self, binding: &Binding) -> bool {
        let is_taken = |own: &Match| {
            let others = self.entrances.get(&own.get(Field::InSwitch).low);
            others.is_some_and(|others| others.iter().any(|other| other.intersects(own)))
        };
        self.is_open
            && match binding {
                Binding::In(boxes) => self.is_in && !boxes.iter().any(is_taken),
                Binding::Out(all) => {
                    !self.is_in && !all.iter().any(|it| self.prefixes.contains(it))
                }
            }
    }

    /// Takes a list, and returns the most rules that it will come to.
    pub fn add(&mut self, list: Module, binding: &Binding) -> usize {
        self.is_open &= !list.rules.iter().any(|rule| rule.action.program().writes_bytes());
        let boxes: Vec<_> = match binding {
            Binding::In(boxes) => {
                for own in boxes {
                    self.entrances
                        .entry(own.get(Field::InSwitch).low)
                        .or_default()
                        .push(own.clone());
                }
                boxes.iter().map(|own| (0, own.clone())).collect()
            }
            Binding::Out(prefixes) => {
                self.prefixes.extend(prefixes);
                destinations(prefixes.iter().copied())
            }
        };
        let count = list.rules.len().saturating_mul(boxes.len());
        self.lists.push((list, boxes));
        count
    }

    /// The prefixes that lie within a list's, but lead elsewhere.
    fn gaps(&self, network: &Network) -> impl Iterator<Item = Prefix> {
        let lengths = FxHashSet::from_iter(self.prefixes.iter().map(|it| it.1));
        let routes = network.hosts.iter().flat_map(|host| host.prefixes.iter().copied());
        let all =
            routes.chain(network.subnets.iter().flat_map(|it| it.prefixes())).chain(link_local());
        all.map(canonical).filter(move |&(address, length)| {
            let is_within = |&outer: &u8| {
                outer < length && self.prefixes.contains(&canonical((address, outer)))
            };
            !self.prefixes.contains(&(address, length)) && lengths.iter().any(is_within)
        })
    }

    /// The module of all its lists, each of which must end in a rule for every packet.
    pub fn finish(self, network: &Network) -> Module {
        let passes = |pattern, rank: u8| Rule::new(pattern, Priority(rank.into()), Action::Next);
        let mut rules = Vec::new();
        if !self.is_in {
            rules.extend(flooded_groups().map(|pattern| passes(pattern, u8::MAX)));
            rules.extend(
                destinations(self.gaps(network)).into_iter().map(|(length, to)| passes(to, length)),
            );
        }
        for (list, boxes) in &self.lists {
            let (name, ranking) = (Arc::<str>::from(&*list.name), list.ranking());
            for (rank, within) in boxes {
                let narrowed = |rule: &Rule| {
                    let (pattern, priority) =
                        (rule.pattern.intersect(within)?, Priority((*rank).into()));
                    let name = rule.name.clone().or_else(|| Some(name.clone()));
                    Some(Rule {
                        pattern,
                        priority,
                        name,
                        action: rule.action.clone(),
                        line: rule.line,
                    })
                };
                rules.extend(
                    ranking.iter().filter_map(|&index| narrowed(&list.rules[index as usize])),
                );
            }
        }
        rules.push(Rule { name: Some(ELSEWHERE.into()), ..passes(Match::any(), 0) });
        let names = Vec::from_iter(self.lists.iter().map(|it| &*it.0.name));
        let name = match names[..] {
            [first, _, _, _, ..] => format!("{first} and {} more", names.len() - 1),
            _ => names.join("+"),
        };
        Module::new(self.lists[0].0.id, name, rules)
    }
}
