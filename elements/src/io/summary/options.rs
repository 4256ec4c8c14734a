//! What the options of IP and TCP share: kind, length and data, and `;` between them in text.

use super::notation::integer;
use super::put;

const END: u8 = 0;
const PADDING: u8 = 1;
/// The most bytes of options in a header.
const MAX_BYTES: usize = 40;

/// The kind and data of each option, but for padding. `None` stands for a malformed rest.
pub fn each(mut bytes: &[u8]) -> impl Iterator<Item = Option<(u8, &[u8])>> {
    std::iter::from_fn(move || {
        while let [PADDING, rest @ ..] = bytes {
            bytes = rest;
        }
        let kind = *bytes.first().filter(|&&kind| kind != END)?;
        let data = bytes.get(1).and_then(|&length| bytes.get(2..length.into()));
        bytes = data.map_or(&[], |data| &bytes[2 + data.len()..]);
        Some(data.map(|data| (kind, data)))
    })
}

/// Writes each option by `write_one`, which may write nothing, and returns `None` for a bad one.
pub fn write(
    bytes: &[u8],
    out: &mut Vec<u8>,
    write_one: impl Fn(u8, &[u8], &mut Vec<u8>) -> Option<()>,
) {
    let start = out.len();
    for option in each(bytes) {
        let before = out.len();
        if option.and_then(|(kind, data)| write_one(kind, data, out)).is_none() {
            out.truncate(start);
            return out.push(b'?');
        }
        if before > start && out.len() > before {
            out.insert(before, b';');
        }
    }
    if out.len() == start {
        out.push(b'.');
    }
}

/// Writes an option that has no name, as `99=0:5:10`.
pub fn write_unnamed(kind: u8, data: &[u8], out: &mut Vec<u8>) {
    put!(out, "{kind}");
    for (position, byte) in data.iter().enumerate() {
        put!(out, "{}{byte}", if position == 0 { '=' } else { ':' });
    }
}

/// The bytes of a list of options. `named` gives the kind and data of those that have a name.
pub fn parse(word: &str, named: impl Fn(&str) -> Option<(u8, Vec<u8>)>) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for text in word.split(';').filter(|text| !matches!(*text, "." | "")) {
        let (kind, data) = match text {
            "eol" => (END, Vec::new()),
            "nop" => (PADDING, Vec::new()),
            _ if text.starts_with(|first: char| first.is_ascii_digit()) => {
                let (kind, data) = text.split_once('=').unwrap_or((text, ""));
                (integer(kind)?, data.split_terminator(':').map(integer).collect::<Option<_>>()?)
            }
            _ => named(text)?,
        };
        bytes.push(kind);
        if kind > PADDING {
            bytes.push(u8::try_from(data.len() + 2).ok()?);
            bytes.extend(data);
        }
    }
    (bytes.len() <= MAX_BYTES).then_some(bytes)
}
