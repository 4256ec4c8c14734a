//! Booleans, integers and real numbers.

use text::Diagnostic;

use super::{FromArg, Scope, expected};

impl FromArg for bool {
    const TYPE: &'static str = "boolean";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "t" | "y" | "1" => Ok(true),
            "false" | "no" | "f" | "n" | "0" => Ok(false),
            _ => Err(expected("a boolean", text, "write `true` or `false`")),
        }
    }
}

/// Parses a signed integer: decimal, or after `0x`, `0b` or `0` hexadecimal, binary or octal.
/// Single underscores may separate digits.
pub fn parse_integer(text: &str) -> Result<i128, Diagnostic> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (radix, digits) = match unsigned.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &unsigned[2..]),
        [b'0', b'b' | b'B', ..] => (2, &unsigned[2..]),
        [b'0', ..] => (8, unsigned),
        _ => (10, unsigned),
    };
    if !is_digits(digits, radix) {
        let fix = match radix {
            8 if is_digits(digits, 10) => "a leading 0 means octal; remove it",
            _ => "write a whole number, such as `1500` or `0x5dc`",
        };
        return Err(expected("an integer", text, fix));
    }
    let magnitude = i128::from_str_radix(&digits.replace('_', ""), radix).map_err(|_| {
        Diagnostic::new(format!("`{text}` is out of range")).help("write a smaller number")
    })?;
    Ok(if text.starts_with('-') { -magnitude } else { magnitude })
}

fn is_digits(text: &str, radix: u32) -> bool {
    text.split('_').all(|group| !group.is_empty() && group.chars().all(|c| c.is_digit(radix)))
}

macro_rules! integers {
    ($name:literal: $($type:ty),*) => {$(
        impl FromArg for $type {
            const TYPE: &'static str = $name;

            fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
                Self::try_from(parse_integer(text)?).map_err(|_| {
                    Diagnostic::new(format!("`{text}` is out of range"))
                        .help(format!("write a number from {} to {}", Self::MIN, Self::MAX))
                })
            }
        }
    )*};
}

integers!("unsigned integer": u8, u16, u32, u64, usize);
integers!("integer": i8, i16, i32, i64, i128, isize);

impl FromArg for f64 {
    const TYPE: &'static str = "real number";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        let number = text.replace('_', "").parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| expected("a real number", text, "write it as `0.25` or `1e-3`"))
    }
}

/// A real number that is not negative, kept exactly: `digits` times ten to the `exponent`.
pub(super) struct Decimal {
    digits: u128,
    exponent: i32,
}

impl Decimal {
    /// Enough for any 64-bit result, and few enough to multiply by a unit without overflow.
    const MAX_DIGITS: u128 = 10_u128.pow(22);

    /// Reads the number that opens `text`, and returns it with the unit after it.
    pub fn with_unit(text: &str) -> Option<(Self, &str)> {
        let text = text.strip_prefix('+').unwrap_or(text);
        let (mantissa, mut unit) = split_run(text, |c| c.is_ascii_digit() || c == '.' || c == '_');
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let valid = |part: &str| part.is_empty() || is_digits(part, 10);
        if !valid(whole) || !valid(fraction) || whole.len() + fraction.len() == 0 {
            return None;
        }
        let places = i32::try_from(fraction.bytes().filter(u8::is_ascii_digit).count()).ok()?;
        let mut number = Self { digits: 0, exponent: -places };
        for digit in mantissa.chars().filter_map(|c| c.to_digit(10)) {
            if number.digits < Self::MAX_DIGITS {
                number.digits = number.digits * 10 + u128::from(digit);
            } else {
                number.exponent += 1;
            }
        }
        if let Some(rest) = unit.strip_prefix(['e', 'E']) {
            let power;
            (power, unit) = split_run(rest, |c| c.is_ascii_digit() || c == '+' || c == '-');
            number.exponent = number.exponent.checked_add(power.parse().ok()?)?;
        }
        Some((number, unit.trim_start()))
    }

    /// The number times `numerator / denominator`, to the nearest integer, if that fits.
    pub fn scaled(&self, numerator: u64, denominator: u64) -> Option<u64> {
        let mut top = self.digits.checked_mul(numerator.into())?;
        let mut bottom = u128::from(denominator);
        let power = 10_u128.checked_pow(self.exponent.unsigned_abs());
        if self.exponent < 0 {
            bottom = bottom.saturating_mul(power.unwrap_or(u128::MAX));
        } else if top != 0 {
            top = top.checked_mul(power?)?;
        }
        (top.checked_add(bottom / 2)? / bottom).try_into().ok()
    }
}

fn split_run(text: &str, within: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !within(c)).unwrap_or(text.len()))
}
