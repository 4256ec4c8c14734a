//! What became of the packets that hosts sent.

use std::collections::BTreeMap;

/// The totals of a network. Each sent packet is delivered, dropped or flooded, so that
/// `sent - flooded + copies = delivered + dropped` once no element holds any. The copies of `mirror`
/// and the answers of `reject` add to the right side alone. With subnets, `from_gateway` adds to the
/// left side, and `to_gateway` to the right.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
pub struct Report {
    /// Packets that hosts sent.
    pub sent: u64,
    /// Packets that hosts received.
    pub delivered: u64,
    /// Packets dropped, by reason.
    pub dropped: BTreeMap<String, u64>,
    /// Packets that were for every host.
    pub flooded: u64,
    /// The copies that hosts were sent in their place.
    pub copies: u64,
    /// Packets that were for the fabric as a router, such as ARP for a gateway.
    pub to_gateway: u64,
    /// Packets that it made: answers, errors, relayed DHCP and questions for hosts.
    pub from_gateway: u64,
    /// Packets that their ingress switch decided by cache rules alone.
    pub cache_hits: u64,
    /// Packets that their ingress switch sent to an authority.
    pub redirected: u64,
    /// Packets that their ingress switch decided as an authority itself.
    pub local: u64,
    /// Packets that each host received.
    pub received: BTreeMap<String, u64>,
    /// Cache rules added, over all switches.
    pub cache_installs: u64,
    /// Cache rules removed to make room.
    pub cache_evictions: u64,
    /// Cache rules removed for idleness or age.
    pub cache_expiries: u64,
    /// Configurations that the controller sent after the first ones, repeats included.
    pub configurations: u64,
    /// Times that the partition rules were replaced.
    pub repartitions: u64,
    /// Changes that dynamic rules made.
    pub dynamic_changes: u64,
    /// Those of them that were reported to the controller.
    pub dynamic_reports: u64,
    /// Changes that were refused, as unauthorised or beyond a limit.
    pub dynamic_refusals: u64,
    /// Packets that safe updates sent to the controller.
    pub diverted: u64,
}

impl Report {
    /// All packets dropped.
    pub fn total_dropped(&self) -> u64 {
        self.dropped.values().sum()
    }

    /// Cache hits as a share of hits and redirects; 0 if there were neither.
    pub fn hit_ratio(&self) -> f64 {
        self.cache_hits as f64 / (self.cache_hits + self.redirected).max(1) as f64
    }
}
