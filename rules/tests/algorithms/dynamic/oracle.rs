//! What dynamic rules mean, said plainly: a tree of values that is searched whole for each packet.

use std::collections::BTreeMap;
use std::sync::Arc;

use detent_rules::dynamic::{
    Definition, Effect, Operand, Program, Reconfigure, Refusal, Ruling, Side, Wording,
};
use detent_rules::{Action, Field, Key, Match, PortId, SwitchId};

use super::Outcome;

type Values = BTreeMap<Field, u128>;

#[derive(Clone, Default)]
struct Node {
    rule: usize,
    /// The values and the millisecond for which it was installed.
    installed: Option<(Values, u64)>,
    age: u64,
    scope: Values,
    first: Values,
    values: Values,
    children: Vec<Node>,
    /// Deleted children, each with the rule and the values that did it.
    deleted: Vec<(usize, usize, Values)>,
}

#[derive(Clone)]
pub struct Oracle {
    program: Arc<Program>,
    pub rulings: Vec<Ruling>,
    pub now: u64,
    root: Node,
    /// In thousandths of a change.
    tokens: Vec<u64>,
    installs: u64,
}

fn holds(area: &Match, values: &Values) -> bool {
    values.iter().all(|(&field, &value)| area.get(field).contains(value))
}

impl Oracle {
    pub fn new(program: Arc<Program>) -> Self {
        let tokens = program.definitions().iter().map(|it| 1000 * u64::from(it.max_rate)).collect();
        let root = Node { rule: usize::MAX, ..Node::default() };
        let mut oracle = Self { program, rulings: Vec::new(), now: 0, root, tokens, installs: 0 };
        oracle.settle();
        oracle
    }

    pub fn wait(&mut self, milliseconds: u64) {
        self.now += milliseconds;
        for (tokens, rule) in self.tokens.iter_mut().zip(self.program.definitions()) {
            let rate = u64::from(rule.max_rate);
            *tokens = (*tokens + milliseconds * rate).min(1000 * rate);
        }
        self.settle();
    }

    fn forbids(&self, rule: usize, values: &Values) -> bool {
        let forbids = |it: &Ruling| matches!(it, Ruling::Forbid(own, area) if *own == rule && holds(area, values));
        self.rulings.iter().any(forbids)
    }

    /// Works out the whole tree again, under the rulings and the time.
    pub fn settle(&mut self) {
        let mut root = std::mem::take(&mut self.root);
        self.settle_children(&mut root);
        self.root = root;
    }

    fn settle_children(&self, node: &mut Node) {
        let (all, own) = (self.program.definitions(), node.rule);
        node.deleted.retain(|(_, by, values)| !self.forbids(*by, values));
        for (rule, definition) in all.iter().enumerate() {
            if definition.parent.unwrap_or(usize::MAX) == own
                && !definition.is_template
                && node.children.iter().all(|child| child.rule != rule)
                && node.deleted.iter().all(|it| it.0 != rule)
            {
                node.children.push(Node { rule, age: node.age, ..Node::default() });
            }
        }
        node.children.retain(|child| {
            let lifetime = all[child.rule].lifetime.map_or(u64::MAX, |it| it.as_millis() as u64);
            let is_void = |(values, since): &(Values, u64)| {
                self.forbids(own, values) || self.now - since >= lifetime
            };
            !self.rulings.contains(&Ruling::Delete(child.rule))
                && !child.installed.as_ref().is_some_and(is_void)
        });
        for child in &mut node.children {
            child.scope = node.scope.clone();
            child.scope.extend(child.installed.as_ref().map_or(&node.values, |it| &it.0));
            let first = Values::from_iter(all[child.rule].reconfigurable.iter().map(
                |&(field, operand)| match operand {
                    Operand::Value(value) => (field, value),
                    Operand::Inherited(from) => (field, child.scope[&from]),
                },
            ));
            if first != child.first || self.forbids(child.rule, &child.values) {
                (child.first, child.values) = (first.clone(), first);
            }
            self.settle_children(child);
        }
    }

    /// Every rule, with the way to it from the root.
    fn all(node: &Node, path: Vec<usize>, found: &mut Vec<(Vec<usize>, Node)>) {
        for (position, child) in node.children.iter().enumerate() {
            let path = [&path[..], &[position]].concat();
            found.push((path.clone(), child.clone()));
            Self::all(child, path, found);
        }
    }

    pub fn size(&self) -> usize {
        let mut all = Vec::new();
        Self::all(&self.root, Vec::new(), &mut all);
        all.len()
    }

    fn at(&mut self, path: &[usize]) -> &mut Node {
        path.iter().fold(&mut self.root, |node, &position| &mut node.children[position])
    }

    pub fn meet(&mut self, side: Side, key: &Key) -> Outcome {
        let (program, mut all) = (self.program.clone(), Vec::new());
        let rule = |node: &Node| &program.definitions()[node.rule];
        Self::all(&self.root, Vec::new(), &mut all);
        all.retain(|(_, node)| {
            let mut inherited = rule(node).inherited.iter();
            rule(node).side == side
                && rule(node).fixed.matches(key)
                && inherited.all(|(field, from)| key.get(*field) == node.scope[from])
        });
        let (path, node) =
            all.into_iter().min_by_key(|(_, it)| (!rule(it).priority.0, it.rule, it.age))?;
        let seen = Values::from_iter(rule(&node).fields().map(|field| (field, key.get(field))));
        let is_new = seen != node.values;
        let effect = match &rule(&node).actions[usize::from(is_new)] {
            Wording::Plain(action) => Effect::Plain(action.clone()),
            Wording::OutputInPort => {
                Effect::Plain(Action::Output(PortId(node.scope[&Field::InPort] as u16)))
            }
            Wording::ForwardInSwitch => {
                Effect::Switch(SwitchId(node.scope[&Field::InSwitch] as u16), Default::default())
            }
        };
        let change = if is_new { self.change(&path, rule(&node), &seen) } else { Ok(false) };
        Some((node.rule, effect, change))
    }

    /// Makes the change on a copy, which is kept if it is within the limits.
    fn change(
        &mut self,
        path: &[usize],
        rule: &Definition,
        seen: &Values,
    ) -> Result<bool, Refusal> {
        let own = self.at(path).rule;
        if !rule.allowed.iter().any(|area| holds(area, seen)) || self.forbids(own, seen) {
            return Err(Refusal::Unauthorised);
        }
        let (mut next, mut has_changed, mut children) = (self.clone(), false, 0);
        let count = |node: &Node| node.children.iter().filter(|it| it.installed.is_some()).count();
        let mut added = count(self.at(path));
        for &action in &rule.reconfigure {
            match action {
                Reconfigure::Update => (next.at(path).values, has_changed) = (seen.clone(), true),
                Reconfigure::Install(child) if self.rulings.contains(&Ruling::Delete(child)) => {}
                Reconfigure::Install(child) => {
                    next.installs += 1;
                    let (age, node) = (next.installs, next.at(path));
                    let uses = &self.program.definitions()[child].inherited;
                    let old = node.children.iter().position(|it| {
                        let values = &it.installed.clone().unwrap_or_default().0;
                        it.rule == child && uses.iter().all(|(_, f)| values.get(f) == seen.get(f))
                    });
                    added += usize::from(old.is_none());
                    if old
                        .is_none_or(|old| node.children[old].installed.as_ref().unwrap().0 != *seen)
                    {
                        old.map(|old| node.children.remove(old));
                        let installed = Some((seen.clone(), self.now));
                        node.children.push(Node { rule: child, installed, age, ..Node::default() });
                        (has_changed, children) = (true, added);
                    }
                }
                Reconfigure::Delete(doomed) => {
                    let (last, above) = path.split_last().unwrap();
                    let holder = next.at(if doomed == own { above } else { path });
                    let before = holder.children.len();
                    match doomed == own {
                        true => drop(holder.children.remove(*last)),
                        false => holder.children.retain(|child| child.rule != doomed),
                    }
                    if holder.children.len() < before {
                        holder.deleted.push((doomed, own, seen.clone()));
                        has_changed = true;
                    }
                }
            }
        }
        if !has_changed {
            return Ok(false);
        }
        if children > rule.max_children as usize {
            return Err(Refusal::Children);
        }
        next.tokens[own] = next.tokens[own].checked_sub(1000).ok_or(Refusal::Rate)?;
        next.settle();
        *self = next;
        Ok(true)
    }
}
