//! Values that several tables of a network file have.

use std::net::IpAddr;

use text::{Diagnostic, Source};
use toml::Spanned;

use super::schema::at;

/// A value that must satisfy `is_valid`, or its default.
pub(super) fn checked<T: Copy>(
    source: &Source,
    value: &Option<Spanned<T>>,
    default: T,
    expected: &str,
    is_valid: impl Fn(T) -> bool,
) -> Result<T, Diagnostic> {
    match value {
        Some(value) if !is_valid(*value.get_ref()) => Err(at(source, value)
            .error("this value is out of range")
            .help(format!("use {expected}"))),
        _ => Ok(value.as_ref().map_or(default, |value| *value.get_ref())),
    }
}

/// An address with an optional prefix length.
pub(crate) fn prefix(text: &str) -> Option<(IpAddr, u8)> {
    let (address, length) = text
        .trim()
        .split_once('/')
        .map_or((text.trim(), None), |(address, length)| (address, Some(length)));
    let address: IpAddr = address.parse().ok()?;
    let most = if address.is_ipv4() { 32 } else { 128 };
    Some((
        address,
        length.map_or(Some(most), |length| length.parse().ok().filter(|&length| length <= most))?,
    ))
}
