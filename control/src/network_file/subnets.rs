//! Checks a network file's subnets, and what its ports and hosts have to do with them.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use rules::PortId;
use rules::access::Prefix;
use rustc_hash::FxHashMap;
use text::{Diagnostic, Source, Span};
use wire::tag_stack::MAX_ID;

use super::schema::{self, File, Text, at};
use super::values::{checked, prefix};
use crate::network::{Learning, Subnet, SubnetId, holds, is_for_hosts, masked, unknown};
use crate::settings::Mode;

type Result<T> = std::result::Result<T, Diagnostic>;

const USUAL_MAX_HOSTS: usize = 256;
const MOST_HOSTS: usize = 65_536;
const MAX_PREFIXES: usize = Subnet::MAX_PREFIXES;
const MAX_SERVERS: usize = 4;

/// The blocks that no subnet may meet.
const RESERVED: [&str; 7] =
    ["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/8", "fe80::/10", "ff00::/8"];

fn overlap(a: Prefix, b: Prefix) -> bool {
    holds(a, b.0) || holds(b, a.0)
}

fn read_prefix(place: &Span, text: &str) -> Result<Prefix> {
    let Some((address, length)) = prefix(text).filter(|_| text.contains('/')) else {
        let error = place.error(format!("`{text}` is no prefix"));
        return Err(error.help("write it as \"10.1.0.0/24\" or \"2001:db8:1::/64\""));
    };
    let first = masked(address, length);
    if first != address {
        let error = place.error(format!("`{text}` is an address within a prefix"));
        return Err(error.help(format!("write \"{first}/{length}\"")));
    }
    let meets = |block: &&&str| prefix(block).is_some_and(|it| overlap(it, (address, length)));
    match RESERVED.iter().find(meets) {
        None => Ok((address, length)),
        Some(block) => Err(place
            .error(format!("`{text}` overlaps {block}, which is not routed"))
            .help("use a unicast prefix, such as \"10.1.0.0/24\"")),
    }
}

fn gateways(source: &Source, entry: &schema::Subnet) -> Result<Vec<Prefix>> {
    let (place, texts) = (at(source, &entry.prefix), entry.prefix.get_ref().all());
    if !(1..=MAX_PREFIXES).contains(&texts.len()) {
        let error = place.error(format!("a subnet has 1 to {MAX_PREFIXES} prefixes"));
        return Err(error.help("write `prefix = \"10.1.0.0/24\"`"));
    }
    let prefixes = texts.iter().map(|it| read_prefix(&place, it)).collect::<Result<Vec<_>>>()?;
    let (place, texts) = (at(source, &entry.gateway), entry.gateway.get_ref().all());
    let address = |text: &String| {
        text.trim().parse::<IpAddr>().map_err(|_| {
            place.error(format!("`{text}` is no IP address")).help("write it as \"10.1.0.1\"")
        })
    };
    let addresses = texts.iter().map(address).collect::<Result<Vec<_>>>()?;
    let gateway = |&(first, length): &Prefix| {
        let fits = |&it: &IpAddr| holds((first, length), it) && is_for_hosts(it, length);
        let found = addresses.iter().copied().find(fits).ok_or_else(|| {
            place
                .error(format!("no gateway is a host's address in {first}/{length}"))
                .help("give each prefix one gateway within it, such as its second address")
        });
        found.map(|address| (address, length))
    };
    let gateways = prefixes.iter().map(gateway).collect::<Result<Vec<_>>>()?;
    if addresses.len() > gateways.len() {
        let error = place.error("there are more gateways than prefixes");
        return Err(error.help("give each prefix one gateway"));
    }
    Ok(gateways)
}

fn servers(source: &Source, file: &File, entry: &schema::Subnet) -> Result<Vec<Ipv4Addr>> {
    let Some(texts) = &entry.dhcp else { return Ok(Vec::new()) };
    let place = at(source, texts);
    if texts.get_ref().all().len() > MAX_SERVERS {
        let error = place.error(format!("DHCP is relayed to at most {MAX_SERVERS} servers"));
        return Err(error.help("name fewer"));
    }
    let server = |text: &String| {
        let host = file.host.iter().find(|host| host.name.get_ref() == text);
        match prefix(host.map_or(text, |host| host.ip.get_ref())) {
            Some((IpAddr::V4(address), _)) => Ok(address),
            Some(_) => Err(place
                .error(format!("`{text}` has no IPv4 address"))
                .help("only DHCP for IPv4 is relayed; IPv6 hosts get router advertisements")),
            None => {
                let names = file.host.iter().map(|host| host.name.get_ref().as_str());
                Err(unknown("host", text, names).at(place.clone()))
            }
        }
    };
    texts.get_ref().all().iter().map(server).collect()
}

/// The subnets' prefixes, which do not overlap, by their first addresses.
#[derive(Default)]
struct Taken<'a>(BTreeMap<IpAddr, (Prefix, &'a Text)>);

impl<'a> Taken<'a> {
    /// The gateway and the name of one that overlaps `prefix`.
    fn meeting(&self, prefix: Prefix) -> Option<(Prefix, &'a Text)> {
        let first = masked(prefix.0, prefix.1);
        let near = self.0.range(..first).next_back().into_iter();
        near.chain(self.0.range(first..).next()).map(|it| *it.1).find(|it| overlap(it.0, prefix))
    }

    fn check_host(&self, source: &Source, host: &schema::Host) -> Result<()> {
        for text in std::iter::once(&host.ip).chain(&host.routes) {
            let Some((address, length)) = prefix(text.get_ref()) else { continue };
            let single = (address, if address.is_ipv4() { 32 } else { 128 });
            let Some(((gateway, own), name)) = self.meeting(single) else { continue };
            let (name, is_route) = (name.get_ref(), !std::ptr::eq(text, &host.ip));
            let is_single = !is_route || length == single.1;
            let problem = if is_single && address == gateway {
                format!("{address} is the gateway of `{name}`")
            } else if is_single && !is_for_hosts(address, own) {
                format!("{address} is no address for a host of `{name}`")
            } else if is_route && length == own {
                format!("{} is the prefix of `{name}`", text.get_ref())
            } else {
                continue;
            };
            return Err(at(source, text).error(problem).help("give the host another"));
        }
        Ok(())
    }
}

pub(super) fn read(source: &Source, file: &File) -> Result<Vec<Subnet>> {
    if let Some(extra) = file.subnet.get(usize::from(MAX_ID)) {
        return Err(at(source, &extra.name)
            .error(format!("a network has at most {MAX_ID} subnets"))
            .help("divide it into several networks"));
    }
    if let Some(first) = file.subnet.first().filter(|_| file.controller.mode == Mode::Reactive) {
        let error = at(source, &first.name).error("the reactive baseline has no subnets");
        return Err(error.help("remove `mode = \"reactive\"`"));
    }
    let (mut subnets, mut taken, mut tags) = (Vec::new(), Taken::default(), FxHashMap::default());
    for entry in &file.subnet {
        let gateways = gateways(source, entry)?;
        for &(gateway, length) in &gateways {
            let first = masked(gateway, length);
            if let Some((_, other)) = taken.meeting((gateway, length)) {
                return Err(at(source, &entry.prefix)
                    .error(format!("{first}/{length} overlaps a prefix of `{}`", other.get_ref()))
                    .help("give each subnet addresses of its own"));
            }
            taken.0.insert(first, ((gateway, length), &entry.name));
        }
        checked(source, &entry.vlan, 1, "1 to 4094", |id| (1..=MAX_ID).contains(&id))?;
        if let Some(id) = &entry.vlan
            && let Some(other) = tags.insert(*id.get_ref(), entry.name.get_ref())
        {
            let error = at(source, id).error(format!("`{other}` has this VLAN already"));
            return Err(error.help("give each subnet its own"));
        }
        if let Some(dhcp) = entry.dhcp.as_ref().filter(|_| gateways.iter().all(|it| it.0.is_ipv6()))
        {
            let error = at(source, dhcp).error("this subnet has no IPv4 prefix to lease from");
            return Err(error.help("remove this line: IPv6 hosts get router advertisements"));
        }
        subnets.push(Subnet {
            name: entry.name.get_ref().clone(),
            gateways,
            vlan: entry.vlan.as_ref().map(|id| *id.get_ref()),
            dhcp: servers(source, file, entry)?,
        });
    }
    file.host.iter().try_for_each(|host| taken.check_host(source, host))?;
    Ok(subnets)
}

/// What each `[[port]]` learns.
pub(super) fn learning(source: &Source, file: &File, subnets: &[Subnet]) -> Result<Vec<Learning>> {
    let names = subnets.iter().map(|subnet| subnet.name.as_str());
    let ids = FxHashMap::from_iter(names.clone().zip((0..).map(SubnetId)));
    let find = |name: &Text| {
        let missing = || unknown("subnet", name.get_ref(), names.clone()).at(at(source, name));
        ids.get(name.get_ref().as_str()).copied().ok_or_else(missing)
    };
    let mut aliases = FxHashMap::default();
    let mut all = Vec::new();
    for port in &file.port {
        let untagged = port.subnet.as_ref().map(find).transpose()?;
        if untagged.is_none() && port.trunk.is_empty() {
            return Err(at(source, &port.name)
                .error(format!("the port `{}` is in no subnet", port.name.get_ref()))
                .help("write `subnet = \"NAME\"`, or `trunk = [\"NAME\", ...]`"));
        }
        let mut tagged: Vec<(SubnetId, PortId)> = Vec::new();
        for name in &port.trunk {
            let (id, place, text) = (find(name)?, at(source, name), name.get_ref());
            if subnets[usize::from(id.0)].vlan.is_none() {
                let error = place.error(format!("`{text}` has no tag for a trunk to carry it by"));
                return Err(error.help("give that subnet a `vlan`"));
            }
            if untagged == Some(id) || tagged.iter().any(|it| it.0 == id) {
                let error = place.error(format!("this port carries `{text}` twice"));
                return Err(error.help("name it once, in `subnet` or in `trunk`"));
            }
            let alias = aliases.entry(port.switch.get_ref()).or_insert(MAX_ID + 1);
            *alias += 1;
            if *alias == u16::MAX {
                let most = u16::MAX - MAX_ID - 2;
                let error = place.error(format!("a switch's trunks carry at most {most} subnets"));
                return Err(error.help("move some trunks to another switch"));
            }
            tagged.push((id, PortId(*alias)));
        }
        let (expected, fits) = (format!("1 to {MOST_HOSTS}"), |it| (1..=MOST_HOSTS).contains(&it));
        let max_hosts = checked(source, &port.max_hosts, USUAL_MAX_HOSTS, &expected, fits)?;
        all.push(Learning { untagged, tagged, max_hosts });
    }
    Ok(all)
}
