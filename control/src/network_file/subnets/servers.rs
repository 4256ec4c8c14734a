//! Checks the servers that a network file's subnets name: those of DHCP and of DNS.

use std::net::{IpAddr, Ipv6Addr};

use rules::access::Prefix;
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source, Span};
use toml::Spanned;

use super::prefixes::reserved;
use crate::network::{Subnet, full_length, is_for_hosts, masked, unknown};
use crate::network_file::schema::{File, Host, OneOrMore, at};
use crate::network_file::values::prefix;

type Result<T> = std::result::Result<T, Diagnostic>;

const MAX_DHCP: usize = 4;

/// A listed host's own addresses, of which its `ip` is the first.
fn addresses(host: &Host) -> impl Iterator<Item = IpAddr> {
    let routes = host.routes.iter().filter_map(|it| prefix(it.get_ref()));
    let single = routes.filter(|it| it.1 == full_length(it.0));
    prefix(host.ip.get_ref()).into_iter().chain(single).map(|it| it.0)
}

/// What a server's name or address is checked against.
struct Known<'a> {
    source: &'a Source,
    file: &'a File,
    hosts: FxHashMap<&'a str, &'a Host>,
    /// The subnets' prefixes, each with its gateway.
    subnets: FxHashMap<Prefix, IpAddr>,
    /// The listed hosts' addresses and routes.
    routes: FxHashSet<Prefix>,
}

impl Known<'_> {
    /// An address as it is written, or the first of a listed host's that `suits`.
    fn address(&self, place: &Span, text: &str, suits: impl Fn(&IpAddr) -> bool) -> Result<IpAddr> {
        let is_port = || self.file.port.iter().any(|it| it.name.get_ref() == text);
        let address = match (self.hosts.get(text), text.trim().parse()) {
            (Some(host), _) => addresses(host).find(suits).or_else(|| addresses(host).next()),
            (_, Ok(address)) => Some(address),
            _ if is_port() => {
                let error = place.error(format!("`{text}` is a port, whose hosts come and go"));
                return Err(error.help("write the server's address, or list it as a `[[host]]`"));
            }
            _ if text.contains(['/', ':'])
                || text.split('.').all(|it| it.parse::<u32>().is_ok()) =>
            {
                None
            }
            _ => {
                let names = self.file.host.iter().map(|host| host.name.get_ref().as_str());
                return Err(unknown("host", text, names).at(place.clone()));
            }
        };
        let address = address.ok_or_else(|| {
            let error = place.error(format!("`{text}` is no IP address"));
            error.help("write one address, such as \"10.2.0.2\", or a listed host's name")
        })?;
        let mut holding = (0..=full_length(address)).map(|it| (masked(address, it), it));
        let subnet = holding.clone().find_map(|it| Some((*self.subnets.get(&it)?, it.1)));
        let problem = match subnet {
            _ if reserved((address, full_length(address))).is_some() => "is not routed",
            Some((gateway, _)) if gateway == address => "is a gateway, and the fabric is no server",
            Some((_, length)) if !is_for_hosts(address, length) => "is no address for a host",
            None if !holding.any(|it| self.routes.contains(&it)) => {
                "is in no subnet, and no host has it or a route to it"
            }
            _ => return Ok(address),
        };
        Err(place.error(format!("{address} {problem}")).help("write the server's own address"))
    }

    /// The servers of a subnet's `key`, each once. The subnet must have their families.
    fn list(
        &self,
        (key, texts): (&str, &Spanned<OneOrMore>),
        (most, suits): (usize, fn(&IpAddr) -> bool),
        subnet: &Subnet,
    ) -> Result<Vec<IpAddr>> {
        let (place, mut all) = (at(self.source, texts), Vec::new());
        if texts.get_ref().all().len() > most {
            let error = place.error(format!("`{key}` names at most {most} servers"));
            return Err(error.help("name fewer"));
        }
        let has_family =
            |it: &IpAddr| subnet.gateways.iter().any(|own| own.0.is_ipv4() == it.is_ipv4());
        for text in texts.get_ref().all() {
            let address = self.address(&place, text, |it| suits(it) && has_family(it))?;
            let family = if address.is_ipv4() { "IPv4" } else { "IPv6" };
            if !suits(&address) {
                return Err(place
                    .error(format!(
                        "router advertisements cannot name {address}, which is {family}"
                    ))
                    .help(
                        "write an IPv6 address; the DHCP server gives hosts their IPv4 DNS servers",
                    ));
            }
            if !has_family(&address) {
                return Err(place
                    .error(format!(
                        "{address} is {family}, and `{}` has no such prefix",
                        subnet.name
                    ))
                    .help("give it one, or remove this server"));
            }
            if all.contains(&address) {
                return Err(place.error(format!("{address} is named twice")).help("remove one"));
            }
            all.push(address);
        }
        Ok(all)
    }
}

/// Gives the subnets, which are the file's, their servers.
pub(super) fn read(source: &Source, file: &File, subnets: &mut [Subnet]) -> Result<()> {
    if file.subnet.iter().all(|it| it.dhcp.is_none() && it.dns.is_none()) {
        return Ok(());
    }
    let gateways =
        subnets.iter().flat_map(|it| it.prefixes().zip(it.gateways.iter().map(|it| it.0)));
    let routes = file.host.iter().flat_map(|it| &it.routes).filter_map(|it| prefix(it.get_ref()));
    let own = file.host.iter().flat_map(addresses).map(|it| (it, full_length(it)));
    let known = Known {
        source,
        file,
        hosts: file.host.iter().map(|host| (host.name.get_ref().as_str(), host)).collect(),
        subnets: gateways.collect(),
        routes: routes.chain(own).map(|it| (masked(it.0, it.1), it.1)).collect(),
    };
    for (entry, subnet) in file.subnet.iter().zip(subnets) {
        if let Some(texts) = &entry.dhcp {
            subnet.dhcp = known.list(("dhcp", texts), (MAX_DHCP, |_| true), subnet)?;
        }
        if let Some(texts) = &entry.dns {
            let all = known.list(("dns", texts), (Subnet::MAX_DNS, IpAddr::is_ipv6), subnet)?;
            subnet.dns = all.into_iter().filter_map(ipv6).collect();
        }
    }
    Ok(())
}

fn ipv6(address: IpAddr) -> Option<Ipv6Addr> {
    if let IpAddr::V6(address) = address { Some(address) } else { None }
}
