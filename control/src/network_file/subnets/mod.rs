//! Checks a network file's subnets, and what its ports and hosts have to do with them.

mod prefixes;
mod servers;

use std::collections::BTreeMap;
use std::net::IpAddr;

use rules::PortId;
use rules::access::Prefix;
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};
use wire::tag_stack::MAX_ID;

use self::prefixes::{gateways, overlap};
use super::schema::{self, File, Text, at};
use super::values::{checked, prefix};
use crate::network::{Learning, Subnet, SubnetId, full_length, is_for_hosts, masked, unknown};
use crate::settings::Mode;

type Result<T> = std::result::Result<T, Diagnostic>;

const USUAL_MAX_HOSTS: usize = 256;
const MOST_HOSTS: usize = 65_536;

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

    fn check_host(
        &self,
        source: &Source,
        host: &schema::Host,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<()> {
        for text in std::iter::once(&host.ip).chain(&host.routes) {
            let Some((address, length)) = prefix(text.get_ref()) else { continue };
            let single = (address, full_length(address));
            let (place, is_route) = (at(source, text), !std::ptr::eq(text, &host.ip));
            let Some(((gateway, own), name)) = self.meeting(single) else {
                // A host with routes is a router, which may well stand outside.
                let site = (address, if address.is_ipv4() { 16 } else { 48 });
                let near = self.meeting(site).filter(|_| host.routes.is_empty());
                warnings.extend(near.map(|((gateway, own), name)| {
                    Diagnostic::warning(format!("{address} is in no subnet, so it has no gateway"))
                        .at(place)
                        .help(format!(
                            "if it is meant for `{}`, use an address in {}/{own}",
                            name.get_ref(),
                            masked(gateway, own)
                        ))
                }));
                continue;
            };
            let name = name.get_ref();
            if !is_route && text.get_ref().contains('/') && ![own, single.1].contains(&length) {
                let warning = format!("this host is in `{name}`, whose prefix is a /{own}");
                warnings.push(
                    Diagnostic::warning(warning)
                        .at(place.clone())
                        .help(format!("write \"{address}\"")),
                );
            }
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
            return Err(place.error(problem).help("give the host another"));
        }
        Ok(())
    }
}

/// Warns of the prefixes in which the hosts of ports can get no IPv6 address by themselves.
fn unconfigurable(source: &Source, file: &File, subnets: &[Subnet]) -> Vec<Diagnostic> {
    let named = file.port.iter().flat_map(|port| port.subnet.iter().chain(&port.trunk));
    let with_ports = FxHashSet::from_iter(named.map(Text::get_ref));
    let warning = |(entry, subnet): (&schema::Subnet, &Subnet)| {
        // The longest prefixes are for links between routers.
        let (first, length) = subnet.prefixes().find(|it| it.0.is_ipv6() && it.1 < 112)?;
        let is_served = subnet.gateways.iter().any(|it| it.0.is_ipv6() && it.1 == 64)
            || subnet.dhcp.iter().any(IpAddr::is_ipv6);
        (with_ports.contains(&subnet.name) && !is_served).then(|| {
            Diagnostic::warning(format!("hosts cannot make up their addresses in {first}/{length}"))
                .at(at(source, &entry.prefix))
                .help("use a /64, name a DHCPv6 server in `dhcp`, or give each host its address")
        })
    };
    file.subnet.iter().zip(subnets).filter_map(warning).collect()
}

pub(super) fn read(
    source: &Source,
    file: &File,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<Subnet>> {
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
        subnets.push(Subnet {
            name: entry.name.get_ref().clone(),
            gateways,
            vlan: entry.vlan.as_ref().map(|id| *id.get_ref()),
            dhcp: Vec::new(),
            dns: Vec::new(),
        });
    }
    file.host.iter().try_for_each(|host| taken.check_host(source, host, warnings))?;
    servers::read(source, file, &mut subnets)?;
    warnings.extend(unconfigurable(source, file, &subnets));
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
