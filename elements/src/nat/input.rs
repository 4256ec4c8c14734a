//! What an input does with packets that have no mapping.

use std::collections::BTreeMap;
use std::fmt;

use engine::value::{FromArg, Scope};
use engine::{Diagnostic, Result};

use super::flow::Protocols;
use super::mapper::{Mapper, Target};
use super::pattern::Pattern;

/// The patterns of `IPRewriterPatterns`, by name.
pub type NamedPatterns = BTreeMap<String, Pattern>;

#[derive(Debug, Clone)]
pub enum Input {
    Drop,
    Pass(usize),
    Map(Mapper),
}

/// An input as it was written.
pub enum InputSpec {
    Whole(Input),
    /// A pattern by its name, and the outputs.
    Named(String, [usize; 2]),
    /// The name of an element that maps.
    Mapper(String),
}

impl InputSpec {
    /// What follows the word `pattern`.
    pub fn pattern(words: &[&str], scope: &Scope) -> Result<Self> {
        let [ref fields @ .., forward, reply] = *words else {
            return Err(Diagnostic::new("a pattern ends with two outputs")
                .help("write `SADDR SPORT DADDR DPORT OUT REPLY`"));
        };
        let outputs = outputs(forward, reply, scope)?;
        Ok(match fields {
            [name] => Self::Named((*name).into(), outputs),
            _ => Self::Whole(Input::to(Some(Pattern::parse(fields, scope)?), outputs)),
        })
    }
}

impl Input {
    fn to(pattern: Option<Pattern>, outputs: [usize; 2]) -> Self {
        Self::Map(Mapper::only(Target::new(pattern, outputs)))
    }
}

fn outputs(forward: &str, reply: &str, scope: &Scope) -> Result<[usize; 2]> {
    let output = |word| scope.parse(word).map_err(|error| error.context("output"));
    Ok([output(forward)?, output(reply)?])
}

impl FromArg for InputSpec {
    const TYPE: &'static str = "input specification";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let words = Vec::from_iter(text.split_whitespace());
        Ok(Self::Whole(match words[..] {
            ["drop" | "discard"] => Input::Drop,
            ["pass" | "passthrough" | "nochange"] => Input::Pass(0),
            ["pass" | "passthrough" | "nochange", output] => Input::Pass(scope.parse(output)?),
            ["keep", forward, reply] => Input::to(None, outputs(forward, reply, scope)?),
            ["pattern", ref rest @ ..] => return Self::pattern(rest, scope),
            [name] => return Ok(Self::Mapper(name.into())),
            [keyword, _, ..] if !keyword.contains(char::is_lowercase) => {
                return Err(Diagnostic::new(format!("the argument {keyword} is not supported"))
                    .help("`detent doc` describes each argument"));
            }
            _ => return Err(no_input(text)),
        }))
    }
}

fn no_input(text: &str) -> Diagnostic {
    let first = text.split_whitespace().next().unwrap_or_default();
    let verbs = ["drop", "pass", "keep", "pattern"].into_iter();
    Diagnostic::new(format!("`{text}` does not specify an input"))
        .suggest(first, verbs.filter(|verb| *verb != first))
        .help("write `drop`, `pass OUT`, `keep OUT REPLY`, `pattern SADDR SPORT DADDR DPORT OUT REPLY`, or a mapper's name")
}

impl InputSpec {
    /// The input, for a rewriter of these protocols with so many outputs. A mapper has been looked up by now.
    pub fn resolve(
        self,
        named: &NamedPatterns,
        protocols: Protocols,
        outputs: usize,
    ) -> Result<Input> {
        let input = match self {
            Self::Whole(input) => input,
            Self::Named(name, outputs) => {
                let pattern = named.get(&name).cloned().ok_or_else(|| {
                    Diagnostic::new(format!("there is no pattern `{name}`"))
                        .suggest(&name, named.keys().map(String::as_str))
                        .help("define it with `IPRewriterPatterns`")
                })?;
                Input::to(Some(pattern), outputs)
            }
            Self::Mapper(name) => return Err(no_input(&name)),
        };
        let used = match &input {
            Input::Drop => None,
            Input::Pass(output) => Some(*output),
            Input::Map(mapper) => {
                let mut patterns = mapper.targets.iter().filter_map(|it| it.pattern.as_ref());
                patterns.try_for_each(|pattern| pattern.check(protocols))?;
                mapper.targets.iter().flat_map(|target| target.outputs).max()
            }
        };
        match used.filter(|&output| output >= outputs) {
            Some(output) => Err(Diagnostic::new(format!("output {output} is not connected"))
                .help("connect it, if only to `Discard`")),
            None => Ok(input),
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Drop => f.write_str("<drop>"),
            Self::Pass(_) => f.write_str("<nochange>"),
            Self::Map(mapper) => mapper.fmt(f),
        }
    }
}
