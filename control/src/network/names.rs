//! The names of switches, hosts and the like.

use std::net::IpAddr;

use text::Diagnostic;

/// The most bytes of a name.
pub(crate) const MAX_NAME: usize = 64;

/// Whether `text` may name a switch, host or group. Names become file names, so few signs are allowed.
pub(crate) fn is_name(text: &str) -> bool {
    text.starts_with(char::is_alphanumeric)
        && text.chars().all(|sign| sign.is_alphanumeric() || "_-.".contains(sign))
        && text.len() <= MAX_NAME
        && text != "any"
        && text.parse::<IpAddr>().is_err()
}

/// The error for a name that is not among `names`.
pub(crate) fn unknown<'a>(
    kind: &str,
    name: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Diagnostic {
    const SHOWN: usize = 12;
    let error =
        Diagnostic::new(format!("there is no {kind} named `{name}`")).suggest(name, names.clone());
    let more = if names.clone().nth(SHOWN).is_some() { ", ..." } else { "" };
    match Vec::from_iter(names.take(SHOWN)).join(", ") {
        known if known.is_empty() => error.help(format!("declare the {kind} in the network file")),
        known => error.help(format!("the names are {known}{more}")),
    }
}
