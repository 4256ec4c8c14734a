//! The actions of a flow: operations, and then at most one action that ends the pass.

use text::{Diagnostic, Span};

use super::{Meters, Scope, fields, name_and_value, operation, terms};
use crate::action::{MAX_ACTIONS, MAX_VIAS, Operation};
use crate::file::value;
use crate::{Action, Match, ModuleId, PortId, Target};

type Result<T> = std::result::Result<T, Diagnostic>;

const ENDINGS: [&str; 6] = ["drop", "next", "goto_table", "output", "forward", "reject"];

/// Reads what follows `actions=`. A list that no action ends drops. No meter is defined, and the
/// error has no location.
pub fn parse_action(text: &str) -> Result<Action> {
    let scope = Scope { meters: &Meters::default(), pattern: &Match::any(), name: None };
    parse(text, &scope, |_| None).map(ListReader::finish)
}

pub fn parse(
    text: &str,
    scope: &Scope,
    locate: impl Fn(&str) -> Option<Span>,
) -> Result<ListReader> {
    let mut list = ListReader::default();
    for term in terms(text) {
        list.add(term, scope).map_err(|error| match locate(term) {
            Some(span) => error.at(span),
            None => error,
        })?;
    }
    Ok(list)
}

/// Gathers a list of actions, one term at a time. `E` is an ending action.
pub struct ListReader<E = Action> {
    operations: Vec<Operation>,
    end: Option<E>,
    /// The terms so far. One may stand for several operations.
    count: usize,
}

impl<E> Default for ListReader<E> {
    fn default() -> Self {
        Self { operations: Vec::new(), end: None, count: 0 }
    }
}

impl<E: From<Action>> ListReader<E> {
    /// Takes the next term. It is read before it is counted, so that one that is not supported is
    /// refused by its name.
    pub fn add(&mut self, term: &str, scope: &Scope) -> Result<()> {
        let (name, text) = name_and_value(term);
        if let Some(end) = ending(term, &name, text)? {
            return self.end_with(term, end.into());
        }
        if !operation::parse(&name, text, scope, &mut self.operations)? {
            return Err(unsupported(&term[..name.len()], &name));
        }
        if self.end.is_some() {
            return Err(Diagnostic::new(format!("`{term}` follows the action that ends the pass"))
                .help("put it before that one"));
        }
        let is_via = |operation: &&Operation| matches!(operation, Operation::Via(_));
        if name == "via" && self.operations.iter().filter(is_via).count() > MAX_VIAS {
            let message = format!("the rule has more than the limit of {MAX_VIAS} `via` actions");
            return Err(Diagnostic::new(message).help("name fewer switches"));
        }
        self.count_term()
    }

    /// Takes the action that ends the pass.
    pub fn end_with(&mut self, term: &str, end: E) -> Result<()> {
        if self.end.replace(end).is_some() {
            return Err(Diagnostic::new(format!("`{term}` is a second action that ends the pass"))
                .help("keep one; `mirror:HOST` before it sends a copy elsewhere"));
        }
        self.count_term()
    }

    fn count_term(&mut self) -> Result<()> {
        self.count += 1;
        if self.count > MAX_ACTIONS {
            let message = format!("the rule has more than the limit of {MAX_ACTIONS} actions");
            return Err(Diagnostic::new(message).help("spread them over several tables"));
        }
        Ok(())
    }

    /// The latest operation, and the ending action.
    pub fn last(&self) -> (Option<&Operation>, Option<&E>) {
        (self.operations.last(), self.end.as_ref())
    }

    pub fn into_parts(self) -> (Vec<Operation>, Option<E>) {
        (self.operations, self.end)
    }
}

impl ListReader {
    /// Whether it has actions, but none that ends the pass.
    pub fn is_unended(&self) -> bool {
        self.count > 0 && self.end.is_none()
    }

    /// As in OpenFlow, a packet that is sent nowhere is dropped.
    pub fn finish(self) -> Action {
        Action::list(self.operations.into_iter().collect(), self.end.unwrap_or(Action::Drop))
    }
}

fn ending(term: &str, name: &str, text: &str) -> Result<Option<Action>> {
    let output = |port| fields::port(port).map(|port| Action::Output(PortId(port)));
    let bare = |action| operation::no_value(name, text).map(|()| action);
    Ok(Some(match name {
        "drop" => bare(Action::Drop)?,
        "next" => bare(Action::Next)?,
        "reject" => bare(Action::Reject)?,
        "goto_table" => Action::Goto(ModuleId(value::number(text, "goto_table", 255)? as u8)),
        "output" => output(text).map_err(|error| error.context("output"))?,
        "forward" => Action::Forward(target(name, "a host, a switch or a tunnel address", text)?),
        _ if term.bytes().all(|byte| byte.is_ascii_digit()) => output(term)?,
        _ => return Ok(None),
    }))
}

fn unsupported(written: &str, name: &str) -> Diagnostic {
    let error = Diagnostic::new(format!("the action `{written}` is not supported"));
    match name {
        "resubmit" => error.help("to go on to a later table, use `goto_table:N`"),
        "normal" | "accept" | "allow" | "permit" => error.help("to let it pass, use `next`"),
        "deny" => error.help("use `drop` or `reject`"),
        "priority" | "table" | "name" => error.help("put `actions=` last on the line"),
        _ => error.suggest(name, ENDINGS.into_iter().chain(operation::NAMES.iter().copied())),
    }
    .help(format!(
        "a rule has any of {}; and then one of {}",
        operation::NAMES.join(", "),
        ENDINGS.join(", ")
    ))
}

/// The target of `action`, which should be `kind`.
pub fn target(action: &str, kind: &str, text: &str) -> Result<Target> {
    match text.parse() {
        Ok(address) => Ok(Target::Address(address)),
        Err(_) if text.split('.').count() > 1 && !text.contains(char::is_alphabetic) => {
            Err(Diagnostic::new(format!("`{text}` is not an IPv4 address"))
                .help("write it like 192.0.2.1"))
        }
        Err(_) if text.is_empty() => Err(Diagnostic::new(format!("`{action}` has no target"))
            .help(format!("name {kind}, as in `{action}:NAME`"))),
        Err(_) => Ok(Target::Name(text.into())),
    }
}
