//! The addresses and routes of a lab's hosts.
//!
//! A `[[port]]` gets neither. A host in a `[[subnet]]` gets its addresses and a default route. All other
//! hosts are on one Ethernet, so whatever they reach is on the link, and found by ARP or neighbour discovery.

use std::fmt::Write;
use std::net::IpAddr;

use control::Network;
use control::network::Host;
use engine::{Diagnostic, Result};
use rules::space::ether_type;
use rules::{Fate, Field, Key, Policy};
use wire::EtherAddr;

use super::wait_until;
use crate::host_ether;

/// A host's addresses are its own, and usable at once.
const TUNING: [(&str, &str); 3] = [
    ("ipv6/conf/all/accept_dad", "0"),
    ("ipv6/conf/default/accept_dad", "0"),
    ("ipv4/ip_forward", "0"),
];
/// Beyond this many hosts, the policy is not asked about each pair.
const MOST_CHECKED: usize = 64;

/// Prepares a namespace for its interface. Only a `[[port]]` asks for router advertisements.
pub(super) fn tune(host: &super::Host) -> Result<()> {
    let quiet =
        (!host.ip.is_unspecified()).then_some(("ipv6/conf/default/router_solicitations", "0"));
    host.netns.tune(&Vec::from_iter(TUNING.into_iter().chain(quiet)))
}

fn is_address(&&(address, length): &&(IpAddr, u8)) -> bool {
    length == if address.is_ipv4() { 32 } else { 128 }
}

/// The bits of an address beyond a prefix, and those within it.
fn split(address: IpAddr, length: u8) -> (u128, u128) {
    let (bits, mask) = match address {
        IpAddr::V4(address) => {
            (address.to_bits().into(), u32::MAX.checked_shr(length.into()).unwrap_or(0).into())
        }
        IpAddr::V6(address) => {
            (address.to_bits(), u128::MAX.checked_shr(length.into()).unwrap_or(0))
        }
    };
    (bits & mask, bits & !mask)
}

fn first_address(address: IpAddr, length: u8) -> IpAddr {
    let (_, bits) = split(address, length);
    if address.is_ipv4() { IpAddr::V4((bits as u32).into()) } else { IpAddr::V6(bits.into()) }
}

/// The usual subnet, unless another host has what would be its broadcast address.
fn subnet(address: IpAddr, network: &Network) -> u8 {
    let own = split(address, 24).1;
    let is_broadcast =
        |host: &Host| host.ipv4().is_some_and(|it| split(it.into(), 24) == (255, own));
    match address {
        IpAddr::V6(_) => 64,
        IpAddr::V4(_) if network.hosts.iter().any(is_broadcast) => 32,
        IpAddr::V4(_) => 24,
    }
}

fn commands(network: &Network, position: usize, ether: EtherAddr) -> String {
    let (host, mtu) = (&network.hosts[position], network.settings.mtu);
    // With one segment to a packet, the switch is left only the checksums to finish.
    let mut lines =
        format!("link set lo up\nlink set eth0 address {ether} mtu {mtu} gso_max_segs 1 up\n");
    let (mut subnets, own) = (Vec::new(), network.subnet_of(host).map(|id| network.subnet(id)));
    for (&(address, _), nth) in host.prefixes.iter().filter(is_address).zip(0..) {
        let length = match own.map(|own| own.gateway_of(address)) {
            Some(gateway) => gateway.map_or(if address.is_ipv4() { 32 } else { 128 }, |it| it.1),
            None => host.subnet.filter(|_| nth == 0).unwrap_or_else(|| subnet(address, network)),
        };
        let extra = if address.is_ipv4() { "broadcast +" } else { "nodad" };
        let _ = writeln!(lines, "address add {address}/{length} dev eth0 {extra}");
        subnets.push((address, length));
    }
    if let Some(own) = own {
        for (gateway, _) in subnets.iter().rev().filter_map(|it| own.gateway_of(it.0)) {
            let _ = writeln!(lines, "route replace default via {gateway} dev eth0");
        }
        return lines;
    }
    let is_near = |to: IpAddr| {
        let holds =
            |&(own, length): &(IpAddr, u8)| first_address(own, length) == first_address(to, length);
        subnets.iter().any(holds)
    };
    let speaks = |to: IpAddr| subnets.iter().any(|(own, _)| own.is_ipv4() == to.is_ipv4());
    for (to, length) in
        network.subnets.iter().flat_map(|it| it.prefixes()).filter(|it| speaks(it.0))
    {
        let _ = writeln!(lines, "route replace {to}/{length} dev eth0");
    }
    for other in network.hosts.iter().filter(|other| other.name != host.name) {
        let (addresses, behind): (Vec<(IpAddr, u8)>, Vec<_>) =
            other.prefixes.iter().filter(|(to, _)| speaks(*to)).partition(is_address);
        for (to, _) in addresses.iter().filter(|(to, _)| !is_near(*to)) {
            let _ = writeln!(lines, "route replace {to} dev eth0");
        }
        for (to, length) in behind {
            let gateway = addresses.iter().find(|(own, _)| own.is_ipv4() == to.is_ipv4());
            let via = gateway.map_or(String::new(), |(gateway, _)| format!("via {gateway}"));
            let to = first_address(to, length);
            let _ = writeln!(lines, "route replace {to}/{length} {via} dev eth0 metric 2000");
        }
    }
    lines
}

/// Whether ARP between two hosts is lost only because the policy, written for IP, ignores it.
fn forgets_arp(network: &Network, policy: &Policy, [from, to]: [usize; 2]) -> bool {
    let number =
        |ether: EtherAddr| ether.0.iter().fold(0, |bits, &byte| bits << 8 | u128::from(byte));
    let is_lost = |[from, to]: [usize; 2], operation: u128, ether: EtherAddr| {
        let (sender, target) = (&network.hosts[from], &network.hosts[to]);
        let Some((source, destination)) = sender.ipv4().zip(target.ipv4()) else { return false };
        let key = Key::default()
            .with(Field::InSwitch, sender.at.switch.0.into())
            .with(Field::InPort, sender.at.port.0.into())
            .with(Field::DlSrc, number(host_ether(from)))
            .with(Field::DlDst, number(ether))
            .with(Field::DlType, ether_type::ARP.into())
            .with(Field::NwProto, operation)
            .with(Field::NwSrc, source.to_bits().into())
            .with(Field::NwDst, destination.to_bits().into());
        match policy.scan(&key, |_| {}) {
            Fate::NoMatch(_) => true,
            Fate::Dropped(id) => {
                let module = policy.modules.iter().find(|module| module.id == id.module);
                module.is_some_and(|module| module.rules[id.index as usize].pattern.is_any())
            }
            _ => false,
        }
    };
    let [near, far] = [from, to].map(|host| network.subnet_of(&network.hosts[host]));
    near == far
        && (is_lost([from, to], 1, EtherAddr::BROADCAST)
            || is_lost([to, from], 2, host_ether(from)))
}

/// Returns once every host's interface is ready.
pub(super) fn configure(network: &Network, hosts: &[super::Host]) -> Result<Vec<Diagnostic>> {
    add(network, hosts, &Vec::from_iter(0..hosts.len()))
}

/// Sets up the hosts at these positions, which have new interfaces, and has the listed ones say where they are.
pub(super) fn reconnect(network: &Network, hosts: &[super::Host], moved: &[usize]) -> Result<()> {
    add(network, hosts, moved)?;
    moved.iter().filter(|&&it| network.hosts[it].learning.is_none()).try_for_each(|&position| {
        // With these, Linux announces an interface whose Ethernet address is set.
        let netns = &hosts[position].netns;
        netns.tune(&[("ipv4/conf/eth0/arp_notify", "1"), ("ipv6/conf/eth0/ndisc_notify", "1")])?;
        netns
            .ip(&format!("link set eth0 address {}\n", host_ether(hosts[position].number)))
            .map(drop)
    })
}

/// Sets up the hosts at these positions, which have new interfaces, and gives the others routes to them.
pub(super) fn add(
    network: &Network,
    hosts: &[super::Host],
    positions: &[usize],
) -> Result<Vec<Diagnostic>> {
    let (policy, mut forgotten) = (network.full_policy(), None);
    let chosen = || positions.iter().map(|&position| (position, &hosts[position]));
    for (from, host) in hosts.iter().enumerate() {
        let mut lines = commands(network, from, host_ether(host.number));
        let is_new = positions.contains(&from);
        if !is_new {
            // Its gateway may now lie outside the prefix that its address was given.
            let flag = |line: &str| if line.contains("default via") { " onlink" } else { "" };
            let routes = lines.lines().filter(|it| it.starts_with("route"));
            lines = routes.map(|line| format!("{line}{}\n", flag(line))).collect();
        }
        for to in (0..hosts.len()).filter(|&to| to != from && hosts.len() <= MOST_CHECKED) {
            if forgets_arp(network, &policy, [from, to]) {
                let (ip, ether) = (hosts[to].ip, host_ether(hosts[to].number));
                let _ =
                    writeln!(lines, "neighbor replace {ip} lladdr {ether} dev eth0 nud permanent");
                forgotten.get_or_insert((&host.name, &hosts[to].name));
            }
        }
        // The user may have changed or cut off one that was there.
        host.netns
            .ip(&lines)
            .or_else(|error| if is_new { Err(error) } else { Ok(String::new()) })?;
    }
    for (_, host) in chosen() {
        wait_until(
            || Ok(host.netns.ip("link show eth0\n")?.contains("state UP")),
            || Diagnostic::new(format!("the interface of `{}` does not come up", host.name)),
        )?;
    }
    let warning = |(from, to)| {
        Diagnostic::warning(format!("no rule passes ARP between `{from}` and `{to}`, so the lab gives such hosts fixed neighbour entries"))
            .help("real hosts will need a rule such as `arp,actions=next` in each module")
    };
    Ok(forgotten.map(warning).into_iter().collect())
}
