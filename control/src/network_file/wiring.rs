//! Checks a network file's settings, switches, links and hosts, and fills in their defaults.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use rules::cover::Shape;
use rules::{Field, Policy, PortId, SwitchId};
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};
use toml::Spanned;
use wire::tag_stack;

use super::numbering::{self, KeptPorts};
use super::schema::{self, File, Text, at};
use super::subnets;
use super::values::{checked, prefix};
use crate::Endpoint;
use crate::network::{
    Attachment, Capacity, Host, Link, MAX_NAME, Network, Subnet, Switch, Wiring, full_length,
    is_name, prefix_side, unknown,
};
use crate::routing::Paths;
use crate::settings::{CacheLimits, Settings, Timers, Tunnel, update};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The most switches, and the highest port of each: what a VLAN ID can hold.
const MAX_NUMBER: u16 = tag_stack::MAX_ID;

fn timers(source: &Source, file: &schema::Settings) -> Result<Timers> {
    let Timers { interval, multiplier } = Timers::default();
    let (seconds, expected) = (interval.as_secs_f64(), "a number of seconds from 0.001 to 60");
    let is_sane = |seconds| (1e-3..=60.0).contains(&seconds);
    let seconds = checked(source, &file.bfd_interval, seconds, expected, is_sane)?;
    let multiplier = checked(source, &file.bfd_multiplier, multiplier, "1 to 255", |n| n > 0)?;
    Ok(Timers { interval: Duration::from_secs_f64(seconds), multiplier })
}

fn updates(source: &Source, file: &schema::Settings) -> Result<update::Settings> {
    let (usual, most) = (update::Settings::default(), update::Settings::MAX_BUFFER);
    let seconds = |value: &Option<Spanned<f64>>, default: Duration| {
        let (expected, is_sane) = ("a number of seconds from 0.001 to 60", 1e-3..=60.0);
        checked(source, value, default.as_secs_f64(), expected, |it| is_sane.contains(&it))
            .map(Duration::from_secs_f64)
    };
    let fits = |packets| (1..=most).contains(&packets);
    let expected = format!("1 to {most} packets");
    Ok(update::Settings {
        mode: file.update,
        max_latency: seconds(&file.max_latency, usual.max_latency)?,
        buffer: checked(source, &file.update_buffer, usual.buffer, &expected, fits)?,
        timeout: seconds(&file.update_timeout, usual.timeout)?,
    })
}

fn settings(source: &Source, whole: &File) -> Result<Settings> {
    let file = &whole.network;
    let usual = CacheLimits::default();
    let seconds = |value: &Option<Spanned<f64>>, default: Duration| {
        let expected = "a number of seconds from 0.001 to 1000000000";
        checked(source, value, default.as_secs_f64(), expected, |seconds| {
            (1e-3..=1e9).contains(&seconds)
        })
        .map(Duration::from_secs_f64)
    };
    let most = CacheLimits::MAX_CAPACITY;
    Ok(Settings {
        cache: CacheLimits {
            capacity: checked(
                source,
                &file.cache,
                usual.capacity,
                &format!("0 to {most} rules"),
                |rules| rules <= most,
            )?,
            idle: seconds(&file.idle_timeout, usual.idle)?,
            max_age: seconds(&file.max_age, usual.max_age)?,
        },
        replacement: super::replacement::read(source, whole)?.into(),
        copies: checked(source, &file.copies, 2, "1 or more", |copies| copies > 0)?,
        imbalance: checked(source, &file.imbalance, 1.5, "a factor above 1", |factor| {
            factor > 1.0
        })?,
        shape: match file.covers {
            schema::Covers::Ranges => Shape::default(),
            schema::Covers::Prefixes => Shape::Prefixes,
        },
        mtu: checked(source, &file.mtu, 1500, "1280 to 9000 bytes", |mtu| {
            (1280..=9000).contains(&mtu)
        })?,
        host_timeout: checked(source, &file.host_timeout, 300.0, "1 to 1000000 seconds", |it| {
            (1.0..=1e6).contains(&it)
        })
        .map(Duration::from_secs_f64)?,
        bfd: timers(source, file)?,
        tunnel: file.tunnel,
        cache_source: file.cache_rules_from,
        signing: file.cache_messages,
        update: updates(source, file)?,
        controller: whole.controller.clone(),
    })
}

/// Switches, hosts, ports, subnets and groups share one set of names.
fn check_names(source: &Source, file: &File) -> Result<()> {
    let names = file.switch.iter().map(|switch| &switch.name);
    let names = names
        .chain(file.host.iter().map(|host| &host.name))
        .chain(file.port.iter().map(|port| &port.name))
        .chain(file.subnet.iter().map(|subnet| &subnet.name))
        .chain(file.group.iter().map(|group| &group.name));
    let (mut names, mut seen) = (Vec::from_iter(names), FxHashMap::default());
    names.sort_by_key(|name| name.span().start);
    for name in names {
        let text = name.get_ref();
        if !is_name(text) {
            let fix = format!(
                "use up to {MAX_NAME} letters, digits, `_`, `-` and `.`, starting with a letter or digit; `any` and addresses are taken"
            );
            return Err(at(source, name).error(format!("`{text}` cannot be a name")).help(fix));
        }
        if let Some(first) = seen.insert(text, name) {
            let error = at(source, name).error(format!("the name `{text}` is used twice"));
            return Err(error.help(format!(
                "rename this one, or the one on line {}",
                at(source, first).line()
            )));
        }
    }
    Ok(())
}

fn capacity(source: &Source, value: &Option<Spanned<usize>>) -> Result<Option<Capacity>> {
    let rules = checked(source, value, 1, "1 or more rules", |rules| rules > 0)?;
    Ok(value.as_ref().map(|value| Capacity { rules, written: Some(at(source, value)) }))
}

fn switches(source: &Source, file: &File, kept: &Wiring) -> Result<Vec<Switch>> {
    if let Some(extra) = file.switch.get(usize::from(MAX_NUMBER)) {
        return Err(at(source, &extra.name)
            .error(format!("a network has at most {MAX_NUMBER} switches"))
            .help("divide it into several networks"));
    }
    if file.switch.is_empty() {
        return Err(source
            .line_span(1)
            .error("the network has no switch")
            .help("add `[[switch]]`, and under it `name = \"s1\"`"));
    }
    let usual_capacity = capacity(source, &file.network.capacity)?;
    let mut taken = FxHashSet::default();
    let switch = |(switch, SwitchId(number)): (&schema::Switch, SwitchId)| {
        let place = || at(source, switch.address.as_ref().unwrap_or(&switch.name));
        let address: Ipv4Addr = match &switch.address {
            None => tag_stack::address_of(number),
            Some(_) if file.network.tunnel == Tunnel::Vlan => {
                return Err(place()
                    .error("VLAN tunnels name switches by number, not by address")
                    .help("remove this line"));
            }
            Some(text) => text.get_ref().parse().map_err(|_| {
                place().error("expected an IPv4 address").help("write it as \"198.18.0.1\"")
            })?,
        };
        let is_special = [Endpoint::EVERYONE, Endpoint::ROUTED].contains(&address);
        if address.is_unspecified() || address.is_multicast() || is_special {
            return Err(place()
                .error(format!("{address} cannot be a tunnel address"))
                .help("use a unicast address, or leave it out"));
        }
        if !taken.insert(address) {
            return Err(place()
                .error(format!("the tunnel address {address} is taken"))
                .help("give each switch its own `address`"));
        }
        Ok(Switch {
            id: SwitchId(number),
            name: switch.name.get_ref().clone(),
            address,
            authority: switch.authority,
            capacity: capacity(source, &switch.capacity)?.or(usual_capacity.clone()),
        })
    };
    let ids = numbering::switches(file, kept);
    let last = ids.iter().map(|id| id.0).fold(kept.switches.len() as u16, u16::max);
    let mut all = Vec::from_iter((1..=last).map(SwitchId).map(Switch::vacant));
    for present in file.switch.iter().zip(ids).map(switch) {
        let present = present?;
        let place = Network::index(present.id);
        all[place] = present;
    }
    Ok(all)
}

/// Hands out each switch's ports: those asked for, those that were had, then the lowest free.
struct Ports<'a> {
    source: &'a Source,
    ids: FxHashMap<&'a str, SwitchId>,
    switches: &'a [Switch],
    used: FxHashSet<Attachment>,
    kept: KeptPorts<'a>,
    next: Vec<u16>,
}

impl Ports<'_> {
    fn switch(&self, name: &Text) -> Result<SwitchId> {
        let missing = || {
            unknown(
                "switch",
                name.get_ref(),
                self.switches.iter().map(|switch| switch.name.as_str()),
            )
            .at(at(self.source, name))
        };
        self.ids.get(name.get_ref().as_str()).copied().ok_or_else(missing)
    }

    fn reserve(&mut self, name: &Text, port: &Spanned<u16>) -> Result<()> {
        let wanted = Attachment { switch: self.switch(name)?, port: PortId(*port.get_ref()) };
        if (1..=MAX_NUMBER).contains(&wanted.port.0) && self.used.insert(wanted) {
            return Ok(());
        }
        Err(at(self.source, port)
            .error("this port is taken or out of range")
            .help(format!("use a free one from 1 to {MAX_NUMBER}, or leave it out")))
    }

    /// The port that was reserved, or else a free one.
    fn place(
        &mut self,
        host: &Text,
        name: &Text,
        port: &Option<Spanned<u16>>,
    ) -> Result<Attachment> {
        match port {
            Some(port) => {
                Ok(Attachment { switch: self.switch(name)?, port: PortId(*port.get_ref()) })
            }
            None => self.take(name, self.kept.of_host(host.get_ref(), self.switch(name)?)),
        }
    }

    fn take(&mut self, name: &Text, had: Option<PortId>) -> Result<Attachment> {
        let switch = self.switch(name)?;
        if let Some(at) =
            had.map(|port| Attachment { switch, port }).filter(|&at| self.used.insert(at))
        {
            return Ok(at);
        }
        let next = &mut self.next[Network::index(switch)];
        while *next < MAX_NUMBER {
            *next += 1;
            let free = Attachment { switch, port: PortId(*next) };
            if !self.kept.taken.contains(&free) && self.used.insert(free) {
                return Ok(free);
            }
        }
        Err(at(self.source, name)
            .error(format!("a switch has at most {MAX_NUMBER} ports"))
            .help("move some of its hosts or links to another switch"))
    }
}

/// The listed hosts, and then the ports.
fn hosts(source: &Source, file: &File, subnets: &[Subnet], ports: &mut Ports) -> Result<Vec<Host>> {
    for entry in &file.port {
        entry.port.iter().try_for_each(|port| ports.reserve(&entry.switch, port))?;
    }
    for host in &file.host {
        host.port.iter().try_for_each(|port| ports.reserve(&host.switch, port))?;
    }
    let mut owners = FxHashMap::default();
    let mut hosts = Vec::new();
    for host in &file.host {
        let at_port = ports.place(&host.name, &host.switch, &host.port)?;
        let mut prefixes = Vec::new();
        for text in std::iter::once(&host.ip).chain(&host.routes) {
            let bad = || {
                at(source, text)
                    .error("expected an IP address")
                    .help("write it as \"192.0.2.1\", or a route as \"10.0.0.0/8\"")
            };
            let (address, length) = prefix(text.get_ref()).ok_or_else(bad)?;
            // The length in `ip = "192.0.2.1/24"` is the subnet's, as `ip address` writes it.
            let length = if prefixes.is_empty() { full_length(address) } else { length };
            // Where the fabric routes, several uplinks may lead to one network.
            let may_share = !subnets.is_empty() && length < full_length(address);
            let side = prefix_side(address, length, [Field::NwDst, Field::Ipv6Dst]);
            let owner = owners.insert(side, host.name.get_ref());
            if let Some(owner) = owner.filter(|&it| !may_share || it == host.name.get_ref()) {
                return Err(at(source, text)
                    .error(format!("{} belongs to `{owner}` already", text.get_ref()))
                    .help("give each host its own"));
            }
            prefixes.push((address, length));
        }
        hosts.push(Host {
            name: host.name.get_ref().clone(),
            at: at_port,
            mobile: host.mobile,
            subnet: prefix(host.ip.get_ref())
                .filter(|_| host.ip.get_ref().contains('/'))
                .map(|(_, length)| length),
            prefixes,
            learning: None,
        });
    }
    for (entry, learning) in file.port.iter().zip(subnets::learning(source, file, subnets)?) {
        hosts.push(Host {
            name: entry.name.get_ref().clone(),
            at: ports.place(&entry.name, &entry.switch, &entry.port)?,
            prefixes: Vec::new(),
            subnet: None,
            mobile: false,
            learning: Some(learning),
        });
    }
    Ok(hosts)
}

fn link(source: &Source, (index, link): (usize, &schema::Link), ports: &mut Ports) -> Result<Link> {
    let had = ports.kept.of_link(index);
    match link.between.get_ref().as_slice() {
        [a, b] if a.get_ref() != b.get_ref() => Ok(Link {
            ends: [ports.take(a, had[0])?, ports.take(b, had[1])?],
            cost: checked(source, &link.cost, 1, "1 or more", |cost| cost > 0)?,
        }),
        _ => Err(at(source, &link.between)
            .error("a link joins two different switches")
            .help("write `between = [\"s1\", \"s2\"]`")),
    }
}

/// The network, with no policy yet.
pub(super) fn build(source: &Source, file: &File, kept: &Wiring) -> Result<Network> {
    let settings = settings(source, file)?;
    check_names(source, file)?;
    let switches = switches(source, file, kept)?;
    let ids = switches
        .iter()
        .filter(|it| !it.is_vacant())
        .map(|switch| (switch.name.as_str(), switch.id))
        .collect();
    let mut ports = Ports {
        source,
        ids,
        switches: &switches,
        used: FxHashSet::default(),
        kept: KeptPorts::new(file, kept),
        next: vec![0; switches.len()],
    };
    let mut warnings = Vec::new();
    let subnets = subnets::read(source, file, &mut warnings)?;
    let hosts = hosts(source, file, &subnets, &mut ports)?;
    let links = file
        .link
        .iter()
        .enumerate()
        .map(|each| link(source, each, &mut ports))
        .collect::<Result<_>>()?;
    Ok(Network {
        switches,
        links,
        hosts,
        subnets,
        devices: FxHashMap::default(),
        policy: Policy::default(),
        dynamic: Default::default(),
        files: FxHashMap::default(),
        settings,
        warnings,
    })
}

pub(super) fn check_connected(source: &Source, file: &File, network: &Network) -> Result<()> {
    let root = network.find_switch(file.switch[0].name.get_ref())?;
    let distances = Paths::new(network, &BTreeSet::new()).distances(root);
    let stray = network.present_switches().find(|it| distances[Network::index(it.id)].is_none());
    if let Some(stray) =
        stray.and_then(|it| file.switch.iter().find(|own| *own.name.get_ref() == it.name))
    {
        let (first, name) = (&network.switch(root).name, stray.name.get_ref());
        let error = at(source, &stray.name).error(format!(
            "the network is disconnected: no links lead from `{first}` to `{name}`"
        ));
        return Err(
            error.help(format!("add `[[link]]` with `between = [\"{first}\", \"{name}\"]`"))
        );
    }
    Ok(())
}
