//! Splits a pattern into words and operators, and locates errors among them.

use engine::Diagnostic;
use text::Span;

const PAIRS: [&str; 6] = ["&&", "||", "==", "!=", "<=", ">="];

/// Addresses, prefixes and names hold these, which is why the `:` of a choice needs blanks.
pub fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || "_-./@:$".contains(character)
}

/// A cursor in a pattern. Past the end, every token is empty.
#[derive(Clone, Copy)]
pub struct Tokens<'a> {
    text: &'a str,
    /// Where the text was written, if in a file.
    span: Option<&'a Span>,
    next: &'a str,
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str, span: Option<&'a Span>) -> Self {
        let mut tokens = Self { text, span, next: "", rest: text };
        tokens.take();
        tokens
    }

    pub fn peek(&self) -> &'a str {
        self.next
    }

    pub fn take(&mut self) -> &'a str {
        // As in Click, quotes group nothing.
        let rest =
            self.rest.trim_start_matches(|it: char| it.is_whitespace() || it == '"' || it == '\'');
        let length = match rest.chars().next() {
            None => 0,
            Some('[') => rest.find(']').map_or(1, |close| close + 1),
            Some(first) if is_word_character(first) => {
                rest.find(|character| !is_word_character(character)).unwrap_or(rest.len())
            }
            Some(_) if PAIRS.iter().any(|pair| rest.starts_with(pair)) => 2,
            Some(other) => other.len_utf8(),
        };
        let taken = self.next;
        (self.next, self.rest) = rest.split_at(length);
        taken
    }

    /// Takes the next token if it is one of these.
    pub fn accept(&mut self, spellings: &[&str]) -> bool {
        let found = spellings.contains(&self.next);
        if found {
            self.take();
        }
        found
    }

    /// Points `error` at `token`, or at the whole pattern if variables or comments changed it.
    pub fn locate(&self, token: &str, error: impl Into<Diagnostic>) -> Diagnostic {
        let Some(span) = self.span else { return error.into() };
        if span.text() != self.text {
            return error.into().at(span.clone());
        }
        let start = span.range().start + (token.as_ptr().addr() - self.text.as_ptr().addr());
        error.into().at(span.source().span(start..start + token.len()))
    }

    /// The error for a next token that is not `what`.
    pub fn expected(&self, what: &str) -> Diagnostic {
        let message = match self.next {
            "" => format!("expected {what}, but the pattern ends"),
            found => format!("expected {what}, found `{found}`"),
        };
        self.locate(self.next, message)
    }
}
