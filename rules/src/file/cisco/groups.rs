//! Objects, object groups and names. They are kept as written, and read when an entry uses them, so
//! a group that cannot be honoured spoils only the lists that name it.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};

use super::dialect::Dialect;
use super::lines::{self, Line, is_number};
use super::terms::{End, Masks, Terms, both, has_ports, protocol_of, test};
use crate::file::value::Family;
use crate::space::protocol::{ICMP, ICMPV6, TCP, UDP};
use crate::{Field, FieldMatch, Match};

/// How deep groups may nest.
const MAX_DEPTH: usize = 64;
/// The most members of all the groups that a file's entries use, with nested groups written out.
const MAX_MEMBERS: usize = 4_000_000;

/// What a group holds. Each kind has names of its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Networks,
    Ipv6Networks,
    Ports,
    Services,
    Ipv6Services,
    Protocols,
    IcmpTypes,
    /// `object network`, which has one member.
    Network,
    /// `object service`, which has one member.
    Service,
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Kind::Networks | Kind::Ipv6Networks => "network group",
            Kind::Ports => "port group",
            Kind::Services | Kind::Ipv6Services => "service group",
            Kind::Protocols => "protocol group",
            Kind::IcmpTypes => "icmp-type group",
            Kind::Network => "network object",
            Kind::Service => "service object",
        }
    }
}

/// The line that begins a group.
#[derive(Clone, Copy)]
pub struct Heading<'a> {
    pub kind: Kind,
    pub name: &'a str,
    /// Whether it says `ip address`, after which NX-OS writes wildcard masks and IOS netmasks.
    by_address: bool,
    /// The one protocol whose ports it holds.
    transport: Option<u8>,
}

impl<'a> Heading<'a> {
    /// `lower` is `words` in lower case.
    pub fn read(lower: &[&str], words: &[&'a str]) -> Option<Heading<'a>> {
        let (kind, at) = match lower {
            ["object", "network", _, ..] => (Kind::Network, 2),
            ["object", "service", _, ..] => (Kind::Service, 2),
            ["object-group", "network", "ipv4", _]
            | ["object-group", "ip", "address", _]
            | ["network", "object", "group", _]
            | ["ipv4", "address", "object-group", _] => (Kind::Networks, 3),
            ["object-group", "network", "ipv6", _]
            | ["object-group", "ipv6", "address", _]
            | ["v6-network", "object", "group", _]
            | ["ipv6", "address", "object-group", _] => (Kind::Ipv6Networks, 3),
            ["object-group", "ip", "port", _] | ["protocol", "port", "object-group", _] => {
                (Kind::Ports, 3)
            }
            ["service", "object", "group", _] => (Kind::Services, 3),
            ["v6-service", "object", "group", _] => (Kind::Ipv6Services, 3),
            ["object-group", "network", _] => (Kind::Networks, 2),
            ["object-group", "v6-network", _] => (Kind::Ipv6Networks, 2),
            ["object-group", "port", _]
            | ["object-group", "service", _, "tcp" | "udp" | "tcp-udp"] => (Kind::Ports, 2),
            ["object-group", "service", _] => (Kind::Services, 2),
            ["object-group", "v6-service", _] => (Kind::Ipv6Services, 2),
            ["object-group", "protocol", _] => (Kind::Protocols, 2),
            ["object-group", "icmp-type", _] => (Kind::IcmpTypes, 2),
            _ => return None,
        };
        let transport = match lower.get(at + 1) {
            Some(&"tcp") => Some(TCP),
            Some(&"udp") => Some(UDP),
            _ => None,
        };
        let by_address = lower[..at].contains(&"address");
        Some(Heading { kind, name: words[at], by_address, transport })
    }

    /// Whether a line that is not indented is a member all the same, perhaps a misspelt one.
    pub fn claims(&self, lower: &[&str]) -> bool {
        let lower = lower.strip_prefix(&["no"]).unwrap_or(lower);
        let Some(&first) = lower.first() else { return false };
        let is_service = matches!(self.kind, Kind::Services | Kind::Ipv6Services);
        let is_protocol = crate::file::names::PROTOCOLS.get(first).is_some() || first == "ip";
        let plain = ["host", "host-info", "subnet", "range", "any", "fqdn", "description"];
        first.starts_with(|c: char| c.is_ascii_digit())
            || first.contains("::")
            || first != "service-policy" && text::nearest(first, MEMBER_STARTS).is_some()
            || plain.contains(&first)
            || ["eq", "neq", "lt", "gt", "tcp-udp", "tcp", "udp"].contains(&first)
            || matches!(lower, ["object-group", _])
            || self.kind == Kind::Service && first == "service"
            || is_service
                && is_protocol
                && (lower.len() == 1 || first == "icmp" && lower.len() == 2)
    }
}

/// Words that begin a member and no other command.
#[rustfmt::skip]
pub const MEMBER_STARTS: [&str; 6] = [
    "network-object", "port-object", "service-object", "protocol-object", "icmp-object",
    "group-object",
];

struct Group<'a> {
    heading: Heading<'a>,
    members: Vec<Line<'a>>,
    refusal: Option<Diagnostic>,
}

/// Where a group stands in an entry.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    At(End),
    /// The messages of this protocol.
    Messages(u8),
    Protocol,
}

/// What a file defines for its entries to use.
#[derive(Default)]
pub struct Definitions<'a> {
    groups: FxHashMap<Kind, FxHashMap<&'a str, Group<'a>>>,
    pub aliases: FxHashMap<&'a str, &'a str>,
    /// The fixed IPv4 address of each of a firewall's interfaces.
    pub interfaces: FxHashMap<&'a str, &'a str>,
}

impl<'a> Definitions<'a> {
    pub fn open(&mut self, heading: Heading<'a>) {
        let group = Group { heading, members: Vec::new(), refusal: None };
        self.groups.entry(heading.kind).or_default().entry(heading.name).or_insert(group);
    }

    pub fn remove(&mut self, heading: Heading<'a>) {
        self.groups.entry(heading.kind).or_default().remove(heading.name);
    }

    /// Removes all objects, or all groups.
    pub fn clear(&mut self, objects: bool) {
        self.groups.retain(|kind, _| matches!(kind, Kind::Network | Kind::Service) != objects);
    }

    /// Takes a line of a group, and gives the number of members that it had to look at.
    pub fn add(&mut self, source: &Source, heading: Heading<'a>, line: Line<'a>) -> usize {
        let groups = self.groups.entry(heading.kind).or_default();
        let Some(group) = groups.get_mut(heading.name) else { return 0 };
        let words = lines::words(line.text);
        let says_nothing = |word: &str| {
            let word = word.trim_end_matches(':');
            word.eq_ignore_ascii_case("description") || word == "nat"
        };
        match words[..] {
            [first, ..] | ["no", first, ..] if says_nothing(first) => {}
            ["no", ref removed @ ..] => {
                let before = group.members.len();
                group.members.retain(|member| match &lines::words(member.text)[..] {
                    [number, rest @ ..] if is_number(number) && !rest.is_empty() => {
                        removed != [*number] && removed != rest
                    }
                    member => member != removed,
                });
                if group.members.len() == before {
                    let error = source.span_of(line.text).error("the group has no such member");
                    group.refusal.get_or_insert(error.help("write it as it was added"));
                }
                return before;
            }
            _ if matches!(heading.kind, Kind::Network | Kind::Service) => {
                group.members = vec![line]
            }
            _ => group.members.push(line),
        }
        0
    }
}

/// The packets of a group, or why it cannot be used.
type Members = Result<Rc<[Match]>, Diagnostic>;

/// Writes groups out as boxes, each once.
pub struct Groups<'a> {
    source: &'a Source,
    pub definitions: &'a Definitions<'a>,
    dialect: Option<Dialect>,
    known: FxHashMap<(Kind, &'a str, Role), Members>,
    /// The groups that are being written out, outermost first.
    within: Vec<(Kind, &'a str)>,
    members: usize,
}

impl<'a> Groups<'a> {
    pub fn new(source: &'a Source, of: &'a Definitions<'a>, dialect: Option<Dialect>) -> Self {
        let (known, within) = (FxHashMap::default(), Vec::new());
        Groups { source, definitions: of, dialect, known, within, members: 0 }
    }

    fn find(&self, kinds: &[Kind], name: &str) -> Option<&'a Group<'a>> {
        kinds.iter().find_map(|kind| self.definitions.groups.get(kind)?.get(name))
    }

    pub fn has(&self, kind: Kind, name: &str) -> bool {
        self.find(&[kind], name).is_some()
    }

    /// The protocol to which a port group is confined.
    pub fn transport(&self, name: &str) -> Option<u8> {
        self.find(&[Kind::Ports], name)?.heading.transport
    }

    /// The packets of the group that has this name and the first of these kinds.
    pub fn get(&mut self, kinds: &[Kind], name: &str, role: Role) -> Members {
        let error = |message: String| self.source.span_of(name).error(message);
        let Some(group) = self.find(kinds, name) else {
            if let Some(boxes) = self.predefined(name).filter(|_| kinds == [Kind::Service]) {
                return Ok(boxes.into());
            }
            return Err(error(format!("the file defines no {} `{name}`", kinds[0].noun()))
                .help("add its definition; `show access-lists` leaves groups out"));
        };
        let Heading { kind, name, .. } = group.heading;
        if let Some(known) = self.known.get(&(kind, name, role)) {
            return known.clone();
        }
        if self.within.contains(&(kind, name)) {
            return Err(error(format!("`{name}` contains itself")).help("remove this member"));
        }
        if self.within.len() == MAX_DEPTH {
            let message = format!("groups nest deeper than the limit of {MAX_DEPTH}");
            return Err(error(message).help("list the members in fewer groups"));
        }
        self.within.push((kind, name));
        let boxes = self.write_out(group, role);
        self.within.pop();
        self.known.insert((kind, name, role), boxes.clone());
        boxes
    }

    /// One of the service objects that every ASA has, such as `ospf`, `tcp-www` or `icmp-echo`.
    fn predefined(&self, name: &str) -> Option<Vec<Match>> {
        let protocols = ["tcp-udp", "tcp", "udp", "icmp6", "icmp"];
        let split =
            |protocol| Some(vec![protocol, name.strip_prefix(protocol)?.strip_prefix('-')?]);
        let words = protocols.into_iter().find_map(split).unwrap_or(vec![name]);
        let mut terms = Terms {
            source: self.source,
            words: &words,
            dialect: Some(Dialect::Asa),
            family: None,
            masks: Masks::Netmask,
            aliases: &self.definitions.aliases,
            doubt: None,
        };
        let is_named = words.iter().all(|word| word.starts_with(char::is_alphabetic));
        service(&mut terms).ok().filter(|_| is_named && terms.words.is_empty())
    }

    fn write_out(&mut self, group: &'a Group<'a>, role: Role) -> Members {
        let (source, Heading { kind, name, .. }) = (self.source, group.heading);
        group.refusal.clone().map_or(Ok(()), Err)?;
        if group.members.is_empty() {
            let error = source.span_of(name).error(format!("`{name}` is empty"));
            let error = error.note("devices differ on whether that matches all packets or none");
            return Err(error.help("give it a member"));
        }
        let masks = match self.dialect {
            _ if !group.heading.by_address => Masks::Netmask,
            Some(Dialect::Ios) => Masks::Netmask,
            Some(_) => Masks::Wildcard,
            None => Masks::Unsure { file_has_wildcards: false },
        };
        let family = matches!(kind, Kind::Ipv6Networks | Kind::Ipv6Services).then_some(Family::V6);
        let (mut boxes, mut seen) = (Vec::new(), FxHashSet::default());
        for line in &group.members {
            let words = lines::words(line.text);
            // Only a firewall writes `…-object`, whatever else the file holds.
            let dialect = match self.dialect {
                _ if words[0].ends_with("-object") || kind == Kind::Service => Some(Dialect::Asa),
                dialect => dialect,
            };
            let aliases = &self.definitions.aliases;
            let mut terms =
                Terms { source, words: &words, dialect, family, masks, aliases, doubt: None };
            let member = self.member(&mut terms, kind, role);
            let member = member.and_then(|member| terms.finish().map(|()| member));
            let member = member.map_err(|error| error.at(source.span_of(line.text)))?;
            self.members += member.len();
            if self.members > MAX_MEMBERS {
                let message =
                    format!("groups come to more than the limit of {MAX_MEMBERS} members");
                return Err(source.span_of(line.text).error(message).help("nest them less"));
            }
            boxes.extend(member.iter().filter(|&it| seen.insert(it.clone())).cloned());
        }
        Ok(boxes.into())
    }

    fn member(&mut self, terms: &mut Terms, kind: Kind, role: Role) -> Members {
        if terms.words.len() > 1 && matches!(role, Role::At(_)) {
            terms.next_if(|word| is_number(word).then_some(()));
        }
        if terms.one_of(&["group-object", "object-group"]) {
            return self.get(&[kind], terms.next("a group's name")?, role);
        }
        let (starts, object): (&[_], _) = match kind {
            Kind::Networks | Kind::Ipv6Networks => (&["network-object"], Some(Kind::Network)),
            Kind::Services | Kind::Ipv6Services => (&["service-object"], Some(Kind::Service)),
            Kind::Network => (&["subnet"], None),
            Kind::Service => (&["service"], None),
            Kind::Ports => (&["port-object"], None),
            Kind::Protocols => (&["protocol-object"], None),
            Kind::IcmpTypes => (&["icmp-object"], None),
        };
        terms.one_of(starts);
        if let Some(object) = object.filter(|_| terms.keyword("object")) {
            return self.get(&[object], terms.next("an object's name")?, role);
        }
        Ok(match role {
            Role::At(end) if kind == Kind::Ports => terms.comparison_or_value(end.port())?,
            Role::At(end) => vec![terms.addresses(end, false)?],
            Role::Protocol => service(terms)?,
            Role::Messages(protocol) => match terms.message(protocol) {
                Some(message) => vec![message],
                None => {
                    let word = terms.next("an ICMP type")?;
                    return Err(terms.unsupported(word, crate::file::names::ICMP.names()));
                }
            },
        }
        .into())
    }
}

/// A protocol, and perhaps its ports or its message.
fn service(terms: &mut Terms) -> Result<Vec<Match>, Diagnostic> {
    let mut boxes = terms.protocol()?;
    if boxes.iter().all(has_ports) {
        if terms.keyword("source") {
            boxes = both(&boxes, &terms.comparison_or_value(Field::TpSrc)?);
        }
        if terms.keyword("destination") || !terms.words.is_empty() {
            boxes = both(&boxes, &terms.comparison_or_value(Field::TpDst)?);
        }
    } else if let Some(protocol @ (ICMP | ICMPV6)) = protocol_of(&boxes[0])
        && let Some(message) = terms.message(protocol)
    {
        boxes = both(&[test(Field::NwProto, FieldMatch::exact(protocol.into()))], &[message]);
    }
    Ok(boxes)
}
