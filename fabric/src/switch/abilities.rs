//! What a network needs of its switches, and whether a switch's graph has that.

use control::Network;
use engine::{Diagnostic, Plan, Registry, Result, lang};
use rules::action::Operation;
use rules::{Action, Field, Module, Policy, Rule, SwitchId};
use serde::{Deserialize, Serialize};
use text::{Source, Span};

/// The outputs of `ModuleIdStage` that come before those of visits.
const STAGE_OUTPUTS: usize = 2;
/// The match fields that a switch of the first release lacks, but for `ct_state`.
const NEW_FIELDS: [Field; 3] = [Field::Metadata, Field::NwTtl, Field::VlanPcp];

/// What a switch's graph can do.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Abilities {
    /// Whether it has a `ConnState`.
    pub tracks_connections: bool,
    /// Whether it has a `Gateway` and a `Route`.
    pub routes_subnets: bool,
    /// Whether it has `DynamicRules`.
    pub has_dynamic_rules: bool,
    /// How many outputs its `ModuleIdStage` has, if it has one.
    pub stage_outputs: Option<usize>,
}

impl Abilities {
    pub(crate) fn of(plan: &Plan) -> Self {
        let of_class = |class| plan.vertices.iter().filter(move |it| it.class.name == class);
        let has = |class| of_class(class).next().is_some();
        Self {
            tracks_connections: has("ConnState"),
            routes_subnets: has("Gateway") && has("Route"),
            has_dynamic_rules: has("DynamicRules"),
            stage_outputs: of_class("ModuleIdStage").map(|stage| stage.outputs.len()).max(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    Tracking,
    Subnets,
    /// Of that switch alone.
    DynamicRules(SwitchId),
    Visit(u8),
    /// The actions and match fields that came after the first release.
    NewRules,
}

impl Need {
    /// A switch of the first release says nothing of its graph.
    pub fn is_met(self, switch: SwitchId, graph: Option<Abilities>) -> bool {
        let Some(graph) = graph else { return matches!(self, Self::DynamicRules(_)) };
        match self {
            Self::Tracking => graph.tracks_connections,
            Self::Subnets => graph.routes_subnets,
            Self::DynamicRules(of) => of != switch || graph.has_dynamic_rules,
            Self::Visit(branch) => graph.stage_outputs.is_none_or(|it| output(branch) < it),
            Self::NewRules => true,
        }
    }

    /// What needs what, in words.
    pub fn describe(self) -> String {
        match self {
            Self::Tracking => "the policy needs the state of connections".into(),
            Self::Subnets => "the network has subnets".into(),
            Self::DynamicRules(_) => "the network has dynamic rules".into(),
            Self::Visit(branch) => {
                format!("`visit:{branch}` needs output {} of `ModuleIdStage`", output(branch))
            }
            Self::NewRules => "the policy has newer actions or match fields".into(),
        }
    }

    /// The error for a graph of this name that does not meet it.
    pub fn unmet_by(self, graph: &str) -> Diagnostic {
        let copy = |what| format!("copy the lines that name {what} from graphs/difane.click");
        let (lack, fix) = match self {
            Self::Tracking => (format!("but {graph} has no `ConnState`"), copy("`conn`")),
            Self::Subnets => {
                (format!("but {graph} lacks `Gateway` or `Route`"), copy("`gateway` and `route`"))
            }
            Self::DynamicRules(_) => (
                format!("but {graph} has no `DynamicRules`"),
                copy("`dynamic_in` and `dynamic_out`"),
            ),
            Self::Visit(branch) => (
                format!("which {graph} does not connect"),
                format!("use a --graph that has `stage[{}] -> ... -> stage`", output(branch)),
            ),
            Self::NewRules => unreachable!("every graph meets it"),
        };
        Diagnostic::new(format!("{}, {lack}", self.describe())).help(fix)
    }
}

fn output(branch: u8) -> usize {
    STAGE_OUTPUTS + usize::from(branch)
}

fn needs_of(rule: &Rule) -> impl Iterator<Item = Need> {
    let visits = rule.action.program().iter().filter_map(|operation| match *operation {
        Operation::Visit(branch) => Some(Need::Visit(branch)),
        _ => None,
    });
    let is_new = matches!(rule.action, Action::List(_) | Action::Reject)
        || NEW_FIELDS.iter().any(|&field| rule.pattern.constrains(field));
    let tracking = rule.pattern.constrains(Field::CtState).then_some(Need::Tracking);
    tracking.into_iter().chain(visits).chain(is_new.then_some(Need::NewRules))
}

/// Where the first rule with some need was written.
enum Origin {
    Line(Span),
    /// In words, if its file is not known.
    Module(String),
}

/// Each need, once.
#[derive(Default)]
pub(crate) struct Needs(Vec<(Need, Option<Origin>)>);

impl Needs {
    /// `file` gives the text that a module was read from, if that is known.
    fn of_policy<'a>(policy: &Policy, file: impl Fn(&Module) -> Option<&'a Source>) -> Self {
        let origin = |module: &Module, line: u32| match (file(module), line) {
            (_, 0) => Origin::Module(format!("the rule is in module `{}`", module.name)),
            (Some(file), _) => Origin::Line(file.line_span(line as usize)),
            _ => Origin::Module(format!("the rule is on line {line} of module `{}`", module.name)),
        };
        let mut needs = Self::default();
        for module in &policy.modules {
            for (rule, need) in
                module.rules.iter().flat_map(|it| needs_of(it).map(move |own| (it, own)))
            {
                if !needs.has(need) {
                    needs.0.push((need, Some(origin(module, rule.line))));
                }
            }
        }
        needs
    }

    pub fn of(network: &Network) -> Self {
        let subnets = (!network.subnets.is_empty()).then_some(Need::Subnets);
        let own =
            subnets.into_iter().chain(network.dynamic.keys().copied().map(Need::DynamicRules));
        let of_rules = Self::of_policy(&network.policy, |module| network.files.get(&module.id));
        Self(own.map(|need| (need, None)).chain(of_rules.0).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = Need> {
        self.0.iter().map(|&(need, _)| need)
    }

    pub fn has(&self, need: Need) -> bool {
        self.iter().any(|own| own == need)
    }

    /// Has an error about a need point at the rule that has it.
    pub fn locate(&self, need: Need, error: Diagnostic) -> Diagnostic {
        match self.0.iter().find(|it| it.0 == need).and_then(|it| it.1.as_ref()) {
            Some(Origin::Line(span)) => error.at(span.clone()),
            Some(Origin::Module(words)) => error.note(words),
            None => error,
        }
    }
}

/// Refuses a rule whose `visit` no stage of the graph has an output for, or whose `ct_state` it
/// cannot give. `file` gives the text that a module was read from, if that is known.
pub(crate) fn check_policy<'a>(
    policy: &Policy,
    file: impl Fn(&Module) -> Option<&'a Source>,
    plan: &Plan,
) -> Result<()> {
    let (needs, graph) = (Needs::of_policy(policy, file), Some(Abilities::of(plan)));
    let unmet = needs.iter().find(|need| !need.is_met(SwitchId(0), graph));
    unmet.map_or(Ok(()), |need| Err(needs.locate(need, need.unmet_by(plan.source.name()))))
}

/// Refuses a network with a `visit` that `graph` does not connect, or state that it does not
/// track. Nothing is started.
pub fn check_visits(network: &Network, graph: &Source, registry: &Registry) -> Result<()> {
    if !network.policy.visits() && !network.policy.is_stateful() {
        return Ok(());
    }
    let flat = lang::parse(graph, &[], &|name| registry.contains(name))?;
    let plan = Plan::of(graph, flat, registry)?;
    check_policy(&network.policy, |module| network.files.get(&module.id), &plan)
}
