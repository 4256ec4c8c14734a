//! One route, in the words of Linux, of Cisco, or as `PREFIX NEXT-HOP`.

use std::net::IpAddr;

use text::Diagnostic;

use crate::file::names;
use crate::file::value::{self, Family};
use crate::{Field, FieldMatch, Match};

type Result<T> = std::result::Result<T, Diagnostic>;

const SHAPE: &str = "a route reads `192.0.2.0/24 NEXT-HOP`, or as `ip route` prints it";

/// The types that Linux writes before a prefix. A `throw` ends the search of its table.
const TYPES: [(&str, Fate); 9] = [
    ("unicast", Fate::Forward),
    ("multicast", Fate::Forward),
    ("local", Fate::Receive),
    ("broadcast", Fate::Receive),
    ("anycast", Fate::Receive),
    ("blackhole", Fate::Drop),
    ("unreachable", Fate::Drop),
    ("prohibit", Fate::Drop),
    ("throw", Fate::Drop),
];
/// Linux's attributes that have no bearing on where a packet goes, each with a value.
const IDLE_SETTINGS: &str = "proto protocol scope src realm realms nhid expires error mtu advmss rtt rttvar \
    rto_min reordering window cwnd initcwnd initrwnd ssthresh hoplimit quickack congctl features \
    fastopen_no_cookie ttl-propagate";
/// Likewise, with none. Linux uses a route that is `linkdown`, unless it is also `dead`.
const IDLE_FLAGS: &str =
    "linkdown pervasive offload trap notify rt_offload rt_trap rt_offload_failed cache \\";

/// What a route does with its packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// Sends them on.
    Forward,
    /// Takes them for the router itself.
    Receive,
    /// Drops them.
    Drop,
}

/// A neighbour, or all those on a link.
#[derive(Clone, Default)]
pub struct Hop<'a> {
    pub address: Option<IpAddr>,
    /// A host or a switch, where there is no address.
    pub name: Option<&'a str>,
    pub interface: Option<&'a str>,
    pub weight: u32,
    is_dead: bool,
}

pub struct Route<'a> {
    pub table: Option<&'a str>,
    pub fate: Fate,
    /// The live ones. A route that forwards, and has none, is not used.
    pub hops: Vec<Hop<'a>>,
    /// Whether Linux wrote it, so that its interfaces have Linux's names.
    pub is_linux: bool,
    /// None for a `default` that does not say.
    pub family: Option<Family>,
    prefix: &'a str,
    from: Option<&'a str>,
    dscp: Option<u128>,
    metric: u32,
    /// IPv6's preference of a router: 0 is low, and 2 is high.
    pub preference: Option<u8>,
}

/// Among routes that match, the greatest wins: by the prefix's length, and then by the rest.
pub type Rank = (u32, [u32; 4]);

fn is_among(word: &str, words: &str) -> bool {
    words.split_ascii_whitespace().any(|known| known.eq_ignore_ascii_case(word))
}

pub fn is_address(word: &str) -> bool {
    word.parse::<IpAddr>().is_ok()
}

/// A mistyped address must not pass for a name, and a name must be fit to write in a flow.
fn is_name(word: &str) -> bool {
    word.contains(char::is_alphabetic)
        && !word.starts_with(|sign: char| sign.is_ascii_digit())
        && word.chars().all(|sign| sign.is_alphanumeric() || "-_./:@%+".contains(sign))
}

/// Whether the line begins as a route does.
pub fn is_route(line: &str) -> bool {
    let mut words = line.split_whitespace().peekable();
    let has_type = words.next_if(|word| value::named(&TYPES, word).is_some()).is_some();
    let first = words.next().unwrap_or_default();
    first.split_once('/').is_some_and(|(address, _)| is_address(address))
        || ((is_among(first, "default") || is_address(first))
            && (has_type
                || words
                    .next()
                    .is_some_and(|it| is_among(it, "via dev proto nhid metric from tos"))))
}

fn no_next_hop() -> Diagnostic {
    Diagnostic::new("the route has no next hop").help(SHAPE)
}

impl<'a> Route<'a> {
    /// Reads the first line of a route. [`Route::add`] takes the others.
    pub fn begin(line: &'a str) -> Result<Route<'a>> {
        let words = Vec::from_iter(line.split_whitespace());
        let typed = words.first().and_then(|word| value::named(&TYPES, word));
        let Some((&prefix, rest)) = words[usize::from(typed.is_some())..].split_first() else {
            return Err(Diagnostic::new("the route has no prefix").help(SHAPE));
        };
        let mut route = Route {
            table: None,
            fate: typed.unwrap_or(Fate::Forward),
            hops: Vec::new(),
            is_linux: false,
            family: (!is_among(prefix, "default")).then(|| Family::of(prefix)),
            prefix,
            from: None,
            dscp: None,
            metric: 0,
            preference: None,
        };
        if let Some(family) = route.family {
            prefix_of(family.destination, prefix)?;
        }
        route.add(rest).map(|()| route)
    }

    /// Takes the words after the prefix, or those of a further line.
    pub fn add(&mut self, words: &[&'a str]) -> Result<()> {
        let mut words = self.add_columns(words)?;
        while let [word, rest @ ..] = words {
            words = rest;
            let mut value = || match words {
                // A locked setting is a setting, and the family of a gateway shows in its address.
                ["lock" | "inet" | "inet6", value, rest @ ..] | [value, rest @ ..] => {
                    let is_foreign = words[0].starts_with("inet") && value != &words[0];
                    words = rest;
                    Ok((*value, is_foreign))
                }
                [] => Err(Diagnostic::new(format!("`{word}` has no value")).help(SHAPE)),
            };
            let number = |text| value::number(text, word, u32::MAX.into()).map(|it| it as u32);
            match word.to_ascii_lowercase().as_str() {
                "nexthop" => self.hops.push(Hop::default()),
                "via" => {
                    let (gateway, is_foreign) = value()?;
                    if self
                        .hops
                        .last()
                        .is_some_and(|hop| hop.address.is_some() || hop.name.is_some())
                    {
                        return Err(Diagnostic::new("`via` is given twice")
                            .help("begin each with `nexthop`"));
                    }
                    self.set_neighbour(gateway)?;
                    // Linux names a gateway's family where that is not the route's own.
                    let is_ipv6 = (Family::of(gateway) == Family::V6) != is_foreign;
                    let family = if is_ipv6 { Family::V6 } else { Family::V4 };
                    self.family = self.family.or(is_address(gateway).then_some(family));
                }
                "dev" => {
                    let interface = value()?.0;
                    if interface.contains([',', '"', '(', ')'])
                        || !interface.contains(char::is_alphabetic)
                        || self.hop().interface.replace(interface).is_some()
                    {
                        return Err(no_next_hop());
                    }
                    self.is_linux = true;
                }
                "weight" => self.hop().weight = number(value()?.0)?,
                "dead" => self.hop().is_dead = true,
                "onlink" => {}
                "table" | "vrf" => self.table = Some(value()?.0),
                // Old versions print it with a sign.
                "metric" => {
                    self.metric = value()
                        .and_then(|(it, _)| if it == "-1" { Ok(u32::MAX) } else { number(it) })?
                }
                "from" => self.from = Some(value()?.0),
                "tos" | "dsfield" => self.dscp = Some(code_point(value()?.0)?),
                "pref" => {
                    let (text, known) = (value()?.0, [("low", 0), ("medium", 1), ("high", 2)]);
                    self.preference =
                        Some(value::named(&known, text).ok_or_else(|| unknown(text))?);
                    self.family = self.family.or(Some(Family::V6));
                }
                word if is_among(word, IDLE_SETTINGS) => _ = value()?,
                word if is_among(word, IDLE_FLAGS) => {}
                _ => return Err(unknown(word)),
            }
        }
        Ok(())
    }

    /// Takes a next hop and an interface that no keyword of Linux announces, and gives the rest.
    fn add_columns<'w>(&mut self, words: &'w [&'a str]) -> Result<&'w [&'a str]> {
        let is_keyword = |word: &&str| {
            let own = "via dev weight dead onlink table vrf metric from tos dsfield pref encap as nexthop";
            [own, IDLE_SETTINGS, IDLE_FLAGS].iter().any(|words| is_among(word, words))
        };
        let is_cisco_hop = matches!(words, ["nexthop", address, ..] if is_address(address));
        let words = &words[usize::from(is_cisco_hop)..];
        let (columns, rest) =
            words.split_at(words.iter().position(is_keyword).unwrap_or(words.len()));
        // A host may be called `cache`.
        let is_host = matches!(words, [it] if !is_among(it, "via dev proto metric nexthop linkdown"))
            && self.fate == Fate::Forward
            && self.hops.is_empty();
        let (columns, rest) = if is_host { (words, &[][..]) } else { (columns, rest) };
        let is = is_among;
        match *columns {
            [] => {}
            [no, route] if is(no, "no") && is(route, "route") => self.fate = Fate::Drop,
            [word, ..] if is(word, "drop discard null0") => self.fate = Fate::Drop,
            [_, word] | [_, "to", word] if is(word, "null0") => self.fate = Fate::Drop,
            [word] | [word, _] | [word, "for", _] if is(word, "receive") => {
                self.fate = Fate::Receive
            }
            [word] if is(word, "attached") => return Err(no_next_hop()),
            [word, interface] | [word, "to", interface]
                if is(word, "attached") && is_name(interface) =>
            {
                self.hops.push(Hop { interface: Some(interface), ..Hop::default() });
            }
            [neighbour] | [neighbour, _]
                if columns.get(1).is_none_or(|it| is_name(it) && !is_address(it)) =>
            {
                self.hops.push(Hop { interface: columns.get(1).copied(), ..Hop::default() });
                self.set_neighbour(neighbour)?;
                let own = is_address(neighbour).then(|| Family::of(neighbour));
                self.family = self.family.or(own);
            }
            [_, word] | [_, _, word, ..] => return Err(unknown(word)),
            [_] => return Err(no_next_hop()),
        }
        Ok(rest)
    }

    fn hop(&mut self) -> &mut Hop<'a> {
        if self.hops.is_empty() {
            self.hops.push(Hop::default());
        }
        self.hops.last_mut().expect("there is one")
    }

    fn set_neighbour(&mut self, word: &'a str) -> Result<()> {
        let hop = self.hop();
        let (plain, zone) =
            word.split_once('%').map_or((word, None), |(it, zone)| (it, Some(zone)));
        match plain.parse() {
            Ok(address) if zone.is_none_or(is_name) => {
                (hop.address, hop.interface) = (Some(address), hop.interface.or(zone));
            }
            _ if is_name(word) => hop.name = Some(word),
            _ => return Err(no_next_hop()),
        }
        Ok(())
    }

    /// Checks the whole route, and forgets its dead hops.
    pub fn finish(&mut self) -> Result<()> {
        let is_blank = |hop: &Hop| hop.address.is_none() && hop.name.or(hop.interface).is_none();
        if self.fate == Fate::Forward && (self.hops.is_empty() || self.hops.iter().any(is_blank)) {
            return Err(no_next_hop());
        }
        self.hops.retain(|hop| !hop.is_dead);
        Ok(())
    }

    /// The first address of its prefix, and its rank. Fails if it looks at more than the destination.
    pub fn destination(&self, family: Family) -> Result<(u128, Rank)> {
        let (to, length) = prefix_of(family.destination, self.prefix)?;
        let (_, from_length) = prefix_of(family.source, self.from.unwrap_or("default"))?;
        if from_length > 0 || self.dscp.is_some_and(|dscp| dscp != 0) {
            return Err(Diagnostic::new("this route depends on more than the destination")
                .help("remove it, and steer its packets with a classifier"));
        }
        Ok((to.low, (length, [0, 0, !self.metric, self.preference.unwrap_or(1).into()])))
    }

    /// Its packets, if it is for this version of IP, and its rank.
    pub fn packets(&self, family: Family) -> Result<(Match, Rank)> {
        let (to, length) = prefix_of(family.destination, self.prefix)?;
        let (from, from_length) = prefix_of(family.source, self.from.unwrap_or("default"))?;
        let dscp =
            self.dscp.filter(|&dscp| dscp != 0).map(|it| (Field::Dscp, FieldMatch::exact(it)));
        let sides = [family.side(), (family.destination, to), (family.source, from)];
        let rest =
            [from_length, dscp.is_some().into(), !self.metric, self.preference.unwrap_or(1).into()];
        Ok((sides.into_iter().chain(dscp).collect(), (length, rest)))
    }
}

fn unknown(word: &str) -> Diagnostic {
    Diagnostic::new(format!("routes with `{word}` are not supported"))
        .note(SHAPE)
        .help("write this route as a flow")
}

fn prefix_of(field: Field, text: &str) -> Result<(FieldMatch, u32)> {
    if is_among(text, "default all") {
        return Ok((FieldMatch::any(field), 0));
    }
    let no_prefix = || Diagnostic::new(format!("`{text}` is no prefix")).help(SHAPE);
    if !text.contains(['.', ':', '/', '*']) {
        return Err(no_prefix());
    }
    let side = value::side(field, text).map_err(|error| error.note(SHAPE))?;
    Ok((side, side.prefix_len(field).ok_or_else(no_prefix)?))
}

/// The code point of a type of service, which Linux writes by name or in hexadecimal.
fn code_point(text: &str) -> Result<u128> {
    if let Some(dscp) = names::DSCP.get(text) {
        return Ok(dscp.into());
    }
    match value::number(text, "tos", 255)? {
        byte if byte & 3 == 0 && (text.starts_with("0x") || byte == 0) => Ok(byte >> 2),
        _ => Err(Diagnostic::new(format!("`tos {text}` is no code point"))
            .help("give a name such as `AF11`, or a multiple of 4 that begins with `0x`")),
    }
}
