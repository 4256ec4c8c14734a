//! Numbers with units: times and bandwidths.

use std::time::Duration;

use text::Diagnostic;

use super::number::Decimal;
use super::{FromArg, Scope, expected};

const SECOND: u64 = 1_000_000_000;
/// About 136 years: a timer can add it to any clock without overflow.
const MAX_NANOSECONDS: u64 = u32::MAX as u64 * SECOND;

impl FromArg for Duration {
    const TYPE: &'static str = "time";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        let fix = "write seconds, or add a unit: `ns`, `us`, `ms`, `s`, `min`, `h` or `day`";
        let bad = || expected("a time", text, fix);
        let (number, unit) = Decimal::with_unit(text).ok_or_else(bad)?;
        let unit = match unit {
            "ns" | "nsec" => 1,
            "us" | "usec" | "µs" | "μs" => 1_000,
            "ms" | "msec" => 1_000_000,
            "" | "s" | "sec" => SECOND,
            "m" | "min" => 60 * SECOND,
            "h" | "hr" => 3_600 * SECOND,
            "d" | "day" => 86_400 * SECOND,
            _ => return Err(bad()),
        };
        let nanoseconds = number.scaled(unit, 1).filter(|&time| time <= MAX_NANOSECONDS);
        nanoseconds.map(Self::from_nanos).ok_or_else(|| {
            Diagnostic::new(format!("`{text}` is too long a time"))
                .help(format!("write at most {} seconds", u32::MAX))
        })
    }
}

/// Bytes a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bandwidth(pub u64);

impl FromArg for Bandwidth {
    const TYPE: &'static str = "bandwidth";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        let fix = "write bits a second as in `10Mbps`, or bytes a second as in `64kBps`";
        let bad = || expected("a bandwidth", text, fix);
        let (number, unit) = Decimal::with_unit(text).ok_or_else(bad)?;
        let (multiple, base) = match unit.as_bytes() {
            [b'k' | b'K', _, ..] => (1_000, &unit[1..]),
            [b'M', _, ..] => (1_000_000, &unit[1..]),
            [b'G', _, ..] => (1_000_000_000, &unit[1..]),
            _ => (1, unit),
        };
        let per_byte = match base {
            "" | "Bps" | "B/s" => 1,
            "bps" | "b/s" | "baud" => 8,
            _ => return Err(bad()),
        };
        number.scaled(multiple, per_byte).map(Self).ok_or_else(|| {
            Diagnostic::new(format!("`{text}` is too large a bandwidth")).help("check the unit")
        })
    }
}
