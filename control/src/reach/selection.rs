//! A policy as the packets of one port meet it, with hosts in place of port numbers.

use rules::access::{Family, Ranges};
use rules::space::FieldSet;
use rules::{Action, Field, FieldMatch, Match, Module, Policy, PortId, Rule, SwitchId, Target};
use rustc_hash::FxHashMap;

use crate::Network;
use crate::network::Attachment;

const PLACE: [Field; 2] = [Field::InSwitch, Field::InPort];
/// The fields that tell a rule's senders.
const SENDER: [Field; 5] =
    [Field::InSwitch, Field::InPort, Field::DlType, Field::NwSrc, Field::Ipv6Src];

/// A rule's module and its index there, by their positions.
type Position = (usize, usize);

/// Source addresses in more ranges than this are worth bridging.
const SCATTERED: usize = 4;

/// A policy's rules for one port.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Selection {
    /// Each with the host that its `output` leads to.
    rules: Vec<(Position, Option<usize>)>,
    /// The port's source addresses, if they have many gaps, as an uplink's do.
    scattered: Option<[Ranges; 2]>,
}

/// Finds the rules that a port's packets can meet. Ports that have the same have the same answers.
pub(super) struct Selector<'a> {
    network: &'a Network,
    policy: Policy,
    rewritten: FieldSet,
    /// The rules, by what they ask of a sender. There are far fewer of these than rules.
    by_sender: Vec<(Match, Vec<Position>)>,
}

/// A box at any port.
pub(super) fn anywhere(pattern: &Match) -> Match {
    PLACE.into_iter().fold(pattern.clone(), |rest, field| rest.with(field, FieldMatch::any(field)))
}

/// The version of IP of all packets in a box.
pub(super) fn family_of(pattern: &Match) -> Option<Family> {
    let kind = pattern.get(Field::DlType).as_exact()?;
    Family::BOTH.into_iter().find(|it| kind == it.ether_type().into())
}

/// Whether a box may hold packets that have one of these addresses, by family, in `field`. Those that are not IP count.
pub(super) fn meets(pattern: &Match, field: fn(Family) -> Field, addresses: &[Ranges; 2]) -> bool {
    family_of(pattern).is_none_or(|family| {
        let side = pattern.get(field(family));
        let mut common = addresses[family as usize].within((side.low, side.high));
        common.any(|(low, high)| side.intersects(&FieldMatch::range(low, high)))
    })
}

/// Rules that all do the same, as fewer that do it to the same packets from these sources. A sentence about an uplink has
/// rules for each range between the subnets, and each would cut every box of the answer.
fn bridged(rules: &[Rule], sources: &[Ranges; 2]) -> Vec<Rule> {
    let (mut places, mut all) =
        (FxHashMap::default(), Vec::<(Rule, Option<Family>, Vec<_>)>::new());
    for rule in rules {
        let Some(family) =
            family_of(&rule.pattern).filter(|it| rule.pattern.get(it.source()).is_range())
        else {
            all.push((rule.clone(), None, Vec::new()));
            continue;
        };
        let (field, side) = (family.source(), rule.pattern.get(family.source()));
        let place = *places
            .entry(rule.pattern.clone().with(field, FieldMatch::any(field)))
            .or_insert_with(|| {
                all.push((rule.clone(), Some(family), Vec::new()));
                all.len() - 1
            });
        all[place].2.push((side.low, side.high));
    }
    let rules = |(rule, family, spans): (Rule, Option<Family>, Vec<_>)| {
        let Some(family) = family.filter(|_| spans.len() > 1) else { return vec![rule] };
        let named = Ranges::from(spans);
        let joined = named.simplified(&named.gaps().minus(&sources[family as usize]));
        let with = |side| Rule {
            pattern: rule.pattern.clone().with(family.source(), side),
            ..rule.clone()
        };
        joined.sides().map(with).collect()
    };
    all.into_iter().flat_map(rules).collect()
}

impl<'a> Selector<'a> {
    pub fn new(network: &'a Network, policy: Policy) -> Self {
        let (rewritten, mut by_sender) = (policy.rewritten_fields(), FxHashMap::default());
        let tells = |it: &(Field, _)| SENDER.contains(&it.0) && !rewritten.contains(it.0);
        for (module, position) in policy.modules.iter().zip(0..) {
            for (rule, index) in module.rules.iter().zip(0..) {
                let sender = Match::from_iter(rule.pattern.iter().filter(tells));
                by_sender.entry(sender).or_insert_with(Vec::new).push((position, index));
            }
        }
        Self { network, policy, rewritten, by_sender: by_sender.into_iter().collect() }
    }

    /// For packets that arrive in this box, which has one switch and port. It holds only for those from these `sources`.
    pub fn select(&self, packets: &Match, sources: &[Ranges; 2]) -> Selection {
        let fixed = Match::from_iter(packets.iter().filter(|it| !self.rewritten.contains(it.0)));
        let is_own =
            |it: &&(Match, _)| it.0.intersects(&fixed) && meets(&it.0, Family::source, sources);
        let own = self.by_sender.iter().filter(is_own).flat_map(|it| &it.1);
        let switch = SwitchId(packets.get(Field::InSwitch).low as u16);
        let host = |port: PortId| {
            self.network.hosts.iter().position(|it| it.at == Attachment { switch, port })
        };
        let mut rules = Vec::from_iter(own.filter_map(|&(module, index)| {
            let rule = &self.policy.modules[module].rules[index];
            let to = if let Action::Output(port) = *rule.action.end() { host(port) } else { None };
            rule.pattern.intersects(&fixed).then_some(((module, index), to))
        }));
        rules.sort_unstable();
        let is_scattered = sources.iter().any(|it| it.len() > SCATTERED)
            && Family::BOTH.iter().all(|it| !self.rewritten.contains(it.source()));
        Selection { rules, scattered: is_scattered.then(|| sources.clone()) }
    }

    pub fn policy(&self, selection: &Selection) -> Policy {
        let empty = |module: &Module| Module::new(module.id, "", Vec::new());
        let mut modules = Vec::from_iter(self.policy.modules.iter().map(empty));
        for &((module, index), to) in &selection.rules {
            let mut rule = self.policy.modules[module].rules[index].clone();
            if let Action::Output(_) = rule.action.end() {
                let name =
                    to.map(|host| Target::Name(self.network.hosts[host].name.as_str().into()));
                let end = name.map_or(Action::Drop, Action::Forward);
                rule.action = Action::list(rule.action.program().clone(), end);
            }
            rule.pattern = anywhere(&rule.pattern);
            modules[module].rules.push(rule);
        }
        if let Some(sources) = &selection.scattered {
            let is_alike = |a: &Rule, b: &Rule| {
                (a.priority, &a.action, &a.name) == (b.priority, &b.action, &b.name)
            };
            for module in &mut modules {
                module.rules =
                    module.rules.chunk_by(is_alike).flat_map(|it| bridged(it, sources)).collect();
            }
        }
        Policy::new(modules)
    }
}
