//! Rules, modules and policies. The [linear scan](crate::scan) defines what they mean.

use std::collections::BTreeSet;
use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;

use crate::access::Sentences;
use crate::action::{Meter, Program, Stop};
use crate::{Key, Match};

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number! {
    /// A module's number. A packet passes through modules in ascending order.
    ModuleId(u8)
}
number! {
    /// A switch's number within its network.
    SwitchId(u16)
}
number! {
    /// A port's number within its switch.
    PortId(u16)
}
number! {
    /// A rule's priority. The highest wins.
    Priority(u32)
}

impl Priority {
    /// The priority of a flow that gives none, as in OpenFlow.
    pub const DEFAULT: Priority = Priority(32768);
}

/// Where [`Action::Forward`] sends a packet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Target {
    /// A host or a switch.
    Name(Arc<str>),
    /// A tunnel address.
    Address(Ipv4Addr),
}

/// What a rule does with its packets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Discard the packet.
    Drop,
    /// Go on to the next module.
    Next,
    /// Go on to the first later module whose ID is at least this one.
    Goto(ModuleId),
    /// Send the packet out of a port; no more modules see it.
    Output(PortId),
    /// Send the packet to a target; no more modules see it.
    Forward(Target),
    /// Discard the packet, and [answer](crate::action::answer::reject) its sender.
    Reject,
    /// Run a program, then do one of the above. [`Action::list`] makes it.
    List(Arc<ActionList>),
}

/// A program that is not empty, and an action that is not a list.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct ActionList {
    program: Program,
    end: Action,
}

impl Action {
    /// The action that runs `program` and then does all of `end`.
    pub fn list(program: Program, end: Action) -> Action {
        if program.is_empty() {
            return end;
        }
        let program = match end.program() {
            more if more.is_empty() => program,
            more => program.iter().chain(more.iter()).cloned().collect(),
        };
        Action::List(Arc::new(ActionList { program, end: end.end().clone() }))
    }

    /// What runs before the pass ends. It is empty unless this is a list.
    pub fn program(&self) -> &Program {
        static EMPTY: Program = Program::EMPTY;
        if let Action::List(list) = self { &list.program } else { &EMPTY }
    }

    /// What ends the pass. It is never a list.
    pub fn end(&self) -> &Action {
        if let Action::List(list) = self { &list.end } else { self }
    }

    /// Every host, switch or address that it names.
    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        let last = if let Action::Forward(target) = self.end() { Some(target) } else { None };
        self.program().iter().filter_map(|operation| operation.target()).chain(last)
    }
}

/// A box of packets, and what to do with them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    /// The packets that the rule matches.
    pub pattern: Match,
    /// Its rank among the rules of its module.
    pub priority: Priority,
    /// What it does with the packets that it wins.
    pub action: Action,
    /// Its line in its file, from 1, or 0 if it has none.
    pub line: u32,
    /// Its name in reports.
    pub name: Option<Arc<str>>,
}

impl Rule {
    /// A rule with no name and no line.
    pub fn new(pattern: Match, priority: Priority, action: Action) -> Rule {
        Rule { pattern, priority, action, line: 0, name: None }
    }
}

/// One list of rules, such as access control or routing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Module {
    /// The module's place in its policy.
    pub id: ModuleId,
    /// Its name in reports.
    pub name: String,
    /// Its rules, in file order. The highest priority wins, and among equals the earlier.
    pub rules: Vec<Rule>,
    /// The sentences that those were compiled from, if any. They also say who gets a flood.
    pub sentences: Option<Arc<Sentences>>,
}

impl Module {
    /// A module of these rules.
    pub fn new(id: ModuleId, name: impl Into<String>, rules: Vec<Rule>) -> Module {
        Module { id, name: name.into(), rules, sentences: None }
    }

    /// The index of the rule that wins `key`, found by trying them all.
    pub fn scan(&self, key: &Key) -> Option<usize> {
        let mut best: Option<usize> = None;
        for (index, rule) in self.rules.iter().enumerate() {
            let outranks = best.is_none_or(|best| rule.priority > self.rules[best].priority);
            if outranks && rule.pattern.matches(key) {
                best = Some(index);
            }
        }
        best
    }

    /// The indices of the rules, in an order in which the first match wins.
    pub fn ranking(&self) -> Vec<u32> {
        let mut order: Vec<u32> = (0..self.rules.len() as u32).collect();
        order.sort_by_key(|&index| std::cmp::Reverse(self.rules[index as usize].priority));
        order
    }
}

/// Names one rule of a policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RuleId {
    /// The rule's module.
    pub module: ModuleId,
    /// Its index in [`Module::rules`].
    pub index: u32,
}

/// What a whole policy does with a packet.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Fate {
    /// This rule dropped it.
    Dropped(RuleId),
    /// This rule rejected it.
    Rejected(RuleId),
    /// This rule's program dropped it.
    Stopped(RuleId, Stop),
    /// It was dropped because no rule of this module matched.
    NoMatch(ModuleId),
    /// It went on past the last module.
    Passed,
    /// It left by a port.
    Output(PortId),
    /// It was sent to a target.
    Forward(Target),
}

/// Modules that a packet passes through in turn.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    /// The modules, by ascending ID. The IDs may have gaps.
    pub modules: Vec<Module>,
}

impl Policy {
    /// A policy of these modules, whose IDs must differ.
    pub fn new(mut modules: Vec<Module>) -> Policy {
        modules.sort_by_key(|module| module.id);
        Policy { modules }
    }

    /// The module with this ID.
    pub fn module(&self, id: ModuleId) -> Option<&Module> {
        self.modules.iter().find(|module| module.id == id)
    }

    /// The rule with this ID.
    pub fn rule(&self, id: RuleId) -> Option<&Rule> {
        self.module(id.module)?.rules.get(id.index as usize)
    }

    /// The number of rules in all modules.
    pub fn rule_count(&self) -> usize {
        self.modules.iter().map(|module| module.rules.len()).sum()
    }

    /// The meters that its rules name, each once, by ascending ID.
    pub fn meters(&self) -> Vec<Meter> {
        let rules = self.modules.iter().flat_map(|module| &module.rules);
        let named = rules.flat_map(|rule| rule.action.program().meters());
        BTreeSet::from_iter(named.copied()).into_iter().collect()
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Target::Name(name) => name.fmt(f),
            Target::Address(address) => address.fmt(f),
        }
    }
}

/// Flow syntax.
impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Action::Drop => f.write_str("drop"),
            Action::Next => f.write_str("next"),
            Action::Goto(module) => write!(f, "goto_table:{module}"),
            Action::Output(port) => write!(f, "output:{port}"),
            Action::Forward(target) => write!(f, "forward:{target}"),
            Action::Reject => f.write_str("reject"),
            Action::List(list) => write!(f, "{}{}", list.program, list.end),
        }
    }
}

/// Flow syntax.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.name {
            Some(name) if name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c)) => {
                write!(f, "name={name},")?;
            }
            Some(name) => write!(f, "name=\"{}\",", name.replace('"', "'"))?,
            None => {}
        }
        write!(f, "priority={},", self.priority)?;
        if !self.pattern.is_any() {
            write!(f, "{},", self.pattern)?;
        }
        write!(f, "actions={}", self.action)
    }
}
