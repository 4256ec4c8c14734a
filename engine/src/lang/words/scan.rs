//! The one place that knows where quotes and comments begin and end.

/// What a stretch of a configuration string is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Space,
    Comment,
    SingleQuoted,
    DoubleQuoted,
    /// `\<...>`
    Hex,
    Comma,
    /// A run of letters and digits, or any other single character.
    Plain,
}

impl Kind {
    pub fn is_blank(self) -> bool {
        matches!(self, Self::Space | Self::Comment)
    }
}

#[derive(Clone, Copy)]
pub struct Piece {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
    /// False when the text ended before the closing quote, `>` or `*/`.
    pub closed: bool,
}

/// White space as C defines it.
pub fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

pub fn pieces(text: &str) -> impl Iterator<Item = Piece> {
    std::iter::successors(piece_at(text, 0), |piece| piece_at(text, piece.end))
}

/// The piece that starts at byte `start`, unless the text ends there.
pub fn piece_at(text: &str, start: usize) -> Option<Piece> {
    let rest = &text[start..];
    let run = |within: fn(u8) -> bool| rest.bytes().take_while(|&byte| within(byte)).count();
    let (kind, len) = match rest.as_bytes() {
        [] => return None,
        [b'/', b'/' | b'*', ..] => (Kind::Comment, comment_len(rest)),
        [b'\'', ..] => (Kind::SingleQuoted, rest[1..].find('\'').map(|at| at + 2)),
        [b'"', ..] => (Kind::DoubleQuoted, double_quoted_len(rest)),
        [b'\\', b'<', ..] => (Kind::Hex, hex_len(rest)),
        [b',', ..] => (Kind::Comma, Some(1)),
        [byte, ..] if is_space(*byte) => (Kind::Space, Some(run(is_space))),
        [byte, ..] if byte.is_ascii_alphanumeric() => {
            (Kind::Plain, Some(run(|byte| byte.is_ascii_alphanumeric())))
        }
        _ => (Kind::Plain, rest.chars().next().map(char::len_utf8)),
    };
    Some(Piece { kind, start, end: start + len.unwrap_or(rest.len()), closed: len.is_some() })
}

/// The length of the comment that opens `text`, if it is closed.
pub fn comment_len(text: &str) -> Option<usize> {
    if text.starts_with("//") {
        Some(text.find('\n').unwrap_or(text.len()))
    } else {
        text[2..].find("*/").map(|at| at + 4)
    }
}

fn double_quoted_len(text: &str) -> Option<usize> {
    let mut at = 1;
    loop {
        at += match text.as_bytes().get(at..)? {
            [] => return None,
            [b'"', ..] => return Some(at + 1),
            [b'\\', b'<', ..] => hex_len(&text[at..])?,
            [b'\\', ..] => 2,
            _ => 1,
        };
    }
}

/// The length of the `\<...>` that opens `text`, if it is closed. It may hold comments.
pub fn hex_len(text: &str) -> Option<usize> {
    let mut at = 2;
    loop {
        at += match &text.as_bytes()[at..] {
            [] => return None,
            [b'>', ..] => return Some(at + 1),
            [b'/', b'/' | b'*', ..] => comment_len(&text[at..])?,
            _ => 1,
        };
    }
}
