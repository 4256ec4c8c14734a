//! A network of switches and hosts, and its policy.
//!
//! `schema` is the TOML form, `wiring` checks its switches, links and hosts, `authorities` places
//! its authorities, `modules` loads its rule files, and `access` expands groups and services into
//! rules. `devices` says where its ports are, `flooding` what goes to every host, and `dynamic`
//! loads the rules that switches may change.
//! `replacement` reads how caches make room.

mod access;
mod authorities;
mod devices;
mod dynamic;
mod flooding;
mod modules;
mod replacement;
mod schema;
mod wiring;

use std::net::{IpAddr, Ipv4Addr};

use rules::cover::Shape;
use rules::space::ether_type;
use rules::{
    Action, Field, FieldMatch, Match, Module, ModuleId, Policy, PortId, Priority, Rule, SwitchId,
    Target,
};
use text::{Diagnostic, Source};

pub use devices::Device;
pub use modules::check_module;
pub(crate) use wiring::{MAX_NAME, is_name};

use crate::liveness::Timers;
use crate::{CacheLimits, CacheSource, Endpoint, Signing, Tunnel};

/// The bytes of VLAN tags that a host's frame may have beyond the MTU.
pub const ROOM_FOR_TAGS: u16 = 8;

/// A port of a switch.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Attachment {
    /// The switch.
    pub switch: SwitchId,
    /// The port.
    pub port: PortId,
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
}

/// A link between two switches.
#[derive(Debug, Clone)]
pub struct Link {
    /// Its two ends.
    pub ends: [Attachment; 2],
    /// Its length for shortest paths; at least 1.
    pub cost: u32,
}

/// A host.
#[derive(Debug, Clone)]
pub struct Host {
    /// Its name.
    pub name: String,
    /// Where it is plugged in.
    pub at: Attachment,
    /// Its addresses, and the networks that lie behind it, as address and prefix length. Its own
    /// address comes first.
    pub prefixes: Vec<(IpAddr, u8)>,
    /// The length of its subnet's prefix, if the file gives one.
    pub subnet: Option<u8>,
    /// Whether it may appear at other hosts' ports.
    pub mobile: bool,
}

impl Host {
    /// Its address, if that is IPv4.
    pub fn ipv4(&self) -> Option<Ipv4Addr> {
        match self.prefixes.first() {
            Some(&(IpAddr::V4(address), _)) => Some(address),
            _ => None,
        }
    }
}

/// Choices that hold for the whole network.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The limits of each switch's cache.
    pub cache: CacheLimits,
    /// How each makes room.
    pub replacement: std::sync::Arc<rules::replacement::Strategy>,
    /// How many authorities hold each range, as far as there are that many.
    pub copies: usize,
    /// The controller repartitions when the fullest part exceeds the mean by this factor.
    pub imbalance: f64,
    /// What the sides of a cache rule may be.
    pub shape: Shape,
    /// The longest IP packet that a host may send.
    pub mtu: u16,
    /// How quickly a silent link is noticed.
    pub bfd: Timers,
    /// The form of tunnels.
    pub tunnel: Tunnel,
    /// Who computes cache rules.
    pub cache_source: CacheSource,
    /// Whether cache messages are authenticated.
    pub signing: Signing,
    /// How changes reach the switches.
    pub update: crate::update::Settings,
    /// Where the controller is.
    pub controller: ControllerSettings,
}

impl Settings {
    /// The MTU that links between switches need.
    pub fn link_mtu(&self) -> u16 {
        let overhead = match self.tunnel {
            Tunnel::Geneve => wire::tunnel::OVERHEAD,
            Tunnel::Vlan => wire::tag_stack::OVERHEAD,
        };
        self.mtu + ROOM_FOR_TAGS + overhead as u16
    }
}

/// The `[controller]` table. Paths are as written, so relative to the network file.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ControllerSettings {
    /// Where switches reach it, as `unix:FILE`, `tcp:HOST:PORT` or `ssl:HOST:PORT`.
    pub address: Option<toml::Spanned<String>>,
    /// The folder of the certificates for `ssl:`.
    pub keys: Option<String>,
    /// The file in which it keeps its state.
    pub state: Option<String>,
    /// Whether `tcp:` may leave the loopback address.
    #[serde(default)]
    pub insecure: bool,
    /// How misses are handled, unless the command line says.
    #[serde(default)]
    pub mode: crate::reactive::Mode,
    /// Which switches get a flow's rule from a reactive controller.
    #[serde(default)]
    pub prefetch: crate::reactive::Prefetch,
}

/// A checked network.
#[derive(Debug, Clone)]
pub struct Network {
    /// The switches, in the order of their IDs.
    pub switches: Vec<Switch>,
    /// The links.
    pub links: Vec<Link>,
    /// The hosts.
    pub hosts: Vec<Host>,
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

/// The address `address/length` as the side of a box: in `v4` or in `v6`, by its family.
fn prefix_side(address: IpAddr, length: u8, [v4, v6]: [Field; 2]) -> (Field, FieldMatch) {
    match address {
        IpAddr::V4(address) => {
            (v4, FieldMatch::prefix(v4, address.to_bits().into(), length.into()))
        }
        IpAddr::V6(address) => (v6, FieldMatch::prefix(v6, address.to_bits(), length.into())),
    }
}

impl Network {
    /// The module that routes to hosts, after all others.
    pub const HOSTS_MODULE: ModuleId = ModuleId(u8::MAX);

    /// Reads a network file. `read` gives a rule file by its path as written there.
    pub fn parse(
        source: &Source,
        read: &dyn Fn(&str) -> Result<Source, Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let file = schema::parse(source)?;
        let mut network = Self::connected(source, &file)?;
        modules::load(source, &file, read, &mut network)?;
        dynamic::load(source, &file, read, &mut network)?;
        authorities::place(source, &file.network, &mut network)?;
        Ok(network)
    }

    /// Reads all of a network file but its policy, which a switch gets from its controller.
    pub fn parse_without_policy(source: &Source) -> Result<Self, Diagnostic> {
        Self::connected(source, &schema::parse(source)?)
    }

    fn connected(source: &Source, file: &schema::File) -> Result<Self, Diagnostic> {
        let mut network = wiring::build(source, file)?;
        wiring::check_connected(source, file, &network)?;
        network.devices = devices::read(source, file, &network)?;
        Ok(network)
    }

    /// Reads only a network file's switches, links and hosts, which need not be connected.
    pub(crate) fn parse_wiring(source: &Source) -> Result<Self, Diagnostic> {
        wiring::build(source, &schema::parse(source)?)
    }

    /// Puts the command line's choice in place of the file's, and returns the one in force.
    pub fn choose_mode(&mut self, choice: Option<crate::reactive::Mode>) -> crate::reactive::Mode {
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

    /// The policy that the switches enforce: the user's modules, then one that sends IP and ARP
    /// packets to the host with the longest prefix of their destination, and floods broadcasts.
    pub fn full_policy(&self) -> Policy {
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
        let mut policy = self.policy.clone();
        policy.modules.push(Module::new(Self::HOSTS_MODULE, "hosts", rules));
        policy
    }
}

fn unknown<'a>(kind: &str, name: &str, names: impl Iterator<Item = &'a str> + Clone) -> Diagnostic {
    const SHOWN: usize = 12;
    let error =
        Diagnostic::new(format!("there is no {kind} named `{name}`")).suggest(name, names.clone());
    let more = if names.clone().nth(SHOWN).is_some() { ", ..." } else { "" };
    match Vec::from_iter(names.take(SHOWN)).join(", ") {
        known if known.is_empty() => error.help(format!("declare the {kind} in the network file")),
        known => error.help(format!("the names are {known}{more}")),
    }
}
