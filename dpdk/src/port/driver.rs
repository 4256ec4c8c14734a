//! What drivers need and do not say through DPDK's interface. docs/nic.md has a row for each.

use std::time::Duration;

use super::{PortConfig, PortInfo, RssKey};
use crate::pool::{DATA_ROOM, JUMBO_ROOM};
use crate::{Checksums, Error, PortId};

/// The most that a driver adds to the MTU when it judges whether a buffer is large enough.
const FRAME_OVERHEAD: usize = 48;
/// The largest MTU that usual buffers hold, and so the largest that costs a driver no speed.
pub(super) const DEFAULT_MTU: u16 = (DATA_ROOM - FRAME_OVERHEAD) as u16;
/// The largest that jumbo buffers hold.
pub(super) const MAX_MTU: u16 = (JUMBO_ROOM - FRAME_OVERHEAD) as u16;
pub(super) const ETHERNET_MTU: u16 = 1500;

/// Drivers with no wire of their own. Any other is taken for a NIC's.
const VIRTUAL: [&str; 12] = [
    "net_af_packet",
    "net_af_xdp",
    "net_kni",
    "net_memif",
    "net_null",
    "net_pcap",
    "net_ring",
    "net_softnic",
    "net_tap",
    "net_tun",
    "net_vhost",
    "net_virtio_user",
];

pub(super) fn is_nic(driver: &str) -> bool {
    !VIRTUAL.contains(&driver)
}

impl PortInfo {
    /// Whether the port is a NIC, real or a hypervisor's, and not one of DPDK's virtual devices.
    pub fn is_nic(&self) -> bool {
        self.max_mtu.is_some()
    }

    /// How long after its start the port may take to get a link from a peer that is there.
    pub fn link_delay(&self) -> Duration {
        match self.driver.as_str() {
            // 10GBASE-T can take most of this to negotiate.
            _ if self.is_nic() => Duration::from_secs(9),
            "net_memif" if !self.arguments.contains("role=server") => Duration::from_millis(250),
            _ => Duration::ZERO,
        }
    }

    /// Whether the port would receive into jumbo buffers.
    pub fn needs_jumbo_buffers(&self, config: &PortConfig) -> bool {
        self.is_nic() && config.mtu.is_some_and(|mtu| mtu > DEFAULT_MTU)
    }

    /// The receive queues that the port would have, which may be more than are asked for.
    pub fn rx_queues(&self, config: &PortConfig) -> u16 {
        let needed = match &*self.driver {
            // The device enables pairs, and delivers to the receive half of any that sends.
            "net_virtio" | "net_virtio_user" => config.rx_queues.max(config.tx_queues),
            // Before version 6, which the driver does not reveal.
            "net_vmxnet3" => config.rx_queues.next_power_of_two(),
            _ => 0,
        };
        needed.min(self.max_rx_queues).max(config.rx_queues)
    }

    /// ENA refuses any size but a power of two, bnxt and mlx5 round up to one in silence, and
    /// ixgbe's default thresholds suit only multiples of 32 above 32.
    pub(super) fn ring_size(&self, wanted: u16) -> u16 {
        if self.is_nic() { wanted.clamp(128, 1 << 15).next_power_of_two() } else { wanted }
    }

    pub(super) fn offloaded_checksums(&self, config: &PortConfig) -> Checksums {
        // The queues of these devices share one offload context, so each would spoil the other's.
        let is_shared = self.driver == "net_e1000_em" && config.tx_queues > 1;
        (config.checksums & self.checksums).when(!is_shared)
    }

    /// Whether the port hashes with a key of ours. vmxnet3 reports no size, and reads 40 bytes.
    pub(super) fn takes_rss_key(&self, reported_size: u8) -> bool {
        self.has_rss
            && (usize::from(reported_size) >= RssKey::STANDARD.0.len()
                || self.driver == "net_vmxnet3")
    }

    /// Whether the driver notices a dead device only if the application runs DPDK's timers.
    pub(super) fn needs_timers(&self) -> bool {
        self.driver == "net_ena"
    }
}

impl PortId {
    /// The most mbufs that the port would keep in its receive and in its transmit queues.
    ///
    /// bnxt's second ring, of four times the size, is not among them: it exists only where a frame
    /// may exceed a buffer, and a NIC's buffers hold its MTU.
    pub fn mbufs_held(self, config: &PortConfig) -> Result<(usize, usize), Error> {
        let (info, (rx, tx)) = (self.info()?, self.descriptors(config.descriptors)?);
        // vmxnet3 fills a second ring, whatever the MTU.
        let rings = if info.driver == "net_vmxnet3" { 2 } else { 1 };
        let rx = usize::from(info.rx_queues(config)) * rings * usize::from(rx);
        Ok((rx, usize::from(config.tx_queues) * usize::from(tx)))
    }
}
