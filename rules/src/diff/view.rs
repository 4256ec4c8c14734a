//! What is left of a policy within one box.

use rustc_hash::FxHashMap;

use super::Outcome;
use crate::{Action, Field, FieldMatch, Match, ModuleId, Policy};

/// A rule that meets the box.
#[derive(Clone, Copy, PartialEq)]
pub struct Entry {
    /// Its number in the [`Table`], which equal rules of both policies share.
    rule: u32,
    /// One bit for each field in which it does not span the box.
    open: u32,
}

impl Entry {
    /// The fields in which the rule does not span the box.
    pub fn open(&self) -> impl Iterator<Item = Field> + use<> {
        let open = self.open;
        Field::ALL.into_iter().filter(move |field| open >> field.index() & 1 != 0)
    }
}

/// A module within the box.
#[derive(PartialEq)]
pub struct Stage<'a> {
    id: ModuleId,
    /// Winners first. None spans the box, and the last differs in action from `otherwise`.
    rules: Vec<Entry>,
    otherwise: &'a Action,
}

/// A policy within the box.
#[derive(PartialEq)]
pub enum View<'a> {
    Decided(Outcome),
    /// The modules from the first that has rules left.
    Open(Vec<Stage<'a>>),
}

/// The distinct rules of both policies.
#[derive(Default)]
pub struct Table<'a> {
    rules: Vec<(&'a Match, &'a Action)>,
    numbers: FxHashMap<(&'a Match, &'a Action), u32>,
}

impl<'a> Table<'a> {
    pub fn pattern(&self, entry: &Entry) -> &'a Match {
        self.rules[entry.rule as usize].0
    }

    pub fn view(&mut self, policy: &'a Policy, area: &Match) -> View<'a> {
        let mut stages = Vec::new();
        for module in &policy.modules {
            let mut entries = Vec::new();
            let ranked = module.ranking().into_iter().map(|index| &module.rules[index as usize]);
            for rule in ranked.filter(|rule| rule.pattern.intersects(area)) {
                let identity = (&rule.pattern, &rule.action);
                let number = *self.numbers.entry(identity).or_insert_with(|| {
                    self.rules.push(identity);
                    self.rules.len() as u32 - 1
                });
                let open = rule.pattern.iter().filter(|(f, side)| !area.get(*f).is_subset(side));
                entries.push(Entry { rule: number, open: open.map(|(f, _)| 1 << f.index()).sum() });
            }
            stages.push(self.stage(module.id, entries.into_iter(), &Action::Drop));
        }
        View::of(stages.into_iter())
    }

    /// The view after one side of its box has shrunk to `side`.
    pub fn narrow(&self, view: &View<'a>, field: Field, side: &FieldMatch) -> View<'a> {
        let bit = 1 << field.index();
        let narrowed = |&entry: &Entry| {
            if entry.open & bit == 0 {
                return Some(entry);
            }
            let own = self.pattern(&entry).get(field);
            let open = if side.is_subset(&own) { entry.open & !bit } else { entry.open };
            side.intersects(&own).then_some(Entry { open, ..entry })
        };
        match view {
            View::Decided(outcome) => View::Decided(outcome.clone()),
            View::Open(stages) => View::of(stages.iter().map(|stage| {
                self.stage(stage.id, stage.rules.iter().filter_map(narrowed), stage.otherwise)
            })),
        }
    }

    fn stage(
        &self,
        id: ModuleId,
        entries: impl Iterator<Item = Entry>,
        mut otherwise: &'a Action,
    ) -> Stage<'a> {
        let action = |entry: &Entry| self.rules[entry.rule as usize].1;
        let mut rules = Vec::new();
        for entry in entries {
            if entry.open == 0 {
                otherwise = action(&entry);
                break;
            }
            rules.push(entry);
        }
        while rules.pop_if(|last| action(last) == otherwise).is_some() {}
        Stage { id, rules, otherwise }
    }
}

impl<'a> View<'a> {
    /// Follows the stages for as long as they treat the whole box alike.
    fn of(mut stages: impl Iterator<Item = Stage<'a>>) -> View<'a> {
        let mut skip_to = ModuleId(0);
        while let Some(stage) = stages.find(|stage| stage.id >= skip_to) {
            if !stage.rules.is_empty() {
                return View::Open([stage].into_iter().chain(stages).collect());
            }
            match stage.otherwise.end() {
                Action::Next | Action::List(_) => {}
                Action::Goto(target) => skip_to = *target,
                Action::Drop | Action::Reject => return View::Decided(Outcome::Drop),
                Action::Output(port) => return View::Decided(Outcome::Output(*port)),
                Action::Forward(to) => return View::Decided(Outcome::Forward(to.clone())),
            }
        }
        View::Decided(Outcome::Pass)
    }

    fn stages(&self) -> &[Stage<'a>] {
        match self {
            View::Decided(_) => &[],
            View::Open(stages) => stages,
        }
    }

    /// The number of rules left.
    pub fn len(&self) -> usize {
        self.stages().iter().map(|stage| stage.rules.len()).sum()
    }

    /// The rules to cut along, to tell two unequal views apart: those of the first module whose
    /// lists differ, less the start and end that the lists share, or else any that are left.
    pub fn differing(&self, other: &View<'a>) -> Vec<Entry> {
        let mut pairs = self.stages().iter().zip(other.stages());
        let Some((ours, theirs)) = pairs.find(|(ours, theirs)| ours.rules != theirs.rules) else {
            let first = self.stages().iter().chain(other.stages()).next();
            return first.map_or(Vec::new(), |stage| stage.rules.clone());
        };
        let (ours, theirs) = (&ours.rules[..], &theirs.rules[..]);
        let start = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
        let (ours, theirs) = (&ours[start..], &theirs[start..]);
        let end = ours.iter().rev().zip(theirs.iter().rev()).take_while(|(a, b)| a == b).count();
        [&ours[..ours.len() - end], &theirs[..theirs.len() - end]].concat()
    }
}
