//! The live rules of one switch: a forest in which each rule hangs from its parent.
//!
//! A rule stores only what the switch has chosen for it. All else is derived from its definition
//! and from its ancestors, which is how children follow.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::{Definition, Live, Operand, Program, Reconfigure};
use crate::{Field, FieldMatch, Key, Match};

/// Names a live rule. It is never used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LiveId(u64);

/// The parent of the rules that have none.
const ROOT: LiveId = LiveId(0);
const SECOND: Duration = Duration::from_secs(1);

/// A controller's word on the rule at some place in the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ruling {
    /// What it has done for these values is undone, and it may not do so again.
    Forbid(usize, Match),
    /// It goes, with its descendants.
    Delete(usize),
}

/// Why a packet's new values changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The program does not allow them, or a ruling forbids them.
    Unauthorised,
    /// The rule has made all the changes that its rate allows.
    Rate,
    /// It has all the children that it may.
    Children,
}

/// What a switch has done by itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The place of the rule that did it.
    pub definition: usize,
    /// The values for which it did.
    pub values: Match,
    /// Those of its actions that had an effect. A copy that expires is deleted by its parent.
    pub actions: Vec<Reconfigure>,
}

/// A rule's parent, its definition, and for an installed copy the values that its match has taken.
type Place = (LiveId, usize, [u32; Key::WORDS]);

#[derive(Clone)]
struct Node {
    place: Place,
    /// The values for which it was installed, and when.
    origin: Option<(Key, Duration)>,
    /// The nearest installed copy among itself and its ancestors.
    line: LiveId,
    /// What `$field` means in it.
    scope: Key,
    initial: Key,
    values: Key,
    installed: u32,
}

/// The rules that have followed from a program.
#[derive(Default)]
pub struct Table {
    program: Arc<Program>,
    rulings: Vec<Ruling>,
    /// For each definition: its place by priority, its children that are no templates, and the
    /// time by which its changes so far would have been made at its full rate.
    ranks: Vec<u64>,
    associated: Vec<Vec<usize>>,
    paid_until: Vec<Duration>,
    nodes: BTreeMap<LiveId, Node>,
    places: BTreeMap<Place, LiveId>,
    /// Rules that an action has deleted, each with the definition and the values of that action.
    graves: BTreeMap<(LiveId, usize), (usize, Key)>,
    deadlines: BTreeSet<(Duration, LiveId)>,
    made: u64,
    touched: BTreeSet<LiveId>,
}

/// `base`, with these fields as in `top`.
fn overlay(base: Key, top: &Key, fields: impl Iterator<Item = Field>) -> Key {
    fields.fold(base, |key, field| key.with(field, top.get(field)))
}

impl Table {
    /// The program in force.
    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// Takes a program and all the rulings on it. A rule keeps its state if its line and those of
    /// its ancestors are unchanged. Returns the new place of each such definition, by its old one.
    pub fn load(&mut self, program: Arc<Program>, rulings: Vec<Ruling>) -> Vec<Option<usize>> {
        let moved = self.renumber(&program);
        let all = program.definitions();
        let mut order = Vec::from_iter(0..all.len());
        order.sort_by_key(|&index| std::cmp::Reverse(all[index].priority));
        (self.ranks, self.associated) = (vec![0; all.len()], vec![Vec::new(); all.len()]);
        order.into_iter().zip(0..).for_each(|(index, rank)| self.ranks[index] = rank);
        for (index, rule) in all.iter().enumerate().filter(|(_, rule)| !rule.is_template) {
            rule.parent.into_iter().for_each(|parent| self.associated[parent].push(index));
        }
        (self.program, self.rulings) = (program.clone(), rulings);
        self.enforce();
        for id in Vec::from_iter(self.nodes.keys().copied()) {
            self.touched.insert(id);
            self.grow(id);
        }
        let roots = (0..all.len()).filter(|&index| all[index].parent.is_none());
        roots.for_each(|index| self.associate(ROOT, index));
        moved
    }

    /// Removes the rules that `program` lacks, and gives the others their places in it.
    fn renumber(&mut self, program: &Program) -> Vec<Option<usize>> {
        let mut free: FxHashMap<_, VecDeque<usize>> = FxHashMap::default();
        for (index, rule) in program.definitions().iter().enumerate() {
            free.entry((&*rule.text, rule.parent)).or_default().push_back(index);
        }
        let (old, mut moved) = (self.program.clone(), Vec::<Option<usize>>::new());
        for rule in old.definitions() {
            let parent = rule.parent.map_or(Some(None), |parent| moved[parent].map(Some));
            moved.push(parent.and_then(|parent| free.get_mut(&(&*rule.text, parent))?.pop_front()));
        }
        let gone = self.nodes.iter().filter(|(_, node)| moved[node.place.1].is_none());
        Vec::from_iter(gone.map(|(&id, _)| id)).into_iter().for_each(|id| self.remove(id));
        self.nodes.values_mut().for_each(|node| node.place.1 = moved[node.place.1].unwrap_or(0));
        self.places = self.nodes.iter().map(|(&id, node)| (node.place, id)).collect();
        let grave = |((parent, rule), (by, values)): ((LiveId, usize), (usize, Key))| {
            Some(((parent, moved[rule]?), (moved[by]?, values)))
        };
        self.graves = std::mem::take(&mut self.graves).into_iter().filter_map(grave).collect();
        let mut paid_until = vec![Duration::ZERO; program.definitions().len()];
        for (new, &time) in moved.iter().zip(&self.paid_until) {
            new.iter().for_each(|&new| paid_until[new] = time);
        }
        self.paid_until = paid_until;
        moved
    }

    /// Undoes whatever a ruling forbids.
    fn enforce(&mut self) {
        let mut graves = std::mem::take(&mut self.graves);
        graves.retain(|_, (by, values)| !self.is_forbidden(*by, values));
        self.graves = graves;
        for id in Vec::from_iter(self.nodes.keys().copied()) {
            let Some(node) = self.nodes.get(&id) else { continue };
            let index = node.place.1;
            let origin = node.origin.zip(self.program.0[index].parent);
            if self.is_deleted(index)
                || origin.is_some_and(|((values, _), by)| self.is_forbidden(by, &values))
            {
                self.remove(id);
            } else if self.is_forbidden(index, &node.values) {
                self.set_values(id, node.initial);
            }
        }
    }

    fn is_forbidden(&self, index: usize, values: &Key) -> bool {
        let forbids = |ruling: &Ruling| matches!(ruling, Ruling::Forbid(rule, area) if *rule == index && area.matches(values));
        self.rulings.iter().any(forbids)
    }

    fn is_deleted(&self, index: usize) -> bool {
        self.rulings.contains(&Ruling::Delete(index))
    }

    /// The children of a rule whose definitions lie in a range.
    fn children(&self, parent: LiveId, first: usize, last: usize) -> Vec<LiveId> {
        let range = (parent, first, [0; _])..=(parent, last, [u32::MAX; _]);
        self.places.range(range).map(|(_, &id)| id).collect()
    }

    fn grow(&mut self, id: LiveId) {
        for index in self.associated[self.nodes[&id].place.1].clone() {
            self.associate(id, index);
        }
    }

    fn associate(&mut self, parent: LiveId, index: usize) {
        let place = (parent, index, [0; _]);
        let is_barred = self.is_deleted(index) || self.graves.contains_key(&(parent, index));
        if !is_barred && !self.places.contains_key(&place) {
            self.add(place, None);
        }
    }

    fn add(&mut self, place: Place, origin: Option<(Key, Duration)>) {
        self.made += 1;
        let (id, blank) = (LiveId(self.made), Key::default());
        let mut line = ROOT;
        if let Some(parent) = self.nodes.get_mut(&place.0) {
            parent.installed += u32::from(origin.is_some());
            line = if origin.is_some() { id } else { parent.line };
        }
        let node =
            Node { place, origin, line, scope: blank, initial: blank, values: blank, installed: 0 };
        self.deadlines.extend(self.deadline(&node).map(|time| (time, id)));
        self.nodes.insert(id, node);
        self.places.insert(place, id);
        self.derive(id);
        self.grow(id);
    }

    fn deadline(&self, node: &Node) -> Option<Duration> {
        Some(node.origin?.1.saturating_add(self.program.0[node.place.1].lifetime?))
    }

    fn remove(&mut self, id: LiveId) {
        self.children(id, 0, usize::MAX).into_iter().for_each(|child| self.remove(child));
        let Some(node) = self.nodes.remove(&id) else { return };
        self.places.remove(&node.place);
        self.deadline(&node).into_iter().for_each(|time| _ = self.deadlines.remove(&(time, id)));
        let graves = self.graves.range((id, 0)..=(id, usize::MAX)).map(|(&grave, _)| grave);
        Vec::from_iter(graves).iter().for_each(|grave| _ = self.graves.remove(grave));
        if let Some(parent) = self.nodes.get_mut(&node.place.0) {
            parent.installed -= u32::from(node.origin.is_some());
        }
        self.touched.insert(id);
    }

    /// Brings a rule and its descendants into line with its ancestors.
    fn derive(&mut self, id: LiveId) {
        let node = &self.nodes[&id];
        let scope = self.nodes.get(&node.place.0).map_or(Key::default(), |parent| {
            let values = node.origin.map_or(parent.values, |(values, _)| values);
            overlay(parent.scope, &values, self.program.0[parent.place.1].fields())
        });
        let operands = self.program.0[node.place.1].reconfigurable.iter();
        let initial = operands.fold(Key::default(), |key, &(field, operand)| match operand {
            Operand::Value(value) => key.with(field, value),
            Operand::Inherited(from) => key.with(field, scope.get(from)),
        });
        let values = if initial == node.initial { node.values } else { initial };
        self.nodes.entry(id).and_modify(|node| (node.scope, node.initial) = (scope, initial));
        self.set_values(id, values);
    }

    fn set_values(&mut self, id: LiveId, values: Key) {
        self.nodes.entry(id).and_modify(|node| node.values = values);
        self.touched.insert(id);
        self.children(id, 0, usize::MAX).into_iter().for_each(|child| self.derive(child));
    }

    /// Where the copy of a template for these values belongs.
    fn place_of(&self, parent: LiveId, template: usize, values: &Key) -> Place {
        let used = self.program.0[template].inherited.iter().map(|&(_, from)| from);
        (parent, template, overlay(Key::default(), values, used).words)
    }

    /// Carries out all the reconfigure actions of a rule for a packet's key, or none. The key may
    /// have met the rule some time ago: nothing happens unless its values are still new.
    pub fn trigger(
        &mut self,
        id: LiveId,
        key: &Key,
        now: Duration,
    ) -> Result<Option<Change>, Refusal> {
        let Some(node) = self.nodes.get(&id) else { return Ok(None) };
        let (program, index) = (self.program.clone(), node.place.1);
        let rule = &program.0[index];
        let values = overlay(Key::default(), key, rule.fields());
        if values == node.values || !fixed(rule, node).matches(key) {
            return Ok(None);
        }
        if !rule.allowed.iter().any(|area| area.matches(key)) || self.is_forbidden(index, key) {
            return Err(Refusal::Unauthorised);
        }
        let (mut actions, mut installed) = (Vec::new(), node.installed);
        for &action in &rule.reconfigure {
            let has_effect = match action {
                Reconfigure::Update => true,
                Reconfigure::Install(child) if self.is_deleted(child) => false,
                Reconfigure::Install(child) => {
                    let old = self.places.get(&self.place_of(id, child, &values));
                    installed += u32::from(old.is_none());
                    old.and_then(|old| self.nodes[old].origin).is_none_or(|(old, _)| old != values)
                }
                Reconfigure::Delete(child) => {
                    child == index || !self.children(id, child, child).is_empty()
                }
            };
            actions.extend(has_effect.then_some(action));
        }
        if actions.is_empty() {
            return Ok(None);
        }
        if installed > rule.max_children {
            return Err(Refusal::Children);
        }
        let paid_until = self.paid_until[index].max(now).saturating_add(SECOND / rule.max_rate);
        if paid_until > now.saturating_add(SECOND) {
            return Err(Refusal::Rate);
        }
        self.paid_until[index] = paid_until;
        actions.iter().for_each(|&action| self.carry_out(action, id, values, now));
        Ok(Some(Change { definition: index, values: rule.exactly(&values), actions }))
    }

    fn carry_out(&mut self, action: Reconfigure, id: LiveId, values: Key, now: Duration) {
        let Some((parent, index, _)) = self.nodes.get(&id).map(|node| node.place) else { return };
        match action {
            Reconfigure::Update => self.set_values(id, values),
            Reconfigure::Install(child) => {
                let place = self.place_of(id, child, &values);
                self.places.get(&place).copied().into_iter().for_each(|old| self.remove(old));
                self.add(place, Some((values, now)));
            }
            Reconfigure::Delete(rule) => {
                let (parent, doomed) = match rule == index {
                    true => (parent, vec![id]),
                    false => (id, self.children(id, rule, rule)),
                };
                doomed.into_iter().for_each(|id| self.remove(id));
                if !self.program.0[rule].is_template {
                    self.graves.insert((parent, rule), (index, values));
                }
            }
        }
    }

    /// Removes one installed copy whose time is up, if there is one.
    pub fn expire(&mut self, now: Duration) -> Option<Change> {
        let &(_, id) = self.deadlines.first().filter(|(time, _)| *time <= now)?;
        let Node { place: (_, index, _), origin, .. } = self.nodes[&id];
        self.remove(id);
        let definition = self.program.0[index].parent?;
        let values = self.program.0[definition].exactly(&origin?.0);
        Some(Change { definition, values, actions: vec![Reconfigure::Delete(index)] })
    }

    /// When [`Table::expire`] next has work.
    pub fn next_expiry(&self) -> Option<Duration> {
        self.deadlines.first().map(|&(time, _)| time)
    }

    /// A rule, unless it has gone.
    pub fn rule(&self, id: LiveId) -> Option<Live> {
        let node = self.nodes.get(&id)?;
        let (definition, rule) = (node.place.1, &self.program.0[node.place.1]);
        Some(Live {
            id,
            definition,
            side: rule.side,
            rank: self.ranks[definition] << 47 | node.line.0,
            fixed: fixed(rule, node),
            current: rule.exactly(&node.values),
            effects: rule.effects(&node.scope),
        })
    }

    /// All rules, oldest first.
    pub fn rules(&self) -> impl Iterator<Item = Live> {
        self.nodes.keys().filter_map(|&id| self.rule(id))
    }

    /// The rules that may have come, changed or gone since the last call.
    pub fn take_touched(&mut self) -> BTreeSet<LiveId> {
        std::mem::take(&mut self.touched)
    }
}

fn fixed(rule: &Definition, node: &Node) -> Match {
    let inherited = rule.inherited.iter();
    let sides = inherited.map(|&(field, from)| (field, FieldMatch::exact(node.scope.get(from))));
    rule.fixed.iter().chain(sides).collect()
}
