//! Dynamic flow rules (Wei, Perez-Caparrós and Hecker): rules that a switch changes by itself,
//! within bounds that its controller has set.
//!
//! A [`Program`] is what a rule file says, and all that the switch may ever do. A [`Table`] holds
//! the [`Live`] rules that have followed from it and from the packets so far. A [`Lookup`] lays
//! those out for packets, in one of the paper's three [`Realisation`]s.

mod lookup;
mod table;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use lookup::{Hit, Lookup, LookupSnapshot, Realisation};
pub use table::{Change, LiveId, Refusal, Ruling, Table};
use text::Diagnostic;

use crate::action;
use crate::{Action, Field, FieldMatch, Key, Match, PortId, Priority, SwitchId, Target};

/// The most rules that a program may ever give one switch.
pub const MAX_RULES: usize = 1 << 16;

/// Where on its way through a switch a packet meets a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// As it comes from a host, before the policy.
    Ingress,
    /// After the policy has sent it to this switch, for a host.
    Egress,
}

/// The first value of a reconfigurable field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// This.
    Value(u128),
    /// What an ancestor holds in this field.
    Inherited(Field),
}

/// The action that ends a rule's list, as it is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wording {
    /// One that never changes. It is no [`Action::Goto`], and no list.
    Plain(Action),
    /// `output:$in_port`.
    OutputInPort,
    /// `forward:$in_switch`.
    ForwardInSwitch,
}

/// A normal action as it now stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// One that a policy could have.
    Plain(Action),
    /// Run the program, and send the packet to the switch with this number.
    Switch(SwitchId, action::Program),
}

impl Effect {
    /// What runs before the packet's way is decided.
    pub fn program(&self) -> &action::Program {
        match self {
            Self::Plain(action) => action.program(),
            Self::Switch(_, program) => program,
        }
    }
}

/// What a packet with new values does to the table. Rules go by their place in the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reconfigure {
    /// The rule takes the new values, and its descendants follow.
    Update,
    /// A copy of this child is made for the new values, in place of any with the same match.
    Install(usize),
    /// This child, or the rule itself, goes with all its descendants.
    Delete(usize),
}

/// One line of a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    /// The line itself. A rule keeps its state for as long as this and its ancestors' stay the same.
    pub text: Arc<str>,
    /// Its name; every rule that has a parent's or a controller's attention has one.
    pub name: Option<Arc<str>>,
    /// Its table.
    pub side: Side,
    /// Its rank there. Among equals the earlier line wins, and among its copies the oldest.
    pub priority: Priority,
    /// The earlier rule with which it is associated.
    pub parent: Option<usize>,
    /// Whether it exists only as the copies that its parent installs.
    pub is_template: bool,
    /// How long such a copy lasts.
    pub lifetime: Option<Duration>,
    /// The fixed match fields that are written out.
    pub fixed: Match,
    /// The other fixed match fields, each with the field of an ancestor that gives its value.
    pub inherited: Vec<(Field, Field)>,
    /// The reconfigurable match fields. A static rule has none.
    pub reconfigurable: Vec<(Field, Operand)>,
    /// The values that those may take.
    pub allowed: Vec<Match>,
    /// The action for a packet that matches all fields, and for one that matches only the fixed.
    pub actions: [Wording; 2],
    /// What runs before each of those. Neither has a visit.
    pub programs: [action::Program; 2],
    /// What else the latter does.
    pub reconfigure: Vec<Reconfigure>,
    /// Whether the controller hears of that.
    pub reports: bool,
    /// The most changes in a second, and in a burst, by all its copies together.
    pub max_rate: u32,
    /// The most copies that it may have installed at a time.
    pub max_children: u32,
}

impl Definition {
    /// The reconfigurable fields.
    pub fn fields(&self) -> impl Iterator<Item = Field> + Clone {
        self.reconfigurable.iter().map(|&(field, _)| field)
    }

    /// Both its lists of actions, given the values of its ancestors' fields.
    fn effects(&self, scope: &Key) -> [Effect; 2] {
        std::array::from_fn(|at| {
            let program = self.programs[at].clone();
            let end = match &self.actions[at] {
                Wording::Plain(action) => action.clone(),
                Wording::OutputInPort => Action::Output(PortId(scope.get(Field::InPort) as u16)),
                Wording::ForwardInSwitch => {
                    return Effect::Switch(SwitchId(scope.get(Field::InSwitch) as u16), program);
                }
            };
            Effect::Plain(Action::list(program, end))
        })
    }

    /// Every host, switch or address that it names.
    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        let ends = self.actions.iter().filter_map(|wording| match wording {
            Wording::Plain(Action::Forward(target)) => Some(target),
            _ => None,
        });
        self.programs.iter().flat_map(|it| it.iter()).filter_map(|it| it.target()).chain(ends)
    }

    /// The box in which the reconfigurable fields are as in `values`.
    pub fn exactly(&self, values: &Key) -> Match {
        self.fields().map(|field| (field, FieldMatch::exact(values.get(field)))).collect()
    }
}

/// The rules of a file. [`crate::file::read_dynamic`] makes one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Program(pub(crate) Vec<Definition>);

impl Program {
    /// The rules, in the file's order.
    pub fn definitions(&self) -> &[Definition] {
        &self.0
    }

    /// The meters that the rules name, each once, by ascending ID.
    pub fn meters(&self) -> Vec<action::Meter> {
        let named = self.0.iter().flat_map(|rule| &rule.programs).flat_map(|it| it.meters());
        BTreeSet::from_iter(named.copied()).into_iter().collect()
    }

    /// The place of the rule with this name.
    pub fn find(&self, name: &str) -> Result<usize, Diagnostic> {
        self.0.iter().position(|rule| rule.name.as_deref() == Some(name)).ok_or_else(|| {
            Diagnostic::new(format!("there is no rule named `{name}`"))
                .suggest(name, self.0.iter().filter_map(|rule| rule.name.as_deref()))
        })
    }
}

/// As a rule file.
impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.meters().iter().try_for_each(|meter| writeln!(f, "{meter}"))?;
        self.0.iter().try_for_each(|rule| writeln!(f, "{}", rule.text))
    }
}

/// A rule as it now stands in a switch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Live {
    /// Its name for [`Table::trigger`].
    pub id: LiveId,
    /// The place of its definition.
    pub definition: usize,
    /// Its table.
    pub side: Side,
    /// Among the rules whose fixed fields match, the lowest rank wins. It is below 2^63.
    pub rank: u64,
    /// The fixed match fields.
    pub fixed: Match,
    /// The reconfigurable ones, each exact; the whole space for a static rule.
    pub current: Match,
    /// The action for a packet that matches both, and for one that matches only `fixed`.
    pub effects: [Effect; 2],
}

impl Live {
    /// The bits of its reconfigurable fields.
    pub fn mask(&self) -> Key {
        self.current.fields().fold(Key::default(), |mask, field| mask.with(field, field.max()))
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(if *self == Self::Ingress { "ingress" } else { "egress" })
    }
}

impl fmt::Display for Effect {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Plain(action) => action.fmt(f),
            Self::Switch(id, program) => write!(f, "{program}forward:switch({id})"),
        }
    }
}

/// Its match and its normal action, in flow syntax.
impl fmt::Display for Live {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "table={},{},", self.side, self.fixed)?;
        if !self.current.is_any() {
            write!(f, "reconfigurable({}),", self.current)?;
        }
        write!(f, "actions={}", self.effects[0])
    }
}

/// The former name of [`LookupSnapshot`].
#[deprecated = "renamed to `LookupSnapshot`"]
pub type Picture<T> = LookupSnapshot<T>;
