//! Moving hosts between the ports of a running lab.

use control::Network;
use engine::{Diagnostic, Result};
use serde_json::Value;

use super::{Lab, Namespace, Status, hosts};

/// The lines of `ip` that give an interface the addresses and routes that `eth0` has.
fn settings_of(netns: &Namespace) -> Result<String> {
    let show = |options: &[&str], what: &str| {
        let text = super::netns::ip(&[&["-json", "-netns", &netns.0], options].concat(), what)?;
        let failed =
            |error| Diagnostic::new(format!("cannot read what `ip` says of {netns}: {error}"));
        serde_json::from_str::<Vec<Value>>(&text).map_err(failed)
    };
    let mut lines = Vec::new();
    for link in show(&[], "address show dev eth0\n")? {
        lines
            .extend(link["address"].as_str().map(|ether| format!("link set eth0 address {ether}")));
        for address in link["addr_info"].as_array().into_iter().flatten() {
            let (Some(local), length) = (address["local"].as_str(), &address["prefixlen"]) else {
                continue;
            };
            let extra = if address["family"] == "inet" { "broadcast +" } else { "nodad" };
            lines.push(format!("address replace {local}/{length} dev eth0 {extra}"));
        }
    }
    for (family, default) in [("-4", "0.0.0.0/0"), ("-6", "::/0")] {
        let mut routes = show(&[family], "route show dev eth0\n")?;
        routes.sort_by_key(|route| route["gateway"].is_string());
        for route in routes.iter().filter(|route| route["protocol"] != "kernel") {
            let to = route["dst"].as_str().filter(|&to| to != "default").unwrap_or(default);
            let via = route["gateway"].as_str().map_or(String::new(), |it| format!("via {it}"));
            lines.push(format!("route replace {to} {via} dev eth0"));
        }
    }
    Ok(lines.into_iter().map(|line| line + "\n").collect())
}

impl Lab {
    /// Has two hosts trade ports, as if their cables had been exchanged. Each keeps its addresses
    /// and its connections, and a listed one announces itself by ARP or neighbour discovery.
    pub fn swap(&self, network: &Network, names: [&str; 2]) -> Result<Status> {
        self.recorded()?;
        let _lock = self.folder.lock()?;
        let mut status = self.recorded()?;
        let moved = [network.find_host(names[0])?, network.find_host(names[1])?];
        if !network.hosts.iter().map(|it| &it.name).eq(status.hosts.iter().map(|it| &it.name)) {
            return Err(Diagnostic::new("the file's hosts have changed since the lab came up")
                .help("undo that, or bring the lab down and up again"));
        }
        if moved[0] == moved[1] {
            return Err(Diagnostic::new("a host cannot trade ports with itself")
                .help("name two hosts; declare a spare socket as one"));
        }
        let [first, second] = moved.map(|host| &status.hosts[host].netns);
        // An interface that changes its namespace loses these, and a `[[port]]` has them from its user.
        let ports = moved.iter().filter(|&&host| network.hosts[host].learning.is_some());
        let ports = ports.map(|&host| &status.hosts[host].netns);
        let kept =
            ports.map(|netns| Ok((netns, settings_of(netns)?))).collect::<Result<Vec<_>>>()?;
        first.ip(&format!("link set eth0 down\nlink set eth0 name moving netns {second}\n"))?;
        second.ip(&format!("link set eth0 netns {first}\nlink set moving name eth0\n"))?;
        hosts::reconnect(network, &status.hosts, &moved)?;
        kept.iter().try_for_each(|(netns, lines)| netns.ip(lines).map(drop))?;
        for port in status.switches.iter_mut().flat_map(|switch| &mut switch.ports) {
            if let Some(which) = names.iter().position(|name| *name == port.to) {
                port.to = names[1 - which].into();
            }
        }
        self.folder.save(&status)?;
        self.status()
    }
}
