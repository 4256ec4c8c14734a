//! Which packets of one sender reach which receivers.
//!
//! The policy is compared with one that drops everything. What passes goes to those who have its destination. Each rule
//! that forwards names its receiver, or drops the packets if that is not in question.

use std::collections::BTreeMap;

use rules::access::{Family, Ranges, Span};
use rules::action::Operation;
use rules::diff::{Change, Comparison, Outcome, TooLarge};
use rules::{Action, Field, FieldMatch, Match, Module, ModuleId, Policy, Priority, Rule, Target};
use rustc_hash::FxHashMap;

use super::blocks::{AlikePorts, Block, add_alike, overlay, simplify};
use super::ends::{End, union};
use super::selection::{Selector, anywhere, meets};
use super::{services, states};
use crate::{Endpoint, Network};

const GROUP_BIT: u128 = 1 << 40;
const EVERYONE: Target = Target::Address(Endpoint::EVERYONE);

pub(super) struct Search<'a> {
    rules: Selector<'a>,
    receivers: &'a [End],
    /// The packets in question.
    packets: Option<Match>,
    /// By family, the receivers' addresses in order, in pieces with their owners. Uplinks may share one.
    owners: [Vec<(Span, Vec<usize>)>; 2],
    /// The receivers that each target of the rules stands for.
    targets: FxHashMap<Target, Vec<usize>>,
    limit: usize,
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

/// A rule with only those actions that bear on where its packets go.
fn plain(rule: Rule, targets: &FxHashMap<Target, Vec<usize>>) -> Rule {
    let matters = |operation: &&Operation| match operation {
        Operation::Mirror(to) => targets.contains_key(to),
        Operation::Visit(_) => false,
        other => !other.written_fields().is_empty(),
    };
    let end = match rule.action.end() {
        Action::Reject => Action::Drop,
        Action::Forward(Target::Address(Endpoint::ROUTED)) => Action::Goto(Network::HOSTS_MODULE),
        Action::Forward(to) if !targets.contains_key(to) => Action::Drop,
        end => end.clone(),
    };
    let program = rule.action.program().iter().filter(matters).cloned().collect();
    Rule { action: Action::list(program, end), ..rule }
}

/// The packets of `within` that are whole, for one host, and of no connection.
fn in_question(within: &Match, is_stateful: bool) -> Option<Match> {
    let sides = [
        (Field::DlDst, FieldMatch::masked(Field::DlDst, 0, GROUP_BIT)),
        (Field::Frag, FieldMatch::exact(0)),
    ];
    let state = is_stateful.then(|| (Field::CtState, states::of_no_connection()));
    within.intersect(&sides.into_iter().chain(state).collect())
}

impl<'a> Search<'a> {
    pub fn new(network: &'a Network, receivers: &'a [End], within: &Match, limit: usize) -> Self {
        let mut targets = FxHashMap::<_, Vec<_>>::default();
        for (end, number) in receivers.iter().zip(0..) {
            let hosts = end.entrances.iter().map(|it| &network.hosts[it.0]);
            let names =
                hosts.flat_map(|it| [Some(named(&it.name)), it.ipv4().map(Target::Address)]);
            names
                .flatten()
                .chain([EVERYONE])
                .for_each(|it| targets.entry(it).or_default().push(number));
        }
        let (is_stateful, rewritten) =
            (network.policy.is_stateful(), network.policy.rewritten_fields());
        let packets = in_question(within, is_stateful);
        let fixed = packets.iter().flat_map(Match::iter).filter(|it| !rewritten.contains(it.0));
        let fixed = Match::from_iter(fixed);
        let module = |module: &Module| {
            let rules = module.rules.iter().filter(|rule| rule.pattern.intersects(&fixed));
            let rules =
                rules.flat_map(|it| to_hosts(it, network).unwrap_or_else(|| vec![it.clone()]));
            Module::new(module.id, "", rules.map(|it| plain(it, &targets)).collect())
        };
        let mut policy = Policy::new(network.policy.modules.iter().map(module).collect());
        let owners = [0, 1].map(|family| overlay(receivers.iter().map(|it| &it.addresses[family])));
        let sends = |rule: &Rule| {
            rule.action.targets().next().is_some() || matches!(rule.action.end(), Action::Output(_))
        };
        if Family::BOTH.iter().any(|it| rewritten.contains(it.destination())) {
            // Only a last module sees where a packet is going by then.
            let mut routes = Vec::new();
            for (family, pieces) in Family::BOTH.into_iter().zip(&owners) {
                for ((low, high), numbers) in pieces {
                    // No host's name has a blank.
                    let target = named(&format!("to {numbers:?}"));
                    let to =
                        family.packets().with(family.destination(), FieldMatch::range(*low, *high));
                    routes.push(Rule::new(to, Priority(0), Action::Forward(target.clone())));
                    targets.insert(target, numbers.clone());
                }
            }
            policy.modules.push(Module::new(Network::HOSTS_MODULE, "", routes));
        } else if !policy.modules.iter().flat_map(|it| &it.rules).any(sends) {
            let theirs = union(receivers.iter().map(|it| &it.addresses));
            for module in &mut policy.modules {
                module.rules.retain(|rule| meets(&rule.pattern, Family::destination, &theirs));
            }
        }
        let rules = Selector::new(network, policy);
        Self { rules, receivers, packets, owners, targets, limit }
    }

    /// Those who get the packets of a change that have these destinations: each with its share of them, and whether it gets
    /// a copy.
    fn deliveries(
        &self,
        outcome: &Outcome,
        destinations: &Ranges,
        (sender, family): (&End, Family),
    ) -> Vec<(usize, Ranges, bool)> {
        let program = if let Outcome::List(program, _) = outcome { &program[..] } else { &[] };
        let last = if let Outcome::Forward(to) = outcome.end() { Some((to, false)) } else { None };
        let mut all = Vec::new();
        for (to, is_copy) in
            program.iter().filter_map(Operation::target).map(|to| (to, true)).chain(last)
        {
            let hears =
                |&&it: &&usize| *to != EVERYONE || self.receivers[it].subnet == sender.subnet;
            let receivers = self.targets.get(to).into_iter().flatten().filter(hears);
            all.extend(receivers.map(|&it| (it, destinations.clone(), is_copy)));
        }
        let (pieces, mut shares) = (&self.owners[family as usize], BTreeMap::<_, Vec<_>>::new());
        for (low, high) in destinations.spans().filter(|_| *outcome.end() == Outcome::Pass) {
            let rest = &pieces[pieces.partition_point(|it| it.0.1 < low)..];
            for ((first, last), owners) in rest.iter().take_while(|it| it.0.0 <= high) {
                let share = (low.max(*first), high.min(*last));
                owners.iter().for_each(|&it| shares.entry(it).or_default().push(share));
            }
        }
        all.extend(shares.into_iter().map(|(receiver, spans)| (receiver, spans.into(), false)));
        all
    }

    /// The blocks of a change among the packets of `within`.
    fn blocks(
        &self,
        change: &Change,
        (sender, family): (&End, Family),
        within: &Match,
    ) -> Vec<Block> {
        // The sides that all packets in question have go without saying, but not those that the user chose.
        let implied = [Field::DlType, Field::DlDst, Field::Frag, Field::Vlan];
        let is_news = |&(field, side): &(Field, FieldMatch)| {
            field != Field::CtState && !(implied.contains(&field) && side == within.get(field))
        };
        let mut rest = Match::from_iter(change.packets.iter().filter(is_news));
        let [sources, destinations] =
            [family.source(), family.destination()].map(|field| services::take(&mut rest, field));
        let sources = sources.intersection(&sender.addresses[family as usize]);
        if sources.is_empty() {
            return Vec::new();
        }
        let real = |piece| states::real(piece, change.packets.get(Field::CtState), family);
        let pieces = Vec::from_iter(services::split(&rest, family).into_iter().flat_map(real));
        let mut blocks = Vec::new();
        for (receiver, share, is_copy) in
            self.deliveries(&change.after, &destinations, (sender, family))
        {
            blocks.extend(pieces.iter().map(|(services, rest)| {
                let sets = [sources.clone(), share.clone(), services.clone()];
                Block { receiver, is_copy, sets, rest: rest.clone() }
            }));
        }
        blocks
    }

    /// The packets of `within` that arrive under a policy.
    fn arrivals(
        &self,
        policy: &Policy,
        from: (&End, Family),
        within: &Match,
    ) -> Result<Vec<Block>, TooLarge> {
        let nothing = Policy::new(vec![Module::new(ModuleId(0), "", Vec::new())]);
        let changes =
            Comparison::of_whole_policies(within.clone(), self.limit).changes(&nothing, policy)?;
        let mut all =
            simplify(changes.iter().flat_map(|it| self.blocks(it, from, within)).collect());
        for block in all.iter_mut().filter(|_| from.1 == Family::V6) {
            block.sets[2] = services::without_discovery(&block.sets[2]);
        }
        all.retain(|block| !block.sets[2].is_empty());
        Ok(all)
    }

    fn in_family(&self, sender: &End, family: Family) -> Result<Vec<AlikePorts>, TooLarge> {
        let (mut known, mut answers) = (FxHashMap::default(), Vec::new());
        let own = sender.addresses[family as usize].hull().and_then(|(low, high)| {
            let own = family.packets().with(family.source(), FieldMatch::range(low, high));
            own.intersect(self.packets.as_ref()?)
        });
        for (port, entrance) in &sender.entrances {
            let Some(packets) = own.as_ref().and_then(|it| it.intersect(entrance)) else {
                continue;
            };
            let case = (self.rules.select(&packets, &sender.addresses), anywhere(&packets));
            if !known.contains_key(&case) {
                let blocks =
                    self.arrivals(&self.rules.policy(&case.0), (sender, family), &case.1)?;
                known.insert(case.clone(), blocks);
            }
            add_alike(&mut answers, *port, &known[&case]);
        }
        Ok(answers)
    }

    /// By family, a sender's ports in sets whose packets fare alike, each with those of its packets that arrive.
    pub fn from(&self, sender: &End) -> Result<[Vec<AlikePorts>; 2], TooLarge> {
        Ok([self.in_family(sender, Family::V4)?, self.in_family(sender, Family::V6)?])
    }
}
