//! Sentences about connections, as sentences about packets in some states.
//!
//! A reply passes by a rule of its own, which turns its sentence round. So the tracker only says which
//! way a connection runs, and when a sentence goes, its connections' replies stop with it.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::ranges::{Addresses, Family, span_of};
use super::sentences::{Party, Sentence, Sentences, Verb};
use super::service::Service;
use crate::action::{Meter, Operation, Program};
use crate::space::ct::{self, ESTABLISHED, NEW, RELATED, REPLY};

/// What a sentence stands for beside the packets from its first party to its second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Forward,
    Replies,
    Other,
}

/// Sentences that all say `reach`.
pub(super) struct Unfolded<'a> {
    pub sentences: Cow<'a, Sentences>,
    /// For each, the position of the one that it was made from, and which part of that it is.
    pub origins: Vec<(usize, Part)>,
}

/// A connection is logged once, when it opens.
fn without_log(program: &Program) -> Program {
    program.iter().filter(|it| !matches!(it, Operation::Log(_))).cloned().collect()
}

/// Replies have the meter after their sentence's.
fn for_replies(program: &Program) -> Program {
    let own = |operation: &Operation| match *operation {
        Operation::Meter(meter) => Operation::Meter(Meter { id: meter.id + 1, ..meter }),
        ref other => other.clone(),
    };
    without_log(program).iter().map(own).collect()
}

impl Sentences {
    /// Whether any is about connections.
    pub fn is_stateful(&self) -> bool {
        self.list.iter().any(|sentence| sentence.verb == Verb::Connect)
    }

    /// The hosts that have networks behind them.
    pub(super) fn gateways(&self) -> impl Iterator<Item = usize> {
        let is_network = |prefix| span_of(prefix).0 != span_of(prefix).1;
        (0..self.hosts.list.len())
            .filter(move |&at| self.hosts.list[at].prefixes.iter().copied().any(is_network))
    }

    /// A party, and the other gateways that lead to some of these addresses.
    fn with_gateways(&self, party: &Party, to: &Addresses, gateways: &[usize]) -> Party {
        let leads = |&&host: &&usize| {
            let behind = &self.hosts.delivered[host];
            !party.hosts.contains(&host)
                && Family::BOTH.iter().any(|&it| behind[it].intersects(&to[it]))
        };
        let hosts = party.hosts.iter().chain(gateways.iter().filter(leads));
        Party { hosts: hosts.copied().collect(), ..party.clone() }
    }

    /// Those who may send a party's replies, and those who may send its errors. Uplinks that share a route get each
    /// other's packets, and an error may come from any router behind a gateway.
    fn answerers(&self, party: &Party, gateways: &[usize]) -> [Party; 2] {
        let routed = Addresses::union(party.hosts.iter().map(|&it| &self.hosts.delivered[it]));
        let replies = self.with_gateways(party, &routed, gateways);
        let errors = self.with_gateways(&replies, &Addresses::of(&party.prefixes), gateways);
        [replies, errors]
    }

    pub(super) fn unfolded(&self) -> Unfolded<'_> {
        if !self.is_stateful() {
            let origins = (0..self.list.len()).map(|at| (at, Part::Forward)).collect();
            return Unfolded { sentences: Cow::Borrowed(self), origins };
        }
        let (mut plain, mut origins) = (Self { list: Vec::new(), ..self.clone() }, Vec::new());
        let replies = |list: &Vec<Service>| list.iter().filter_map(Service::replies).collect();
        plain.services.extend(self.services.iter().map(replies));
        let (gateways, mut widened) = (Vec::from_iter(self.gateways()), FxHashMap::default());
        let mut answerers = |party: usize| {
            *widened.entry(party).or_insert_with(|| {
                self.answerers(&self.parties[party], &gateways).map(|wider| {
                    if wider == self.parties[party] {
                        return party;
                    }
                    plain.parties.push(wider);
                    plain.parties.len() - 1
                })
            })
        };
        for (position, sentence) in self.list.iter().enumerate() {
            let (from, to, program) = (sentence.from, sentence.to, &sentence.program);
            let mut add = |part, (from, to), services, (set, clear), program| {
                let (verb, states) = (Verb::Reach, ct::flags(set, clear));
                plain.list.push(Sentence {
                    from,
                    to,
                    services,
                    verb,
                    states,
                    program,
                    ..sentence.clone()
                });
                origins.push((position, part));
            };
            let (on, back) =
                (sentence.services, sentence.services.map(|it| self.services.len() + it));
            match (sentence.verb, sentence.allows) {
                (Verb::Reach, true) => add(Part::Forward, (from, to), on, (0, 0), program.clone()),
                (verb, false) => {
                    let spared = if verb == Verb::Connect { REPLY } else { 0 };
                    add(Part::Forward, (from, to), on, (0, spared), program.clone());
                    add(Part::Replies, (to, from), back, (REPLY, 0), program.clone());
                }
                (Verb::Connect, true) => {
                    let ([replies, errors], [_, own_errors]) = (answerers(to), answerers(from));
                    let (onward, backward) = (without_log(program), for_replies(program));
                    if onward != *program {
                        add(Part::Other, (from, to), on, (NEW, 0), program.clone());
                    }
                    add(Part::Forward, (from, to), on, (0, 0), onward.clone());
                    add(
                        Part::Replies,
                        (replies, from),
                        back,
                        (ESTABLISHED | REPLY, 0),
                        backward.clone(),
                    );
                    add(Part::Other, (errors, from), None, (RELATED | REPLY, 0), backward);
                    add(Part::Other, (own_errors, to), None, (RELATED, REPLY), onward);
                }
            }
        }
        Unfolded { sentences: Cow::Owned(plain), origins }
    }
}
