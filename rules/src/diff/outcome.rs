//! What a policy does with a packet, as far as anyone could tell.

use std::fmt;

use crate::action::{Operation, Program, RateUnit};
use crate::{Action, Fate, PortId, Rule, Target};

/// What happens to a packet, whichever rules decide it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    /// A rule drops it, none matches, or a program stops it.
    Drop,
    /// A rule drops it, and answers its sender.
    Reject,
    /// It goes on past the last module.
    Pass,
    /// It leaves by a port.
    Output(PortId),
    /// It is sent to a target.
    Forward(Target),
    /// It meets these operations, in all modules together, and then one of the above.
    List(Program, Box<Outcome>),
}

impl Outcome {
    /// How it ends. That is never a list.
    pub fn end(&self) -> &Outcome {
        if let Outcome::List(_, end) = self { end } else { self }
    }
}

impl From<Fate> for Outcome {
    fn from(fate: Fate) -> Outcome {
        match fate {
            Fate::Dropped(_) | Fate::Stopped(..) | Fate::NoMatch(_) => Outcome::Drop,
            Fate::Rejected(_) => Outcome::Reject,
            Fate::Passed => Outcome::Pass,
            Fate::Output(port) => Outcome::Output(port),
            Fate::Forward(target) => Outcome::Forward(target),
        }
    }
}

/// A program as it is displayed, but with each log's label and each meter's rate in brackets.
pub fn describe<T: fmt::Display + Clone>(program: &Program<T>) -> String {
    let detail = |operation: &Operation<T>| match operation {
        Operation::Log(label) if !label.is_empty() => Some(label.to_string()),
        Operation::Meter(meter) => {
            let unit = if meter.unit == RateUnit::Packets { "pktps" } else { "kbps" };
            Some(format!("{} {unit} burst {}", meter.rate, meter.burst))
        }
        _ => None,
    };
    let part = |part: &[Operation<T>]| {
        let text = Program::from_iter(part.iter().cloned()).to_string();
        match part.last().and_then(detail) {
            Some(detail) => format!("{}({detail}),", text.trim_end_matches(',')),
            None => text,
        }
    };
    program.split_inclusive(|operation| detail(operation).is_some()).map(part).collect()
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Outcome::Drop => f.write_str("drop"),
            Outcome::Reject => f.write_str("reject"),
            Outcome::Pass => f.write_str("pass"),
            Outcome::Output(port) => write!(f, "output:{port}"),
            Outcome::Forward(target) => write!(f, "forward:{target}"),
            Outcome::List(program, end) => write!(f, "{}{end}", describe(program)),
        }
    }
}

impl Rule {
    /// Its action, as it would be on any line of any file: a `log` has the rule's name, or no label.
    pub fn portable_action(&self) -> Action {
        let program = self.action.program();
        if !program.iter().any(|operation| matches!(operation, Operation::Log(_))) {
            return self.action.clone();
        }
        let relabelled = program.iter().map(|operation| match operation {
            Operation::Log(_) => Operation::Log(self.name.clone().unwrap_or_default()),
            other => other.clone(),
        });
        Action::list(relabelled.collect(), self.action.end().clone())
    }
}
