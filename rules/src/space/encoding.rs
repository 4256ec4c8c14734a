//! Boxes as bytes, for cache messages.
//!
//! A count of sides, then for each side in field order one byte (form in the top two bits, field
//! in the rest) and that form's numbers, big-endian, each in as many bytes as the field needs.

use super::pattern::Builder;
use super::{Field, FieldMatch, Match};

const EXACT: u8 = 0;
const RANGE: u8 = 1;
const TERNARY: u8 = 2;
const BOTH: u8 = 3;

/// Why bytes are not an encoded [`Match`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The bytes end too early.
    #[error("the match is cut short")]
    Truncated,
    /// A field is unknown, repeated or out of order.
    #[error("the match has an unknown or misplaced field")]
    BadField,
    /// A side is empty, or too wide for its field.
    #[error("the match has an impossible value for {0}")]
    BadValue(Field),
    /// Bytes follow the match.
    #[error("bytes follow the match")]
    Trailing,
}

const fn width(field: Field) -> usize {
    field.bits().div_ceil(8) as usize
}

impl Match {
    /// The most bytes that a box takes.
    pub const MAX_BYTES: usize = {
        let (mut bytes, mut at) = (1, 0);
        while at < Field::COUNT {
            bytes += 1 + 3 * width(Field::ALL[at]);
            at += 1;
        }
        bytes
    };

    /// Appends the box to `out`, in at most [`Match::MAX_BYTES`].
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.fields().count() as u8);
        for (field, side) in self.iter() {
            let mask = side.mask & field.max();
            let (form, numbers): (u8, &[u128]) = match (side.is_range(), side.is_ternary()) {
                _ if side.low == side.high => (EXACT, &[side.low]),
                (true, _) => (RANGE, &[side.low, side.high]),
                (_, true) => (TERNARY, &[side.low, mask]),
                _ => (BOTH, &[side.low, side.high, mask]),
            };
            out.push(form << 6 | field as u8);
            for number in numbers {
                out.extend_from_slice(&number.to_be_bytes()[16 - width(field)..]);
            }
        }
    }

    /// Reads bytes that hold exactly one encoded box. It never panics.
    pub fn decode(mut bytes: &[u8]) -> Result<Match, DecodeError> {
        let mut take = |count: usize| {
            let number = bytes.split_off(..count).ok_or(DecodeError::Truncated)?;
            Ok(number.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)))
        };
        let mut sides = Builder::default();
        let mut previous = None;
        for _ in 0..take(1)? {
            let head = take(1)? as u8;
            let field = *Field::ALL
                .get(usize::from(head & 0x3f))
                .filter(|&&field| previous < Some(field))
                .ok_or(DecodeError::BadField)?;
            previous = Some(field);
            let mut number = || match take(width(field))? {
                number if number > field.max() => Err(DecodeError::BadValue(field)),
                number => Ok(number),
            };
            let low = number()?;
            let (high, mask) = match head >> 6 {
                EXACT => (low, 0),
                RANGE => (number()?, 0),
                TERNARY => (field.max(), number()?),
                _ => (number()?, number()?),
            };
            let side = FieldMatch::new(low, high, low, mask).ok_or(DecodeError::BadValue(field))?;
            sides.push(field, &side);
        }
        if bytes.is_empty() { Ok(sides.finish()) } else { Err(DecodeError::Trailing) }
    }
}
