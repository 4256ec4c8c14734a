//! Substitution of `$x`, `${x}`, `${x[2]}`, `${x-default}` and `$(...)`.

use std::ops::Range;

use text::Diagnostic;

use super::scan::{Kind, piece_at};
use super::{unquote, words};
use crate::lang::limits::{MAX_EXPANSION_BYTES, check_depth};

/// Something that [`expand`] needs the value of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reference<'a> {
    /// The name in `$x` or `${x}`. `$?`, `$#` and `$$` ask for `?`, `#` and `$`.
    Variable(&'a str),
    /// The text inside `$(...)`, already expanded.
    Call(&'a str),
}

/// Gives the value of a reference, or `None` to leave the reference in the text.
pub type Lookup<'a> = dyn FnMut(Reference<'_>) -> Result<Option<String>, Diagnostic> + 'a;

/// One replaced reference: where it was, and where its value is.
pub struct Substitution {
    pub written: Range<usize>,
    pub expanded: Range<usize>,
}

/// Replaces references outside single quotes and comments. Inside double quotes a value is
/// escaped, so that unquoting gives it back. Values are not searched for further references.
pub fn expand(
    text: &str,
    mut lookup: impl FnMut(Reference<'_>) -> Result<Option<String>, Diagnostic>,
) -> Result<String, Diagnostic> {
    Ok(expand_tracked(text, &mut lookup)?.0)
}

/// As [`expand`], then removes the quotes that were written. Values keep theirs.
pub fn expand_and_unquote(
    text: &str,
    mut lookup: impl FnMut(Reference<'_>) -> Result<Option<String>, Diagnostic>,
) -> Result<Vec<u8>, Diagnostic> {
    Ok(unquote(&Expander { lookup: &mut lookup, depth: 0, protect: true }.text(text)?.0))
}

/// As [`expand`], and tells what moved where.
pub fn expand_tracked(
    text: &str,
    lookup: &mut Lookup<'_>,
) -> Result<(String, Vec<Substitution>), Diagnostic> {
    Expander { lookup, depth: 0, protect: false }.text(text)
}

/// The length of the variable name that opens `text`.
pub fn variable_name_len(text: &str) -> usize {
    text.bytes().take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'_').count()
}

struct Expander<'a, 'b> {
    lookup: &'a mut Lookup<'b>,
    depth: usize,
    /// Whether to quote the values that stand outside quotes.
    protect: bool,
}

impl Expander<'_, '_> {
    fn text(&mut self, text: &str) -> Result<(String, Vec<Substitution>), Diagnostic> {
        let (mut result, mut substitutions) = (String::new(), Vec::new());
        let (mut at, mut copied, mut quoted) = (0, 0, false);
        while let Some(&byte) = text.as_bytes().get(at) {
            at = match byte {
                b'$' => {
                    let (len, value) = self.reference(&text[at..], quoted)?;
                    if let Some(value) = value {
                        result.push_str(&text[copied..at]);
                        let start = result.len();
                        result.push_str(&value);
                        check_size(&result)?;
                        copied = at + len;
                        let expanded = start..result.len();
                        substitutions.push(Substitution { written: at..copied, expanded });
                    }
                    at + len
                }
                b'"' => {
                    quoted = !quoted;
                    at + 1
                }
                b'\\' if quoted => at + 2,
                b'\'' | b'/' if !quoted => piece_at(text, at).map_or(at + 1, |piece| piece.end),
                _ => at + 1,
            };
        }
        result.push_str(&text[copied..]);
        Ok((result, substitutions))
    }

    fn nested(&mut self, text: &str) -> Result<String, Diagnostic> {
        check_depth(self.depth, "variable references")?;
        self.depth += 1;
        let (result, _) = self.text(text)?;
        self.depth -= 1;
        Ok(result)
    }

    /// The length of the reference that opens `text`, and its replacement.
    fn reference(
        &mut self,
        text: &str,
        quoted: bool,
    ) -> Result<(usize, Option<String>), Diagnostic> {
        let (len, value) = match text.as_bytes().get(1) {
            Some(b'(') => {
                let Some(len) = bracketed_len(text, "(", ")") else {
                    return Ok((text.len(), None));
                };
                let call = self.nested(&text[2..len - 1])?;
                match (self.lookup)(Reference::Call(&call))? {
                    // A script will make the call later, with our variables already in place.
                    None => return Ok((len, Some(format!("$({call})")))),
                    value => (len, value),
                }
            }
            Some(b'{') => match bracketed_len(text, "{", "}") {
                Some(len) => (len, self.braced(&text[2..len - 1])?),
                None => (text.len(), None),
            },
            Some(b'?' | b'#' | b'$') => (2, (self.lookup)(Reference::Variable(&text[1..2]))?),
            _ => match 1 + variable_name_len(&text[1..]) {
                1 => (1, None),
                len => (len, (self.lookup)(Reference::Variable(&text[1..len]))?),
            },
        };
        let value = value.map(|value| match (quoted, self.protect && self.depth == 0) {
            (true, _) => escape(&value),
            (false, true) => format!("\"{}\"", escape(&value)),
            (false, false) => value,
        });
        Ok((len, value))
    }

    /// The value of `NAME`, `NAME[INDEX]`, or either followed by `-DEFAULT`.
    fn braced(&mut self, inside: &str) -> Result<Option<String>, Diagnostic> {
        let (name, rest) = inside.split_at(inside.find(['[', '-']).unwrap_or(inside.len()));
        let (index, rest) = match rest.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((index, rest)) => (self.nested(index)?.trim().parse::<usize>().ok(), rest),
            None => (None, rest),
        };
        let name = self.nested(name)?;
        Ok(match ((self.lookup)(Reference::Variable(name.trim()))?, index) {
            (Some(value), Some(index)) => Some(words(&value).nth(index).unwrap_or("").to_owned()),
            (Some(value), None) => Some(value),
            (None, _) => rest.strip_prefix('-').map(|default| self.nested(default)).transpose()?,
        })
    }
}

/// The length of the `$(...)` or `${...}` that opens `text`, if it is closed.
fn bracketed_len(text: &str, open: &str, close: &str) -> Option<usize> {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        let piece = piece_at(text, at)?;
        if piece.kind == Kind::Plain {
            let plain = &text[at..piece.end];
            depth += isize::from(plain == open) - isize::from(plain == close);
        }
        at = piece.end;
    }
    Some(at)
}

fn escape(value: &str) -> String {
    value.replace('\\', "\\\\").replace('"', "\\\"").replace('$', "\\$")
}

fn check_size(text: &str) -> Result<(), Diagnostic> {
    if text.len() <= MAX_EXPANSION_BYTES {
        return Ok(());
    }
    let limit = MAX_EXPANSION_BYTES >> 20;
    Err(Diagnostic::new(format!("variables expand past the limit of {limit} MiB"))
        .help("look for variables that multiply each other"))
}
