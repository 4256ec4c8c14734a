//! Tokens, configuration strings and line directives.

use text::{Diagnostic, Source, Span};

use super::syntax::Config;
use super::words::scan::{Kind, comment_len, piece_at};
use super::words::{shift_word, unquote, variable_name_len};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token {
    Identifier,
    /// `$name`
    Parameter,
    /// Punctuation or a keyword.
    Symbol(&'static str),
    End,
}

/// Longer symbols come before their prefixes.
const PUNCTUATION: [&str; 15] =
    ["->", "=>", "::", "||", "...", ";", ",", "(", ")", "[", "]", "{", "}", "|", "-"];
const KEYWORDS: [&str; 4] = ["elementclass", "require", "provide", "define"];

/// A cursor on one token. It never looks further, since what follows `(` depends on the grammar.
#[derive(Clone)]
pub struct Lexer {
    source: Source,
    token: Token,
    start: usize,
    end: usize,
}

impl Lexer {
    pub fn new(source: &Source) -> Result<Self, Diagnostic> {
        let text = source.text();
        if text.starts_with("!<arch>\n") {
            return Err(source
                .line_span(1)
                .error("this is an archive, not a configuration")
                .help("extract the configuration with `ar p FILE config`"));
        }
        let end = if text.starts_with("#!") { source.line_span(1).range().end } else { 0 };
        let mut lexer = Self { source: source.clone(), token: Token::End, start: end, end };
        lexer.advance()?;
        Ok(lexer)
    }

    pub fn token(&self) -> Token {
        self.token
    }

    pub fn span(&self) -> Span {
        self.source.span(self.start..self.end)
    }

    pub fn at(&self, symbol: &'static str) -> bool {
        self.token == Token::Symbol(symbol)
    }

    /// Moves on, and returns the span of the token passed.
    pub fn advance(&mut self) -> Result<Span, Diagnostic> {
        let passed = self.span();
        self.start = self.skip_blanks(self.end)?;
        let rest = &self.source.text()[self.start..];
        let (token, len) = if rest.is_empty() {
            // Errors about the end of the file point just after the last token.
            self.start = self.end;
            (Token::End, 0)
        } else {
            cut_token(rest).ok_or_else(|| stray_character(self.source.span_of(rest)))?
        };
        (self.token, self.end) = (token, self.start + len);
        Ok(passed)
    }

    /// Passes `symbol` if it is next.
    pub fn eat(&mut self, symbol: &'static str) -> Result<bool, Diagnostic> {
        Ok(self.at(symbol) && self.advance().map(|_| true)?)
    }

    /// Passes `token`, which the error calls `expected` if it is not next.
    pub fn expect(&mut self, token: Token, expected: &str) -> Result<Span, Diagnostic> {
        if self.token == token { self.advance() } else { Err(self.unexpected(expected)) }
    }

    pub fn unexpected(&self, expected: &str) -> Diagnostic {
        let span = self.span();
        let error = match self.token {
            Token::End => span.error(format!("expected {expected}, but the text ends")),
            _ => span.error(format!("expected {expected}, found `{}`", span.text())),
        };
        match self.token {
            Token::Parameter => error.help("variables are expanded only inside `( )`"),
            Token::Symbol("-") => error.help("write `->` to connect; a name cannot hold `-`"),
            Token::Symbol(")" | "}" | "]") => error.help("check that the brackets pair up"),
            _ => error.help(format!("write {expected} here")),
        }
    }

    /// Reads the configuration string if `(` is next.
    pub fn config(&mut self) -> Result<Option<Config>, Diagnostic> {
        if !self.at("(") {
            return Ok(None);
        }
        let (source, open) = (self.source.clone(), self.span());
        let all = source.text();
        let (mut text, mut at, mut depth) = (String::new(), self.end, 0_usize);
        loop {
            let piece = piece_at(all, at).ok_or_else(|| {
                open.error("this `(` is never closed")
                    .help("add `)`; note that `//` starts a comment unless it is in quotes")
            })?;
            let written = &all[at..piece.end];
            if !piece.closed {
                return Err(unclosed(&source, at, piece.kind));
            }
            match written {
                ")" if depth == 0 => break,
                ")" => depth -= 1,
                "(" => depth += 1,
                "#" if all[..at].ends_with('\n') => {
                    if let Some(end) = self.line_directive(at, true) {
                        // Blanks keep offsets in the string equal to offsets in the file.
                        text.extend(std::iter::repeat_n(' ', end - at));
                        at = end;
                        continue;
                    }
                }
                _ => {}
            }
            if let Some(offset) = undecodable(written, piece.kind, &source) {
                return Err(stray_character(source.span(at + offset..piece.end)));
            }
            text.push_str(written);
            at = piece.end;
        }
        let span = source.span(self.end..at);
        self.end = at + 1;
        self.advance()?;
        Ok(Some(Config { text, span }))
    }

    fn skip_blanks(&mut self, mut at: usize) -> Result<usize, Diagnostic> {
        loop {
            let text = self.source.text();
            let rest = text[at..].trim_start();
            at = text.len() - rest.len();
            if rest.starts_with("//") || rest.starts_with("/*") {
                at += comment_len(rest).ok_or_else(|| unclosed(&self.source, at, Kind::Comment))?;
            } else if rest.starts_with('#')
                && let Some(end) = self.line_directive(at, false)
            {
                at = end;
            } else {
                return Ok(at);
            }
        }
    }

    /// Obeys `# 12 "file"` or `#line 12 "file"` at `at`, and returns where that line ends.
    fn line_directive(&mut self, at: usize, needs_file: bool) -> Option<usize> {
        let text = self.source.text();
        let line = text[at + 1..].lines().next()?;
        let end = at + 1 + line.len();
        let line = line.trim_start();
        let (number, rest) = shift_word(line.strip_prefix("line").unwrap_or(line));
        let name = match shift_word(rest).0 {
            "" if !needs_file => self.source.name().to_owned(),
            file if file.starts_with('"') => String::from_utf8_lossy(&unquote(file)).into_owned(),
            _ => return None,
        };
        self.source = self.source.renumbered(name, end + 1, number.parse().ok()?);
        Some(end)
    }
}

fn cut_token(text: &str) -> Option<(Token, usize)> {
    if let Some(name) = text.strip_prefix('$') {
        let len = variable_name_len(name);
        return (len > 0).then_some((Token::Parameter, len + 1));
    }
    let in_name = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'@');
    let mut len = 0;
    while match &text.as_bytes()[len..] {
        [b'/', next, ..] => len > 0 && in_name(next),
        rest => rest.first().is_some_and(in_name),
    } {
        len += 1;
    }
    if len > 0 {
        let keyword = KEYWORDS.into_iter().find(|keyword| *keyword == &text[..len]);
        return Some((keyword.map_or(Token::Identifier, Token::Symbol), len));
    }
    let symbol = PUNCTUATION.into_iter().find(|symbol| text.starts_with(symbol))?;
    Some((Token::Symbol(symbol), symbol.len()))
}

/// Where a piece holds a byte that could not be decoded. Comments may, and so may `\<...>`,
/// of which only the digits count.
fn undecodable(written: &str, kind: Kind, source: &Source) -> Option<usize> {
    let matters = !matches!(kind, Kind::Comment | Kind::Hex) && !written.is_ascii();
    matters.then(|| written.find(|it| source.is_guess(it)))?
}

/// The error for the first character of `span`.
fn stray_character(span: Span) -> Diagnostic {
    let stray = span.text().chars().next().unwrap_or(' ');
    let start = span.range().start;
    let span = span.source().span(start..start + stray.len_utf8());
    let fix = match stray {
        _ if span.source().is_guess(stray) => {
            return span
                .error("this byte is not valid UTF-8")
                .help("save the file as UTF-8, or write the byte in hex, as in `\\<e9>`");
        }
        '#' => "comments start with `//`; only line directives start with `#`",
        ':' => "a declaration is `name :: Class`",
        '>' | '<' | '=' | '~' | '→' | '–' | '—' => "a connection is `a -> b`",
        '"' | '\'' => "quotes belong inside an element's `( )`",
        _ => "names hold only ASCII letters, digits, `_`, `@` and `/`",
    };
    span.error(format!("unexpected character `{}`", stray.escape_debug())).help(fix)
}

fn unclosed(source: &Source, at: usize, kind: Kind) -> Diagnostic {
    let (open, close) = match kind {
        Kind::SingleQuoted => ("'", "'"),
        Kind::DoubleQuoted => ("\"", "\""),
        Kind::Hex => ("\\<", ">"),
        _ => ("/*", "*/"),
    };
    source
        .span(at..at + open.len())
        .error(format!("this `{open}` is never closed"))
        .help(format!("add the closing `{close}`"))
}
