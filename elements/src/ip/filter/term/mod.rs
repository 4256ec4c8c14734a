//! One primitive of a pattern: `QUALIFIERS [& MASK] [OPERATOR] [VALUE]`.
//!
//! `qualifiers` reads the words that name a field, `subject` infers a field that they leave out,
//! and `comparison` turns the field and its value into tests.

mod comparison;
mod qualifiers;
mod subject;

use engine::Result;
use engine::value::Scope;

use super::expression::Expression;
use super::tokens::{Tokens, is_word_character};
use comparison::{Comparison, Operator};
pub use qualifiers::Qualifiers;
use subject::Subject;

fn value<'a>(tokens: &mut Tokens<'a>) -> Option<&'a str> {
    let word = tokens.peek();
    let is_syntax = matches!(word, "and" | "or" | "not" | "true" | "false" | ":");
    (word.starts_with(is_word_character) && !is_syntax).then(|| tokens.take())
}

fn required_value<'a>(tokens: &mut Tokens<'a>, what: &str) -> Result<&'a str> {
    let fix = "a term is written like `tcp`, `dst port > 1023` or `src net 10.0.0.0/8`";
    value(tokens).ok_or_else(|| tokens.expected(what).help(fix))
}

/// Parses a term. `previous` holds the qualifiers of the term before, and then this one's.
pub fn parse(tokens: &mut Tokens, scope: &Scope, previous: &mut Qualifiers) -> Result<Expression> {
    let start = tokens.peek();
    let (mut qualifiers, negated) = Qualifiers::parse(tokens, scope)?;
    let mut parts = Vec::new();
    if let Some(Subject::Property(test)) = qualifiers.subject {
        parts.push(Expression::Test(test));
    } else if let Some(comparison) = comparison(tokens, &qualifiers)? {
        if qualifiers.subject.is_none() {
            let inferred = subject::infer(qualifiers, *previous, &comparison, scope);
            qualifiers = inferred.map_err(|error| tokens.locate(comparison.value, error))?;
        }
        parts.push(comparison.tests(&qualifiers, tokens, scope)?);
    }
    let protocol = qualifiers.required_protocol().map_err(|error| tokens.locate(start, error))?;
    parts.splice(..0, protocol.and_then(|protocol| protocol.test()));
    *previous = qualifiers;
    Ok(Expression::join(Expression::All, parts).negated_if(negated))
}

/// What follows the qualifiers, which may be nothing if they name only a protocol.
fn comparison<'a>(
    tokens: &mut Tokens<'a>,
    qualifiers: &Qualifiers,
) -> Result<Option<Comparison<'a>>> {
    let mask = tokens.accept(&["&"]).then(|| required_value(tokens, "a mask")).transpose()?;
    let operator = Operator::spelled(tokens.peek()).inspect(|_| _ = tokens.take());
    let may_end = qualifiers.is_only_protocol() && mask.is_none() && operator.is_none();
    let is_empty = *qualifiers == Qualifiers::default() && mask.is_none() && operator.is_none();
    let value = match value(tokens) {
        Some(value) => value,
        None if may_end => return Ok(None),
        None => required_value(tokens, if is_empty { "a term" } else { "a value" })?,
    };
    let netmask = tokens.accept(&["mask"]).then(|| required_value(tokens, "a mask")).transpose()?;
    Ok(Some(Comparison { mask, operator: operator.unwrap_or(Operator::Equal), value, netmask }))
}
