//! From sentences to rules.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::connections::Unfolded;
use super::floods::{Kind, arp, neighbour_discovery};
use super::hoist::{Sources, Term, shorten};
use super::hosts::Port;
use super::ranges::{Family, Ranges};
use super::senders::Parties;
use super::sentences::{ELSEWHERE, Sentence, Sentences};
use crate::{Action, Field, FieldMatch, Match, Priority, Rule};

/// How many rules some sentences take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// Their number, but for the last three at most.
    pub rules: usize,
    /// The position of the sentence that takes the most.
    pub largest: usize,
}

/// Terms, all narrowed to some Ethernet destinations.
struct Section {
    family: Family,
    link: FieldMatch,
    terms: Vec<Term>,
    /// Whether a term that is of no sentence lets its packets pass.
    allows_rest: bool,
}

/// The terms of the sentences of one family for unicast.
fn terms(sentences: &Sentences, parties: &Parties, family: Family) -> Vec<Term> {
    let (mut sources, mut packets) = (FxHashMap::default(), FxHashMap::default());
    let term = |(position, sentence): (usize, &Sentence)| {
        let &Sentence { from, to, services, allows, .. } = sentence;
        let from = sources.entry((from, allows)).or_insert_with(|| {
            let origins = parties.senders(from, allows).origins();
            Sources::new(origins.map(|it| (it.ports, it.addresses[family].clone())))
        });
        let packets = packets
            .entry((services, allows, sentence.states))
            .or_insert_with(|| Rc::<[Match]>::from(sentences.packets(sentence, family)));
        let to = parties.addresses(to)[family].clone();
        Term { sentence: Some(position), from: from.clone(), to, packets: packets.clone() }
    };
    sentences.list.iter().enumerate().map(term).collect()
}

/// The term for all other packets to these addresses.
fn rest(family: Family, to: Ranges) -> Term {
    let from = Sources::new([(None, family.everything())].into_iter());
    Term { sentence: None, from, to, packets: [family.packets()].into() }
}

/// The boxes of a term.
pub(super) fn patterns(term: &Term, family: Family, link: FieldMatch, mut take: impl FnMut(Match)) {
    for (ports, addresses) in &term.from.list {
        let ports: Vec<_> = match ports {
            Some(ports) => ports.spans().map(|span| Some(Port::sides(span))).collect(),
            None => vec![None],
        };
        for (port, from) in ports.iter().flat_map(|it| addresses.sides().map(move |to| (it, to))) {
            for to in term.to.sides() {
                let sides =
                    [(Field::DlDst, link), (family.source(), from), (family.destination(), to)];
                let sides = sides.into_iter().chain(port.iter().flatten().copied());
                term.packets.iter().for_each(|it| take(it.iter().chain(sides.clone()).collect()));
            }
        }
    }
}

impl Sentences {
    /// Counts the rules, and makes none.
    pub fn size(&self) -> Size {
        let Unfolded { sentences, origins } = self.unfolded();
        let Size { rules, largest } = sentences.size_unfolded();
        let rules = rules.saturating_add(self.elsewhere.len());
        Size { rules, largest: origins.get(largest).map_or(0, |it| it.0) }
    }

    /// The rules.
    pub fn compile(&self) -> Vec<Rule> {
        self.unfolded().sentences.compile_unfolded()
    }

    fn size_unfolded(&self) -> Size {
        let parties = Parties::new(self);
        let (sections, frames) = (self.sections(&parties), self.other_frames(&parties));
        let terms = sections.iter().flat_map(|section| &section.terms);
        let of_frames = frames.iter().map(|(sentence, ports, types)| {
            (Some(*sentence), ports.as_ref().map_or(1, Ranges::len) * types.len())
        });
        let costs = terms.map(|term| (term.sentence, term.cost())).chain(of_frames);
        let largest = costs.clone().filter(|it| it.0.is_some()).max_by_key(|it| it.1);
        let rules = costs.map(|it| it.1).fold(0, usize::saturating_add);
        Size { rules, largest: largest.and_then(|it| it.0).unwrap_or(0) }
    }

    fn compile_unfolded(&self) -> Vec<Rule> {
        let parties = Parties::new(self);
        let (sections, frames) = (self.sections(&parties), self.other_frames(&parties));
        let mut rules = Vec::new();
        for &Section { family, link, ref terms, allows_rest } in &sections {
            for term in terms {
                let rule = |pattern| self.rule(term.sentence, pattern, allows_rest);
                patterns(term, family, link, |pattern| rules.push(rule(pattern)));
            }
        }
        for (sentence, ports, types) in frames {
            let ports = match ports {
                Some(ports) => ports.spans().map(|it| Match::from_iter(Port::sides(it))).collect(),
                None => vec![Match::any()],
            };
            let all = ports.iter().flat_map(|at| types.iter().filter_map(|it| it.intersect(at)));
            rules.extend(all.map(|pattern| self.rule(Some(sentence), pattern, false)));
        }
        rules.push(Rule {
            priority: Priority(0),
            ..self.rule(None, Match::any(), self.allows_otherwise)
        });
        // Hosts that may talk must find each other. A rule that changes nothing would narrow covers.
        for spared in [neighbour_discovery(), arp()] {
            if rules.iter().any(|it| it.action != Action::Next && it.pattern.intersects(&spared)) {
                rules.push(Rule::new(spared, Priority(2), Action::Next));
            }
        }
        rules.extend(self.elsewhere.iter().map(|others| Rule {
            name: Some(ELSEWHERE.into()),
            ..Rule::new(others.clone(), Priority(2), Action::Next)
        }));
        rules
    }

    fn rule(&self, sentence: Option<usize>, pattern: Match, allows_rest: bool) -> Rule {
        let sentence = sentence.map(|position| &self.list[position]);
        let allows = sentence.map_or(allows_rest, |it| it.allows);
        let program = match sentence {
            Some(sentence) => sentence.program.clone(),
            None if allows == self.allows_otherwise => self.otherwise.clone(),
            None => Default::default(),
        };
        let end = if allows { Action::Next } else { Action::Drop };
        Rule {
            line: sentence.map_or(0, |it| it.line),
            name: sentence.map(|it| it.text.clone()),
            ..Rule::new(pattern, Priority(1), Action::list(program, end))
        }
    }

    /// The floods of each kind, and then each family's unicast.
    fn sections(&self, parties: &Parties) -> Vec<Section> {
        let unicast = Family::BOTH.map(|family| terms(self, parties, family));
        let mut sections = Vec::new();
        for (nth, kind) in Kind::all(&self.hosts).into_iter().enumerate() {
            let (terms, relays) =
                (&unicast[kind.family as usize], self.relays.ports(nth, &self.hosts));
            let stops = |(term, sentence): (&Term, &Sentence)| {
                let is_felt = !sentence.allows || !sentence.program.is_empty();
                is_felt && term.cost() > 0 && term.to.intersects(&kind.addresses)
            };
            if !relays.is_empty() {
                sections.push(self.relayed(parties, terms, &kind, &relays));
            } else if !self.allows_otherwise || terms.iter().zip(&self.list).any(stops) {
                let Kind { family, link, addresses } = kind;
                let terms = vec![rest(family, addresses)];
                sections.push(Section { family, link, terms, allows_rest: true });
            }
        }
        for (family, mut terms) in Family::BOTH.into_iter().zip(unicast) {
            terms.retain(|term| term.cost() > 0);
            terms.push(rest(family, family.everything()));
            let (mut terms, link) = (shorten(terms), FieldMatch::any(Field::DlDst));
            // The module's last rule stands for this one.
            terms.pop();
            sections.push(Section { family, link, terms, allows_rest: self.allows_otherwise });
        }
        sections
    }

    /// Passes the floods of a kind only if they may reach each of these ports.
    fn relayed(&self, parties: &Parties, unicast: &[Term], kind: &Kind, ports: &Ranges) -> Section {
        let term = |(term, sentence): (&Term, &Sentence)| {
            let receivers = parties.receivers(sentence.to, sentence.allows);
            let own = receivers.ports(Some(kind.family));
            let to = match sentence.allows {
                true if ports.is_subset(own) => kind.addresses.clone(),
                false if ports.intersects(own) => kind.addresses.clone(),
                _ => kind.addresses.intersection(&receivers.addresses[kind.family]),
            };
            Term { to, ..term.clone() }
        };
        let terms = unicast.iter().zip(&self.list).map(term);
        let terms = terms.chain([rest(kind.family, kind.addresses.clone())]).collect();
        Section { family: kind.family, link: kind.link, terms, allows_rest: self.allows_otherwise }
    }

    /// For each sentence that must stop frames that are not IP before a later module can forward
    /// them: its position, their ports or `None` for any, and their types.
    fn other_frames(&self, parties: &Parties) -> Vec<(usize, Option<Ranges>, Vec<Match>)> {
        let relays = self.relays.ports(Kind::COUNT, &self.hosts);
        let stops = |(_, it): &(usize, &Sentence)| {
            !it.allows && parties.receivers(it.to, false).ports(None).intersects(&relays)
        };
        let frames = |(position, it): (usize, &Sentence)| {
            let types = self.frames(it);
            (position, parties.senders(it.from, false).frames.clone(), types)
        };
        let all = self.list.iter().enumerate();
        all.filter(|_| self.allows_otherwise && !relays.is_empty())
            .filter(stops)
            .map(frames)
            .collect()
    }
}
