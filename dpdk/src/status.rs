//! What a running port reports: its link and its counters.

use std::fmt;

use dpdk_sys as sys;

use crate::Port;
use crate::error::string;

/// The state of a port's link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    /// There is no carrier.
    Down,
    /// There is a carrier.
    Up {
        /// The speed in Mbit/s, if the driver knows it.
        megabits: Option<u32>,
        /// Whether both ends may send at once.
        full_duplex: bool,
    },
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Up { megabits, full_duplex } = *self else { return f.write_str("down") };
        let speed = megabits.map(|speed| format!(", {speed} Mbit/s")).unwrap_or_default();
        write!(f, "up{speed}, {} duplex", if full_duplex { "full" } else { "half" })
    }
}

/// A port's own counters.
#[derive(Debug, Clone, Copy, Default)]
pub struct PortStats {
    /// Packets received.
    pub rx_packets: u64,
    /// Bytes received.
    pub rx_bytes: u64,
    /// Packets lost to a full receive queue.
    pub rx_missed: u64,
    /// Bad packets received.
    pub rx_errors: u64,
    /// Times that the pool was empty.
    pub rx_no_mbuf: u64,
    /// Packets sent.
    pub tx_packets: u64,
    /// Bytes sent.
    pub tx_bytes: u64,
    /// Packets that could not be sent.
    pub tx_errors: u64,
}

impl Port {
    /// The link as it is now, without waiting for negotiation to end.
    pub fn link(&self) -> Link {
        // SAFETY: the port is running.
        let raw = unsafe { sys::detent_port_link(self.id().0) };
        let megabits = Some(raw.megabits).filter(|&speed| speed > 0);
        if raw.up { Link::Up { megabits, full_duplex: raw.full_duplex } } else { Link::Down }
    }

    /// Whether the link is up.
    pub fn link_up(&self) -> bool {
        self.link() != Link::Down
    }

    /// The port's counters; zero where the driver keeps none.
    pub fn stats(&self) -> PortStats {
        let mut raw = sys::rte_eth_stats::default();
        // SAFETY: the port is running, and `raw` is the structure that DPDK fills.
        unsafe { sys::rte_eth_stats_get(self.id().0, &mut raw) };
        PortStats {
            rx_packets: raw.ipackets,
            rx_bytes: raw.ibytes,
            rx_missed: raw.imissed,
            rx_errors: raw.ierrors,
            rx_no_mbuf: raw.rx_nombuf,
            tx_packets: raw.opackets,
            tx_bytes: raw.obytes,
            tx_errors: raw.oerrors,
        }
    }

    /// Every counter that DPDK and the driver keep, by name, in DPDK's order. Empty if the
    /// driver fails, as vhost does until its peer connects.
    pub fn extended_stats(&self) -> Vec<(String, u64)> {
        let id = self.id().0;
        // SAFETY: the port is running. Each call fills at most `count` entries, and a name is a
        // terminated string.
        unsafe {
            let count = sys::rte_eth_xstats_get_names(id, std::ptr::null_mut(), 0).max(0) as usize;
            let mut names = vec![sys::rte_eth_xstat_name::default(); count];
            let mut values = vec![sys::rte_eth_xstat::default(); count];
            let filled =
                |status: i32| usize::try_from(status).ok().filter(|&n| n <= count).unwrap_or(0);
            let named = sys::rte_eth_xstats_get_names(id, names.as_mut_ptr(), count as u32);
            let read = sys::rte_eth_xstats_get(id, values.as_mut_ptr(), count as u32);
            names.truncate(filled(named));
            values.truncate(filled(read));
            let named = |stat: &sys::rte_eth_xstat| {
                Some((string(names.get(stat.id as usize)?.name.as_ptr()), stat.value))
            };
            values.iter().filter_map(named).collect()
        }
    }
}
