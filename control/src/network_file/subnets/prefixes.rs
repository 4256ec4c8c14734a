//! Checks one subnet's prefixes and gateways.

use std::net::IpAddr;

use rules::access::Prefix;
use text::{Diagnostic, Source, Span};

use crate::network::{Subnet, full_length, holds, is_for_hosts, masked};
use crate::network_file::schema::{self, at};
use crate::network_file::values::prefix;

type Result<T> = std::result::Result<T, Diagnostic>;

const MAX_PREFIXES: usize = Subnet::MAX_PREFIXES;
const ONE_GATEWAY: &str = "give each prefix one gateway within it, such as its second address";

/// The blocks that no subnet may meet.
const RESERVED: [&str; 7] =
    ["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/8", "fe80::/10", "ff00::/8"];

pub(super) fn overlap(a: Prefix, b: Prefix) -> bool {
    holds(a, b.0) || holds(b, a.0)
}

/// The block that is not routed, and that a prefix meets.
pub(super) fn reserved(other: Prefix) -> Option<&'static str> {
    RESERVED.into_iter().find(|block| prefix(block).is_some_and(|it| overlap(it, other)))
}

fn read_prefix(place: &Span, text: &str) -> Result<Prefix> {
    let Some((address, length)) = prefix(text).filter(|_| text.contains('/')) else {
        let error = place.error(format!("`{text}` is no prefix"));
        return Err(error.help("write it as \"10.1.0.0/24\" or \"2001:db8:1::/64\""));
    };
    let first = masked(address, length);
    if first != address {
        let error = place.error(format!("`{text}` is an address within a prefix"));
        return Err(error.help(format!("write \"{first}/{length}\"")));
    }
    if length == full_length(address) {
        let error = place.error(format!("`{text}` has room for a gateway, and for no host"));
        return Err(error.help("use a shorter prefix"));
    }
    match reserved((address, length)) {
        None => Ok((address, length)),
        Some(block) => Err(place
            .error(format!("`{text}` overlaps {block}, which is not routed"))
            .help("use a unicast prefix, such as \"10.1.0.0/24\"")),
    }
}

/// For each of a subnet's prefixes, its gateway and its length.
pub(super) fn gateways(source: &Source, entry: &schema::Subnet) -> Result<Vec<Prefix>> {
    let (place, texts) = (at(source, &entry.prefix), entry.prefix.get_ref().all());
    if !(1..=MAX_PREFIXES).contains(&texts.len()) {
        let error = place.error(format!("a subnet has 1 to {MAX_PREFIXES} prefixes"));
        return Err(error.help("write `prefix = \"10.1.0.0/24\"`"));
    }
    let prefixes = texts.iter().map(|it| read_prefix(&place, it)).collect::<Result<Vec<_>>>()?;
    for (nth, &(first, length)) in prefixes.iter().enumerate() {
        if prefixes[..nth].iter().any(|&it| overlap(it, (first, length))) {
            let error = place.error(format!("{first}/{length} overlaps another of these prefixes"));
            return Err(error.help("remove one of them"));
        }
    }
    let (place, texts) = (at(source, &entry.gateway), entry.gateway.get_ref().all());
    let address = |text: &String| {
        let Ok(address) = text.trim().parse::<IpAddr>() else {
            let own = prefix(text).map_or("10.1.0.1".into(), |it| it.0.to_string());
            let error = place.error(format!("`{text}` is no IP address"));
            return Err(error.help(format!("write it as \"{own}\"")));
        };
        let problem = match prefixes.iter().find(|&&it| holds(it, address)) {
            Some(&(_, length)) if is_for_hosts(address, length) => return Ok(address),
            Some((first, length)) => {
                format!("{address} is no address for a host of {first}/{length}")
            }
            None => format!("the gateway {address} lies outside the subnet"),
        };
        Err(place.error(problem).help(ONE_GATEWAY))
    };
    let addresses = texts.iter().map(address).collect::<Result<Vec<_>>>()?;
    let gateway = |&(first, length): &Prefix| {
        let problem =
            match Vec::from_iter(addresses.iter().filter(|&&it| holds((first, length), it)))[..] {
                [&address] => return Ok((address, length)),
                [] => "no gateway",
                _ => "more than one gateway",
            };
        Err(place.error(format!("{first}/{length} has {problem}")).help(ONE_GATEWAY))
    };
    prefixes.iter().map(gateway).collect()
}
