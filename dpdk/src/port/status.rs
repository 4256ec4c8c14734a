//! What a running port reports: its link and its counters.

use std::fmt;

use dpdk_sys as sys;

use super::PortId;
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

impl Link {
    /// # Safety
    /// The port is running, and no other thread is in its driver's control calls.
    pub(super) unsafe fn of(port: PortId) -> Self {
        // SAFETY: the caller's promise.
        let raw = unsafe { sys::detent_port_link(port.0) };
        let megabits = Some(raw.megabits).filter(|&speed| speed > 0);
        if raw.up { Self::Up { megabits, full_duplex: raw.full_duplex } } else { Self::Down }
    }

    /// The link in a word, which an atomic can hold. Zero is down.
    pub(super) fn to_bits(self) -> u64 {
        let Self::Up { megabits, full_duplex } = self else { return 0 };
        u64::from(megabits.unwrap_or(0)) << 32 | u64::from(full_duplex) << 1 | 1
    }

    pub(super) fn from_bits(bits: u64) -> Self {
        let megabits = Some((bits >> 32) as u32).filter(|&speed| speed > 0);
        if bits == 0 { Self::Down } else { Self::Up { megabits, full_duplex: bits & 2 != 0 } }
    }
}

impl PortStats {
    /// Zero where the driver keeps no counter, and `None` if it fails.
    ///
    /// # Safety
    /// As for [`Link::of`].
    pub(super) unsafe fn of(port: PortId) -> Option<Self> {
        let mut raw = sys::rte_eth_stats::default();
        // SAFETY: the caller's promise, and `raw` is the structure that DPDK fills.
        (unsafe { sys::rte_eth_stats_get(port.0, &mut raw) } == 0).then_some(Self {
            rx_packets: raw.ipackets,
            rx_bytes: raw.ibytes,
            rx_missed: raw.imissed,
            rx_errors: raw.ierrors,
            rx_no_mbuf: raw.rx_nombuf,
            tx_packets: raw.opackets,
            tx_bytes: raw.obytes,
            tx_errors: raw.oerrors,
        })
    }

    /// Applies `combine` to each pair of counters.
    pub(super) fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            rx_packets: combine(self.rx_packets, other.rx_packets),
            rx_bytes: combine(self.rx_bytes, other.rx_bytes),
            rx_missed: combine(self.rx_missed, other.rx_missed),
            rx_errors: combine(self.rx_errors, other.rx_errors),
            rx_no_mbuf: combine(self.rx_no_mbuf, other.rx_no_mbuf),
            tx_packets: combine(self.tx_packets, other.tx_packets),
            tx_bytes: combine(self.tx_bytes, other.tx_bytes),
            tx_errors: combine(self.tx_errors, other.tx_errors),
        }
    }
}

/// # Safety
/// As for [`Link::of`].
pub(super) unsafe fn extended_stats(PortId(id): PortId) -> Vec<(String, u64)> {
    // SAFETY: the caller's promise. Each call fills at most `count` entries, and a name is a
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
