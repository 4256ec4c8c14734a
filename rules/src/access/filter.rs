//! Which hosts get a copy of a flood.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::floods::finds_neighbours;
use super::hosts::Port;
use super::ranges::{Family, Ranges};
use super::senders::{Parties, Receivers, Senders};
use super::sentences::{Sentence, Sentences};
use crate::{DecodeError, Key, Match, SwitchId};

/// A box, in the form in which it travels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u8>", into = "Vec<u8>")]
struct Pattern(Match);

impl TryFrom<Vec<u8>> for Pattern {
    type Error = DecodeError;

    fn try_from(bytes: Vec<u8>) -> Result<Self, DecodeError> {
        Match::decode(&bytes).map(Self)
    }
}

impl From<Pattern> for Vec<u8> {
    fn from(pattern: Pattern) -> Self {
        let mut bytes = Vec::new();
        pattern.0.encode(&mut bytes);
        bytes
    }
}

/// A sentence: the positions of its senders, receivers and packets, and whether it allows them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Clause(usize, usize, usize, bool);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Table {
    senders: Vec<Senders>,
    receivers: Vec<Receivers>,
    packets: Vec<Vec<Pattern>>,
    clauses: Vec<Clause>,
    allows_otherwise: bool,
    elsewhere: Vec<Pattern>,
}

/// The position in `values` of the one for this key, which is made if there is none.
fn position<K: Hash + Eq, V>(
    (known, values): (&mut FxHashMap<K, usize>, &mut Vec<V>),
    key: K,
    make: impl FnOnce() -> V,
) -> usize {
    *known.entry(key).or_insert_with(|| {
        values.push(make());
        values.len() - 1
    })
}

impl Table {
    /// `None` if the sentences let every flood reach everyone.
    fn of(sentences: &Sentences) -> Option<Self> {
        let sentences = &*sentences.unfolded().sentences;
        let allows_otherwise = sentences.allows_otherwise;
        let needed = sentences.list.iter().rposition(|it| it.allows != allows_otherwise);
        let table = || Self::of_first(sentences, needed.map_or(0, |last| last + 1));
        (needed.is_some() || !allows_otherwise).then(table)
    }

    /// That of the first `count` of some sentences that all say `reach`.
    fn of_first(sentences: &Sentences, count: usize) -> Self {
        let (parties, mut table) = (Parties::new(sentences), Self::default());
        let (mut senders, mut receivers, mut packets) = Default::default();
        for sentence in &sentences.list[..count] {
            let &Sentence { from, to, services, allows, states, .. } = sentence;
            let patterns = || {
                let ip = Family::BOTH.map(|it| sentences.packets(sentence, it)).concat();
                ip.into_iter().chain(sentences.frames(sentence)).map(Pattern).collect()
            };
            table.clauses.push(Clause(
                position((&mut senders, &mut table.senders), (from, allows), || {
                    Senders::clone(parties.senders(from, allows))
                }),
                position((&mut receivers, &mut table.receivers), (to, allows), || {
                    parties.receivers(to, allows).clone()
                }),
                position((&mut packets, &mut table.packets), (services, allows, states), patterns),
                allows,
            ));
        }
        let elsewhere = sentences.elsewhere.iter().cloned().map(Pattern).collect();
        Self { allows_otherwise: sentences.allows_otherwise, elsewhere, ..table }
    }

    fn applies(&self, &Clause(senders, _, packets, _): &Clause, key: &Key) -> bool {
        self.senders.get(senders).is_some_and(|it| it.sent(key))
            && self.packets.get(packets).is_some_and(|all| all.iter().any(|it| it.0.matches(key)))
    }
}

impl Sentences {
    /// For the host at each port, the sentence that decides whether it gets a flood, or `None` for `otherwise`. Nothing,
    /// if the module lets the flood by unjudged.
    pub fn flood_judges(&self, key: &Key, ports: &[Port]) -> Option<Vec<Option<&Sentence>>> {
        let is_elsewhere = self.elsewhere.iter().any(|it| it.matches(key));
        if self.relays.is_bypassed || is_elsewhere || finds_neighbours(key) {
            return None;
        }
        let (unfolded, family) = (self.unfolded(), Family::of_key(key));
        let table = Table::of_first(&unfolded.sentences, unfolded.origins.len());
        let clauses = table.clauses.iter().zip(&unfolded.origins);
        let clauses = Vec::from_iter(clauses.filter(|it| table.applies(it.0, key)));
        let judge = |port: &Port| {
            let is_for = |party: &Receivers| {
                party.is_named_by(key, family) || party.ports(family).contains(port.number())
            };
            let first = clauses.iter().find(|(clause, _)| is_for(&table.receivers[clause.1]));
            first.map(|(_, origin)| &self.list[origin.0])
        };
        Some(ports.iter().map(judge).collect())
    }
}

/// What a network's sentences say of floods, in the form that each switch is given.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloodFilter {
    /// The ports of all hosts.
    ports: Ranges,
    modules: Vec<Table>,
}

/// What a [`FloodFilter`] has found of one flood. It keeps its memory from one to the next.
#[derive(Clone, Debug, Default)]
pub struct Verdicts {
    family: Option<Family>,
    /// For each module, the position of each clause that applies to some receivers, and then whether
    /// the others get the flood.
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Some { receivers: usize, allows: bool },
    Others { allows: bool },
}

impl FloodFilter {
    /// That of these modules, for hosts at these ports.
    pub fn new<'a>(
        modules: impl Iterator<Item = &'a Sentences>,
        ports: impl Iterator<Item = Port>,
    ) -> Self {
        let modules = modules.filter(|module| !module.relays.is_bypassed);
        match Vec::from_iter(modules.filter_map(Table::of)) {
            modules if modules.is_empty() => Self::default(),
            modules => Self { ports: Ranges::of(ports.map(Port::number)), modules },
        }
    }

    /// Whether every flood reaches every host.
    pub fn is_empty(&self) -> bool {
        self.modules.is_empty()
    }

    /// Judges the flood with this key. False if it is for every host, whatever the sentences say.
    pub fn judge(&self, key: &Key, verdicts: &mut Verdicts) -> bool {
        if self.is_empty() || finds_neighbours(key) {
            return false;
        }
        let family = Family::of_key(key);
        verdicts.family = family;
        verdicts.steps.clear();
        for table in &self.modules {
            if table.elsewhere.iter().any(|it| it.0.matches(key)) {
                verdicts.steps.push(Step::Others { allows: true });
                continue;
            }
            let mut allows_others = table.allows_otherwise;
            for &Clause(_, receivers, _, allows) in
                table.clauses.iter().filter(|clause| table.applies(clause, key))
            {
                let Some(party) = table.receivers.get(receivers) else { continue };
                if party.is_named_by(key, family) {
                    allows_others = allows;
                    break;
                }
                verdicts.steps.push(Step::Some { receivers, allows });
            }
            verdicts.steps.push(Step::Others { allows: allows_others });
        }
        true
    }

    /// Whether the host at this port may get the flood that was [judged](FloodFilter::judge).
    pub fn admits(&self, verdicts: &Verdicts, port: Port) -> bool {
        let modules = verdicts.steps.split_inclusive(|step| matches!(step, Step::Others { .. }));
        modules.zip(&self.modules).all(|(steps, table)| {
            let verdict = steps.iter().find_map(|step| match *step {
                Step::Some { receivers, allows } => {
                    let ports = table.receivers[receivers].ports(verdicts.family);
                    ports.contains(port.number()).then_some(allows)
                }
                Step::Others { allows } => Some(allows),
            });
            verdict == Some(true)
        })
    }

    /// The ports of one switch's hosts that get that flood, which has this key.
    pub fn receivers<'a>(
        &'a self,
        verdicts: &'a Verdicts,
        key: &Key,
        switch: SwitchId,
    ) -> impl Iterator<Item = Port> + use<'a> {
        let sender = Port::of(key);
        let ports = self.ports.within(Port::all_of(switch)).flat_map(|(low, high)| low..=high);
        ports.map(Port::numbered).filter(move |&port| port != sender && self.admits(verdicts, port))
    }
}
