//! VLAN tags (IEEE 802.1Q).

/// Bytes in a tag.
pub const TAG: usize = 4;
/// Where the outer tag stands in a frame: after both addresses.
pub const OFFSET: usize = 12;

/// Tag control information: priority, drop eligibility and VLAN ID.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tci(pub u16);

impl Tci {
    /// The largest VLAN ID.
    pub const MAX_ID: u16 = 0xfff;
    /// The largest priority.
    pub const MAX_PRIORITY: u16 = 7;

    /// The VLAN ID.
    pub fn id(self) -> u16 {
        self.0 & Self::MAX_ID
    }

    /// The priority code point.
    pub fn priority(self) -> u16 {
        self.0 >> 13
    }

    /// With the low 12 bits of `id` as its VLAN ID.
    pub fn with_id(self, id: u16) -> Self {
        Self(self.0 & !Self::MAX_ID | id & Self::MAX_ID)
    }

    /// With the low 3 bits of `priority` as its priority.
    pub fn with_priority(self, priority: u16) -> Self {
        Self(self.0 & 0x1fff | priority << 13)
    }
}

view! {
    /// An Ethernet frame with room for a tag.
    Tagged, OFFSET + TAG + 2;
    /// The EtherType that announces the tag.
    tag_type, set_tag_type: u16 = OFFSET;
    /// The bits of the [`Tci`].
    tci, set_tci: u16 = OFFSET + 2;
}
