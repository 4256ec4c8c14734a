//! The syntax of a pattern, and what it means for one packet.

use engine::{Diagnostic, Result};

const FORM: &str =
    "write OFFSET/VALUE or OFFSET/VALUE%MASK, as in `12/0800`, or `-` for any packet";

/// Some bits of the eight bytes at an offset.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field {
    offset: u32,
    /// Little-endian, and its first byte is not zero.
    mask: u64,
}

impl Field {
    /// `None` if the packet ends before the last of the bits.
    #[inline(always)]
    pub fn read(self, data: &[u8]) -> Option<u64> {
        let offset = self.offset as usize;
        match data.get(offset..offset + 8).and_then(|bytes| bytes.first_chunk()) {
            Some(bytes) => Some(u64::from_le_bytes(*bytes) & self.mask),
            None => self.read_near_end(data),
        }
    }

    #[cold]
    fn read_near_end(self, data: &[u8]) -> Option<u64> {
        let length = 8 - self.mask.leading_zeros() as usize / 8;
        let mut bytes = [0; 8];
        bytes[..length].copy_from_slice(data.get(self.offset as usize..)?.get(..length)?);
        Some(u64::from_le_bytes(bytes) & self.mask)
    }
}

/// A field and the value that it must have.
pub type Test = (Field, u64);

#[derive(Debug, Clone, Default)]
pub struct Pattern {
    pub required: Vec<Test>,
    /// The negated clauses. Of each, some test must fail.
    pub forbidden: Vec<Vec<Test>>,
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self> {
        let mut pattern = Self::default();
        let mut rest = if text.trim() == "-" { "" } else { text.trim() };
        while !rest.is_empty() {
            let negated = rest.strip_prefix('!').map(str::trim_start);
            let start = negated.unwrap_or(rest);
            let (clause, after) = start.split_once(char::is_whitespace).unwrap_or((start, ""));
            let tests = parse_clause(clause).map_err(|problem| {
                Diagnostic::new(format!("the clause `{clause}` {problem}")).help(FORM)
            })?;
            match negated {
                Some(_) => pattern.forbidden.push(tests),
                None => pattern.required.extend(tests),
            }
            rest = after.trim_start();
        }
        Ok(pattern)
    }

    /// The offset, mask and value of each byte that is required to have some bits.
    pub fn required_bytes(&self) -> impl Iterator<Item = (usize, u8, u8)> {
        let bytes = |&(Field { offset, mask }, value): &Test| {
            let (mask, value) = (mask.to_le_bytes(), value.to_le_bytes());
            (0..8).map(move |nth| (offset as usize + nth, mask[nth], value[nth]))
        };
        self.required.iter().flat_map(bytes).filter(|&(_, mask, _)| mask != 0)
    }

    pub fn matches(&self, data: &[u8]) -> bool {
        let hold =
            |tests: &Vec<Test>| tests.iter().all(|&(field, value)| field.read(data) == Some(value));
        hold(&self.required) && !self.forbidden.iter().any(hold)
    }
}

/// Each hexadecimal digit's value, and which of its bits count.
fn nibbles(digits: &str) -> Result<Vec<(u8, u8)>, &'static str> {
    let nibble = |digit: char| match digit.to_digit(16) {
        Some(value) => Ok((value as u8, 0xf)),
        None if digit == '?' => Ok((0, 0)),
        None => Err("has a digit that is neither hexadecimal nor `?`"),
    };
    digits.chars().map(nibble).collect()
}

fn parse_clause(clause: &str) -> Result<Vec<Test>, &'static str> {
    let (offset, rest) = clause.split_once('/').ok_or("has no `/`")?;
    let offset: u16 = offset.parse().map_err(|_| "needs a decimal offset from 0 to 65535")?;
    let (value, mask) =
        rest.split_once('%').map_or((rest, None), |(value, mask)| (value, Some(mask)));
    let mut digits = nibbles(value)?;
    if digits.is_empty() || digits.len() % 2 != 0 {
        return Err("needs two hexadecimal digits for each byte");
    }
    if let Some(mask) = mask.map(nibbles).transpose()? {
        if mask.len() != digits.len() {
            return Err("has a value and a mask of different lengths");
        }
        digits.iter_mut().zip(mask).for_each(|(digit, (bits, _))| digit.1 &= bits);
    }

    let mut tests: Vec<Test> = Vec::new();
    for (pair, offset) in digits.chunks_exact(2).zip(u32::from(offset)..) {
        let mask = u64::from(pair[0].1 << 4 | pair[1].1);
        let value = u64::from(pair[0].0 << 4 | pair[1].0) & mask;
        match tests.last_mut() {
            _ if mask == 0 => {}
            Some((field, wanted)) if offset - field.offset < 8 => {
                let shift = 8 * (offset - field.offset);
                field.mask |= mask << shift;
                *wanted |= value << shift;
            }
            _ => tests.push((Field { offset, mask }, value)),
        }
    }
    Ok(tests)
}
