//! The actions of a flow.

use text::{Diagnostic, Span};

use super::{fields, name_and_value, terms};
use crate::file::value;
use crate::{Action, ModuleId, PortId, Target};

const NAMES: [&str; 5] = ["drop", "next", "goto_table", "output", "forward"];
const CHOICES: &str = "the actions are drop, next, goto_table:N, output:PORT and forward:TARGET";

/// Reads what follows `actions=`, where nothing means drop. The error has no location.
pub fn parse_action(text: &str) -> Result<Action, Diagnostic> {
    parse(text, |_| None)
}

pub fn parse(text: &str, locate: impl Fn(&str) -> Option<Span>) -> Result<Action, Diagnostic> {
    let located = |term, error: Diagnostic| match locate(term) {
        Some(span) => error.at(span),
        None => error,
    };
    // All are read before any is counted, so that an unsupported one is refused by its name.
    let actions = terms(text).map(|term| Ok((term, one(term).map_err(|e| located(term, e))?)));
    match &actions.collect::<Result<Vec<_>, Diagnostic>>()?[..] {
        [] => Ok(Action::Drop),
        [(_, action)] => Ok(action.clone()),
        [_, (second, _), ..] => {
            let error = Diagnostic::new(format!("a second action, `{second}`, is not supported"));
            Err(located(second, error.help("give each rule one action")))
        }
    }
}

fn one(term: &str) -> Result<Action, Diagnostic> {
    let (name, text) = name_and_value(term);
    let output = |port| Ok(Action::Output(PortId(fields::port(port)?)));
    match name.as_str() {
        "drop" if text.is_empty() => Ok(Action::Drop),
        "next" if text.is_empty() => Ok(Action::Next),
        "goto_table" => Ok(Action::Goto(ModuleId(value::number(text, "goto_table", 255)? as u8))),
        "output" => output(text).map_err(|error: Diagnostic| error.context("output")),
        "forward" => target(text).map(Action::Forward),
        _ if term.bytes().all(|byte| byte.is_ascii_digit()) => output(term),
        _ => {
            let written = &term[..name.len()];
            let error = Diagnostic::new(format!("the action `{written}` is not supported"));
            Err(match name.as_str() {
                "resubmit" => error.help("to go on to a later table, use `goto_table:N`"),
                "normal" | "accept" | "allow" | "permit" => {
                    error.help("to let it pass, use `next`")
                }
                "deny" | "reject" => error.help("use `drop`"),
                "priority" | "table" | "name" => error.help("put `actions=` last on the line"),
                _ => error.suggest(&name, NAMES),
            }
            .help(CHOICES))
        }
    }
}

fn target(text: &str) -> Result<Target, Diagnostic> {
    match text.parse() {
        Ok(address) => Ok(Target::Address(address)),
        Err(_) if text.split('.').count() > 1 && !text.contains(char::is_alphabetic) => {
            Err(Diagnostic::new(format!("`{text}` is not an IPv4 address"))
                .help("write it like 192.0.2.1"))
        }
        Err(_) if text.is_empty() => Err(Diagnostic::new("`forward` has no target")
            .help("name a host, a switch or a tunnel address, as in `forward:h2`")),
        Err(_) => Ok(Target::Name(text.into())),
    }
}
