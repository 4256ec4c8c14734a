//! Numbers, addresses, ranges and masks, as all formats write them. The errors have no location:
//! the caller knows it.

use std::net::{Ipv4Addr, Ipv6Addr};

use text::Diagnostic;

use crate::space::Notation;
use crate::space::ether_type::{IPV4, IPV6};
use crate::{Field, FieldMatch};

/// The EtherType and address fields of one version of IP.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Family {
    pub ether_type: u16,
    pub source: Field,
    pub destination: Field,
}

impl Family {
    pub const V4: Family =
        Family { ether_type: IPV4, source: Field::NwSrc, destination: Field::NwDst };
    pub const V6: Family =
        Family { ether_type: IPV6, source: Field::Ipv6Src, destination: Field::Ipv6Dst };

    /// The family that an address is written in.
    pub fn of(address: &str) -> Family {
        if address.contains(':') { Family::V6 } else { Family::V4 }
    }

    /// The side that selects this family's packets.
    pub fn side(self) -> (Field, FieldMatch) {
        (Field::DlType, FieldMatch::exact(self.ether_type.into()))
    }
}

/// A decimal or `0x` hexadecimal number up to `max`; `what` names it in errors.
pub fn number(text: &str, what: &str, max: u128) -> Result<u128, Diagnostic> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        _ => (text, 10),
    };
    let problem = if text.is_empty() {
        format!("{what} has no value")
    } else if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        format!("`{text}` is not a number")
    } else if let Some(value) = u128::from_str_radix(digits, radix).ok().filter(|&v| v <= max) {
        return Ok(value);
    } else {
        format!("{text} is too large for {what}")
    };
    Err(Diagnostic::new(problem).help(format!("{what} takes a number from 0 to {max}")))
}

fn mac(text: &str) -> Option<u128> {
    let octet = |part: &str| u8::from_str_radix(part, 16).ok().filter(|_| !part.starts_with('+'));
    let octets: Vec<u8> = text.split(':').map(octet).collect::<Option<_>>()?;
    (octets.len() == 6).then(|| octets.iter().fold(0, |mac, &octet| mac << 8 | u128::from(octet)))
}

/// One value of a field: an address in its usual notation, or a number.
pub fn scalar(field: Field, text: &str) -> Result<u128, Diagnostic> {
    let (address, kind, example) = match field.row().notation {
        Notation::Ipv4 => {
            (text.parse().ok().map(|a: Ipv4Addr| a.to_bits().into()), "an IPv4", "192.0.2.1")
        }
        Notation::Ipv6 => (text.parse().ok().map(Ipv6Addr::to_bits), "an IPv6", "2001:db8::1"),
        Notation::Mac => (mac(text), "a MAC", "02:00:00:00:00:01"),
        _ => return number(text, field.name(), field.max()),
    };
    address.map_or_else(|| number(text, field.name(), field.max()), Ok).map_err(|_| {
        Diagnostic::new(format!("`{text}` is not {kind} address"))
            .help(format!("write it like {example}"))
    })
}

/// The values from `low` to `high`.
pub fn range(field: Field, low: &str, high: &str) -> Result<FieldMatch, Diagnostic> {
    FieldMatch::new(scalar(field, low)?, scalar(field, high)?, 0, 0).ok_or_else(|| {
        Diagnostic::new(format!("the range from {low} to {high} is empty"))
            .help(format!("put the lower end, {high}, first"))
    })
}

/// `VALUE`, `VALUE/MASK`, `ADDRESS/LENGTH`, `LOW-HIGH` or `*`. Bits outside a mask are ignored.
pub fn side(field: Field, text: &str) -> Result<FieldMatch, Diagnostic> {
    if let Some((value, mask)) = text.split_once('/') {
        let value = scalar(field, value)?;
        if field.row().notation.is_address() && mask.bytes().all(|byte| byte.is_ascii_digit()) {
            let len = number(mask, "the prefix length", field.bits().into())?;
            return Ok(FieldMatch::prefix(field, value, len as u32));
        }
        return Ok(FieldMatch::masked(field, value, scalar(field, mask)?));
    }
    match text.split_once('-') {
        Some((low, high)) if !low.is_empty() => range(field, low, high),
        _ if text == "*" => Ok(FieldMatch::any(field)),
        _ => scalar(field, text).map(FieldMatch::exact),
    }
}

/// The value of `word` in a table of names, ignoring case.
pub fn named<T: Copy>(table: &[(&str, T)], word: &str) -> Option<T> {
    table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|&(_, value)| value)
}

/// The TCP flags by name.
pub const TCP_FLAGS: [(&str, u128); 9] = [
    ("fin", 0x01),
    ("syn", 0x02),
    ("rst", 0x04),
    ("psh", 0x08),
    ("ack", 0x10),
    ("urg", 0x20),
    ("ece", 0x40),
    ("cwr", 0x80),
    ("ns", 0x100),
];
