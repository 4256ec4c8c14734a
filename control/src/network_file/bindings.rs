//! Modules that hold only where packets come in, or only where they go out, as a router's lists do.

use std::collections::BTreeSet;

use rules::access::{ELSEWHERE, Family, Hosts, Prefix, Ranges, flooded_groups, span_of};
use rules::{Field, FieldMatch, Match, Module, SwitchId};
use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::schema::{self, at};
use crate::network::{Network, SubnetId, canonical, unknown};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The packets that meet one list.
pub(super) enum Binding {
    /// Those that enter the network in these boxes.
    In(Vec<Match>),
    /// Those whose destination's longest prefix is one of these.
    Out(Vec<Prefix>),
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Switch(SwitchId),
    Host(usize),
    Subnet(SubnetId),
}

impl Network {
    /// Whether a module holds only at some places, so that no file can stand for it.
    pub fn is_bound(module: &Module) -> bool {
        module.rules.last().is_some_and(|rule| rule.name.as_deref() == Some(ELSEWHERE))
    }
}

/// The places that a file's modules may name.
pub(super) struct Places(FxHashMap<String, Place>);

impl Places {
    pub fn of(network: &Network) -> Self {
        let switches = network.switches.iter().map(|it| (it.name.clone(), Place::Switch(it.id)));
        let hosts =
            network.hosts.iter().zip(0..).map(|(it, at)| (it.name.clone(), Place::Host(at)));
        let subnets = network
            .subnets
            .iter()
            .zip(0..)
            .map(|(it, id)| (it.name.clone(), Place::Subnet(SubnetId(id))));
        Self(switches.chain(hosts).chain(subnets).collect())
    }

    fn find(&self, name: &str) -> Result<Place> {
        self.0.get(name).copied().ok_or_else(|| {
            let mut names = Vec::from_iter(self.0.keys().map(String::as_str));
            names.sort_unstable();
            unknown("switch, host, port or subnet", name, names.into_iter())
        })
    }

    /// Where a module holds; `None` for everywhere.
    pub fn binding(
        &self,
        source: &Source,
        entry: &schema::Module,
        network: &Network,
    ) -> Result<Option<Binding>> {
        let (list, is_in) = match (&entry.r#in, &entry.out) {
            (None, None) => return Ok(None),
            (Some(list), None) => (list, true),
            (None, Some(list)) => (list, false),
            (Some(_), Some(list)) => {
                let error = at(source, list).error("a module has either `in` or `out`");
                return Err(error.help("write two modules, which may name the same file"));
            }
        };
        if list.get_ref().all().is_empty() {
            let error = at(source, list).error("no packet would meet this module");
            return Err(error.help("name its places; without this line it holds everywhere"));
        }
        let located = |error: Diagnostic| error.at(at(source, list));
        let places = list.get_ref().all().iter().map(|name| self.find(name).map_err(located));
        let places = places.collect::<Result<Vec<_>>>()?;
        if is_in {
            let boxes = places.iter().flat_map(|&place| incoming(place, network));
            return Ok(Some(Binding::In(boxes.collect())));
        }
        let exits = BTreeSet::from_iter(places.iter().flat_map(|&it| sockets(it, network)));
        let mut prefixes = Vec::new();
        for &place in &places {
            let own = outgoing(place, &places, &exits, network).map_err(located)?;
            prefixes.extend(own.into_iter().map(canonical));
        }
        prefixes.sort_unstable();
        prefixes.dedup();
        Ok(Some(Binding::Out(prefixes)))
    }
}

/// The one version of IP that a module is about, if it says so.
pub(super) fn family(source: &Source, entry: &schema::Module) -> Result<Option<Family>> {
    let Some(version) = &entry.ip_version else { return Ok(None) };
    match version.get_ref() {
        4 => Ok(Some(Family::V4)),
        6 => Ok(Some(Family::V6)),
        _ => Err(at(source, version).error("there is no such version of IP").help("write 4 or 6")),
    }
}

/// All packets but those of one version of IP.
pub(super) fn other_than(family: Family) -> Vec<Match> {
    Match::any().minus(&family.packets())
}

impl Binding {
    /// The one version of IP in which its places have addresses, unless they have both.
    pub fn only_family(&self, network: &Network) -> Option<Family> {
        let mut prefixes = Vec::new();
        match self {
            Self::Out(own) => prefixes.extend(own),
            Self::In(boxes) => {
                for (position, host) in network.hosts.iter().enumerate() {
                    let entrance = network.entrance(position);
                    if boxes.iter().any(|it| it.intersects(&entrance)) {
                        let subnets = network.subnets_of(position).map(|id| network.subnet(id));
                        prefixes.extend(subnets.flat_map(|it| &it.gateways).chain(&host.prefixes));
                    }
                }
            }
        }
        let mut families = prefixes.into_iter().map(|it: &Prefix| Family::of(it.0));
        families.next().filter(|&first| families.all(|it| it == first))
    }

    /// The packets that do not meet the list. `hosts` are the network's.
    pub fn elsewhere(&self, network: &Network, hosts: &Hosts) -> Vec<Match> {
        match self {
            Self::In(boxes) => {
                let without = |rest: Vec<Match>, own: Match| {
                    let (cut, mut kept): (Vec<_>, Vec<_>) =
                        rest.into_iter().partition(|it| it.intersects(&own));
                    kept.extend(cut.iter().flat_map(|it| it.minus(&own)));
                    kept
                };
                let all = boxes.iter().cloned().chain(flood_ports(boxes, network));
                all.fold(vec![Match::any()], without)
            }
            Self::Out(prefixes) => {
                let is_named =
                    |prefix: &Prefix| prefixes.binary_search(&canonical(*prefix)).is_ok();
                let other_addresses = |family: Family| {
                    let subnets = network.subnets.iter().flat_map(|it| it.prefixes());
                    let subnets = subnets.filter(|it| Family::of(it.0) == family && is_named(it));
                    let learnt = hosts.learnt(family).intersection(&subnets.map(span_of).collect());
                    let listed = (0..network.hosts.len())
                        .filter(|&at| network.hosts[at].prefixes.first().is_some_and(is_named))
                        .flat_map(|at| hosts.addresses(at, family).spans());
                    let own = Ranges::from_iter(listed.chain(learnt.spans()));
                    let to = |side| family.packets().with(family.destination(), side);
                    Vec::from_iter(family.everything().minus(&own).sides().map(to))
                };
                let not_ipv4 = other_than(Family::V4);
                let not_ip = not_ipv4.iter().flat_map(|it| it.minus(&Family::V6.packets()));
                let others = Family::BOTH.into_iter().flat_map(other_addresses);
                not_ip.chain(flooded_groups()).chain(others).collect()
            }
        }
    }
}

/// The port numbers by which sentences know the floods of those trunks' subnets that lie in these boxes.
fn flood_ports(boxes: &[Match], network: &Network) -> Vec<Match> {
    let alias = |id: SubnetId, (position, own): (usize, Match)| {
        let (_, alias) =
            network.hosts[position].learning.as_ref()?.tagged.iter().find(|it| it.0 == id)?;
        let port =
            network.entrance(position).with(Field::InPort, FieldMatch::exact(alias.0.into()));
        boxes.iter().any(|it| it.contains(&own)).then_some(port)
    };
    network
        .subnet_ids()
        .flat_map(|id| network.entrances(id).filter_map(move |it| alias(id, it)))
        .collect()
}

/// The positions of the listed hosts in a subnet.
fn listed(id: SubnetId, network: &Network) -> impl Iterator<Item = usize> {
    let is_within = move |own: &Prefix| network.subnet(id).gateway_of(own.0).is_some();
    (0..network.hosts.len())
        .filter(move |&at| network.hosts[at].prefixes.first().is_some_and(is_within))
}

fn incoming(place: Place, network: &Network) -> Vec<Match> {
    match place {
        Place::Switch(id) => {
            vec![Match::any().with(Field::InSwitch, FieldMatch::exact(id.0.into()))]
        }
        Place::Host(host) => vec![network.entrance(host)],
        Place::Subnet(id) => {
            let hosts = listed(id, network).map(|host| network.entrance(host));
            network.entrances(id).map(|it| it.1).chain(hosts).collect()
        }
    }
}

/// The positions of a place's hosts and ports. Of a subnet's trunks, it has only a part.
fn sockets(place: Place, network: &Network) -> Vec<usize> {
    match place {
        Place::Switch(id) => {
            (0..network.hosts.len()).filter(|&at| network.hosts[at].at.switch == id).collect()
        }
        Place::Host(host) => vec![host],
        Place::Subnet(id) => listed(id, network).collect(),
    }
}

/// The prefixes that lead to a place. A rule sees only a packet's address, so all that they may lead to must be among a
/// module's `places`, whose hosts and ports are `exits`.
fn outgoing(
    place: Place,
    places: &[Place],
    exits: &BTreeSet<usize>,
    network: &Network,
) -> Result<Vec<Prefix>> {
    let mut prefixes = Vec::new();
    if let Place::Subnet(id) = place {
        prefixes.extend(network.subnet(id).prefixes());
    }
    let others = || network.hosts.iter().enumerate().filter(|it| !exits.contains(&it.0));
    for position in sockets(place, network) {
        let host = &network.hosts[position];
        let unclear = |other: &str, why: String| {
            let name = &host.name;
            Diagnostic::new(format!(
                "no rule can tell packets for `{name}` from those for `{other}`"
            ))
            .note(why)
        };
        for id in network.subnets_of(position).filter(|_| host.learning.is_some()) {
            let name = &network.subnet(id).name;
            let stray = network.entrances(id).find(|it| !exits.contains(&it.0));
            if let Some((other, _)) = stray.filter(|_| !places.contains(&Place::Subnet(id))) {
                let why = format!("a host of `{name}` may be at either port");
                return Err(unclear(&network.hosts[other].name, why)
                    .help(format!("name the subnet `{name}`, or all its ports")));
            }
            prefixes.extend(network.subnet(id).prefixes());
        }
        // Only a network with subnets has routes that hosts share.
        for &route in host.prefixes.iter().skip(1).filter(|_| !network.subnets.is_empty()) {
            let shares = |own: &Prefix| canonical(*own) == canonical(route);
            if let Some((_, other)) = others().find(|it| it.1.prefixes.iter().any(shares)) {
                let why = format!("both have the route {}/{}", route.0, route.1);
                return Err(unclear(&other.name, why).help("name both"));
            }
        }
        prefixes.extend(&host.prefixes);
    }
    Ok(prefixes)
}
