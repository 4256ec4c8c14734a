//! The listed hosts and the subnets of a network, each with its addresses and its ports.

use rules::Match;
use rules::access::{Family, Prefix, Ranges, groups, span_of};
use text::Diagnostic;

use crate::Network;
use crate::network::{SubnetId, unknown};
use crate::network_file::{Vocabulary, access_hosts, prefix};

/// A listed host, or the hosts that are learnt in a subnet, or some of either's addresses.
#[derive(Clone)]
pub(super) struct End {
    pub name: String,
    /// By family.
    pub addresses: [Ranges; 2],
    /// The position of each of its hosts or ports, and its packets there.
    pub entrances: Vec<(usize, Match)>,
}

fn of_prefixes(prefixes: impl Iterator<Item = Prefix> + Clone) -> [Ranges; 2] {
    Family::BOTH.map(|family| {
        prefixes.clone().filter(|it| Family::of(it.0) == family).map(span_of).collect()
    })
}

impl End {
    /// No two have an address in common, unless they are uplinks that share a route.
    pub fn all(network: &Network) -> Vec<Self> {
        let (hosts, mut ends) = (access_hosts(network, &Default::default()), Vec::new());
        // Packets to these are the fabric's own, or floods.
        let gateways = network.subnets.iter().flat_map(|it| &it.gateways);
        let gateways =
            gateways.map(|&(address, _)| (address, if address.is_ipv4() { 32 } else { 128 }));
        let nobodys = of_prefixes(gateways.chain(groups()));
        for (position, host) in
            network.hosts.iter().enumerate().filter(|it| it.1.learning.is_none())
        {
            let addresses =
                Family::BOTH.map(|it| hosts.addresses(position, it).minus(&nobodys[it as usize]));
            ends.push(Self {
                name: host.name.clone(),
                addresses,
                entrances: vec![(position, network.entrance(position))],
            });
        }
        for (subnet, id) in network.subnets.iter().zip(0..) {
            let own = of_prefixes(Vec::from_iter(subnet.prefixes()).into_iter());
            let addresses = [0, 1]
                .map(|it| own[it].intersection(hosts.learnt(Family::BOTH[it])).minus(&nobodys[it]));
            ends.push(Self {
                name: subnet.name.clone(),
                addresses,
                entrances: network.entrances(SubnetId(id)).collect(),
            });
        }
        ends
    }

    /// The part of it that has some of these addresses, which are called `name`.
    fn within(&self, addresses: &[Ranges; 2], name: &str) -> Option<Self> {
        let both = [0, 1].map(|family| self.addresses[family].intersection(&addresses[family]));
        both.iter().any(|it| !it.is_empty()).then_some(())?;
        let name = if both == self.addresses {
            self.name.clone()
        } else {
            format!("{} ({name})", self.name)
        };
        Some(Self { name, addresses: both, entrances: self.entrances.clone() })
    }
}

/// The ends that some names stand for, with commas between them. Only a sender can be named by its port.
pub(super) fn select(
    (network, vocabulary, all): (&Network, &Vocabulary, &[End]),
    names: &str,
    is_sender: bool,
) -> Result<Vec<End>, Diagnostic> {
    let by_name = rustc_hash::FxHashMap::from_iter(all.iter().map(|end| (&*end.name, end)));
    let mut chosen = Vec::new();
    for name in names.split(',').flat_map(|name| vocabulary.members(name.trim())) {
        let mut among = |prefixes: Vec<Prefix>| {
            let addresses = of_prefixes(prefixes.into_iter());
            chosen.extend(all.iter().filter_map(|end| end.within(&addresses, name)));
        };
        if let Some(subnet) = network.subnets.iter().find(|it| it.name == name) {
            among(subnet.prefixes().collect());
        } else if let Some(&end) = by_name.get(name) {
            chosen.push(end.clone());
        } else if name == "any" {
            chosen.extend_from_slice(all);
        } else if let Some(prefix) = prefix(name) {
            among(vec![prefix]);
        } else if let Ok(port) = network.find_host(name) {
            if !is_sender {
                let error = Diagnostic::new(format!("`{name}` is a port, whose hosts come and go"));
                return Err(error.help("name its subnet, or addresses"));
            }
            chosen.extend(all.iter().filter_map(|end| {
                let entrance = end.entrances.iter().find(|it| it.0 == port)?.clone();
                Some(End {
                    name: format!("{} ({name})", end.name),
                    entrances: vec![entrance],
                    ..end.clone()
                })
            }));
        } else {
            let mut known = Vec::from_iter(
                by_name.keys().copied().chain(vocabulary.groups.keys().map(String::as_str)),
            );
            known.sort_unstable();
            return Err(unknown("host, subnet or group", name, known.into_iter()));
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    chosen.retain(|end| seen.insert(end.name.clone()));
    if chosen.is_empty() {
        let error = Diagnostic::new(format!("no host or subnet has an address of `{names}`"));
        return Err(error.help(
            "packets to such addresses are dropped, and no host is taken to send from them",
        ));
    }
    Ok(chosen)
}
