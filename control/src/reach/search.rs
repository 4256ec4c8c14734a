//! Which packets of one sender reach which receivers.
//!
//! The policy is compared with one that drops everything. Its last module, and each rule that forwards, names the
//! receiver, and drops the packets for all others.

use std::collections::{BTreeMap, BTreeSet};

use rules::access::{Family, Ranges};
use rules::action::Operation;
use rules::diff::{Change, Comparison, Outcome, TooLarge};
use rules::space::ct;
use rules::{
    Action, ConnectionState, Field, FieldMatch, Match, Module, ModuleId, Policy, Priority, Rule,
    Target,
};
use rustc_hash::FxHashMap;

use super::ends::End;
use super::local::{Localiser, anywhere};
use super::services;
use crate::{Endpoint, Network};

/// Ports whose packets fare alike, and those of their packets that arrive.
type AlikePorts = (Vec<usize>, Vec<Block>);

const GROUP_BIT: u128 = 1 << 40;

/// Packets that reach one receiver.
#[derive(Clone, PartialEq)]
pub(super) struct Block {
    pub receiver: usize,
    pub is_copy: bool,
    /// Their sources, destinations and [services].
    pub sets: [Ranges; 3],
    /// What else they must be.
    pub rest: Match,
}

pub(super) struct Search<'a> {
    rules: Localiser<'a>,
    receivers: &'a [End],
    /// The receivers that each target of the rules stands for.
    targets: FxHashMap<Target, Vec<usize>>,
    /// Whether a packet can reach a host that it was not addressed to.
    diverts: bool,
    is_stateful: bool,
    limit: usize,
}

fn hull(set: &Ranges) -> Option<FieldMatch> {
    set.hull().map(|(low, high)| FieldMatch::range(low, high))
}

fn named(name: &str) -> Target {
    Target::Name(name.into())
}

/// The rules that stand for one that forwards to a switch, which chooses among its hosts.
fn to_hosts(rule: &Rule, network: &Network) -> Option<Vec<Rule>> {
    let Action::Forward(target) = rule.action.end() else { return None };
    let switch = network
        .switches
        .iter()
        .find(|it| [named(&it.name), Target::Address(it.address)].contains(target))?;
    let hosts = Vec::from_iter(network.hosts.iter().filter(|host| host.at.switch == switch.id));
    let ending = |pattern, end| Rule {
        pattern,
        action: Action::list(rule.action.program().clone(), end),
        ..rule.clone()
    };
    let own = hosts.iter().filter_map(|host| {
        let to = |address: std::net::Ipv4Addr| {
            Family::V4.packets().with(Field::NwDst, FieldMatch::exact(address.to_bits().into()))
        };
        let pattern = if hosts.len() == 1 {
            rule.pattern.clone()
        } else {
            rule.pattern.intersect(&to(host.ipv4()?))?
        };
        Some(ending(pattern, Action::Forward(named(&host.name))))
    });
    Some(own.chain([ending(rule.pattern.clone(), Action::Drop)]).collect())
}

/// Joins the blocks that differ in just one set, for as long as there are any.
fn join(mut blocks: Vec<Block>) -> Vec<Block> {
    loop {
        let count = blocks.len();
        for axis in [2, 0, 1] {
            let (mut places, mut joined) = (FxHashMap::default(), Vec::<(Block, Vec<_>)>::new());
            for mut block in blocks {
                let own = std::mem::take(&mut block.sets[axis]);
                let key = (block.receiver, block.is_copy, block.sets.clone(), block.rest.clone());
                let place = *places.entry(key).or_insert_with(|| {
                    joined.push((block, Vec::new()));
                    joined.len() - 1
                });
                joined[place].1.extend(own.spans());
            }
            let whole = |(mut block, spans): (Block, Vec<_>)| {
                block.sets[axis] = spans.into();
                block
            };
            blocks = joined.into_iter().map(whole).collect();
        }
        if blocks.len() == count {
            return blocks;
        }
    }
}

impl<'a> Search<'a> {
    pub fn new(network: &'a Network, receivers: &'a [End], limit: usize) -> Self {
        let (mut targets, mut routes) = (FxHashMap::<_, Vec<_>>::default(), Vec::new());
        // Uplinks may share addresses, so a destination stands for all that have it.
        for family in Family::BOTH {
            let mut owners = BTreeMap::<_, Vec<_>>::new();
            for (end, number) in receivers.iter().zip(0..) {
                end.addresses[family as usize]
                    .spans()
                    .for_each(|span| owners.entry(span).or_default().push(number));
            }
            let cuts = BTreeSet::from_iter(
                owners.keys().flat_map(|it| [Some(it.0), it.1.checked_add(1)]).flatten(),
            );
            let mut pieces = BTreeMap::<_, Vec<_>>::new();
            for (&(low, high), numbers) in &owners {
                let starts = Vec::from_iter(cuts.range(low..=high).copied());
                let ends = starts[1..].iter().map(|next| next - 1).chain([high]);
                starts
                    .iter()
                    .copied()
                    .zip(ends)
                    .for_each(|piece| pieces.entry(piece).or_default().extend(numbers));
            }
            for ((low, high), numbers) in pieces {
                // No host's name has a blank.
                let target = named(&format!("to {numbers:?}"));
                let pattern =
                    family.packets().with(family.destination(), FieldMatch::range(low, high));
                routes.push(Rule::new(pattern, Priority(0), Action::Forward(target.clone())));
                targets.insert(target, numbers);
            }
        }
        for (end, number) in receivers.iter().zip(0..) {
            let hosts = end.entrances.iter().map(|it| &network.hosts[it.0]);
            let names = hosts
                .flat_map(|host| [Some(named(&host.name)), host.ipv4().map(Target::Address)])
                .flatten();
            names
                .chain([Target::Address(Endpoint::EVERYONE)])
                .for_each(|it| targets.entry(it).or_default().push(number));
        }
        let matters = |operation: &&Operation| match operation {
            Operation::Mirror(to) => targets.contains_key(to),
            Operation::Visit(_) => false,
            other => !other.written_fields().is_empty(),
        };
        let plain = |rule: Rule| {
            let end = match rule.action.end() {
                Action::Reject => Action::Drop,
                Action::Forward(to) if !targets.contains_key(to) => Action::Drop,
                end => end.clone(),
            };
            Rule {
                action: Action::list(
                    rule.action.program().iter().filter(matters).cloned().collect(),
                    end,
                ),
                ..rule
            }
        };
        let module = |module: &Module| {
            let rules = module
                .rules
                .iter()
                .flat_map(|it| to_hosts(it, network).unwrap_or_else(|| vec![it.clone()]));
            Module::new(module.id, "", rules.map(plain).collect())
        };
        let mut policy = Policy::new(network.policy.modules.iter().map(module).collect());
        let sends = |rule: &Rule| {
            rule.action.targets().next().is_some() || matches!(rule.action.end(), Action::Output(_))
        };
        let diverts = policy.modules.iter().flat_map(|it| &it.rules).any(sends)
            || Family::BOTH.iter().any(|it| policy.rewritten_fields().contains(it.destination()));
        policy.modules.push(Module::new(Network::HOSTS_MODULE, "", routes));
        let is_stateful = policy.is_stateful();
        Self {
            rules: Localiser::new(network, policy),
            receivers,
            targets,
            diverts,
            is_stateful,
            limit,
        }
    }

    /// The packets of one family that are in question: whole, to one host, and of no connection.
    fn packets(&self, sender: &End, family: Family) -> Option<Match> {
        let states = if self.is_stateful {
            ct::flags(ct::TRACKED, ct::ESTABLISHED | ct::RELATED | ct::REPLY)
        } else {
            FieldMatch::any(Field::CtState)
        };
        let mut packets =
            family.packets().with(family.source(), hull(&sender.addresses[family as usize])?);
        if !self.diverts {
            let ends =
                self.receivers.iter().filter_map(|end| end.addresses[family as usize].hull());
            packets.set(family.destination(), hull(&ends.collect())?);
        }
        packets.set(Field::DlDst, FieldMatch::masked(Field::DlDst, 0, GROUP_BIT));
        Some(packets.with(Field::Frag, FieldMatch::exact(0)).with(Field::CtState, states))
    }

    fn blocks(
        &self,
        change: &Change,
        (sender, family, within): (&End, Family, &Match),
        blocks: &mut Vec<Block>,
    ) {
        let mut rest = Match::from_iter(
            change.packets.iter().filter(|&(field, side)| side != within.get(field)),
        );
        let is_in = |state: ConnectionState| rest.get(Field::CtState).contains(state.bits().into());
        let states = match (is_in(ConnectionState::New), is_in(ConnectionState::Invalid)) {
            (true, _) => FieldMatch::any(Field::CtState),
            (_, true) => ct::flags(ct::INVALID, 0),
            _ => return,
        };
        rest.set(Field::CtState, states);
        let [sources, destinations] = [family.source(), family.destination()].map(|field| {
            rest.set(field, change.packets.get(field));
            services::take(&mut rest, field)
        });
        let sources = sources.intersection(&sender.addresses[family as usize]);
        let program =
            if let Outcome::List(program, _) = &change.after { &program[..] } else { &[] };
        let last =
            if let Outcome::Forward(to) = change.after.end() { Some((to, false)) } else { None };
        let targets = program.iter().filter_map(Operation::target).map(|to| (to, true)).chain(last);
        let pieces = if sources.is_empty() { Vec::new() } else { services::split(&rest, family) };
        for (target, is_copy) in targets {
            for &receiver in self.targets.get(target).into_iter().flatten() {
                blocks.extend(pieces.iter().map(|(services, rest)| {
                    let sets = [sources.clone(), destinations.clone(), services.clone()];
                    Block { receiver, is_copy, sets, rest: rest.clone() }
                }));
            }
        }
    }

    /// A sender's ports, in sets whose packets fare alike, each with those of its packets that arrive.
    pub fn from(&self, sender: &End, family: Family) -> Result<Vec<AlikePorts>, TooLarge> {
        let Some(packets) = self.packets(sender, family) else { return Ok(Vec::new()) };
        let nothing = Policy::new(vec![Module::new(ModuleId(0), "", Vec::new())]);
        let (mut known, mut answers) =
            (FxHashMap::default(), Vec::<(Vec<usize>, Vec<Block>)>::new());
        for (port, entrance) in &sender.entrances {
            let Some(arrivals) = packets.intersect(entrance) else { continue };
            let case = (self.rules.select(&arrivals), anywhere(&arrivals));
            if !known.contains_key(&case) {
                let (within, limit) = (case.1.clone(), self.limit);
                let comparison = Comparison {
                    within,
                    limit,
                    any_metadata: false,
                    keeps_metadata: false,
                    branches_rewrite: false,
                };
                let mut blocks = Vec::new();
                for change in comparison.changes(&nothing, &self.rules.policy(&case.0))? {
                    self.blocks(&change, (sender, family, &case.1), &mut blocks);
                }
                let mut blocks = join(blocks);
                for block in blocks.iter_mut().filter(|_| family == Family::V6) {
                    block.sets[2] = services::without_discovery(&block.sets[2]);
                }
                blocks.retain(|block| !block.sets[2].is_empty());
                let place = answers.iter().position(|it| it.1 == blocks).unwrap_or_else(|| {
                    answers.push((Vec::new(), blocks));
                    answers.len() - 1
                });
                known.insert(case.clone(), place);
            }
            answers[known[&case]].0.push(*port);
        }
        Ok(answers)
    }
}
