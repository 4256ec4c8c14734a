//! What an input does with packets that have no mapping.

use std::collections::BTreeMap;
use std::fmt;

use engine::value::{FromArg, Scope};
use engine::{Diagnostic, Result};

use super::pattern::Pattern;

/// The patterns of `IPRewriterPatterns`, by name.
pub type NamedPatterns = BTreeMap<String, Pattern>;

#[derive(Debug, Clone)]
pub enum Input {
    Drop,
    Pass(usize),
    /// Makes a mapping, with an output for each direction. `keep` has no pattern.
    Map(Option<Pattern>, [usize; 2]),
}

/// An input as it was written, whose pattern may be only a name.
pub struct InputSpec {
    input: Input,
    name: Option<String>,
}

impl FromArg for InputSpec {
    const TYPE: &'static str = "input specification";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let outputs = |forward, reply| -> Result<_> {
            let output = |word| scope.parse(word).map_err(|error| error.context("output"));
            Ok([output(forward)?, output(reply)?])
        };
        let words = Vec::from_iter(text.split_whitespace());
        let (input, name) = match words[..] {
            ["drop" | "discard"] => (Input::Drop, None),
            ["pass" | "passthrough" | "nochange"] => (Input::Pass(0), None),
            ["pass" | "passthrough" | "nochange", output] => {
                (Input::Pass(scope.parse(output)?), None)
            }
            ["keep", forward, reply] => (Input::Map(None, outputs(forward, reply)?), None),
            ["pattern", name, forward, reply] => {
                (Input::Map(None, outputs(forward, reply)?), Some(name.into()))
            }
            ["pattern", ref fields @ .., forward, reply] => {
                let outputs = outputs(forward, reply)?;
                (Input::Map(Some(Pattern::parse(fields, scope)?), outputs), None)
            }
            [keyword, _, ..] if !keyword.contains(char::is_lowercase) => {
                return Err(Diagnostic::new(format!("the argument {keyword} is not supported"))
                    .help("`detent doc` describes each argument"));
            }
            _ => {
                let first = words.first().copied().unwrap_or_default();
                let verbs = ["drop", "pass", "keep", "pattern"].into_iter();
                return Err(Diagnostic::new(format!("`{text}` does not specify an input"))
                    .suggest(first, verbs.filter(|verb| *verb != first))
                    .help("write `drop`, `pass OUT`, `keep OUT REPLY` or `pattern SADDR SPORT DADDR DPORT OUT REPLY`"));
            }
        };
        Ok(Self { input, name })
    }
}

impl InputSpec {
    /// The input, for an element with so many outputs.
    pub fn resolve(mut self, named: &NamedPatterns, outputs: usize) -> Result<Input> {
        if let (Input::Map(pattern, _), Some(name)) = (&mut self.input, &self.name) {
            *pattern = Some(named.get(name).cloned().ok_or_else(|| {
                Diagnostic::new(format!("there is no pattern `{name}`"))
                    .suggest(name, named.keys().map(String::as_str))
                    .help("define it with `IPRewriterPatterns`")
            })?);
        }
        match self.input {
            Input::Pass(output) | Input::Map(_, [output, _] | [_, output]) if output >= outputs => {
                Err(Diagnostic::new(format!("output {output} is not connected"))
                    .help("connect it, if only to `Discard`"))
            }
            input => Ok(input),
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Drop => f.write_str("<drop>"),
            Self::Pass(_) => f.write_str("<nochange>"),
            Self::Map(None, _) => f.write_str("<keep>"),
            Self::Map(Some(pattern), _) => pattern.fmt(f),
        }
    }
}
