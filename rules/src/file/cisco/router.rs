//! A router's interfaces, with their addresses and the lists that are bound to them, and its static routes.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr};

use text::{Diagnostic, Source, Span};

use super::dialect::{Dialect, Evidence};
use super::lines::{self, Line};
use crate::Field;
use crate::access::{Family, Prefix};

/// How the commands begin that bear on a packet's fate, and are not read.
#[rustfmt::skip]
const UNREAD: [&[&str]; 22] = [
    &["ip", "nat"], &["ip", "policy"], &["ipv6", "policy"], &["ip", "verify"], &["ipv4", "verify"],
    &["ipv6", "verify"], &["ip", "inspect"], &["zone-member"], &["vlan", "filter"], &["crypto", "map"],
    &["service-policy"], &["mac", "access-group"], &["mac", "port", "access-group"], &["ip", "unnumbered"],
    &["ipv4", "unnumbered"], &["ip", "default-network"], &["router", "static"], &["router", "bgp"],
    &["router", "ospf"], &["router", "eigrp"], &["router", "isis"], &["router", "rip"],
];

/// The blocks whose lists guard the router itself.
const OWN_TRAFFIC: [&str; 4] = ["line", "control-plane", "system", "management"];

/// A list that is bound to an interface.
#[derive(Clone, Debug)]
pub struct AccessGroup {
    /// The list's name.
    pub list: String,
    /// The packets that it judges.
    pub family: Family,
    /// Whether those come in, or go out.
    pub is_incoming: bool,
    /// Its line.
    pub place: Span,
}

/// An interface of a router.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its addresses, each with the length of its prefix.
    pub addresses: Vec<Prefix>,
    /// Its lists.
    pub groups: Vec<AccessGroup>,
    is_shut_down: bool,
    /// The line that puts it in a VRF.
    vrf: Option<Span>,
}

/// A route that a configuration states.
#[derive(Clone, Debug)]
pub struct StaticRoute {
    /// Its destinations.
    pub prefix: Prefix,
    /// The interface that it names.
    pub interface: Option<String>,
    /// The neighbour that it names.
    pub next_hop: Option<IpAddr>,
    /// Of the routes to one prefix, the one with the least counts.
    pub distance: u32,
    /// Its line.
    pub place: Span,
}

/// What a configuration of IOS, IOS-XR, NX-OS or EOS says of the packets that its router forwards.
#[derive(Clone, Debug, Default)]
pub struct Router {
    /// Its `hostname`.
    pub name: Option<String>,
    /// The interfaces that are up and have addresses, but for loopbacks and those of VRFs.
    pub interfaces: Vec<Interface>,
    /// Its static routes.
    pub routes: Vec<StaticRoute>,
    /// What could change a packet's fate, and is left out.
    pub warnings: Vec<Diagnostic>,
}

/// Takes `ADDRESS/LENGTH` or `ADDRESS MASK` from the front of some words.
fn prefix<'w, 'a>(words: &'w [&'a str]) -> Option<(Prefix, &'w [&'a str])> {
    if let Some((address, length)) = words.first()?.split_once('/') {
        let (address, length): Prefix = (address.parse().ok()?, length.parse().ok()?);
        return (length <= if address.is_ipv4() { 32 } else { 128 })
            .then(|| ((address, length), &words[1..]));
    }
    let [address, mask] = [words[0], words.get(1)?].map(|it| it.parse::<Ipv4Addr>().ok());
    let mask = Some(mask?.to_bits()).filter(|it| it.leading_ones() == it.count_ones())?;
    Some(((address?.into(), mask.count_ones() as u8), &words[2..]))
}

fn left_out(what: &str, place: Span) -> Diagnostic {
    Diagnostic::warning(format!("{what} is left out")).at(place)
}

fn unreadable(place: &Span, form: &str) -> Diagnostic {
    place.error("this command is incomplete or not supported").help(format!("write `{form}`"))
}

/// Whether a line binds a list of IP packets, and the position of the word that says so.
fn binding_word(lower: &[&str]) -> Option<usize> {
    let at =
        lower.iter().take(3).position(|it| matches!(*it, "access-group" | "traffic-filter"))?;
    matches!(lower[..at], ["ip" | "ipv4" | "ipv6"] | ["ip" | "ipv6", "port"]).then_some(at)
}

/// An interface's name in lower case, as its type and its number.
fn name_parts(name: &str) -> (String, String) {
    let mut kind = name.to_ascii_lowercase();
    let number = kind.split_off(kind.find(|c: char| c.is_ascii_digit()).unwrap_or(0));
    (kind, number)
}

/// Whether the words after `interface` name several.
fn is_range(lower: &[&str]) -> bool {
    let joined = lower.concat();
    let has_span = joined.as_bytes().windows(2).any(|it| it[0].is_ascii_digit() && it[1] == b'-');
    lower[0] == "range" || has_span || joined.contains(',')
}

impl Interface {
    /// Whether this is its name. Either may have its type abbreviated, as in `Gi0/1`.
    pub fn is_called(&self, name: &str) -> bool {
        let ((own, own_number), (other, number)) = (name_parts(&self.name), name_parts(name));
        // `Tw` is TwoGigabitEthernet, and `Po` a port channel.
        let is_short_for = |short: &str, long: &str| {
            long.starts_with(short)
                && !matches!((short, long.get(..3)), ("tw", Some("twe")) | ("po", Some("pos")))
        };
        own_number == number && (is_short_for(&own, &other) || is_short_for(&other, &own))
    }

    /// Takes one of its lines, less any `no`. False if it is of no interest.
    fn take(
        &mut self,
        lower: &[&str],
        words: &[&str],
        is_removal: bool,
        place: Span,
    ) -> Result<bool, Diagnostic> {
        let family = if lower[0] == "ipv6" { Family::V6 } else { Family::V4 };
        if let Some(at) = binding_word(lower) {
            let is_incoming = match lower[at + 1..] {
                [_, "in" | "ingress", ..] | ["in"] => true,
                [_, "out" | "egress", ..] | ["out"] => false,
                _ => return Err(unreadable(&place, "ip access-group LIST in|out")),
            };
            self.groups.retain(|it| (it.family, it.is_incoming) != (family, is_incoming));
            let group = AccessGroup { list: words[at + 1].into(), family, is_incoming, place };
            self.groups.extend(Some(group).filter(|_| !is_removal));
            return Ok(true);
        }
        match *lower {
            ["shutdown" | "shut"] => self.is_shut_down = !is_removal,
            ["vrf", .., name] | ["ip", "vrf", "forwarding", name] => {
                self.vrf = Some(place).filter(|_| !is_removal && name != "default");
            }
            ["ip" | "ipv4" | "ipv6", "address", ref rest @ ..] => match prefix(rest) {
                Some((own, _)) if is_removal => self.addresses.retain(|it| *it != own),
                None if is_removal => self.addresses.retain(|it| Family::of(it.0) != family),
                Some((own, more)) if own.0.is_ipv4() && !more.contains(&"secondary") => {
                    self.addresses.insert(0, own);
                }
                Some(((IpAddr::V6(own), _), _)) if own.is_unicast_link_local() => {}
                Some((own, _)) => self.addresses.push(own),
                // Such as `dhcp`, `autoconfig` and `link-local`.
                None if rest.iter().any(|it| {
                    it.chars().all(|c| c.is_alphabetic() || c == '-') && *it != "secondary"
                }) => {}
                None => return Err(unreadable(&place, "ip address ADDRESS MASK")),
            },
            _ => return Ok(false),
        }
        Ok(true)
    }
}

impl StaticRoute {
    /// From the words after `ip route`.
    fn read(words: &[&str], place: Span) -> Result<Self, Diagnostic> {
        let form = "ip route PREFIX MASK NEXT-HOP";
        let (prefix, mut rest) = prefix(words).ok_or_else(|| unreadable(&place, form))?;
        let address = |word: &&str| word.split('/').next()?.parse::<IpAddr>().ok();
        let interface = rest.first().filter(|it| address(it).is_none()).map(|it| it.to_string());
        rest = &rest[usize::from(interface.is_some())..];
        let next_hop = rest.first().and_then(address);
        rest = &rest[usize::from(next_hop.is_some())..];
        if interface.is_none() && next_hop.is_none() {
            return Err(unreadable(&place, form));
        }
        let distance = rest.first().and_then(|it| it.parse().ok()).unwrap_or(1);
        Ok(Self { prefix, interface, next_hop, distance, place })
    }
}

/// Where a configuration's lines stand.
#[derive(Default)]
struct Context {
    /// The interface that they may belong to.
    interface: Option<usize>,
    /// Whether they may belong to a range of interfaces instead.
    is_in_range: bool,
    /// The interfaces so far, by their numbers.
    numbered: HashMap<String, Vec<usize>>,
    /// The first word and the indentation of the line that began their block.
    heading: (String, usize),
    /// Whether the interface has indented lines, so that others are not its own.
    is_indented: bool,
    /// The positions in [`UNREAD`] that have had their warning.
    warned: Vec<usize>,
}

impl Router {
    /// Reads a configuration. A list that it binds and does not define permits everything, and is left out.
    pub fn read(source: &Source) -> Result<Self, Diagnostic> {
        let source = &source.without_colours();
        source.check_lines()?;
        if Evidence::gather(source, lines::all(source), None)?
            .dialect()
            .is_some_and(Dialect::is_firewall)
        {
            let error = source.line_span(1).error("this is a firewall's configuration");
            return Err(error.note("it also judges packets by security levels and by their connections")
                .help("bind its lists with `in` and `out`, or write its policy as `may connect to` sentences"));
        }
        let (mut router, mut context) = (Self::default(), Context::default());
        context.heading.1 = usize::MAX;
        for line in lines::outside_banners(source)? {
            router.take(line, source.span_of(line.text), &mut context)?;
        }
        router.keep_those_that_forward();
        router.keep_defined_lists(source)?;
        Ok(router)
    }

    fn take(&mut self, line: Line, place: Span, context: &mut Context) -> Result<(), Diagnostic> {
        let (words, lower) = (lines::words(line.text), line.text.to_ascii_lowercase());
        let lower = lines::words(&lower);
        let is_removal = lower.first() == Some(&"no");
        let (lower, words) = (&lower[usize::from(is_removal)..], &words[usize::from(is_removal)..]);
        let Some(&first) = lower.first() else { return Ok(()) };
        let is_inner = line.indent > context.heading.1;
        // Pasted commands often have no indentation.
        let is_own = if is_inner { context.heading.0 == "interface" } else { !context.is_indented };
        context.is_indented |= is_inner && is_own;
        if let Some(at) = context.interface.filter(|_| is_own && first != "interface")
            && self.interfaces[at].take(lower, words, is_removal, place.clone())?
        {
            return Ok(());
        }
        if context.is_in_range && is_own && first != "interface" {
            let is_idle = is_removal
                && first.starts_with("shut")
                && !self.interfaces.iter().any(|it| it.is_shut_down);
            if !is_idle && Interface::default().take(lower, words, is_removal, place.clone())? {
                let error = place.error("this command is not supported for a range of interfaces");
                return Err(error.help("write it under each one, as `show running-config` does"));
            }
        }
        match *lower {
            ["hostname" | "switchname", _] if !is_removal => self.name = Some(words[1].into()),
            ["exit" | "end" | "quit" | "root"] => {
                (context.interface, context.is_in_range) = (None, false)
            }
            ["interface", _, ..] if is_range(&lower[1..]) => {
                (context.interface, context.is_in_range, context.is_indented) = (None, true, false);
                context.heading = (first.into(), line.indent);
            }
            ["interface", _, ..] => {
                let is_name = |it: &&&str| it.starts_with(|c: char| c.is_ascii_digit());
                let name = String::from_iter(
                    [words[1]].into_iter().chain(words.get(2).filter(is_name).copied()),
                );
                let alike = context.numbered.entry(name_parts(&name).1).or_default();
                let known = alike.iter().copied().find(|&at| self.interfaces[at].is_called(&name));
                let at = known.unwrap_or(self.interfaces.len());
                alike.extend(known.is_none().then_some(at));
                if is_removal || known.is_none() {
                    self.interfaces.splice(
                        at..at + usize::from(known.is_some()),
                        [Interface { name, ..Interface::default() }],
                    );
                }
                (context.interface, context.is_in_range, context.is_indented) =
                    (Some(at), false, false);
                context.heading = (first.into(), line.indent);
            }
            ["ip" | "ipv6", "route", "vrf" | "static" | "profile", ..] => {}
            ["ip" | "ipv6", "route", ..] if !(is_inner && context.heading.0 == "vrf") => {
                match StaticRoute::read(&words[2..], place) {
                    route if !is_removal => self.routes.push(route?),
                    Ok(gone) => self.routes.retain(|it| {
                        (it.prefix, it.next_hop, &it.interface)
                            != (gone.prefix, gone.next_hop, &gone.interface)
                    }),
                    Err(_) => self
                        .routes
                        .retain(|it| Some(it.prefix) != prefix(&words[2..]).map(|it| it.0)),
                }
            }
            _ if is_removal => {}
            _ if binding_word(lower).is_some() && !OWN_TRAFFIC.contains(&&*context.heading.0) => {
                self.warnings.push(left_out("this list, which is on no interface,", place));
            }
            _ => {
                let unread = UNREAD.iter().position(|it| lower.starts_with(it));
                if let Some(at) = unread.filter(|at| !context.warned.contains(at)) {
                    context.warned.push(at);
                    let warning = left_out(&format!("every `{}`", UNREAD[at].join(" ")), place);
                    self.warnings.push(
                        warning.note("only addresses, static routes and access groups are read"),
                    );
                }
            }
        }
        if !is_inner && first != "interface" {
            context.heading = (first.into(), line.indent);
            let begins_block =
                ["router", "vlan", "vrf"].contains(&first) || OWN_TRAFFIC.contains(&first);
            context.interface.take_if(|_| begins_block);
            context.is_in_range &= !begins_block;
        }
        Ok(())
    }

    fn keep_those_that_forward(&mut self) {
        self.interfaces.retain(|interface| {
            let name = &interface.name;
            if interface.is_shut_down || name.to_ascii_lowercase().starts_with("lo") {
                return false;
            } else if let Some(place) =
                interface.vrf.clone().filter(|_| !interface.addresses.is_empty())
            {
                self.warnings.push(left_out(&format!("`{name}`, which is in a VRF,"), place));
                return false;
            }
            for group in interface.groups.iter().filter(|_| interface.addresses.is_empty()) {
                let warning = left_out(&format!("the list `{}`", group.list), group.place.clone());
                self.warnings.push(
                    warning.note(format!("`{name}` has no address that says what lies behind it")),
                );
            }
            !interface.addresses.is_empty()
        });
    }

    fn keep_defined_lists(&mut self, source: &Source) -> Result<(), Diagnostic> {
        if self.interfaces.iter().all(|it| it.groups.is_empty()) {
            return Ok(());
        }
        let lists = super::lists(source, None, &mut Vec::new())?;
        let is_defined = |group: &AccessGroup| {
            let is_own = |rule: &crate::Rule| {
                rule.pattern.get(Field::DlType).contains(group.family.ether_type().into())
            };
            let mut named = lists.iter().filter(|it| it.module.name == group.list);
            named.any(|it| {
                it.refusal.is_some()
                    || it
                        .module
                        .rules
                        .iter()
                        .zip(&it.positions)
                        .any(|(rule, &at)| at > 0 && is_own(rule))
            })
        };
        for interface in &mut self.interfaces {
            for group in interface.groups.extract_if(.., |it| !is_defined(it)) {
                let warning = Diagnostic::warning(format!(
                    "the list `{}` has no entries, so it permits everything",
                    group.list
                ));
                self.warnings.push(warning.at(group.place).note("that is what IOS does"));
            }
        }
        Ok(())
    }
}
