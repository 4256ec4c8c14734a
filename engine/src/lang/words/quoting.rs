//! Between quoted text and the bytes that it stands for.

use super::scan::{Kind, comment_len, hex_len, pieces};
use super::uncomment;

/// Removes comments and one level of quotes, and performs backslash substitutions.
pub fn unquote(text: &str) -> Vec<u8> {
    let text = uncomment(text);
    let mut bytes = Vec::with_capacity(text.len());
    for piece in pieces(&text) {
        let whole = &text[piece.start..piece.end];
        let inside = || &whole[1..whole.len() - usize::from(piece.closed)];
        match piece.kind {
            Kind::SingleQuoted => bytes.extend(inside().bytes()),
            Kind::DoubleQuoted => unescape(inside(), &mut bytes),
            Kind::Hex => unescape(whole, &mut bytes),
            _ => bytes.extend(whole.bytes()),
        }
    }
    bytes
}

fn unescape(mut text: &str, bytes: &mut Vec<u8>) {
    while let Some(at) = text.find('\\') {
        bytes.extend(text[..at].bytes());
        text = &text[at..];
        text = &text[substitute(text, bytes)..];
    }
    bytes.extend(text.bytes());
}

/// Appends what the escape that opens `text` stands for, and returns its length.
fn substitute(text: &str, bytes: &mut Vec<u8>) -> usize {
    let number = |digits: &str, radix: u32, most: usize| {
        let digits = digits.chars().take(most).map_while(|digit| digit.to_digit(radix));
        digits.fold((0u8, 0), |(value, len), digit| {
            (value.wrapping_mul(radix as u8).wrapping_add(digit as u8), len + 1)
        })
    };
    let (byte, len) = match &text.as_bytes()[1..] {
        [] => (b'\\', 1),
        [b'\r', b'\n', ..] => return 3,
        [b'\r' | b'\n', ..] => return 2,
        [b'<', ..] => {
            let len = hex_len(text).unwrap_or(text.len());
            decode_hex(&text[2..len], bytes);
            return len;
        }
        [b'0'..=b'7', ..] => {
            let (byte, digits) = number(&text[1..], 8, 3);
            (byte, 1 + digits)
        }
        [b'x', ..] => {
            let (byte, digits) = number(&text[2..], 16, usize::MAX);
            (byte, 2 + digits)
        }
        [b'a', ..] => (0x07, 2),
        [b'b', ..] => (0x08, 2),
        [b't', ..] => (b'\t', 2),
        [b'n', ..] => (b'\n', 2),
        [b'v', ..] => (0x0b, 2),
        [b'f', ..] => (0x0c, 2),
        [b'r', ..] => (b'\r', 2),
        [byte, ..] if byte.is_ascii() => (*byte, 2),
        _ => return 1,
    };
    bytes.push(byte);
    len
}

/// Pairs up hex digits. As in Click, other characters and an odd last digit are ignored.
fn decode_hex(mut text: &str, bytes: &mut Vec<u8>) {
    let mut high = None;
    while let Some(next) = text.chars().next() {
        let mut len = next.len_utf8();
        if text.starts_with("//") || text.starts_with("/*") {
            len = comment_len(text).unwrap_or(text.len());
        } else if let Some(digit) = next.to_digit(16) {
            match high.take() {
                Some(high) => bytes.push(high << 4 | digit as u8),
                None => high = Some(digit as u8),
            }
        }
        text = &text[len..];
    }
}

/// Writes bytes as one double-quoted word of ASCII, which [`unquote`] turns back into them.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match byte {
            b'\\' | b'"' | b'$' => text.extend(['\\', char::from(byte)]),
            b'\t' => text.push_str("\\t"),
            b'\n' => text.push_str("\\n"),
            b'\r' => text.push_str("\\r"),
            b' '..=b'~' => text.push(char::from(byte)),
            _ => text.push_str(&format!("\\{byte:03o}")),
        }
    }
    text.push('"');
    text
}
