//! The connectives of a pattern. From the loosest: `?:`, `or`, `and` (which may be left out), `not`.

use engine::Result;
use engine::value::Scope;

use super::expression::Expression;
use super::term::{self, Qualifiers};
use super::tokens::Tokens;

/// How deep parentheses, `not` and `?:` may nest.
pub const MAX_DEPTH: usize = 100;

pub const AND: &[&str] = &["and", "&&"];
pub const OR: &[&str] = &["or", "||"];
pub const NOT: &[&str] = &["not", "!"];

/// Parses all that is left of `tokens`.
pub fn parse(tokens: Tokens, scope: &Scope) -> Result<Expression> {
    let mut ahead = tokens;
    if matches!(ahead.take(), "" | "-" | "any" | "all") && ahead.peek().is_empty() {
        return Ok(Expression::Constant(true));
    }
    let mut parser = Parser { tokens, scope, previous: Qualifiers::default(), depth: 0 };
    let expression = parser.choice()?;
    let tokens = parser.tokens;
    match tokens.peek() {
        "" => Ok(expression),
        ")" => Err(tokens.expected("the end of the pattern").help("remove it, or add its `(`")),
        _ => Err(tokens.expected("the end of the pattern").help("a choice is `A ? B : C`")),
    }
}

struct Parser<'a> {
    tokens: Tokens<'a>,
    scope: &'a Scope<'a>,
    /// What a bare value takes from the term before it.
    previous: Qualifiers,
    depth: usize,
}

impl Parser<'_> {
    fn nested(&mut self, parse: fn(&mut Self) -> Result<Expression>) -> Result<Expression> {
        if self.depth == MAX_DEPTH {
            let problem = format!("the pattern nests more than {MAX_DEPTH} deep");
            let error = self.tokens.locate(self.tokens.peek(), problem);
            return Err(error.help("`and` and `or` join any number of terms without parentheses"));
        }
        self.depth += 1;
        let inner = parse(self);
        self.depth -= 1;
        inner
    }

    fn choice(&mut self) -> Result<Expression> {
        let condition = self.any()?;
        if !self.tokens.accept(&["?"]) {
            return Ok(condition);
        }
        let then = self.nested(Self::choice)?;
        if !self.tokens.accept(&[":"]) {
            return Err(self.tokens.expected("`:`").help("write `A ? B : C`, with the blanks"));
        }
        Ok(Expression::Choice(Box::new([condition, then, self.nested(Self::choice)?])))
    }

    fn any(&mut self) -> Result<Expression> {
        let mut parts = vec![self.all()?];
        while self.tokens.accept(OR) {
            parts.push(self.all()?);
        }
        Ok(Expression::join(Expression::Any, parts))
    }

    fn all(&mut self) -> Result<Expression> {
        let mut parts = vec![self.factor()?];
        while !matches!(self.tokens.peek(), "" | ")" | "?" | ":" | "or" | "||") {
            self.tokens.accept(AND);
            parts.push(self.factor()?);
        }
        Ok(Expression::join(Expression::All, parts))
    }

    fn factor(&mut self) -> Result<Expression> {
        if self.tokens.accept(NOT) {
            return Ok(self.nested(Self::factor)?.negated_if(true));
        }
        if self.tokens.accept(&["("]) {
            let inner = self.nested(Self::choice)?;
            if !self.tokens.accept(&[")"]) {
                return Err(self.tokens.expected("`)`").help("close the parenthesis"));
            }
            return Ok(inner);
        }
        if matches!(self.tokens.peek(), "true" | "false") {
            return Ok(Expression::Constant(self.tokens.take() == "true"));
        }
        term::parse(&mut self.tokens, self.scope, &mut self.previous)
    }
}
