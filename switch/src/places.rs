//! Who a switch is and where its hosts are, for the elements around the TCAM.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use control::{Departure, PartitionRule, SwitchConfig, Tunnel, Version};
use rules::access::FloodFilter;
use rules::{PortId, SwitchId};
use rustc_hash::{FxHashMap, FxHashSet};
use tables::Publisher;

/// A switch's place in its network.
#[derive(Clone)]
pub struct Places {
    /// Its number.
    pub id: SwitchId,
    /// Its tunnel address; unspecified if it is in no network.
    pub address: Ipv4Addr,
    /// The form of its tunnels.
    pub tunnel: Tunnel,
    /// The newest version of the policy that it knows of.
    pub version: Version,
    /// Every switch, by tunnel address.
    pub switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
    /// The regions of the flow space, and their authorities.
    pub partition: Arc<[PartitionRule]>,
    /// The ports of its hosts, by their addresses.
    pub host_ports: FxHashMap<Ipv4Addr, PortId>,
    /// The port of its only host.
    pub only_host: Option<PortId>,
    /// The hosts that have left it, by port, as far as it has no reason to doubt that.
    pub departures: FxHashMap<PortId, Departure>,
    /// The source addresses that it should report.
    pub watched: Arc<FxHashSet<IpAddr>>,
    /// Which hosts get a flood.
    pub floods: Arc<FloodFilter>,
    /// Whether it must track connections.
    pub is_stateful: bool,
}

impl Places {
    fn of(config: &SwitchConfig) -> Self {
        Self {
            id: config.id,
            address: config.address,
            tunnel: config.tunnel,
            version: config.version(),
            switches: config.switches.clone(),
            partition: config.partition.as_slice().into(),
            host_ports: config.hosts.iter().copied().collect(),
            only_host: if let [(_, only)] = config.hosts[..] { Some(only) } else { None },
            departures: config.departures.iter().map(|it| (it.from, *it)).collect(),
            watched: config.watched.clone(),
            floods: config.floods.clone(),
            is_stateful: config.is_stateful,
        }
    }
}

impl Default for Places {
    fn default() -> Self {
        Self::of(&SwitchConfig::default())
    }
}

pub(crate) struct Locator {
    pub publisher: Publisher<Places>,
    /// As the controller has them.
    given: Places,
    /// When a host last appeared on each port.
    arrivals: FxHashMap<PortId, Duration>,
}

impl Locator {
    pub fn new() -> Self {
        let given = Places::default();
        Self { publisher: Publisher::new(given.clone()), given, arrivals: FxHashMap::default() }
    }

    pub fn configure(&mut self, config: &SwitchConfig) {
        self.given = Places::of(config);
        self.publish();
    }

    pub fn host_arrived(&mut self, port: PortId, now: Duration) {
        self.arrivals.insert(port, now);
        self.publish();
    }

    fn publish(&mut self) {
        let mut places = self.given.clone();
        places.departures.retain(|port, departure| {
            self.arrivals.get(port).is_none_or(|&arrival| arrival <= departure.since)
        });
        self.publisher.publish(places);
    }
}
