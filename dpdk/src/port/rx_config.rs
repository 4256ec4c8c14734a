//! What a port does to packets as it receives them: hashing, marking and stamping.

use std::fmt;

use dpdk_sys as sys;

/// The key of the Toeplitz hash, in the length that most NICs have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RssKey(pub [u8; 40]);

impl RssKey {
    /// The key of Microsoft's RSS specification, and many drivers' default.
    pub const STANDARD: Self = Self([
        0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3, 0x8f,
        0xb0, 0xd0, 0xca, 0x2b, 0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3, 0x80, 0x30,
        0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa,
    ]);

    /// A key that repeats every 16 bits, so that exchanging source and destination changes no hash.
    pub const SYMMETRIC: Self = {
        let (mut key, mut at) = ([0; 40], 0);
        while at < key.len() {
            key[at] = Self::STANDARD.0[at % 2];
            at += 1;
        }
        Self(key)
    };
}

/// The queue for each value of a hash's low bits.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RssTable(Vec<u16>);

impl RssTable {
    /// The entries that most NICs have at least. Shorter lists are repeated to this length before
    /// they fill a NIC's table, so that NICs with larger tables agree.
    const USUAL: usize = 128;
    /// The most entries.
    pub const MOST: usize = 512;

    /// Repeats `queues` up to a power of two. `None` if they are none, or more than [`Self::MOST`].
    pub fn new(queues: &[u16]) -> Option<Self> {
        let size = queues.len().next_power_of_two().max(Self::USUAL);
        let entries = queues.iter().copied().cycle().take(size).collect();
        (1..=Self::MOST).contains(&queues.len()).then_some(Self(entries))
    }

    /// The table that spreads flows evenly over the first `queues`.
    pub fn even(queues: u16) -> Self {
        let queues: Vec<u16> = (0..queues.clamp(1, Self::MOST as u16)).collect();
        Self::new(&queues).expect("their number is in range")
    }

    /// The queue of a hash.
    #[inline(always)]
    pub fn queue(&self, hash: u32) -> u16 {
        self.0[hash as usize & (self.0.len() - 1)]
    }

    /// The highest queue in the table.
    pub fn last_queue(&self) -> u16 {
        self.0.iter().copied().max().unwrap_or(0)
    }

    /// The table as a NIC with `size` entries holds it.
    pub(super) fn resized(&self, size: u16) -> Vec<u16> {
        (0..size).map(|hash| self.queue(hash.into())).collect()
    }

    /// As much of the table as a NIC with `size` entries, a power of two, holds.
    pub(super) fn truncated(&self, size: u16) -> Self {
        Self(self.resized(size.min(self.0.len() as u16)))
    }
}

impl fmt::Display for RssTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(u16::to_string).collect::<Vec<_>>().join(" "))
    }
}

/// A mark for some IPv4 packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MarkRule {
    /// The mark.
    pub mark: u32,
    /// The IP protocol; 0 for any.
    pub protocol: u8,
    /// The source and the destination, each an address and its mask.
    pub addresses: [(u32, u32); 2],
    /// The source and the destination port of TCP or UDP; 0 for any.
    pub ports: [u16; 2],
}

impl MarkRule {
    /// Whether a packet with these fields matches. One that has no ports gives zeros.
    #[inline]
    pub fn matches(&self, protocol: u8, addresses: [u32; 2], ports: [u16; 2]) -> bool {
        (self.protocol == 0 || self.protocol == protocol)
            && (0..2).all(|end| {
                let ((address, mask), port) = (self.addresses[end], self.ports[end]);
                (address ^ addresses[end]) & mask == 0 && (port == 0 || port == ports[end])
            })
    }

    /// Whether some packet matches both.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let meet = |own: u16, other: u16| own == 0 || other == 0 || own == other;
        meet(self.protocol.into(), other.protocol.into())
            && (0..2).all(|end| {
                let (own, others) = (self.addresses[end], other.addresses[end]);
                (own.0 ^ others.0) & own.1 & others.1 == 0
                    && meet(self.ports[end], other.ports[end])
            })
    }

    pub(super) fn to_raw(self) -> sys::detent_mark_rule {
        let [(source, source_mask), (destination, destination_mask)] = self.addresses;
        sys::detent_mark_rule {
            mark: self.mark,
            source: source & source_mask,
            source_mask,
            destination: destination & destination_mask,
            destination_mask,
            source_port: self.ports[0],
            destination_port: self.ports[1],
            protocol: self.protocol,
        }
    }
}

/// What a port is asked to do as it receives. It does as much of it as it can.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RxConfig {
    /// The RSS key, if not the driver's own. With one, packets also carry their hash.
    pub key: Option<RssKey>,
    /// The RSS table, if not an even one.
    pub table: Option<RssTable>,
    /// Rules that mark packets, of which the first that matches counts.
    pub marks: Vec<MarkRule>,
    /// Whether packets carry the time of their arrival.
    pub timestamps: bool,
}

impl RxConfig {
    /// What two users of one port ask together. Where they differ, `self` wins.
    pub fn or(self, other: &Self) -> Self {
        Self {
            key: self.key.or(other.key),
            table: self.table.or_else(|| other.table.clone()),
            marks: if self.marks.is_empty() { other.marks.clone() } else { self.marks },
            timestamps: self.timestamps || other.timestamps,
        }
    }
}
