//! Sentences that never apply, or that get no replies.
//!
//! They are judged by the packets that their author has in mind: whole ones, with honest source
//! addresses. Otherwise nearly every "may not" would apply to something.

use std::collections::BTreeSet;

use super::compile::patterns;
use super::connections::{Part, Unfolded};
use super::floods::{GROUPS, neighbour_discovery};
use super::hoist::{Sources, Term};
use super::ranges::{Addresses, Family};
use super::senders::Parties;
use super::sentences::{Sentences, Verb};
use super::service::Service;
use crate::space::protocol::TCP;
use crate::{Action, Field, FieldMatch, Module, Priority, Rule, shadow};

/// A sentence of more boxes is left out, and so are all that follow once the module has ten times
/// as many. That can only leave a warning ungiven.
const MAX_BOXES: usize = 20_000;

/// Each pair of parties is compared with all others, unless there are more than this.
const MAX_WAYS: usize = 4000;

/// Why a sentence never applies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unused {
    /// No packet has its addresses and services.
    Empty,
    /// The sentences at these positions take all its packets. If there are none, it speaks only of
    /// neighbour discovery.
    Shadowed(Vec<usize>),
    /// It lets connections open, but the sentences at these positions deny all their replies.
    Unanswered(Vec<usize>),
}

impl Sentences {
    /// The sentences that never apply, by ascending position.
    pub fn unused(&self) -> Vec<(usize, Unused)> {
        let Unfolded { sentences, origins } = self.unfolded();
        let written = |by: &[usize], own: usize| {
            let others = by.iter().map(|&at| origins[at].0).filter(|&at| at != own);
            Vec::from_iter(BTreeSet::from_iter(others))
        };
        let judge = |parts: &[(usize, Unused)]| {
            let position = origins[parts[0].0].0;
            let why = |part| parts.iter().find(|it| origins[it.0].1 == part).map(|it| &it.1);
            let has_replies =
                self.list[position].verb == Verb::Connect && self.list[position].allows;
            let why = match (why(Part::Forward), why(Part::Replies)) {
                (Some(Unused::Shadowed(by)), replies) if replies.is_some() || !has_replies => {
                    Unused::Shadowed(written(by, position))
                }
                (Some(Unused::Empty), _) => Unused::Empty,
                (None, Some(Unused::Shadowed(by)))
                    if has_replies && by.iter().all(|&at| !sentences.list[at].allows) =>
                {
                    Unused::Unanswered(written(by, position))
                }
                _ => return None,
            };
            Some((position, why))
        };
        let found = sentences.unused_unfolded();
        found.chunk_by(|a, b| origins[a.0].0 == origins[b.0].0).filter_map(judge).collect()
    }

    /// The positions of the sentences that let TCP go one way, where nothing at all may come back.
    pub fn one_way(&self) -> Vec<usize> {
        let ways = self.list.iter().filter(|it| it.allows).flat_map(|it| {
            [Some((it.from, it.to)), (it.verb == Verb::Connect).then_some((it.to, it.from))]
        });
        let (ways, parties) = (BTreeSet::from_iter(ways.flatten()), Parties::new(self));
        if self.allows_otherwise || !self.elsewhere.is_empty() || ways.len() > MAX_WAYS {
            return Vec::new();
        }
        let meet = |a, b| {
            let [a, b] = [a, b].map(|party| parties.addresses(party));
            Family::BOTH.iter().any(|&it| a[it].intersects(&b[it]))
        };
        let is_answered = |&&(from, to): &&(usize, usize)| {
            ways.iter().any(|back| meet(back.0, to) && meet(back.1, from))
        };
        let answered = BTreeSet::from_iter(ways.iter().filter(is_answered));
        let is_one_way = |&at: &usize| {
            let sentence = &self.list[at];
            sentence.allows
                && sentence.verb == Verb::Reach
                && !answered.contains(&(sentence.from, sentence.to))
                && self
                    .services_of(sentence)
                    .is_none_or(|all| all.iter().any(|it| it.protocol == TCP))
        };
        (0..self.list.len()).filter(is_one_way).collect()
    }

    fn unused_unfolded(&self) -> Vec<(usize, Unused)> {
        let (parties, groups) = (Parties::new(self), Addresses::of(&GROUPS));
        let rule = |pattern| Rule::new(pattern, Priority(0), Action::Next);
        let mut module = Module::new(Default::default(), "", vec![rule(neighbour_discovery())]);
        // Where each sentence's rules begin.
        let (mut starts, mut unused) = (Vec::new(), Vec::new());
        // A gateway gets a flood as any host does, and not because of its routes.
        let destinations = Vec::from_iter(self.parties.iter().enumerate().map(|(at, party)| {
            let named = Addresses::of(&party.prefixes);
            let all = parties.addresses(at);
            if party.is_any { all.clone() } else { all.minus(&groups.minus(&named)) }
        }));
        for (position, sentence) in self.list.iter().enumerate() {
            starts.push(module.rules.len());
            let terms = Family::BOTH.map(|family| Term {
                sentence: Some(position),
                from: Sources::new(
                    [(None, parties.addresses(sentence.from)[family].clone())].into_iter(),
                ),
                to: destinations[sentence.to][family].clone(),
                packets: match self.services_of(sentence) {
                    Some(all) => all
                        .iter()
                        .filter(|it| it.family == family)
                        .map(whole)
                        .map(|it| sentence.narrow(it))
                        .collect(),
                    None => [sentence.narrow(family.packets())].into(),
                },
            });
            match terms[0].cost().saturating_add(terms[1].cost()) {
                0 => unused.push((position, Unused::Empty)),
                boxes if boxes > MAX_BOXES || module.rules.len() > 10 * MAX_BOXES => {}
                _ => Family::BOTH.into_iter().zip(&terms).for_each(|(family, term)| {
                    let link = FieldMatch::any(Field::DlDst);
                    patterns(term, family, link, |pattern| module.rules.push(rule(pattern)));
                }),
            }
        }
        starts.push(module.rules.len());
        let sentence_of =
            |rule: u32| starts.partition_point(|&it| it <= rule as usize).checked_sub(1);
        let shadowed = shadow::check(&module).shadowed;
        for rules in shadowed.chunk_by(|a, b| sentence_of(a.rule) == sentence_of(b.rule)) {
            let Some(position) = sentence_of(rules[0].rule) else { continue };
            if rules.len() == starts[position + 1] - starts[position] {
                let takers = rules.iter().flat_map(|it| &it.by).filter_map(|&it| sentence_of(it));
                let mut by = Vec::from_iter(takers.filter(|&taker| taker != position));
                by.sort_unstable();
                by.dedup();
                unused.push((position, Unused::Shadowed(by)));
            }
        }
        unused.sort_by_key(|it| it.0);
        unused
    }
}

fn whole(service: &Service) -> crate::Match {
    service.pattern().with(Field::Frag, FieldMatch::any(Field::Frag))
}
