//! Lines that are no part of any list or group, but look as if they were meant to be.

use text::Diagnostic;

use super::groups::MEMBER_STARTS;
use super::lines::is_number;
use crate::file::names::{ICMP, ICMPV6, PORTS, PROTOCOLS};

/// Words that go on with an entry, and begin no command.
#[rustfmt::skip]
const QUALIFIERS: [&str; 33] = [
    "eq", "neq", "lt", "gt", "range", "established", "fragments", "log", "log-input", "inactive",
    "dscp", "precedence", "tos", "ttl", "option", "match-any", "match-all", "syn", "ack", "fin", "rst",
    "psh", "urg", "host", "any", "any4", "any6", "reflect", "portgroup", "addrgroup", "port-group",
    "net-group", "packet-length",
];

/// Refuses what a terminal or a mail program has broken off the entry on the line above. Without it, that
/// entry would match more than its author wrote.
pub fn refuse_wrapped(lower: &[&str], is_indented: bool) -> Result<(), Diagnostic> {
    let is_value = |word: &str| {
        word.starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == '/')
            && word.chars().all(|c| c.is_ascii_hexdigit() || ".:/".contains(c))
    };
    let goes_on = |word: &str| {
        QUALIFIERS.contains(&word)
            || ICMP.get(word).or(ICMPV6.get(word)).is_some()
            || is_value(word)
    };
    let is_wrapped = match *lower {
        ["fragments", "permit-all" | "deny-all"] => false,
        ["object" | "object-group", _] => true,
        ["time-range", ..] => is_indented,
        // A sequence number begins an entry.
        [number, next, ..] if is_number(number) => goes_on(next),
        [word] if PORTS.get(word).is_some() => true,
        _ => goes_on(lower[0]),
    };
    if is_wrapped { Err(wrapped()) } else { Ok(()) }
}

pub fn wrapped() -> Diagnostic {
    Diagnostic::new("this line looks like the rest of the entry above it")
        .help("join the two lines; `terminal width 0` keeps a device from breaking them")
}

/// Whether a line can only belong to the definition of a time range.
pub fn defines_time(lower: &[&str]) -> bool {
    let unnumbered = lower.iter().find(|word| !is_number(word));
    unnumbered.is_some_and(|word| matches!(*word, "periodic" | "absolute"))
}

/// Refuses a group's member whose first word is cut short, which would pass for some other command.
pub fn refuse_abbreviated(lower: &[&str]) -> Result<(), Diagnostic> {
    let [first, second, ..] = *lower else { return Ok(()) };
    let is_operand = ["host", "object", "eq", "range", "tcp-udp"].contains(&second)
        || PROTOCOLS.get(second).is_some()
        || second.contains(['.', ':']);
    let full = MEMBER_STARTS.iter().find(|start| start.starts_with(first));
    match full.filter(|&&full| is_operand || full == "group-object" && lower.len() == 2) {
        Some(full) => Err(Diagnostic::new(format!("unknown command `{first}`"))
            .help(format!("did you mean `{full}`? Write commands in full"))),
        None => Ok(()),
    }
}

/// Refuses an entry or a member that has lost its heading, and a misspelt or abbreviated command.
pub fn refuse(lower: &[&str], is_indented: bool) -> Result<(), Diagnostic> {
    let is_verb =
        |word: &&str| word.len() > 2 && ["permit", "deny"].iter().any(|it| it.starts_with(word));
    let is_operand = |word: &str| {
        ["ip", "ipv4", "any", "host", "object-group"].contains(&word)
            || PROTOCOLS.get(word).is_some()
            || word.contains(['.', ':'])
            || is_number(word)
    };
    let unnumbered = match lower {
        ["sequence", _, rest @ ..] => rest,
        [number, rest @ ..] if is_number(number) => rest,
        _ => lower,
    };
    if let ["permit" | "deny", operand, ..] = unnumbered
        && (!is_indented || is_operand(operand))
    {
        return Err(Diagnostic::new("this entry belongs to no list")
            .help("put `ip access-list extended NAME` before the entries"));
    }
    // Groups of users and of security tags are not read, and cannot be used.
    if MEMBER_STARTS[..5].contains(&lower[0]) {
        let error = Diagnostic::new("this member belongs to no group");
        return Err(error.help("put `object-group KIND NAME` before the members"));
    }
    let quoting = ["action", "alias", "description", "remark", "privilege", "banner", "rule"];
    if quoting.contains(&lower[0]) || lower.iter().any(|word| word.starts_with("as-path")) {
        return Ok(());
    }
    let is_like = |word: &str| {
        word.len() > 2 && "access-list".starts_with(word)
            || word.len() > 8
                && !word.ends_with("class")
                && !word.ends_with("map")
                && text::nearest(word, ["access-list"]).is_some()
    };
    let stray = (0..lower.len()).find(|&at| {
        let is_heading = at == 1
            && matches!(lower[0], "ip" | "ipv4" | "ipv6")
            && !is_indented
            && lower.len() > 2;
        let has_verb = lower[at + 1..].iter().take(5).skip(1).any(is_verb);
        (is_heading || has_verb) && (lower[at] == "access-list" || at < 2 && is_like(lower[at]))
    });
    match stray {
        Some(at) if lower[at] != "access-list" => {
            Err(Diagnostic::new(format!("unknown command `{}`", lower[at]))
                .help("did you mean `access-list`? Write commands in full"))
        }
        Some(_) => {
            Err(Diagnostic::new("something other than a command comes before `access-list`")
                .help("begin the line with the command"))
        }
        None => Ok(()),
    }
}
