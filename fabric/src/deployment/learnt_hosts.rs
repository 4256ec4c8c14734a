//! `detent ctl hosts`: the addresses that have been learnt at a network's ports.

use std::collections::HashMap;
use std::net::IpAddr;

use control::Controller;
use engine::Result;
use serde::{Deserialize, Serialize};

use super::ctl::{Client, Request};

/// An address that a host uses at a `[[port]]`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LearntHost {
    /// The address.
    pub address: IpAddr,
    /// The host's Ethernet address.
    pub ethernet: String,
    /// The name of its subnet.
    pub subnet: String,
    /// That of its port.
    pub port: String,
    /// That of the port's switch.
    pub switch: String,
}

/// In the order of their addresses.
pub(super) fn of(controller: &Controller) -> Vec<LearntHost> {
    let network = controller.network();
    let ports = network.hosts.iter().enumerate().filter(|it| it.1.learning.is_some());
    let ports: HashMap<_, _> = ports.map(|(port, it)| (network.endpoint(it.at), port)).collect();
    let hosts = controller.learnt_hosts().filter_map(|(address, binding)| {
        let port = *ports.get(&binding.at)?;
        let mut subnets = network.subnets_of(port).map(|id| network.subnet(id));
        Some(LearntHost {
            address,
            ethernet: binding.ether.to_string(),
            subnet: subnets.find(|it| it.gateway_of(address).is_some())?.name.clone(),
            port: network.hosts[port].name.clone(),
            switch: network.switch(network.hosts[port].at.switch).name.clone(),
        })
    });
    let mut hosts = Vec::from_iter(hosts);
    hosts.sort_by_key(|host| host.address);
    hosts
}

impl Client {
    /// The hosts that the controller knows to have been learnt.
    pub fn learnt_hosts(&self) -> Result<Vec<LearntHost>> {
        self.ask(Request::Hosts)
    }
}
