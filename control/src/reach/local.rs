//! A policy as the packets of one port meet it, with hosts in place of port numbers.

use rules::{
    Action, Field, FieldMatch, Match, Module, Policy, PortId, Rule, RuleId, SwitchId, Target,
};

use crate::Network;
use crate::network::Attachment;

const PLACE: [Field; 2] = [Field::InSwitch, Field::InPort];

/// Finds the rules that a port's packets can meet. Ports that have the same have the same answers.
pub(super) struct Localiser<'a> {
    network: &'a Network,
    policy: Policy,
    rewritten: rules::space::FieldSet,
}

/// A policy's rules for one port, each with the host that its `output` leads to.
pub(super) type Selection = Vec<(RuleId, Option<usize>)>;

/// A box at any port.
pub(super) fn anywhere(pattern: &Match) -> Match {
    PLACE.into_iter().fold(pattern.clone(), |rest, field| rest.with(field, FieldMatch::any(field)))
}

impl<'a> Localiser<'a> {
    pub fn new(network: &'a Network, policy: Policy) -> Self {
        Self { network, rewritten: policy.rewritten_fields(), policy }
    }

    /// For packets that arrive in this box, which has one switch and port.
    pub fn select(&self, packets: &Match) -> Selection {
        let fixed =
            Match::from_iter(packets.iter().filter(|(field, _)| !self.rewritten.contains(*field)));
        let switch = SwitchId(packets.get(Field::InSwitch).low as u16);
        let host = |port: PortId| {
            self.network.hosts.iter().position(|it| it.at == Attachment { switch, port })
        };
        let mut selection = Vec::new();
        for module in &self.policy.modules {
            for (rule, index) in
                module.rules.iter().zip(0..).filter(|it| it.0.pattern.intersects(&fixed))
            {
                let to =
                    if let Action::Output(port) = *rule.action.end() { host(port) } else { None };
                selection.push((RuleId { module: module.id, index }, to));
            }
        }
        selection
    }

    pub fn policy(&self, selection: &Selection) -> Policy {
        let module = |module: &Module| {
            let rule = |&(id, to): &(RuleId, Option<usize>)| {
                let rule = &module.rules[id.index as usize];
                let end = match (rule.action.end(), to) {
                    (_, Some(host)) => {
                        Action::Forward(Target::Name(self.network.hosts[host].name.as_str().into()))
                    }
                    (Action::Output(_), None) => Action::Drop,
                    (end, None) => end.clone(),
                };
                let action = Action::list(rule.action.program().clone(), end);
                Rule { pattern: anywhere(&rule.pattern), action, ..rule.clone() }
            };
            let own = selection.iter().filter(|it| it.0.module == module.id);
            Module::new(module.id, &*module.name, own.map(rule).collect())
        };
        Policy::new(self.policy.modules.iter().map(module).collect())
    }
}
