//! TCP options, as `mss1460;sackok;ts1:0;wscale7`.

use super::field::Shown;
use super::{number, options, put};

const MSS: u8 = 2;
const WINDOW_SCALE: u8 = 3;
const SACK_PERMITTED: u8 = 4;
const SACK: u8 = 5;
const TIMESTAMP: u8 = 8;

impl Shown {
    fn includes(self, kind: u8) -> bool {
        match self {
            Self::All => true,
            Self::NoTimestamp => kind != TIMESTAMP,
            Self::Sack => matches!(kind, SACK_PERMITTED | SACK),
        }
    }
}

pub fn write(bytes: &[u8], shown: Shown, out: &mut Vec<u8>) {
    options::write(bytes, out, |kind, data, out| {
        let start = out.len();
        match (kind, data.len()) {
            (MSS, 2) => put!(out, "mss{}", number(data)),
            (WINDOW_SCALE, 1) => put!(out, "wscale{}", data[0]),
            (SACK_PERMITTED, 0) => put!(out, "sackok"),
            (TIMESTAMP, 8) => put!(out, "ts{}:{}", number(&data[..4]), number(&data[4..])),
            (SACK, length) if length.is_multiple_of(8) => {
                for (position, block) in data.chunks(8).enumerate() {
                    let separator = if position == 0 { "" } else { ";" };
                    put!(out, "{separator}sack{}-{}", number(&block[..4]), number(&block[4..]));
                }
            }
            (MSS | WINDOW_SCALE | SACK_PERMITTED | SACK | TIMESTAMP, _) => return None,
            _ => options::write_unnamed(kind, data, out),
        }
        if !shown.includes(kind) {
            out.truncate(start);
        }
        Some(())
    });
}

/// Appends the bytes of the options that are shown.
pub fn copy(bytes: &[u8], shown: Shown, out: &mut Vec<u8>) {
    if shown == Shown::All {
        return out.extend_from_slice(bytes);
    }
    for (kind, data) in options::each(bytes).flatten().filter(|(kind, _)| shown.includes(*kind)) {
        out.extend([kind, data.len() as u8 + 2].iter().chain(data));
    }
}

pub fn parse(word: &str) -> Option<Vec<u8>> {
    options::parse(word, |text| {
        let (name, value) =
            text.split_at(text.find(|digit: char| digit.is_ascii_digit()).unwrap_or(text.len()));
        let pair = |separator| {
            let (first, second) = value.split_once(separator)?;
            Some([first.parse().ok()?, second.parse().ok()?].map(u32::to_be_bytes).concat())
        };
        Some(match name {
            "mss" => (MSS, value.parse::<u16>().ok()?.to_be_bytes().into()),
            "wscale" => (WINDOW_SCALE, vec![value.parse().ok()?]),
            "sackok" if value.is_empty() => (SACK_PERMITTED, Vec::new()),
            "sack" => (SACK, pair('-').or_else(|| pair(':'))?),
            "ts" => (TIMESTAMP, pair(':')?),
            _ => return None,
        })
    })
}
