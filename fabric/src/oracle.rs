//! The fate of each packet by a linear scan of the whole policy, with no cache, partition or tunnel.

use std::collections::{BTreeMap, HashMap};
use std::net::Ipv4Addr;

use control::network::Attachment;
use control::{Endpoint, Network};
use elements::difane::{Counts, reason};
use engine::Reason;
use rules::{Fate, Field, Key, Policy, RuleId, SwitchId, Target};

/// The most keys whose scans are kept, so that a flow is scanned once.
const MAX_REMEMBERED: usize = 1 << 20;

/// What should become of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expected {
    /// It reaches the host at this position, unchanged.
    Delivered(usize),
    /// It reaches every host but its sender.
    Flooded,
    /// It is dropped for this reason.
    Dropped(Reason),
}

/// Judges packets, and keeps the totals that the network should show.
pub struct Oracle {
    network: Network,
    policy: Policy,
    scans: HashMap<Key, (Expected, Vec<RuleId>)>,
    /// What each rule should have matched.
    pub counters: BTreeMap<RuleId, Counts>,
    /// How many packets should have been dropped, by reason.
    pub dropped: BTreeMap<String, u64>,
}

impl Oracle {
    /// An oracle for a network as it now is.
    pub fn new(network: &Network) -> Self {
        Self {
            network: network.clone(),
            policy: network.full_policy(),
            scans: HashMap::new(),
            counters: BTreeMap::new(),
            dropped: BTreeMap::new(),
        }
    }

    /// The fate of a frame from a host, which is added to the totals.
    pub fn judge(&mut self, host: usize, frame: &[u8]) -> Expected {
        let from = self.network.hosts[host].at;
        let expected = match Key::parse(frame, from.switch, from.port) {
            Ok(key) => self.count(key, from.switch, frame.len()),
            Err(_) => Expected::Dropped(reason::MALFORMED),
        };
        if let Expected::Dropped(why) = expected {
            *self.dropped.entry(why.0.into()).or_default() += 1;
        }
        expected
    }

    /// The hosts that a packet from `sender` with this fate reaches.
    pub fn receivers(&self, sender: usize, expected: Expected) -> Vec<usize> {
        match expected {
            Expected::Delivered(host) => vec![host],
            Expected::Flooded => {
                (0..self.network.hosts.len()).filter(|&host| host != sender).collect()
            }
            Expected::Dropped(_) => Vec::new(),
        }
    }

    fn count(&mut self, key: Key, ingress: SwitchId, length: usize) -> Expected {
        if self.scans.len() == MAX_REMEMBERED {
            self.scans.clear();
        }
        let (expected, rules) = self.scans.entry(key).or_insert_with(|| {
            let mut rules = Vec::new();
            let fate = self.policy.scan(&key, |rule| rules.push(rule));
            (follow(&self.network, fate, &key, ingress), rules)
        });
        for &rule in rules.iter() {
            *self.counters.entry(rule).or_default() += Counts { packets: 1, bytes: length as u64 };
        }
        *expected
    }
}

fn follow(network: &Network, fate: Fate, key: &Key, ingress: SwitchId) -> Expected {
    let reach =
        |host: Option<usize>| host.map_or(Expected::Dropped(reason::NO_HOST), Expected::Delivered);
    let (hosts, switches) = (&network.hosts, &network.switches);
    let (host, switch) = match fate {
        Fate::Dropped(_) => return Expected::Dropped(reason::RULE),
        Fate::Rejected(_) => return Expected::Dropped(Reason(rules::action::REJECTED)),
        Fate::Stopped(_, stop) => return Expected::Dropped(Reason(stop.reason())),
        Fate::NoMatch(Network::HOSTS_MODULE) | Fate::Passed => return reach(None),
        Fate::NoMatch(_) => return Expected::Dropped(reason::NO_MATCH),
        Fate::Output(port) => {
            return reach(
                hosts.iter().position(|host| host.at == Attachment { switch: ingress, port }),
            );
        }
        Fate::Forward(Target::Address(Endpoint::EVERYONE)) => return Expected::Flooded,
        Fate::Forward(Target::Name(name)) => (
            hosts.iter().position(|host| *host.name == *name),
            switches.iter().find(|switch| *switch.name == *name),
        ),
        Fate::Forward(Target::Address(to)) => (
            hosts.iter().position(|host| host.ipv4() == Some(to)),
            switches.iter().find(|switch| switch.address == to),
        ),
    };
    match (host, switch) {
        (Some(host), _) => Expected::Delivered(host),
        (None, None) => Expected::Dropped(reason::NO_ROUTE),
        (None, Some(switch)) => {
            let own: Vec<usize> =
                (0..hosts.len()).filter(|&host| hosts[host].at.switch == switch.id).collect();
            let destination = Ipv4Addr::from_bits(key.get(Field::NwDst) as u32);
            reach(
                own.iter()
                    .copied()
                    .find(|&host| own.len() == 1 || hosts[host].ipv4() == Some(destination)),
            )
        }
    }
}
