//! The packets that a change of policy affects.
//!
//! Their fates are not enough to go by. If a drop moves from the second module to the first, no fate
//! changes, yet the old first module and the new second let the packet through. So a packet is
//! affected if a module that it reaches, as the earlier ones have rewritten it, gives it another
//! program or verdict. All others take the same way through any mixture of old and new modules.

use std::collections::BTreeSet;

use rules::action::Operation;
use rules::diff::{Change, Comparison, Outcome, describe};
use rules::space::FieldSet;
use rules::{
    Action, Field, Match, Module, ModuleId, Policy, PortId, Priority, Rule, SwitchId, Target,
};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Endpoint, Network, Verdict};

/// A box of packets to which one module gives another verdict.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Affected {
    /// The module.
    pub module: ModuleId,
    /// The packets, as they come from their hosts.
    pub packets: Match,
    /// The old program and verdict, in flow syntax.
    pub before: String,
    /// The new ones.
    pub after: String,
}

/// All the packets that a change affects.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    /// Those of one module are disjoint, if they are exact.
    pub boxes: Vec<Affected>,
    /// False if the boxes hold other packets too: the exact answer was too large, or depends on an
    /// inner tag or on what a branch does.
    pub is_exact: bool,
    /// The fields in which a module of either policy may see a packet other than as it arrived.
    pub rewritten: FieldSet,
    /// Whether either policy has a `visit`, during which a switch's rules may change.
    pub visits: bool,
}

/// One side of a change.
struct Side<'a> {
    network: &'a Network,
    policy: Policy,
    targets: FxHashMap<Target, Endpoint>,
}

impl<'a> Side<'a> {
    fn new(network: &'a Network) -> Self {
        Self { network, policy: network.full_policy(), targets: network.targets() }
    }

    /// A module's rules, each ending the policy with a name for its verdict. A module that is absent
    /// lets every packet go on.
    fn verdicts(&self, id: ModuleId) -> Module {
        let absent = [Rule::new(Match::any(), Priority(0), Action::Next)];
        let rules = self.policy.module(id).map_or(&absent[..], |module| &module.rules);
        let mut names = FxHashMap::default();
        let rules = rules.iter().map(|rule| {
            let name =
                names.entry(rule.portable_action()).or_insert_with_key(|it| self.name(it, id));
            Rule::new(rule.pattern.clone(), rule.priority, name.clone())
        });
        Module::new(id, "", rules.collect())
    }

    /// Equal programs and verdicts get equal names, in both networks.
    fn name(&self, action: &Action, module: ModuleId) -> Action {
        let locate = |target: &Target| Endpoint::of(target, self.targets.get(target).copied());
        let end: String = match Verdict::of(action, module, locate) {
            Verdict::Drop | Verdict::NoMatch if action.program().is_empty() => return Action::Drop,
            Verdict::Drop | Verdict::NoMatch => "drop".into(),
            Verdict::Reject => "reject".into(),
            Verdict::After(last) if last == module => "next".into(),
            Verdict::After(last) => format!("goto_table:{}", u16::from(last.0) + 1),
            Verdict::Output(port) => format!("output:{port}"),
            Verdict::Deliver(to) => format!("forward:{}", self.place(to)),
        };
        let program = action.program().map_targets(|target| self.place(locate(target)));
        Action::Forward(Target::Name((describe(&program) + &end).into()))
    }

    fn place(&self, to: Endpoint) -> String {
        let switch = self.network.switches.iter().find(|it| it.address == to.address);
        let switch = switch.map_or(to.address.to_string(), |it| it.name.clone());
        match to.port {
            Endpoint::ANY_PORT => switch,
            port => format!("{switch} port {port}"),
        }
    }
}

/// The `earlier` modules, with only the operations that bear on which rules a packet meets in them
/// and in the `last`.
fn steering(mut earlier: Vec<Module>, last: &[Module]) -> Policy {
    let read = earlier.iter().chain(last).flat_map(|module| &module.rules);
    let read = FieldSet::from_iter(read.flat_map(|rule| rule.pattern.fields()));
    let steers = |operation: &&Operation| !(operation.written_fields() & read).is_empty();
    for rule in earlier.iter_mut().flat_map(|module| &mut module.rules) {
        let program = rule.action.program().iter().filter(steers).cloned().collect();
        rule.action = Action::list(program, rule.action.end().clone());
    }
    Policy::new(earlier)
}

fn verdict_text(outcome: &Outcome) -> String {
    match outcome.end() {
        Outcome::Forward(name) => name.to_string(),
        other => other.to_string(),
    }
}

impl Difference {
    /// The most boxes for one module.
    pub const MAX_BOXES: usize = 4096;

    /// Compares the policies of two networks with the same switches, their hosts' routes included.
    pub fn between(old: &Network, new: &Network) -> Self {
        let sides = [old, new].map(Side::new);
        let ids: BTreeSet<_> =
            sides.iter().flat_map(|side| &side.policy.modules).map(|module| module.id).collect();
        let mut difference = Self {
            boxes: Vec::new(),
            is_exact: true,
            rewritten: old.policy.rewritten_fields() | new.policy.rewritten_fields(),
            visits: old.policy.visits() || new.policy.visits(),
        };
        if old.policy.is_stateful() || new.policy.is_stateful() {
            // A packet gets its state after it has passed the intermediate rules.
            difference.rewritten = difference.rewritten | FieldSet::of(Field::CtState);
        }
        for module in ids {
            let pair = sides.each_ref().map(|side| side.verdicts(module));
            if pair[0] != pair[1] {
                difference.add(pair, &sides[0].policy);
            }
        }
        difference
    }

    /// Adds the packets that reach a module under the `old` policy, and on which its two forms
    /// disagree. The first module that treats a packet differently is reached under both, by the
    /// same bytes.
    fn add(&mut self, pair: [Module; 2], old: &Policy) {
        let module = pair[0].id;
        let earlier = old.modules.iter().filter(|other| other.id < module).cloned();
        let earlier = steering(earlier.collect(), &pair);
        let compare = |earlier: &[Module], any_metadata| {
            let [before, after] = pair
                .each_ref()
                .map(|last| Policy::new(earlier.iter().chain([last]).cloned().collect()));
            let (within, limit) = (Match::any(), Self::MAX_BOXES);
            Comparison {
                within,
                limit,
                any_metadata,
                keeps_metadata: false,
                branches_rewrite: true,
            }
            .changes(&before, &after)
            .ok()
        };
        let exact = compare(&earlier.modules, false);
        let is_plain = |change: &Change| !change.depends_on_branch && change.inner_tags.is_empty();
        self.is_exact &= exact.as_ref().is_some_and(|changes| changes.iter().all(is_plain));
        // Failing that, any packet may reach the module, with anything in the fields that are written.
        let open = earlier.rewritten_fields() | FieldSet::of(Field::Metadata);
        let widened = |change: Change| {
            let packets = change.packets.iter().filter(|(field, _)| !open.contains(*field));
            Change { packets: packets.collect(), ..change }
        };
        let wide = || {
            earlier.modules.first()?;
            Some(compare(&[], true)?.into_iter().map(widened).collect())
        };
        let Some(changes) = exact.or_else(wide) else {
            let (before, after) = ("various".into(), "various".into());
            return self.boxes.push(Affected { module, packets: Match::any(), before, after });
        };
        let mut seen = FxHashSet::default();
        let in_any_state = |mut change: Change| {
            change.packets.set(Field::CtState, rules::FieldMatch::any(Field::CtState));
            change
        };
        let changes = changes
            .into_iter()
            .map(in_any_state)
            .filter(|change| seen.insert(change.packets.clone()));
        self.boxes.extend(changes.map(|change| Affected {
            module,
            before: verdict_text(&change.before),
            after: verdict_text(&change.after),
            packets: change.packets,
        }));
    }

    /// Whether a packet of `packets` may, at some module, lie in `region`.
    pub fn may_lead(&self, packets: &Match, region: &Match) -> bool {
        let mut kept = region.iter().filter(|(field, _)| !self.rewritten.contains(*field));
        kept.all(|(field, side)| side.intersects(&packets.get(field)))
    }

    /// The boxes that hold packets from these ports of a switch.
    pub fn at(&self, switch: SwitchId, ports: &[PortId]) -> Vec<Match> {
        let enters = |packets: &&Match| {
            let side = packets.get(Field::InPort);
            packets.get(Field::InSwitch).contains(switch.0.into())
                && ports.iter().any(|port| side.contains(port.0.into()))
        };
        let mut seen = FxHashSet::default();
        let boxes = self.boxes.iter().map(|affected| &affected.packets).filter(enters);
        boxes.filter(|&packets| seen.insert(packets)).cloned().collect()
    }
}
