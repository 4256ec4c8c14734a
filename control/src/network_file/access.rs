//! Expands sentences such as "engineering may not reach hr-db on postgres" into rules.

use std::net::IpAddr;

use rules::space::{ether_type, protocol};
use rules::{Action, Field, FieldMatch, Match, Priority, Rule};
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};

use super::schema::{File, Text, at};
use super::wiring::prefix;
use crate::network::{Host, flooding, prefix_side, unknown};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The most rules that a network's sentences may come to.
const MAX_RULES: usize = 8_000_000;

/// A protocol, and the destination ports if it is narrowed to some.
type Port = (u8, Option<(u16, u16)>);

/// What a sentence says.
struct Meaning {
    sources: Vec<(IpAddr, u8)>,
    action: Action,
    destinations: Vec<(IpAddr, u8)>,
    ports: Vec<Option<Port>>,
    guards: Vec<(Match, Action)>,
    /// Its most rules or, if they are more, the names and ports that were looked at.
    cost: usize,
}

/// The names that sentences may use.
pub(super) struct Directory<'a> {
    source: &'a Source,
    file: &'a File,
    hosts: FxHashMap<&'a str, &'a Host>,
    /// The hosts' own addresses, in order.
    addresses: Vec<IpAddr>,
    groups: FxHashMap<&'a str, &'a [Text]>,
    services: FxHashMap<&'a str, Vec<Port>>,
}

/// `tcp`, `udp/53` or `tcp/8000-8080`.
fn port(text: &str) -> Option<Port> {
    let (name, ports) =
        text.split_once('/').map_or((text, None), |(name, ports)| (name, Some(ports)));
    let protocol = match name.to_ascii_lowercase().as_str() {
        "tcp" => protocol::TCP,
        "udp" => protocol::UDP,
        "sctp" => protocol::SCTP,
        "icmp" if ports.is_none() => protocol::ICMP,
        _ => return None,
    };
    let Some(ports) = ports else { return Some((protocol, None)) };
    let (low, high) = ports.split_once('-').unwrap_or((ports, ports));
    let range = (low.parse().ok()?, high.parse().ok()?);
    (range.0 <= range.1).then_some((protocol, Some(range)))
}

impl<'a> Directory<'a> {
    pub fn new(source: &'a Source, file: &'a File, hosts: &'a [Host]) -> Result<Self> {
        let mut services = FxHashMap::default();
        for service in &file.service {
            let bad = |text: &Text| {
                at(source, text)
                    .error("expected a protocol and ports")
                    .help("write \"tcp/443\", \"udp/5000-5010\" or \"icmp\"")
            };
            let ports = service
                .ports
                .iter()
                .map(|text| port(text.get_ref().trim()).ok_or_else(|| bad(text)))
                .collect::<Result<_>>()?;
            if services.insert(service.name.get_ref().as_str(), ports).is_some() {
                return Err(at(source, &service.name)
                    .error("this service is defined twice")
                    .help("list all its ports in one place"));
            }
        }
        let groups = file
            .group
            .iter()
            .map(|group| (group.name.get_ref().as_str(), group.members.as_slice()))
            .collect();
        let mut addresses = Vec::from_iter(hosts.iter().map(|host| host.prefixes[0].0));
        addresses.sort_unstable();
        let directory = Self {
            source,
            file,
            addresses,
            hosts: hosts.iter().map(|host| (host.name.as_str(), host)).collect(),
            groups,
            services,
        };
        for member in file.group.iter().flat_map(|group| &group.members) {
            let name = member.get_ref().as_str();
            if !directory.hosts.contains_key(name)
                && !directory.groups.contains_key(name)
                && prefix(name).is_none()
            {
                return Err(directory.unknown_party(name).at(at(source, member)));
            }
        }
        Ok(directory)
    }

    fn unknown_party(&self, name: &str) -> Diagnostic {
        let names = self
            .file
            .group
            .iter()
            .map(|group| &group.name)
            .chain(self.file.host.iter().map(|host| &host.name));
        unknown("group or host", name, names.map(|name| name.get_ref().as_str()))
    }

    /// The prefixes of a host, a group, an address or `any`. Groups may hold each other.
    fn party(&self, name: &str, steps: &mut usize) -> Result<Vec<(IpAddr, u8)>> {
        if name == "any" {
            return Ok(vec![(IpAddr::from([0; 4]), 0), (IpAddr::from([0; 16]), 0)]);
        }
        let (mut prefixes, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![name]);
        while let Some(name) = pending.pop() {
            *steps += 1;
            if !seen.insert(name) {
                continue;
            }
            match (self.hosts.get(name), self.groups.get(name)) {
                (Some(host), _) => prefixes.extend(&host.prefixes),
                (_, Some(members)) => {
                    pending.extend(members.iter().rev().map(|member| member.get_ref().as_str()))
                }
                _ => prefixes.push(prefix(name).ok_or_else(|| self.unknown_party(name))?),
            }
        }
        Ok(prefixes)
    }

    fn service(&self, name: &str) -> Result<Vec<Port>> {
        let missing = || {
            let names = self.file.service.iter().map(|service| service.name.get_ref().as_str());
            unknown("service", name, names).help("a port needs no name: write `on tcp/443`")
        };
        self.services.get(name).cloned().or_else(|| Some(vec![port(name)?])).ok_or_else(missing)
    }

    /// Refuses sentences that would come to too many rules, without making any.
    pub fn check_size<'t>(&self, sentences: impl Iterator<Item = &'t Text>) -> Result<()> {
        let mut total = 0_usize;
        for sentence in sentences {
            let place = || at(self.source, sentence);
            let meaning = self.meaning(sentence.get_ref()).map_err(|error| error.at(place()))?;
            total = total.saturating_add(meaning.cost);
            if total > MAX_RULES {
                return Err(place()
                    .error(format!("the sentences come to more than {MAX_RULES} rules"))
                    .help("name prefixes rather than single hosts"));
            }
        }
        Ok(())
    }

    /// The rules of these sentences, the first sentence that applies winning.
    pub fn expand(&self, sentences: &[Text], warnings: &mut Vec<Diagnostic>) -> Result<Vec<Rule>> {
        let mut rules = Vec::new();
        for sentence in sentences {
            let (place, before) = (at(self.source, sentence), rules.len());
            self.add(sentence.get_ref(), place.line() as u32, &mut rules)
                .map_err(|error| error.at(place.clone()))?;
            if rules.len() == before {
                warnings.push(Diagnostic::warning("this sentence applies to no packet").at(place).help(
                    "check that its groups and service are not empty, and that both sides have IPv4 or both IPv6",
                ));
            }
        }
        Ok(rules)
    }

    fn meaning(&self, sentence: &str) -> Result<Meaning> {
        let words: Vec<&str> = sentence.split_whitespace().collect();
        let (words, ports) = match words.as_slice() {
            [start @ .., "on", service] => {
                (start, self.service(service)?.into_iter().map(Some).collect())
            }
            all => (all, vec![None]),
        };
        let (from, action, to) = match words {
            [from, "may", "reach", to] => (from, Action::Next, to),
            [from, "may", "not", "reach", to] => (from, Action::Drop, to),
            _ => return Err(Diagnostic::new("this is not an access sentence").help(
                "write \"A may reach B\" or \"A may not reach B\", with an optional \"on SERVICE\"",
            )),
        };
        let mut steps = ports.len();
        let (sources, destinations) = (self.party(from, &mut steps)?, self.party(to, &mut steps)?);
        let guards =
            if action == Action::Drop { self.flood_guards(&destinations) } else { Vec::new() };
        let each = destinations.len() + guards.len();
        let cost = sources.len().saturating_mul(each).saturating_mul(ports.len().max(1));
        let cost = cost.max(steps).max(sources.len() + destinations.len());
        Ok(Meaning { sources, action, destinations, ports, guards, cost })
    }

    fn add(&self, sentence: &str, line: u32, rules: &mut Vec<Rule>) -> Result<()> {
        let Meaning { sources, action, destinations, ports, guards, .. } =
            self.meaning(sentence)?;
        let name = Some(sentence.into());
        let rule = |pattern: Match, action: &Action| Rule {
            line,
            name: name.clone(),
            ..Rule::new(pattern, Priority(1), action.clone())
        };
        for &from in &sources {
            for &to in destinations.iter().filter(|to| to.0.is_ipv4() == from.0.is_ipv4()) {
                rules.extend(ports.iter().map(|&port| rule(pattern(from, to, port), &action)));
            }
            for &port in &ports {
                let everywhere = pattern(from, (from.0, 0), port);
                rules.extend(guards.iter().filter_map(|(guard, action)| {
                    Some(rule(guard.intersect(&everywhere)?, action))
                }));
            }
        }
        Ok(())
    }

    /// A flooded packet reaches every host, so a sentence that denies a host denies floods too.
    fn flood_guards(&self, destinations: &[(IpAddr, u8)]) -> Vec<(Match, Action)> {
        let holds_host = |&(address, length): &(IpAddr, u8)| {
            let (_, denied) = prefix_side(address, length, [Field::NwDst, Field::Ipv6Dst]);
            let [low, high] = [denied.low, denied.high].map(|bits| match address {
                IpAddr::V4(_) => IpAddr::from((bits as u32).to_be_bytes()),
                IpAddr::V6(_) => IpAddr::from(bits.to_be_bytes()),
            });
            let first = self.addresses.partition_point(|&own| own < low);
            self.addresses.get(first).is_some_and(|&own| own <= high)
        };
        let is_denied = |&is_ipv4: &bool| {
            destinations.iter().filter(|to| to.0.is_ipv4() == is_ipv4 && to.1 > 0).any(holds_host)
        };
        [true, false].into_iter().filter(is_denied).flat_map(flooding::guards).collect()
    }
}

fn pattern(from: (IpAddr, u8), to: (IpAddr, u8), port: Option<Port>) -> Match {
    let is_ipv4 = from.0.is_ipv4();
    let mut sides = vec![
        (
            Field::DlType,
            FieldMatch::exact(if is_ipv4 { ether_type::IPV4 } else { ether_type::IPV6 }.into()),
        ),
        prefix_side(from.0, from.1, [Field::NwSrc, Field::Ipv6Src]),
        prefix_side(to.0, to.1, [Field::NwDst, Field::Ipv6Dst]),
    ];
    if let Some((number, ports)) = port {
        let number = if number == protocol::ICMP && !is_ipv4 { protocol::ICMPV6 } else { number };
        sides.push((Field::NwProto, FieldMatch::exact(number.into())));
        sides.extend(
            ports.map(|(low, high)| (Field::TpDst, FieldMatch::range(low.into(), high.into()))),
        );
    }
    sides.into_iter().collect()
}
