//! The switches, links, hosts and policy of a network.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr};

use rules::access::{FloodFilter, Port, Sentences};
use rules::space::ether_type;
use rules::{
    Action, Field, FieldMatch, Match, Module, ModuleId, Policy, PortId, Priority, Rule, SwitchId,
    Target,
};
use text::{Diagnostic, Source};

use super::access_lists::closed_without_state;
use super::device::Device;
use super::flooding;
use super::names::unknown;
use super::prefix::prefix_side;
use super::subnet::{Learning, Subnet, SubnetId};
use crate::Endpoint;
use crate::settings::{Mode, Settings};

/// A port of a switch.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Attachment {
    /// The switch.
    pub switch: SwitchId,
    /// The port.
    pub port: PortId,
}

impl From<Attachment> for Port {
    fn from(at: Attachment) -> Self {
        Self(at.switch, at.port)
    }
}

/// A switch.
#[derive(Debug, Clone)]
pub struct Switch {
    /// Its position in the file, from 1.
    pub id: SwitchId,
    /// Its name.
    pub name: String,
    /// Its tunnel address.
    pub address: Ipv4Addr,
    /// Whether it holds authority rules.
    pub authority: bool,
    /// How many it can hold; `None` for any number.
    pub capacity: Option<Capacity>,
}

/// The size of a switch's table of authority rules.
#[derive(Debug, Clone)]
pub struct Capacity {
    /// The most rules, of all its ranges and modules together.
    pub rules: usize,
    /// Where the network file says so.
    pub written: Option<text::Span>,
}

/// A link between two switches.
#[derive(Debug, Clone)]
pub struct Link {
    /// Its two ends.
    pub ends: [Attachment; 2],
    /// Its length for shortest paths; at least 1.
    pub cost: u32,
}

/// What is plugged in at the edge: a listed host, or a `[[port]]`, whose hosts are learnt.
#[derive(Debug, Clone)]
pub struct Host {
    /// Its name.
    pub name: String,
    /// Where it is plugged in.
    pub at: Attachment,
    /// Its addresses, and the networks that lie behind it, as address and prefix length. Its own
    /// address comes first. A `[[port]]` has none.
    pub prefixes: Vec<(IpAddr, u8)>,
    /// The length of its subnet's prefix, if the file gives one.
    pub subnet: Option<u8>,
    /// Whether it may appear at other hosts' ports.
    pub mobile: bool,
    /// What it learns, if it is a `[[port]]`.
    pub learning: Option<Learning>,
}

impl Host {
    /// Whether networks lie behind it.
    pub fn is_uplink(&self) -> bool {
        self.prefixes
            .iter()
            .any(|&(address, length)| length < if address.is_ipv4() { 32 } else { 128 })
    }

    /// Its address, if that is IPv4.
    pub fn ipv4(&self) -> Option<Ipv4Addr> {
        match self.prefixes.first() {
            Some(&(IpAddr::V4(address), _)) => Some(address),
            _ => None,
        }
    }
}

/// A checked network.
#[derive(Debug, Clone)]
pub struct Network {
    /// The switches, in the order of their IDs.
    pub switches: Vec<Switch>,
    /// The links.
    pub links: Vec<Link>,
    /// The listed hosts, and then the `[[port]]`s.
    pub hosts: Vec<Host>,
    /// The subnets. With any, the fabric routes.
    pub subnets: Vec<Subnet>,
    /// The devices of those ports that the file gives one.
    pub devices: rustc_hash::FxHashMap<Attachment, Device>,
    /// The user's modules. See [`Network::full_policy`].
    pub policy: Policy,
    /// The dynamic rules of those switches that have any.
    pub dynamic: std::collections::BTreeMap<SwitchId, crate::dynamic::Grant>,
    /// The file in which each of those has its lines.
    pub files: rustc_hash::FxHashMap<ModuleId, Source>,
    /// The settings.
    pub settings: Settings,
    /// What was read in a way that its author may not expect.
    pub warnings: Vec<Diagnostic>,
}

impl Network {
    /// The module that routes to hosts, after all others.
    pub const HOSTS_MODULE: ModuleId = ModuleId(u8::MAX);

    /// Puts the command line's choice in place of the file's, and returns the one in force.
    pub fn choose_mode(&mut self, choice: Option<Mode>) -> Mode {
        let mode = &mut self.settings.controller.mode;
        *mode = choice.unwrap_or(*mode);
        *mode
    }

    /// A switch's position in [`Network::switches`].
    pub fn index(id: SwitchId) -> usize {
        usize::from(id.0) - 1
    }

    /// The switch with this ID.
    pub fn switch(&self, id: SwitchId) -> &Switch {
        &self.switches[Self::index(id)]
    }

    /// The subnet with this ID.
    pub fn subnet(&self, id: SubnetId) -> &Subnet {
        &self.subnets[usize::from(id.0)]
    }

    /// The links of a switch: its own port, the switch at the far end, and the cost.
    pub fn links_of(&self, id: SwitchId) -> impl Iterator<Item = (PortId, SwitchId, u32)> {
        self.links.iter().filter_map(move |link| {
            let near = link.ends.iter().position(|end| end.switch == id)?;
            Some((link.ends[near].port, link.ends[1 - near].switch, link.cost))
        })
    }

    /// The switch with this name.
    pub fn find_switch(&self, name: &str) -> Result<SwitchId, Diagnostic> {
        let found = self.switches.iter().find(|switch| switch.name == name).map(|switch| switch.id);
        found.ok_or_else(|| {
            unknown("switch", name, self.switches.iter().map(|switch| switch.name.as_str()))
        })
    }

    /// The position of the host with this name.
    pub fn find_host(&self, name: &str) -> Result<usize, Diagnostic> {
        let found = self.hosts.iter().position(|host| host.name == name);
        found.ok_or_else(|| unknown("host", name, self.hosts.iter().map(|host| host.name.as_str())))
    }

    /// A port, as a tunnel names it.
    pub fn endpoint(&self, at: Attachment) -> Endpoint {
        Endpoint { address: self.switch(at.switch).address, port: at.port }
    }

    /// Where each target of `forward:` is: every name, and every host's IPv4 address.
    pub fn targets(&self) -> rustc_hash::FxHashMap<Target, Endpoint> {
        let name = |name: &str| Target::Name(name.into());
        let addresses = self
            .hosts
            .iter()
            .filter_map(|host| Some((Target::Address(host.ipv4()?), self.endpoint(host.at))));
        let hosts = self.hosts.iter().map(|host| (name(&host.name), self.endpoint(host.at)));
        let switches = self
            .switches
            .iter()
            .map(|switch| (name(&switch.name), Endpoint::switch(switch.address)));
        addresses.chain(hosts).chain(switches).collect()
    }

    /// A module's sentences for the hosts where they now are.
    fn sentences<'a>(&self, module: &'a Module) -> Option<Cow<'a, Sentences>> {
        // The policy may be that of another file, which lists the hosts in another order.
        let by_name = std::cell::LazyCell::new(|| {
            rustc_hash::FxHashMap::from_iter(self.hosts.iter().map(|host| (&*host.name, host)))
        });
        let port = |position: usize, name: &str| {
            let same = self.hosts.get(position).filter(|host| host.name == name);
            Some(same.or_else(|| by_name.get(name).copied())?.at.into())
        };
        let sentences = module.sentences.as_deref()?;
        Some(sentences.relocated(port).map_or(Cow::Borrowed(sentences), Cow::Owned))
    }

    /// The user's modules. Sentences know hosts by their ports, so theirs are compiled anew if a
    /// host has moved.
    pub fn modules(&self) -> impl Iterator<Item = Cow<'_, Module>> {
        self.policy.modules.iter().map(|module| match self.sentences(module) {
            Some(Cow::Owned(moved)) => Cow::Owned(Module {
                rules: moved.compile(),
                sentences: Some(moved.into()),
                ..Module::new(module.id, &module.name, Vec::new())
            }),
            None if module.stateful_rule().is_some() => Cow::Owned(closed_without_state(module)),
            _ => Cow::Borrowed(module),
        })
    }

    /// Whether some rules may change when the host at this position moves, beside its routes.
    pub fn is_known_by_port(&self, host: usize) -> bool {
        let mut all = self.policy.modules.iter().filter_map(|module| module.sentences.as_ref());
        all.any(|sentences| sentences.may_name_sender(&self.hosts[host].name))
    }

    /// Which hosts the sentences let each flood reach.
    pub fn flood_filter(&self) -> FloodFilter {
        let all = Vec::from_iter(self.policy.modules.iter().filter_map(|it| self.sentences(it)));
        FloodFilter::new(all.iter().map(|it| &**it), self.hosts.iter().map(|host| host.at.into()))
    }

    /// The policy that the switches enforce: the user's modules, then one that sends IP and ARP
    /// packets to the host with the longest prefix of their destination, and floods broadcasts.
    /// With subnets, that module leaves it all to the switches, so no rule depends on a learnt host.
    pub fn full_policy(&self) -> Policy {
        let routed = Action::Forward(Target::Address(Endpoint::ROUTED));
        let rules = match self.subnets.is_empty() {
            true => self.rules_for_hosts(),
            false => vec![Rule::new(Match::any(), Priority(0), routed)],
        };
        let mut policy = Policy { modules: self.modules().map(Cow::into_owned).collect() };
        policy.modules.push(Module::new(Self::HOSTS_MODULE, "hosts", rules));
        policy
    }

    fn rules_for_hosts(&self) -> Vec<Rule> {
        let mut rules = Vec::new();
        for host in &self.hosts {
            for &(address, length) in &host.prefixes {
                let (field, side) = prefix_side(address, length, [Field::NwDst, Field::Ipv6Dst]);
                let types: &[u16] = if address.is_ipv4() {
                    &[ether_type::IPV4, ether_type::ARP]
                } else {
                    &[ether_type::IPV6]
                };
                rules.extend(types.iter().map(|&ether_type| {
                    let pattern = Match::any()
                        .with(Field::DlType, FieldMatch::exact(ether_type.into()))
                        .with(field, side);
                    Rule::new(
                        pattern,
                        Priority(length.into()),
                        Action::Forward(Target::Name(host.name.as_str().into())),
                    )
                }));
            }
        }
        if self.hosts.len() > 1 {
            rules.extend(flooding::rules());
        }
        rules
    }
}
