//! Writes routers' configurations as a network file.
//!
//! A router becomes a switch, and each of its interfaces a host that has the networks behind it as its routes. So the
//! longest prefix chooses the interface by which a packet leaves, as it did in the routers.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use rules::access::{Family, Prefix};
use rules::file::{Interface, Router, StaticRoute};
use rustc_hash::FxHashMap;
use text::Diagnostic;

use super::convert::Names;
use crate::network::{canonical, full_length, holds, unknown};

/// The host that stands for all that lies behind an interface.
struct Host<'a> {
    name: String,
    router: usize,
    interface: &'a Interface,
    address: IpAddr,
    routes: Vec<Prefix>,
}

/// Routers that display as a network file.
pub struct RouterNetwork<'a> {
    routers: &'a [(String, Router)],
    switches: Vec<String>,
    hosts: Vec<Host<'a>>,
    /// The position of the host that has each prefix, or each address at its full length.
    owners: FxHashMap<Prefix, usize>,
    links: BTreeSet<[usize; 2]>,
    /// What the network does otherwise than the routers.
    pub warnings: Vec<Diagnostic>,
}

fn single(address: IpAddr) -> Prefix {
    (address, full_length(address))
}

fn quoted(text: &str) -> toml::Value {
    text.into()
}

impl<'a> RouterNetwork<'a> {
    /// That of some routers, each with the path of its file. `uplink` names the host that gets the default routes.
    pub fn of(routers: &'a [(String, Router)], uplink: Option<&str>) -> Result<Self, Diagnostic> {
        let mut names = Names::default();
        let name = |(path, router): &(String, Router)| {
            let stem = Path::new(path).file_stem().unwrap_or_default().to_string_lossy();
            let mut ends = ["_config", "-config", "-confg"].into_iter();
            let stem = ends.find_map(|it| stem.strip_suffix(it)).unwrap_or(&stem);
            names.take(router.name.as_deref().unwrap_or(stem))
        };
        let switches = routers.iter().map(name).collect();
        let warnings = routers.iter().flat_map(|it| it.1.warnings.clone()).collect();
        let (hosts, owners, links) = Default::default();
        let mut network = Self { routers, switches, hosts, owners, links, warnings };
        for (position, (_, router)) in routers.iter().enumerate() {
            router.interfaces.iter().for_each(|it| network.add_host(position, it, &mut names));
        }
        network.join_segments();
        if let Some(wish) = uplink {
            let name = Names::default().take(wish);
            let host = network.hosts.iter().position(|it| it.name.eq_ignore_ascii_case(&name));
            let names = network.hosts.iter().map(|it| &*it.name);
            let host = host.ok_or_else(|| unknown("interface", wish, names).context("--uplink"))?;
            network.claim((Ipv4Addr::UNSPECIFIED.into(), 0), host);
            network.claim((Ipv6Addr::UNSPECIFIED.into(), 0), host);
        }
        for (position, (_, router)) in routers.iter().enumerate() {
            let mut routes = Vec::from_iter(
                router.routes.iter().filter(|it| uplink.is_none() || it.prefix.1 > 0),
            );
            routes.sort_by_key(|it| it.distance);
            routes.into_iter().for_each(|route| network.add_route(position, route));
        }
        network.connect();
        Ok(network)
    }

    /// Gives a prefix to a host, unless one has it, and returns the one that does.
    fn claim(&mut self, prefix: Prefix, host: usize) -> usize {
        *self.owners.entry(canonical(prefix)).or_insert_with_key(|&prefix| {
            self.hosts[host].routes.push(prefix);
            host
        })
    }

    fn add_host(&mut self, router: usize, interface: &'a Interface, names: &mut Names) {
        let name = names.take(&format!("{}-{}", self.switches[router], interface.name));
        let mut addresses = interface.addresses.iter().map(|it| it.0);
        let Some(address) = addresses.find(|&it| !self.owners.contains_key(&single(it))) else {
            let warning = format!(
                "`{name}` is left out with its lists, since other interfaces have its addresses"
            );
            return self.warnings.push(Diagnostic::warning(warning));
        };
        self.owners.insert(single(address), self.hosts.len());
        self.hosts.push(Host { name, router, interface, address, routes: Vec::new() });
    }

    /// Gives each segment to the first interface on it, and links that one's router to the others'.
    fn join_segments(&mut self) {
        let mut neighbours = BTreeMap::new();
        for host in 0..self.hosts.len() {
            for &prefix in &self.hosts[host].interface.addresses {
                let owner = self.claim(prefix, host);
                let ends = [owner, host].map(|it| self.hosts[it].router);
                if ends[0] != ends[1] {
                    self.links.insert([ends[0].min(ends[1]), ends[0].max(ends[1])]);
                    neighbours.insert(host, (owner, owner));
                    neighbours.entry(owner).or_insert((host, owner));
                }
            }
        }
        for (host, (other, owner)) in neighbours {
            let [name, other, owner] = [host, other, owner].map(|it| &self.hosts[it].name);
            self.warnings.extend(self.hosts[host].interface.groups.iter().map(|group| {
                Diagnostic::warning(format!("no packet between the routers meets this list of `{name}`"))
                    .at(group.place.clone())
                    .note(format!("it shares a segment with `{other}`, which becomes a link, and links have no lists"))
                    .note(format!("the segment's other hosts are behind `{owner}`"))
            }));
        }
    }

    fn add_route(&mut self, router: usize, route: &StaticRoute) {
        let is_hop = |it: &Prefix| Some(it.0) == route.next_hop;
        // What another of these routers does with the packets is in its own configuration.
        if self.hosts.iter().any(|it| it.interface.addresses.iter().any(is_hop)) {
            return;
        }
        let fit = |host: &Host| match (&route.interface, route.next_hop) {
            (Some(name), _) => host.interface.is_called(name).then_some(0),
            (None, hop) => {
                let near = host
                    .interface
                    .addresses
                    .iter()
                    .filter(|it| hop.is_some_and(|hop| holds(**it, hop)));
                near.map(|it| it.1).max()
            }
        };
        let own = self.hosts.iter().zip(0..).filter(|it| it.0.router == router);
        let why = match own.filter_map(|(host, position)| Some((fit(host)?, position))).max() {
            None => "it leads to no interface that is up and has an address".into(),
            Some((_, host)) => match self.claim(route.prefix, host) {
                owner if owner == host => return,
                owner => format!("its addresses lie behind `{}` already", self.hosts[owner].name),
            },
        };
        let warning = Diagnostic::warning("this route is left out").at(route.place.clone());
        self.warnings.push(warning.note(why));
    }

    /// Links the first router to those to which no shared segments lead.
    fn connect(&mut self) {
        let mut parts = Vec::from_iter(0..self.routers.len());
        let merge = |parts: &mut [usize], ends: [usize; 2]| {
            let [kept, gone] = ends.map(|it| parts[it]);
            parts.iter_mut().filter(|it| **it == gone).for_each(|it| *it = kept);
        };
        self.links.iter().for_each(|&ends| merge(&mut parts, ends));
        for router in 1..parts.len() {
            if parts[router] != parts[0] {
                merge(&mut parts, [0, router]);
                self.links.insert([0, router]);
                let [first, name] = [0, router].map(|it| &self.switches[it]);
                let warning =
                    format!("no segment leads from `{first}` to `{name}`, so they get a link");
                self.warnings.push(Diagnostic::warning(warning));
            }
        }
    }

    /// One for each list, direction and family, in the order that lets them share passes.
    fn write_modules(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (mut modules, mut names) = (BTreeMap::<_, Vec<_>>::new(), Names::default());
        for host in &self.hosts {
            for group in &host.interface.groups {
                let key =
                    (!group.is_incoming, group.family == Family::V6, host.router, &group.list);
                modules.entry(key).or_default().push(quoted(&host.name));
            }
        }
        for ((is_outgoing, is_ipv6, router, list), places) in modules {
            let (way, version) =
                (["in", "out"][usize::from(is_outgoing)], if is_ipv6 { 6 } else { 4 });
            let name = names.take(&format!("{}-{list}-{way}", self.switches[router]));
            writeln!(
                f,
                "\n[[module]]\nname = \"{name}\"\nrules = {}",
                quoted(&self.routers[router].0)
            )?;
            writeln!(f, "list = {}\nip_version = {version}", quoted(list))?;
            writeln!(f, "{way} = {}", toml::Value::Array(places))?;
        }
        Ok(())
    }
}

impl fmt::Display for RouterNetwork<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "# Imported from routers' configurations. Each host stands for all that lies behind an interface."
        )?;
        for name in &self.switches {
            writeln!(f, "\n[[switch]]\nname = \"{name}\"")?;
        }
        for [a, b] in self.links.iter().map(|ends| ends.map(|it| &self.switches[it])) {
            writeln!(f, "\n[[link]]\nbetween = [\"{a}\", \"{b}\"]")?;
        }
        for Host { name, router, address, routes, .. } in &self.hosts {
            let switch = &self.switches[*router];
            writeln!(
                f,
                "\n[[host]]\nname = \"{name}\"\nswitch = \"{switch}\"\nip = \"{address}\""
            )?;
            if !routes.is_empty() {
                let routes =
                    routes.iter().map(|(first, length)| quoted(&format!("{first}/{length}")));
                writeln!(f, "routes = {}", toml::Value::Array(routes.collect()))?;
            }
        }
        self.write_modules(f)
    }
}
