//! The packets that a line of an answer speaks of.

use control::reach::Access;
use rules::file::parse_match;
use rules::{Field, Key};

/// Whether a service, as an answer words it, holds a packet.
fn holds(service: &str, key: &Key) -> bool {
    let protocol = key.get(Field::NwProto);
    let icmp = if key.get(Field::DlType) == 0x800 { 1 } else { 58 };
    let is_within = |range: &str, field| {
        let (low, high) = range.split_once('-').unwrap_or((range, range));
        (low.parse().unwrap()..=high.parse::<u128>().unwrap()).contains(&key.get(field))
    };
    let mut words = service.split('/');
    let (number, fields): (u128, &[Field]) = match words.next().unwrap() {
        "all" => return true,
        "ssh" => return holds("tcp/22", key),
        "ip" => (protocol, &[Field::NwProto]),
        "icmp" | "icmp6" => (icmp, &[Field::IcmpType, Field::IcmpCode]),
        name => (rules::file::names::PROTOCOLS.get(name).unwrap().into(), &[Field::TpDst]),
    };
    protocol == number && words.zip(fields).all(|(range, &field)| is_within(range, field))
}

/// Whether a line holds a packet, if that is between its ends.
pub fn admits(row: &Access, key: &Key) -> bool {
    let is_ipv4 = key.get(Field::DlType) == 0x800;
    let is_among = |list: &[String], end: &str| {
        let has = |it: &String| {
            let flow = format!("{}_{end}={it}", if it.contains(':') { "ipv6" } else { "nw" });
            it.contains(':') != is_ipv4 && parse_match(&flow).unwrap().matches(key)
        };
        list.is_empty() || list.iter().any(has)
    };
    row.ip_version.is_none_or(|version| (version == 4) == is_ipv4)
        && row.services.iter().any(|it| holds(it, key))
        && !row.except.iter().any(|it| holds(it, key))
        && is_among(&row.sources, "src")
        && is_among(&row.destinations, "dst")
        && row.condition.as_ref().is_none_or(|it| parse_match(it).unwrap().matches(key))
}
