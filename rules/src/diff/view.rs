//! What is left of a policy within one area.
//!
//! A module's rules can be tested against the area only in the fields that no rule left in an
//! earlier module writes. Those fields are *settled* there, and stay so as the area shrinks.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::area::{Area, Cut};
use super::packet::Packet;
use super::{Comparison, Outcome};
use crate::action::Operation;
use crate::space::FieldSet;
use crate::{Action, Field, Match, ModuleId, Policy, Rule};

/// A rule that may meet the area.
#[derive(Clone, Copy, PartialEq)]
pub struct Entry {
    /// Its number in the [`Table`], which equal rules of both policies share.
    rule: u32,
    /// The fields in which it is not known to span the area.
    open: FieldSet,
}

/// A module within the area.
pub struct Stage {
    id: ModuleId,
    /// Winners first. None spans the area, and the last differs in action from `otherwise`.
    rules: Vec<Entry>,
    /// An action's number in the [`Table`].
    otherwise: u32,
    settled: FieldSet,
    /// What its actions may change for later modules.
    writes: FieldSet,
}

/// A policy within the area.
pub struct View {
    /// As the modules before `rest` leave it.
    pub packet: Rc<Packet>,
    pub rest: Rest,
}

pub enum Rest {
    Decided(Outcome),
    /// The modules from the first that does not treat the whole area alike. If that is because of
    /// its program, here is the cut that the program needs.
    Open(Vec<Stage>, Option<Cut>),
}

/// A rule along which the area can be cut, in any of `fields`.
pub struct Offer<'a> {
    pub pattern: &'a Match,
    pub fields: FieldSet,
    pub packet: &'a Packet,
}

/// The distinct rules and actions of both policies.
pub struct Table<'a> {
    comparison: &'a Comparison,
    rules: Vec<(&'a Match, u32)>,
    rule_numbers: FxHashMap<(&'a Match, u32), u32>,
    actions: Vec<(Action, FieldSet)>,
    action_numbers: FxHashMap<Action, u32>,
}

impl<'a> Table<'a> {
    pub fn new(comparison: &'a Comparison) -> Self {
        let (rules, rule_numbers, actions, action_numbers) = Default::default();
        Table { comparison, rules, rule_numbers, actions, action_numbers }
    }

    /// Whether any rule has a program.
    pub fn has_programs(&self) -> bool {
        self.actions.iter().any(|(action, _)| !action.program().is_empty())
    }

    fn action_number(&mut self, action: Action) -> u32 {
        *self.action_numbers.entry(action).or_insert_with_key(|action| {
            let counts = |operation: &&Operation| {
                self.comparison.branches_rewrite || !matches!(operation, Operation::Visit(_))
            };
            let goes_on = matches!(action.end(), Action::Next | Action::Goto(_));
            let operations = action.program().iter().filter(|it| goes_on && counts(it));
            let writes = operations.fold(FieldSet::EMPTY, |all, it| all | it.written_fields());
            self.actions.push((action.clone(), writes));
            self.actions.len() as u32 - 1
        })
    }

    fn entry(&mut self, rule: &'a Rule) -> Entry {
        let identity = (&rule.pattern, self.action_number(rule.portable_action()));
        let number = *self.rule_numbers.entry(identity).or_insert_with(|| {
            self.rules.push(identity);
            self.rules.len() as u32 - 1
        });
        Entry { rule: number, open: rule.pattern.fields().collect() }
    }

    fn action_of(&self, entry: &Entry) -> u32 {
        self.rules[entry.rule as usize].1
    }

    fn writes(&self, action: u32) -> FieldSet {
        self.actions[action as usize].1
    }

    pub fn view(&mut self, policy: &'a Policy, area: &Area) -> View {
        let (otherwise, none) = (self.action_number(Action::Drop), FieldSet::EMPTY);
        let stages = Vec::from_iter(policy.modules.iter().map(|module| {
            let ranked = module.ranking().into_iter().map(|index| &module.rules[index as usize]);
            let rules = ranked.map(|rule| self.entry(rule)).collect();
            Stage { id: module.id, rules, otherwise, settled: none, writes: none }
        }));
        self.follow(Rc::new(Packet::arriving(self.comparison)), &stages, area, none)
    }

    /// The view after a cut in `field` has left only `area`.
    pub fn narrow(&self, view: &View, area: &Area, field: Field) -> View {
        let packet = view.packet.clone();
        match &view.rest {
            Rest::Decided(end) => View { packet, rest: Rest::Decided(end.clone()) },
            Rest::Open(stages, _) => self.follow(packet, stages, area, FieldSet::of(field)),
        }
    }

    /// Narrows the stages, and follows them for as long as they treat the whole area alike.
    fn follow(&self, mut packet: Rc<Packet>, stages: &[Stage], area: &Area, cut: FieldSet) -> View {
        let (mut left, mut needed) = (Vec::new(), None);
        let (mut skip_to, mut written) = (ModuleId(0), FieldSet::EMPTY);
        for stage in stages {
            if stage.id < skip_to {
                continue;
            }
            let stage = self.narrowed(stage, &packet, area, !written, cut);
            if left.is_empty() && stage.rules.is_empty() {
                match self.act(stage.otherwise, &mut packet, area, &mut skip_to) {
                    Ok(Some(end)) => return View { packet, rest: Rest::Decided(end) },
                    Ok(None) => continue,
                    Err(cut) => needed = Some(cut),
                }
            }
            written = written | stage.writes;
            left.push(stage);
        }
        let is_past = left.is_empty();
        let rest = if is_past { Rest::Decided(Outcome::Pass) } else { Rest::Open(left, needed) };
        View { packet, rest }
    }

    /// Takes an action, and returns the packet's end if it has one. An error changes nothing.
    fn act(
        &self,
        action: u32,
        packet: &mut Rc<Packet>,
        area: &Area,
        skip_to: &mut ModuleId,
    ) -> Result<Option<Outcome>, Cut> {
        let action = &self.actions[action as usize].0;
        if !action.program().is_empty() {
            let mut next = Packet::clone(packet);
            let lives = next.run(action.program(), area, self.comparison)?;
            *packet = Rc::new(next);
            if !lives {
                return Ok(Some(Outcome::Drop));
            }
        }
        Ok(match action.end() {
            Action::Next | Action::List(_) => None,
            Action::Goto(target) => {
                *skip_to = *target;
                None
            }
            Action::Drop => Some(Outcome::Drop),
            Action::Reject => Some(Outcome::Reject),
            Action::Output(port) => Some(Outcome::Output(*port)),
            Action::Forward(to) => Some(Outcome::Forward(to.clone())),
        })
    }

    fn narrowed(
        &self,
        stage: &Stage,
        packet: &Packet,
        area: &Area,
        settled: FieldSet,
        cut: FieldSet,
    ) -> Stage {
        let fresh = settled & (cut | !stage.settled);
        let tests = Vec::from_iter(fresh.iter().map(|field| {
            let value = packet.get(field);
            (value, area.get(value.layer, field))
        }));
        let (mut rules, mut otherwise) = (Vec::new(), stage.otherwise);
        'rules: for &(mut entry) in &stage.rules {
            for (value, whole) in &tests {
                if entry.open.contains(value.field) {
                    let side = self.rules[entry.rule as usize].0.get(value.field);
                    match value.is_in_given(&side, whole) {
                        Ok(false) => continue 'rules,
                        Ok(true) => entry.open = entry.open & !FieldSet::of(value.field),
                        Err(_) => {}
                    }
                }
            }
            if entry.open.is_empty() {
                otherwise = self.action_of(&entry);
                break;
            }
            rules.push(entry);
        }
        while rules.pop_if(|last| self.action_of(last) == otherwise).is_some() {}
        let writes = rules.iter().map(|entry| self.writes(self.action_of(entry)));
        let writes = writes.fold(self.writes(otherwise), |all, more| all | more);
        Stage { id: stage.id, rules, otherwise, settled, writes }
    }

    /// The rules to cut along, to tell two open views apart: those of the first module whose lists
    /// differ, less the start and end that the lists share; or the rules that keep those from being
    /// settled; or else any that are left.
    pub fn offers<'v>(&'v self, views: [&'v View; 2]) -> Vec<Offer<'v>> {
        let offers = |view: &'v View, at: usize, entries: &mut dyn Iterator<Item = &Entry>| {
            let all = entries.map(|entry| Offer {
                pattern: self.rules[entry.rule as usize].0,
                fields: entry.open & view.stages()[at].settled,
                packet: &view.packet,
            });
            Vec::from_iter(all.filter(|offer| !offer.fields.is_empty()))
        };
        let [ours, theirs] = views.map(View::stages);
        if let Some(at) = ours.iter().zip(theirs).position(|(a, b)| a.rules != b.rules) {
            let (ours, theirs) = (&ours[at].rules[..], &theirs[at].rules[..]);
            let start = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
            let (ours, theirs) = (&ours[start..], &theirs[start..]);
            let end =
                ours.iter().rev().zip(theirs.iter().rev()).take_while(|(a, b)| a == b).count();
            let lists = [&ours[..ours.len() - end], &theirs[..theirs.len() - end]];
            let mut found = offers(views[0], at, &mut lists[0].iter());
            found.extend(offers(views[1], at, &mut lists[1].iter()));
            let open = lists.into_iter().flatten().fold(FieldSet::EMPTY, |all, it| all | it.open);
            let hinders = |it: &&Entry| !(self.writes(self.action_of(it)) & open).is_empty();
            for (view, earlier) in views.into_iter().flat_map(|it| (0..at).map(move |at| (it, at)))
            {
                if found.is_empty() {
                    let rules = &view.stages()[earlier].rules;
                    found = offers(view, earlier, &mut rules.iter().filter(hinders));
                }
            }
            if !found.is_empty() {
                return found;
            }
        }
        let first = views.into_iter().find(|view| !view.stages().is_empty());
        first.map_or(Vec::new(), |view| offers(view, 0, &mut view.stages()[0].rules.iter()))
    }
}

impl View {
    fn stages(&self) -> &[Stage] {
        match &self.rest {
            Rest::Decided(_) => &[],
            Rest::Open(stages, _) => stages,
        }
    }

    /// The number of rules left.
    pub fn len(&self) -> usize {
        self.stages().iter().map(|stage| stage.rules.len()).sum()
    }

    /// The cut without which its next program cannot run.
    pub fn needed_cut(&self) -> Option<Cut> {
        if let Rest::Open(_, cut) = self.rest { cut } else { None }
    }

    /// Whether both have the same rules left, and bring the same packets to them.
    pub fn is_open_like(&self, other: &View, keeps_metadata: bool) -> bool {
        let (ours, theirs) = (self.stages(), other.stages());
        let same = |(a, b): (&Stage, &Stage)| {
            (a.id, a.otherwise) == (b.id, b.otherwise) && a.rules == b.rules
        };
        let reads_metadata = || {
            ours.iter().flat_map(|stage| &stage.rules).any(|it| it.open.contains(Field::Metadata))
        };
        !ours.is_empty()
            && ours.len() == theirs.len()
            && ours.iter().zip(theirs).all(same)
            && self.packet.history == other.packet.history
            && (self.packet.metadata == other.packet.metadata
                || !keeps_metadata && !reads_metadata())
    }
}
