//! Resolves the names in sentences such as "engineering may not reach hr-db on postgres".

use std::sync::Arc;

use rules::access::{self, Hosts, Party, Port, Prefix, Relays, Roaming, Sentence, Sentences};
use rules::action::Program;
use rules::{Field, FieldMatch};
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};

use super::grammar;
use super::schema::{File, Module, Otherwise, Text, at};
use super::sentence_warnings::{SharedRoutes, denies_nothing, host_bits};
use super::services::Services;
use super::treatments::{Treatments, log};
use super::values::prefix;
use crate::network::{Network, SubnetId, unknown};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The most rules that a network's sentences may come to.
pub(super) const MAX_RULES: usize = 8_000_000;

/// The names that sentences may use.
pub(super) struct Directory<'a> {
    source: &'a Source,
    file: &'a File,
    hosts: Arc<Hosts>,
    positions: FxHashMap<&'a str, usize>,
    groups: FxHashMap<&'a str, &'a [Text]>,
    subnets: FxHashMap<&'a str, Vec<Prefix>>,
    services: Services<'a>,
    treatments: Treatments,
    shared_routes: SharedRoutes,
    /// How many names, addresses and ports have been looked at, in all modules.
    steps: usize,
}

pub(super) fn too_many(source: &Source, sentence: &Text) -> Diagnostic {
    at(source, sentence)
        .error(format!("the sentences come to more than {MAX_RULES} rules"))
        .help("name prefixes rather than single hosts")
}

/// The hosts as sentences see them. Dynamic rules can follow one to another port of the switches
/// that are `dynamic`.
pub(crate) fn hosts(network: &Network, dynamic: &FxHashSet<&String>) -> Hosts {
    let prefixes = |id: SubnetId| Vec::from_iter(network.subnet(id).prefixes());
    let host = |host: &crate::network::Host| access::Host {
        name: host.name.as_str().into(),
        port: host.at.into(),
        roaming: match (host.mobile, dynamic.contains(&network.switch(host.at.switch).name)) {
            (true, _) => Roaming::Anywhere,
            (false, true) => Roaming::WithinSwitch,
            (false, false) => Roaming::Never,
        },
        prefixes: host.prefixes.clone(),
        subnet: host.learning.as_ref().map(|it| it.untagged.map(prefixes).unwrap_or_default()),
    };
    let tagged = network.hosts.iter().flat_map(|trunk| {
        trunk.learning.iter().flat_map(|it| &it.tagged).map(|&(subnet, alias)| access::Host {
            name: "".into(),
            port: Port(trunk.at.switch, alias),
            roaming: Roaming::Never,
            prefixes: Vec::new(),
            subnet: Some(prefixes(subnet)),
        })
    });
    let subnets = network.subnets.iter().flat_map(|it| it.prefixes()).collect();
    Hosts::in_subnets(network.hosts.iter().map(host).chain(tagged).collect(), subnets)
}

impl<'a> Directory<'a> {
    pub fn new(source: &'a Source, file: &'a File, network: &mut Network) -> Result<Self> {
        let groups = file.group.iter().map(|it| (it.name.get_ref().as_str(), &it.members[..]));
        let subnets = file.subnet.iter().zip(&network.subnets);
        let subnets = subnets.map(|(entry, it)| (&**entry.name.get_ref(), it.prefixes().collect()));
        let directory = Self {
            subnets: subnets.collect(),
            source,
            file,
            hosts: hosts(network, &file.dynamic.iter().map(|it| it.switch.get_ref()).collect())
                .into(),
            positions: file.host.iter().map(|host| host.name.get_ref().as_str()).zip(0..).collect(),
            groups: groups.collect(),
            services: Services::new(source, file, &mut network.warnings)?,
            treatments: Treatments::default(),
            shared_routes: SharedRoutes::of(network),
            steps: 0,
        };
        for member in file.group.iter().flat_map(|group| &group.members) {
            let name = member.get_ref().as_str();
            if !directory.positions.contains_key(name)
                && !directory.groups.contains_key(name)
                && !directory.subnets.contains_key(name)
                && prefix(name).is_none()
            {
                return Err(directory.unknown_party(name).at(at(source, member)));
            }
            network.warnings.extend(host_bits(name).map(|it| it.at(at(source, member))));
        }
        Ok(directory)
    }

    fn unknown_party(&self, name: &str) -> Diagnostic {
        if self.file.port.iter().any(|port| port.name.get_ref() == name) {
            return Diagnostic::new(format!("`{name}` is a port, whose hosts come and go"))
                .help("name its subnet, or addresses");
        }
        let groups = self.file.group.iter().map(|group| &group.name);
        let groups = groups.chain(self.file.subnet.iter().map(|subnet| &subnet.name));
        let kind = if self.subnets.is_empty() { "group or host" } else { "subnet, group or host" };
        let names = groups.chain(self.file.host.iter().map(|host| &host.name));
        unknown(kind, name, names.map(|name| name.get_ref().as_str()))
    }

    /// A list of hosts, subnets, groups, addresses and `any`. Groups may hold each other.
    fn party(&mut self, names: &[&'a str]) -> Result<Party> {
        let (mut party, mut seen) = (Party::default(), FxHashSet::default());
        let mut pending = Vec::from_iter(names.iter().rev().copied());
        while let Some(name) = pending.pop() {
            self.steps += 1;
            if !seen.insert(name) {
                continue;
            }
            match (self.positions.get(name), self.groups.get(name)) {
                _ if name == "any" => party.is_any = true,
                (Some(&host), _) => {
                    self.steps += self.hosts.list()[host].prefixes.len() - 1;
                    party.hosts.push(host);
                }
                (_, Some(members)) => {
                    pending.extend(members.iter().rev().map(|member| member.get_ref().as_str()))
                }
                _ if self.subnets.contains_key(name) => party.prefixes.extend(&self.subnets[name]),
                _ => party.prefixes.push(prefix(name).ok_or_else(|| self.unknown_party(name))?),
            }
        }
        Ok(party)
    }

    /// One module's sentences, as if no other module forwarded floods.
    pub fn resolve(
        &mut self,
        texts: &'a [Text],
        entry: &Module,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Sentences> {
        let (source, hosts) = (self.source, self.hosts.clone());
        let (mut parties, mut services, mut list) = (Vec::new(), Vec::new(), Vec::new());
        let (mut known_parties, mut known_services) = (FxHashMap::default(), FxHashMap::default());
        let mut add = |this: &mut Self, text: &'a Text| -> Result<()> {
            let words = grammar::parse(text.get_ref())?;
            let mut party = |names: Vec<&'a str>| -> Result<usize> {
                if !known_parties.contains_key(&names) {
                    let party = this.party(&names)?;
                    let doubts = names.iter().filter_map(|name| host_bits(name));
                    let doubts = doubts.chain(this.shared_routes.check(&party));
                    warnings.extend(doubts.map(|it| it.at(at(source, text))));
                    parties.push(party);
                }
                Ok(*known_parties.entry(names).or_insert(parties.len() - 1))
            };
            let (from, to) = (party(words.from)?, party(words.to)?);
            let service = |items: Vec<&'a str>| -> Result<usize> {
                if !known_services.contains_key(&items) {
                    let mut warn = |it: Diagnostic| warnings.push(it.at(at(source, text)));
                    services.push(this.services.list(&items, &mut warn)?);
                    this.steps += services.last().map_or(0, Vec::len);
                }
                Ok(*known_services.entry(items).or_insert(services.len() - 1))
            };
            let services = words.services.map(service).transpose()?;
            let (line, allows) = (at(source, text).line() as u32, words.allows);
            let hosts = this.file.host.iter().map(|it| &it.name);
            let hosts =
                hosts.chain(this.file.port.iter().map(|it| &it.name)).map(|it| &**it.get_ref());
            let host = |name: &str| match hosts.clone().any(|it| it == name) {
                true => Ok(()),
                false => Err(unknown("host", name, hosts.clone())),
            };
            let mut actions = words.actions;
            if entry.log_denies && !allows && !actions.contains(&vec!["log"]) {
                actions.insert(0, vec!["log"]);
            }
            let program = this.treatments.program(text.get_ref(), (&actions, allows), host)?;
            list.push(Sentence {
                from,
                to,
                services,
                allows,
                verb: words.verb,
                states: FieldMatch::any(Field::CtState),
                program,
                line,
                text: text.get_ref()[..].into(),
            });
            if this.steps > MAX_RULES { Err(too_many(source, text)) } else { Ok(()) }
        };
        for text in texts {
            add(self, text).map_err(|error| error.at(at(source, text)))?;
        }
        if entry.otherwise.is_none() {
            let warning = denies_nothing(entry.name.get_ref(), &list);
            warnings.extend(warning.map(|it| it.at(at(source, &entry.name))));
        }
        let allows_otherwise = !matches!(entry.otherwise, Some(Otherwise::Deny));
        let is_logged = entry.log_denies && !allows_otherwise;
        let label = format!("denied by {}", entry.name.get_ref());
        Ok(Sentences {
            otherwise: Program::from_iter(is_logged.then(|| log(&label))),
            hosts,
            parties,
            services,
            list,
            allows_otherwise,
            relays: Relays::default(),
            elsewhere: Vec::new(),
        })
    }
}
