//! Which system wrote a file, and what depends on that.

use std::net::Ipv4Addr;
use std::str::FromStr;

use text::{Diagnostic, Source};

use super::lines::{Line, is_number};
use crate::file::names::{PROTOCOLS, Table};

/// A system that writes Cisco-style access lists.
///
/// Where a file has signs of several routers, or of both firewalls, the later in this order stands:
/// each has lines that those before it lack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Dialect {
    /// IOS and IOS-XE.
    Ios,
    /// Arista EOS.
    Eos,
    /// NX-OS on the Nexus 5000 to 7000.
    NxOs,
    /// NX-OS on the Nexus 3000 and 9000, whose IPv6 lists permit nothing implicitly.
    Nexus9000,
    /// IOS-XR.
    IosXr,
    /// PIX, FWSM, and ASA before 9.0, where `any` is IPv4 alone.
    Pix,
    /// ASA from 9.0.
    Asa,
}

#[rustfmt::skip]
const DIALECTS: Table<Dialect> = Table(&[
    ("ios", Dialect::Ios), ("ios-xe", Dialect::Ios), ("ios-xr", Dialect::IosXr),
    ("nx-os", Dialect::NxOs), ("nexus9000", Dialect::Nexus9000), ("eos", Dialect::Eos),
    ("asa", Dialect::Asa), ("pix", Dialect::Pix),
]);

impl FromStr for Dialect {
    type Err = String;

    fn from_str(name: &str) -> Result<Dialect, String> {
        let bare = |name: &str| name.replace('-', "").to_ascii_lowercase();
        let found = DIALECTS.0.iter().find(|(known, _)| bare(known) == bare(name));
        found.map(|&(_, dialect)| dialect).ok_or_else(|| {
            format!("the dialects are {}", Vec::from_iter(DIALECTS.names()).join(", "))
        })
    }
}

impl Dialect {
    pub(super) fn is_firewall(self) -> bool {
        self >= Dialect::Pix
    }

    pub(super) fn is_switch(self) -> bool {
        matches!(self, Dialect::Eos | Dialect::NxOs | Dialect::Nexus9000)
    }

    /// The ICMPv6 types that an IPv6 list permits after its last entry.
    pub(super) fn implicit_permits(self) -> Option<(u8, u8)> {
        match self {
            Dialect::Ios | Dialect::IosXr | Dialect::Eos => Some((135, 136)),
            Dialect::NxOs => Some((133, 136)),
            Dialect::Nexus9000 | Dialect::Pix | Dialect::Asa => None,
        }
    }
}

/// Adds to an error the ways to settle what a file leaves open.
pub fn ask(error: Diagnostic, one: &str, other: &str) -> Diagnostic {
    error
        .note("nothing in the file says which system it is for")
        .help(format!("give `--dialect {one}` or `--dialect {other}`"))
        .help(format!("or add a line such as `! dialect: {one}` to the file"))
}

/// What a file says of its own origin.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    /// From the user.
    chosen: Option<Dialect>,
    /// From a line that names the system.
    named: Option<Dialect>,
    /// From commands that only routers have.
    router: Option<Dialect>,
    /// From commands that only firewalls have.
    firewall: Option<Dialect>,
    /// Whether a numbered list has a mask like 0.0.0.255, which no firewall takes.
    pub has_wildcards: bool,
    has_any4_or_any6: bool,
    has_ipv6_lists: bool,
}

impl Evidence {
    pub fn gather<'a>(
        source: &Source,
        lines: impl Iterator<Item = Line<'a>>,
        chosen: Option<Dialect>,
    ) -> Result<Evidence, Diagnostic> {
        let mut evidence = Evidence { chosen, ..Evidence::default() };
        for line in lines {
            let lower = line.text.to_ascii_lowercase();
            let comment = lower.strip_prefix(['!', ':', '#']).map(str::trim_start);
            if let Some(name) = comment.and_then(|it| it.strip_prefix("dialect:")).map(str::trim) {
                let dialect = name.parse().map_err(|known: String| {
                    source.span_of(line.text).error(format!("unknown dialect `{name}`")).help(known)
                })?;
                evidence.chosen.get_or_insert(dialect);
            }
            let words = Vec::from_iter(lower.split_whitespace());
            evidence.named = evidence.named.or_else(|| named(&words));
            match sign(line, &words) {
                Some(dialect) if dialect.is_firewall() => {
                    evidence.firewall = evidence.firewall.max(Some(dialect));
                }
                dialect => evidence.router = evidence.router.max(dialect),
            }
            evidence.has_ipv6_lists |= words.starts_with(&["ipv6", "access-list"]);
            if let ["access-list", name, verb, rest @ ..] = &words[..]
                && *verb != "remark"
            {
                evidence.has_any4_or_any6 |= rest.iter().any(|it| matches!(*it, "any4" | "any6"));
                evidence.has_wildcards |= is_number(name) && rest.iter().any(|it| is_wildcard(it));
            }
        }
        Ok(evidence)
    }

    /// The file's dialect, unless it has no signs or contrary ones.
    pub fn dialect(&self) -> Option<Dialect> {
        let shown = match (self.router, self.firewall) {
            (None, Some(_)) if self.has_any4_or_any6 => Some(Dialect::Asa),
            (None, Some(_)) if self.has_ipv6_lists => Some(Dialect::Pix),
            (None, Some(Dialect::Pix)) if self.has_wildcards => None,
            (None, only) | (only, None) => only,
            _ => None,
        };
        let named = match self.named {
            // A backup tool's heading names the maker, and the commands tell more.
            Some(Dialect::NxOs) if shown == Some(Dialect::Nexus9000) => shown,
            named => named,
        };
        self.chosen.or(named).or(shown)
    }

    /// Whether the file settles if a firewall's `any` includes IPv6.
    pub fn settles_any(&self) -> bool {
        self.chosen.or(self.named).is_some() || self.has_any4_or_any6
    }
}

fn is_wildcard(word: &str) -> bool {
    let mask = word.parse().map_or(0, Ipv4Addr::to_bits);
    mask != 0 && mask < 1 << 24 && (mask + 1).is_power_of_two()
}

/// The system that a heading names.
fn named(words: &[&str]) -> Option<Dialect> {
    match words {
        ["asa", "version", version, ..] if version.starts_with(['7', '8']) => Some(Dialect::Pix),
        ["asa", "version", ..] => Some(Dialect::Asa),
        ["pix" | "fwsm", "version", ..] => Some(Dialect::Pix),
        ["!!", "ios", "xr", ..] | ["!rancid-content-type:", "cisco-xr"] => Some(Dialect::IosXr),
        ["!rancid-content-type:", "cisco-nx"] => Some(Dialect::NxOs),
        ["!rancid-content-type:", "arista"] => Some(Dialect::Eos),
        ["!", "device:", .., system] if system.starts_with("eos-") => Some(Dialect::Eos),
        _ => None,
    }
}

/// The earliest [`Dialect`] that has this command.
fn sign(line: Line, words: &[&str]) -> Option<Dialect> {
    let is_protocol = |word| word == "ip" || PROTOCOLS.get(word).is_some();
    Some(match *words {
        ["version", version, ..] if line.indent == 0 => {
            let major: u8 = version.split_once('.')?.0.parse().ok()?;
            match (major, version.contains('(')) {
                (9 | 10, true) => Dialect::Nexus9000,
                (..9, true) if version.contains(")i") || version.contains(")u") => {
                    Dialect::Nexus9000
                }
                (..9, true) => Dialect::NxOs,
                (11.., _) => Dialect::Ios,
                _ => return None,
            }
        }
        ["ipv4", "access-list", ..]
        | ["ipv4" | "ipv6", "access-group", .., "ingress" | "egress"] => Dialect::IosXr,
        ["feature", _] if line.indent == 0 => Dialect::NxOs,
        ["!command:", "show", ..] => Dialect::NxOs,
        ["ip", "access", "list", ..] if line.text.contains("access list") => Dialect::NxOs,
        ["ip" | "ipv6", "access", "list", ..] if line.text.contains("Access List") => Dialect::Eos,
        // NX-OS and EOS share this form, and differ only in what EOS leaves out.
        ["ip", "access-list", name] if name != "persistent" => Dialect::Eos,
        ["counters", "per-entry"] => Dialect::Eos,
        ["ip", "access-list" | "access-group", ..]
        | ["standard" | "extended", "ip", "access", "list", ..]
        | ["line", "vty" | "con", ..] => Dialect::Ios,
        ["access-list", _, "extended" | "standard" | "webtype" | "ethertype", ..]
        | ["access-list", _, "line", _, "extended" | "standard", ..]
        | ["access-group", _, "global"]
        | ["object", "network" | "service", _] => Dialect::Asa,
        ["access-group", _, "in" | "out", "interface", ..]
        | ["access-list", _, "line", ..]
        | ["nameif" | "network-object" | "port-object" | "service-object", _, ..] => Dialect::Pix,
        ["name", address, _, ..] if address.parse::<Ipv4Addr>().is_ok() => Dialect::Pix,
        ["access-list", name, "permit" | "deny", protocol, _, _, ..]
            if is_protocol(protocol) && !matches!(name.parse(), Ok(100..=199 | 2000..=2699)) =>
        {
            Dialect::Pix
        }
        _ => return None,
    })
}
