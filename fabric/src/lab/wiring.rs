//! A namespace for each host and switch, and a veth pair for each cable. No end of a veth is ever
//! in the machine's own namespace, so there is no way out.

use std::fmt::Write;
use std::net::Ipv4Addr;

use control::Network;
use control::network::{Attachment, Link, Wiring};
use control::reactive::Mode;
use engine::{Diagnostic, Result};
use rules::PortId;

use super::folder::Folder;
use super::netns::{self, Namespace, VETH_GROUP};
use super::{Host, Port, Settings, Status, Switch, hosts};
use crate::node::{MAX_DEVICES, Routing};

/// Each is a process that polls.
const MAX_SWITCHES: usize = 256;
/// A switch takes longer frames than the network's MTU, so that it can say that they are too big.
const HOST_PORT_MTU: u16 = 9216;

/// The kernel beside a switch must neither speak on its ports nor forward between them.
const SILENT: [(&str, &str); 4] = [
    ("ipv6/conf/default/disable_ipv6", "1"),
    ("ipv4/ip_forward", "0"),
    ("ipv4/conf/all/rp_filter", "0"),
    ("ipv4/conf/default/rp_filter", "0"),
];

/// A switch's port N is the interface with this name and N.
pub(super) const INTERFACE_PREFIX: &str = "p";

fn interface(port: PortId) -> String {
    format!("{INTERFACE_PREFIX}{port}")
}

pub(super) fn check_size(network: &Network, settings: &Settings) -> Result<()> {
    let Settings { routing, mode, .. } = *settings;
    if (mode, routing) == (Mode::Reactive, Routing::Frr) {
        return Err(Diagnostic::new("a reactive controller computes the routes itself")
            .help("leave out `--routing`"));
    }
    if mode == Mode::Reactive && settings.workers > Some(1) {
        return Err(Diagnostic::new("a reactive switch reads a Linux interface on one worker")
            .help("leave out `--workers`"));
    }
    (mode == Mode::Reactive).then(|| network.check_reactive()).transpose()?;
    let fix = "`detent replay` runs larger networks";
    if network.switches.len() > MAX_SWITCHES {
        return Err(Diagnostic::new(format!("a lab has at most {MAX_SWITCHES} switches")).help(fix));
    }
    for switch in &network.switches {
        let hosts = network.hosts.iter().filter(|host| host.at.switch == switch.id).count();
        let each_link = if routing == Routing::Frr { 2 } else { 1 };
        // An OpenFlow switch opens an interface once for each direction.
        let each_port = if mode == Mode::Reactive { 2 } else { 1 };
        let needed = (hosts + network.links_of(switch.id).count() * each_link) * each_port;
        if needed > MAX_DEVICES {
            let name = &switch.name;
            let error =
                format!("`{name}` needs {needed} DPDK ports, and a process has {MAX_DEVICES}");
            return Err(Diagnostic::new(error)
                .help("spread its hosts over more switches")
                .help(fix));
        }
    }
    Ok(())
}

/// Names all that the lab will make.
pub(super) fn plan(network: &Network, folder: &Folder, settings: Settings) -> Status {
    let netns = |name: &str| Namespace(folder.prefix() + name);
    let name = |at: Attachment| network.switch(at.switch).name.clone();
    let port = |own: PortId, to: String, far_port| Port {
        number: own.0,
        interface: interface(own),
        to,
        far_port,
    };
    let hosts = network.hosts.iter().enumerate().map(|(number, host)| Host {
        name: host.name.clone(),
        netns: netns(&host.name),
        ip: host.prefixes.first().map_or(Ipv4Addr::UNSPECIFIED.into(), |it| it.0),
        number,
        home: (name(host.at), host.at.port.0),
    });
    let switches = network.present_switches().map(|switch| {
        let own = network.hosts.iter().filter(|host| host.at.switch == switch.id);
        let ends = network.links.iter().flat_map(|&Link { ends: [a, b], .. }| [(a, b), (b, a)]);
        let links = ends.filter(|(own, _)| own.switch == switch.id);
        let links = links.map(|(own, far)| port(own.port, name(far), Some(far.port.0)));
        Switch {
            name: switch.name.clone(),
            pid: None,
            authority: switch.authority && settings.mode == Mode::Difane,
            netns: netns(&switch.name),
            address: switch.address.into(),
            socket: folder.file(&switch.name, "sock"),
            log: folder.file(&format!("switch-{}", switch.name), "log"),
            ports: own
                .map(|host| port(host.at.port, host.name.clone(), None))
                .chain(links)
                .collect(),
            reaches: None,
        }
    });
    Status {
        controller: Default::default(),
        controllers: Vec::new(),
        etcd: None,
        wiring: Some(Wiring::of(network).digest()),
        gateways: network.subnets.iter().flat_map(|it| it.gateways.clone()).collect(),
        hosts: hosts.collect(),
        switches: switches.collect(),
        settings,
    }
}

/// Makes the namespaces and the veths, but for those that are `kept`, and brings up the switches' ends.
pub(super) fn build(network: &Network, plan: &Status, kept: Option<&Status>) -> Result<()> {
    let missing = plan.namespaces().filter(|netns| !netns.exists());
    netns::ip(&[], &missing.map(|netns| format!("netns add {netns}\n")).collect::<String>())?;
    plan.switches.iter().try_for_each(|switch| switch.netns.tune(&SILENT))?;
    plan.hosts.iter().try_for_each(hosts::tune)?;

    let new_ports = |switch: &Switch| {
        let is_new =
            |port: &&Port| kept.is_none_or(|it| it.port(&switch.name, port.number).is_none());
        Vec::from_iter(switch.ports.iter().filter(is_new).cloned())
    };
    let end = |switch: &Switch, port: u16, mtu: u16| {
        format!(
            "name {} netns {} mtu {mtu} group {VETH_GROUP}",
            interface(PortId(port)),
            switch.netns
        )
    };
    // An OpenFlow switch splits merged TCP segments to fit the interface.
    let is_reactive = plan.settings.mode == Mode::Reactive;
    let host_mtu = if is_reactive { network.settings.mtu } else { HOST_PORT_MTU };
    let (link_mtu, mut lines) = (network.settings.link_mtu_with_extras(), String::new());
    for switch in &plan.switches {
        for port in new_ports(switch) {
            if kept.is_some() {
                // An attempt that was cut short may have left it.
                let _ = switch.netns.ip(&format!("link delete {}\n", port.interface));
            }
            let host = plan.hosts.iter().find(|host| host.name == port.to);
            let (mtu, peer) = match (port.far_port.zip(plan.switch(&port.to)), host) {
                (Some((number, far)), _) if switch.name < far.name => {
                    (link_mtu, end(far, number, link_mtu))
                }
                (None, Some(host)) => (host_mtu, format!("name eth0 netns {}", host.netns)),
                _ => continue,
            };
            let _ =
                writeln!(lines, "link add {} type veth peer {peer}", end(switch, port.number, mtu));
        }
    }
    netns::ip(&[], &lines)?;
    plan.switches.iter().try_for_each(|switch| {
        let ports = new_ports(switch).into_iter();
        let ports = ports.map(|port| format!("link set {} arp off up\n", port.interface));
        switch.netns.ip(&ports.chain(["link set lo up\n".into()]).collect::<String>()).map(drop)
    })
}
