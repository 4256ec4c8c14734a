//! All that the controller tells one switch.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rules::access::FloodFilter;
use rules::replacement::Strategy;
use rules::{Match, ModuleId, PortId, SwitchId};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::campus::Campus;
use crate::dynamic::Grant;
use crate::{
    CacheLimits, CacheSource, Endpoint, Keyring, Lineage, Range, Signing, Tunnel, Version,
};

/// Where misses in one region go.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PartitionRule {
    /// The region.
    pub region: Match,
    /// Its authorities, nearest first. The first that can be reached is the primary.
    pub authorities: Vec<Ipv4Addr>,
    /// Cache rules that meet the region are stale if their version is below this.
    pub floor: Version,
}

/// A host that has left a port, and where packets for that port should go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Departure {
    /// The port that it left.
    pub from: PortId,
    /// Where it is.
    pub to: Endpoint,
    /// When it got there. A switch that has seen a host on `from` since then knows better.
    pub since: Duration,
}

/// The whole desired state of one switch. Any one replaces all earlier ones, so a switch needs only
/// the newest and none can be missed.
#[derive(Debug, Clone, PartialEq)]
pub struct SwitchConfig {
    /// The switch's number, which rules match as `in_switch`.
    pub id: SwitchId,
    /// Its tunnel address.
    pub address: Ipv4Addr,
    /// Whose counters and versions these are; `None` for a switch with no rules, or those of one file.
    pub lineage: Option<Lineage>,
    /// Every switch, by tunnel address.
    pub switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
    /// The form of its tunnels.
    pub tunnel: Tunnel,
    /// The limits of its cache.
    pub cache: CacheLimits,
    /// How that cache makes room.
    pub replacement: Arc<Strategy>,
    /// Who fills that cache.
    pub cache_source: CacheSource,
    /// Whether cache messages are authenticated.
    pub signing: Signing,
    /// The keys for that.
    pub keys: Arc<Keyring>,
    /// The modules, in order.
    pub modules: Vec<ModuleId>,
    /// The ranges of which it is an authority. They overlap only while a repartition is under way.
    pub ranges: Vec<Arc<Range>>,
    /// Its partition rules, which tile the flow space.
    pub partition: Vec<PartitionRule>,
    /// The ports of its hosts, by their addresses.
    pub hosts: Vec<(Ipv4Addr, PortId)>,
    /// Hosts that have lately left it.
    pub departures: Vec<Departure>,
    /// The source addresses that it should report: those of all hosts that no dynamic rule follows.
    pub watched: Arc<FxHashSet<IpAddr>>,
    /// Which hosts get a flood.
    pub floods: Arc<FloodFilter>,
    /// Whether the policy matches on the state of connections.
    pub is_stateful: bool,
    /// The subnets and their ports.
    pub campus: Arc<Campus>,
    /// Its dynamic rules.
    pub dynamic: Option<Arc<Grant>>,
}

impl Default for SwitchConfig {
    /// A switch that is in no network, and has no rules.
    fn default() -> Self {
        Self {
            id: SwitchId(0),
            address: Ipv4Addr::UNSPECIFIED,
            lineage: None,
            switches: Arc::default(),
            tunnel: Tunnel::default(),
            cache: CacheLimits::default(),
            replacement: Arc::default(),
            cache_source: CacheSource::default(),
            signing: Signing::default(),
            keys: Arc::default(),
            modules: vec![ModuleId(0)],
            ranges: Vec::new(),
            partition: Vec::new(),
            hosts: Vec::new(),
            departures: Vec::new(),
            watched: Arc::default(),
            floods: Arc::default(),
            is_stateful: false,
            campus: Arc::default(),
            dynamic: None,
        }
    }
}

impl SwitchConfig {
    /// The newest version of the policy that the switch knows of.
    pub fn version(&self) -> Version {
        let floors = self.partition.iter().map(|rule| rule.floor);
        self.ranges.iter().map(|range| range.version).chain(floors).max().unwrap_or_default()
    }
}
