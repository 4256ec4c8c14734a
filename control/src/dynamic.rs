//! What a controller and a switch tell each other about [dynamic rules](rules::dynamic).

use std::collections::BTreeMap;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use rules::dynamic::{Change, Effect, Program, Realisation, Reconfigure, Ruling};
use rules::file::{parse_values, read_dynamic};
use rules::{ModuleId, PortId, SwitchId, Target};
use serde::{Deserialize, Serialize};
use text::{Diagnostic, Source};

use crate::{CounterId, Endpoint, Outcome, Verdict};

/// How many of a switch's latest reports are kept, by itself and by its controller.
pub const KEPT_REPORTS: usize = 1024;

/// All that one switch may change by itself.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "GrantText", into = "GrantText")]
pub struct Grant {
    /// The rules.
    pub program: Arc<Program>,
    /// How they are laid out.
    pub realisation: Realisation,
    /// What the controller has overruled.
    pub overrulings: Vec<Overruling>,
    /// The tunnel address and the port of each target that the rules name.
    targets: BTreeMap<String, (Ipv4Addr, u16)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct GrantText {
    rules: String,
    realisation: String,
    overrulings: Vec<Overruling>,
    targets: BTreeMap<String, (Ipv4Addr, u16)>,
}

impl From<Grant> for GrantText {
    fn from(Grant { program, realisation, overrulings, targets }: Grant) -> Self {
        let realisation = realisation.name().into();
        Self { rules: program.to_string(), realisation, overrulings, targets }
    }
}

impl TryFrom<GrantText> for Grant {
    type Error = Diagnostic;

    fn try_from(written: GrantText) -> Result<Self, Diagnostic> {
        let GrantText { rules, realisation, overrulings, targets } = written;
        let program = Arc::new(read_dynamic(&Source::new("<controller>", rules))?);
        overrulings.iter().try_for_each(|it| it.ruling(&program).map(drop))?;
        Ok(Self { program, realisation: realisation.parse()?, overrulings, targets })
    }
}

impl Grant {
    /// These rules, with nothing overruled and no target located.
    pub fn new(program: Program, realisation: Realisation) -> Self {
        Self { program: Arc::new(program), realisation, ..Self::default() }
    }

    /// Each target of a `forward:`, `mirror:` or `via:`, with the line that names it.
    pub fn named_targets(&self) -> impl Iterator<Item = (&Target, &str)> {
        let rules = self.program.definitions().iter();
        rules.flat_map(|rule| rule.targets().map(|target| (target, &*rule.text)))
    }

    /// What one of a live rule's effects comes to. `address` gives a switch's tunnel address.
    pub fn outcome(
        &self,
        effect: &Effect,
        address: impl Fn(SwitchId) -> Option<Ipv4Addr>,
    ) -> Outcome {
        let locate = |target: &Target| self.locate(target);
        let verdict = match effect {
            Effect::Plain(action) => Verdict::of(action, ModuleId(0), locate),
            Effect::Switch(id, _) => {
                Verdict::Deliver(Endpoint::switch(address(*id).unwrap_or(Ipv4Addr::UNSPECIFIED)))
            }
        };
        Outcome { program: effect.program().map_targets(locate), verdict, counter: CounterId::NONE }
    }

    pub(crate) fn locate_targets(&mut self, locate: impl Fn(&Target) -> Option<Endpoint>) {
        let entry = |(target, _): (&Target, _)| {
            locate(target).map(|at| (target.to_string(), (at.address, at.port.0)))
        };
        self.targets = self.named_targets().filter_map(entry).collect();
    }

    /// Where a target is. An unknown name has the unspecified address.
    pub fn locate(&self, target: &Target) -> Endpoint {
        Endpoint::of(target, self.known(target))
    }

    /// Where a target is, if the controller has said.
    pub fn known(&self, target: &Target) -> Option<Endpoint> {
        let &(address, port) = self.targets.get(&target.to_string())?;
        Some(Endpoint { address, port: PortId(port) })
    }

    /// The overrulings, as a table takes them.
    pub fn rulings(&self) -> Vec<Ruling> {
        self.overrulings.iter().filter_map(|it| it.ruling(&self.program).ok()).collect()
    }
}

/// What a controller decides about a rule.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Decision {
    /// Undo and forbid its changes for these values, such as `in_port=2`; if none are given, all.
    Forbid(String),
    /// Delete it and its descendants.
    Delete,
    /// Withdraw the earlier decisions about it.
    Lift,
}

/// A decision about a named rule of some switch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Overruling {
    /// The rule's name.
    pub rule: String,
    /// The decision.
    pub decision: Decision,
}

impl Overruling {
    /// What it means for a program; `None` for [`Decision::Lift`].
    fn meaning(&self, program: &Program) -> Result<Option<Ruling>, Diagnostic> {
        let index = program.find(&self.rule)?;
        let rule = &program.definitions()[index];
        Ok(match &self.decision {
            Decision::Forbid(_) if rule.reconfigure.is_empty() => {
                return Err(Diagnostic::new(format!("the rule `{}` changes nothing", self.rule))
                    .help("overrule the dynamic rule that it follows, or delete it"));
            }
            Decision::Forbid(values) => Some(Ruling::Forbid(index, parse_values(rule, values)?)),
            Decision::Delete => Some(Ruling::Delete(index)),
            Decision::Lift => None,
        })
    }

    fn ruling(&self, program: &Program) -> Result<Ruling, Diagnostic> {
        self.meaning(program)?.ok_or_else(|| "a switch is not told what was lifted".into())
    }

    /// Checks that it fits a program. The error has no location.
    pub fn check(&self, program: &Program) -> Result<(), Diagnostic> {
        self.meaning(program).map(drop)
    }
}

impl fmt::Display for Overruling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.decision {
            Decision::Forbid(values) if values.is_empty() => write!(f, "{}: no change", self.rule),
            Decision::Forbid(values) => write!(f, "{}: not {values}", self.rule),
            Decision::Delete => write!(f, "{}: deleted", self.rule),
            Decision::Lift => write!(f, "{}: free", self.rule),
        }
    }
}

/// A switch's word that it has changed its rules.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Counts the reports of this run of the switch, from 1.
    pub number: u64,
    /// The rule that made the change.
    pub rule: String,
    /// The values for which it did, in flow syntax.
    pub values: String,
    /// What it did, such as `update,install:bridge`.
    pub actions: String,
}

impl Report {
    /// The report of a change, if its rule asks for one.
    pub fn of(change: &Change, program: &Program, number: u64) -> Option<Self> {
        let all = program.definitions();
        let name = |index: usize| all[index].name.as_deref().unwrap_or_default();
        let word = |action: &Reconfigure| match *action {
            Reconfigure::Update => "update".into(),
            Reconfigure::Install(rule) => format!("install:{}", name(rule)),
            Reconfigure::Delete(rule) => format!("delete:{}", name(rule)),
        };
        all[change.definition].reports.then(|| Self {
            number,
            rule: name(change.definition).into(),
            values: change.values.to_string(),
            actions: Vec::from_iter(change.actions.iter().map(word)).join(","),
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.number, self.rule, self.values, self.actions)
    }
}
