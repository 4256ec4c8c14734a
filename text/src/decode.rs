//! From the bytes of a file to its text.

/// How much of a file decides whether it is UTF-16 without a mark, or binary.
pub(crate) const SAMPLE_BYTES: usize = 4096;

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
    Utf32(fn([u8; 4]) -> u32),
}

/// Decodes a file, or returns `None` if it is not text.
///
/// Bytes that are no UTF-8 are read as Windows-1252, which includes Latin-1. Broken units of
/// UTF-16 and UTF-32 become U+FFFD.
pub(crate) fn decode(bytes: Vec<u8>) -> Option<String> {
    let mut text = match detect(&bytes) {
        Encoding::Utf8 => String::from_utf8(bytes).unwrap_or_else(|error| mixed(error.as_bytes())),
        Encoding::Utf16(unit) => {
            let (units, rest) = bytes.as_chunks();
            char::decode_utf16(units.iter().copied().map(unit))
                .map(Result::ok)
                .chain(truncated_unit(rest))
                .map(or_replacement)
                .collect()
        }
        Encoding::Utf32(unit) => {
            let (units, rest) = bytes.as_chunks();
            let chars = units.iter().copied().map(unit).map(char::from_u32);
            chars.chain(truncated_unit(rest)).map(or_replacement).collect()
        }
    };
    // DOS programs end a file with Control-Z.
    text.truncate(text.trim_end_matches('\x1a').len());
    (!is_binary(&text)).then_some(text)
}

/// Joined files, and those that two editors have saved, hold both encodings.
fn mixed(bytes: &[u8]) -> String {
    /// Where Windows-1252 differs from Latin-1: from 0x80 to 0x9f.
    const EXTRAS: &str = "€\u{fffd}‚ƒ„…†‡ˆ‰Š‹Œ\u{fffd}Ž\u{fffd}\u{fffd}‘’“”•–—˜™š›œ\u{fffd}žŸ";
    let western = |&byte: &u8| match byte {
        0x80..0xa0 => or_replacement(EXTRAS.chars().nth(usize::from(byte - 0x80))),
        _ => char::from(byte),
    };
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(western));
    }
    text
}

/// The characters that [`decode`] reads from bytes that are no UTF-8.
pub(crate) fn guessed(bytes: &[u8]) -> Vec<char> {
    if !matches!(detect(bytes), Encoding::Utf8) || str::from_utf8(bytes).is_ok() {
        return Vec::new();
    }
    let mut is_used = [false; 256];
    let strays = bytes.utf8_chunks().flat_map(|chunk| chunk.invalid());
    strays.for_each(|&byte| is_used[usize::from(byte)] = true);
    let used = (0..=u8::MAX).filter(|&byte| is_used[usize::from(byte)]);
    used.filter_map(|byte| mixed(&[byte]).chars().next()).collect()
}

/// What a file that is not text is, if its first bytes tell.
pub(crate) fn binary_kind(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [0xa1, 0xb2, ..] | [_, _, 0xb2, 0xa1, ..] | [b'\n', b'\r', b'\r', b'\n', ..] => {
            "a packet capture"
        }
        [0x1f, 0x8b, ..] => "packed by gzip",
        [b'B', b'Z', b'h', ..] => "packed by bzip2",
        [0xfd, b'7', b'z', b'X', ..] => "packed by xz",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "packed by zstd",
        [b'P', b'K', 3, 4, ..] => "a zip archive or an office document",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an office document",
        [b'%', b'P', b'D', b'F', ..] => "a PDF document",
        _ => return None,
    })
}

fn truncated_unit(rest: &[u8]) -> Option<Option<char>> {
    rest.iter().any(|byte| !byte.is_ascii_whitespace()).then_some(None)
}

fn or_replacement(decoded: Option<char>) -> char {
    decoded.unwrap_or(char::REPLACEMENT_CHARACTER)
}

fn detect(bytes: &[u8]) -> Encoding {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] => Encoding::Utf32(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => Encoding::Utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] => Encoding::Utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Encoding::Utf16(u16::from_be_bytes),
        _ => {
            // Our formats are mostly ASCII, so in UTF-16 most high bytes are zero.
            let (units, _) = bytes[..bytes.len().min(SAMPLE_BYTES)].as_chunks::<2>();
            let mostly_zero =
                |side: usize| units.iter().filter(|unit| unit[side] == 0).count() * 3 > units.len();
            match (mostly_zero(0), mostly_zero(1)) {
                (false, true) => Encoding::Utf16(u16::from_le_bytes),
                (true, false) => Encoding::Utf16(u16::from_be_bytes),
                _ => Encoding::Utf8,
            }
        }
    }
}

fn is_binary(text: &str) -> bool {
    let sample = &text.as_bytes()[..text.len().min(SAMPLE_BYTES)];
    let controls = sample.iter().filter(|b| b.is_ascii_control() && !b.is_ascii_whitespace());
    text.contains('\0') || controls.count() > 4 + sample.len() / 16
}

/// Makes every line end a line feed, and drops byte-order marks from the start of lines, where
/// joining files leaves them.
pub(crate) fn normalize(mut text: String) -> String {
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    if text.contains('\u{feff}') {
        text = text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n");
    }
    text
}
