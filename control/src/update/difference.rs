//! The packets that a change of policy affects.
//!
//! Their fates are not enough to go by. If a drop moves from the second module to the first, no fate
//! changes, yet the old first module and the new second let the packet through. So a packet is
//! affected if a module that it reaches gives it another verdict. All others take the same way
//! through any mixture of old and new modules.

use std::collections::BTreeSet;

use rules::diff::{Outcome, diff};
use rules::{
    Action, Field, Match, Module, ModuleId, Policy, PortId, Priority, Rule, SwitchId, Target,
};
use rustc_hash::FxHashMap;

use crate::{Endpoint, Network, Verdict};

/// A box of packets to which one module gives another verdict.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Affected {
    /// The module.
    pub module: ModuleId,
    /// The packets.
    pub packets: Match,
    /// The old verdict, in flow syntax.
    pub before: String,
    /// The new one.
    pub after: String,
}

/// All the packets that a change affects.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    /// Those of one module are disjoint.
    pub boxes: Vec<Affected>,
    /// False if the exact answer was too large, so that the boxes hold other packets too.
    pub is_exact: bool,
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
            let name = names.entry(&rule.action).or_insert_with(|| self.name(&rule.action, id));
            Rule::new(rule.pattern.clone(), rule.priority, name.clone())
        });
        Module::new(id, "", rules.collect())
    }

    /// Equal verdicts get equal names, in both networks.
    fn name(&self, action: &Action, module: ModuleId) -> Action {
        let locate = |target: &Target| Endpoint::of(target, self.targets.get(target).copied());
        let name = match Verdict::of(action, module, locate) {
            Verdict::Drop | Verdict::NoMatch => return Action::Drop,
            Verdict::Reject => return Action::Reject,
            Verdict::After(last) if last == module => "next".into(),
            Verdict::After(last) => format!("goto_table:{}", u16::from(last.0) + 1),
            Verdict::Output(port) => format!("output:{port}"),
            Verdict::Deliver(to) => {
                let switch = self.network.switches.iter().find(|it| it.address == to.address);
                let switch = switch.map_or(to.address.to_string(), |it| it.name.clone());
                match to.port {
                    Endpoint::ANY_PORT => format!("forward:{switch}"),
                    port => format!("forward:{switch} port {port}"),
                }
            }
        };
        Action::Forward(Target::Name(name.into()))
    }
}

fn verdict_text(outcome: Outcome) -> String {
    match outcome {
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
        let mut difference = Self { boxes: Vec::new(), is_exact: true };
        for module in ids {
            let pair = sides.each_ref().map(|side| side.verdicts(module));
            if pair[0] != pair[1] {
                difference.add(pair, &sides[0].policy);
            }
        }
        difference
    }

    /// Adds the packets that reach a module under the `old` policy, and on which its two forms
    /// disagree. The first module that treats a packet differently is reached under both.
    fn add(&mut self, pair: [Module; 2], old: &Policy) {
        let module = pair[0].id;
        let compare = |earlier: &[Module]| {
            let [before, after] = pair
                .each_ref()
                .map(|last| Policy::new(earlier.iter().chain([last]).cloned().collect()));
            diff(&before, &after, &Match::any(), Self::MAX_BOXES).ok()
        };
        let earlier = &old.modules[..old.modules.partition_point(|other| other.id < module)];
        let exact = compare(earlier);
        self.is_exact &= exact.is_some();
        let Some(changes) = exact.or_else(|| earlier.first().and_then(|_| compare(&[]))) else {
            let (before, after) = ("various".into(), "various".into());
            return self.boxes.push(Affected { module, packets: Match::any(), before, after });
        };
        self.boxes.extend(changes.into_iter().map(|change| Affected {
            module,
            packets: change.packets,
            before: verdict_text(change.before),
            after: verdict_text(change.after),
        }));
    }

    /// The boxes that hold packets from these ports of a switch.
    pub fn at(&self, switch: SwitchId, ports: &[PortId]) -> Vec<Match> {
        let enters = |packets: &&Match| {
            let side = packets.get(Field::InPort);
            packets.get(Field::InSwitch).contains(switch.0.into())
                && ports.iter().any(|port| side.contains(port.0.into()))
        };
        let mut seen = rustc_hash::FxHashSet::default();
        let boxes = self.boxes.iter().map(|affected| &affected.packets).filter(enters);
        boxes.filter(|&packets| seen.insert(packets)).cloned().collect()
    }
}
