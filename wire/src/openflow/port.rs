//! Ports, their descriptions and their settings.

use super::Name;
use crate::EtherAddr;

newtype! {
    /// A port of a switch, from 1, or one of the reserved ports.
    PortNumber(u32)
}

impl PortNumber {
    /// The highest number of a real port.
    pub const MAX: Self = Self(0xffff_ff00);
    /// The port that the packet came from.
    pub const IN_PORT: Self = Self(0xffff_fff8);
    /// The first flow table, in a packet-out.
    pub const TABLE: Self = Self(0xffff_fff9);
    /// The switch's forwarding without OpenFlow.
    pub const NORMAL: Self = Self(0xffff_fffa);
    /// Every port that floods, but the input.
    pub const FLOOD: Self = Self(0xffff_fffb);
    /// Every port but the input.
    pub const ALL: Self = Self(0xffff_fffc);
    /// The controller.
    pub const CONTROLLER: Self = Self(0xffff_fffd);
    /// The switch's own network stack.
    pub const LOCAL: Self = Self(0xffff_fffe);
    /// In a filter, any port.
    pub const ANY: Self = Self(0xffff_ffff);
}

record! {
    /// A port's description.
    Port {
        /// Its number.
        number: PortNumber => 4,
        /// Its address.
        address: EtherAddr => 2,
        /// Its name.
        name: Name<16>,
        /// [`Port::DOWN`] and its siblings.
        config: u32,
        /// [`Port::LINK_DOWN`] or [`Port::LIVE`].
        state: u32,
        /// The link's features: current, advertised, supported and the peer's.
        features: [u32; 4],
        /// Its speed in kbit/s, or 0.
        speed: u32,
        /// Its highest speed in kbit/s, or 0.
        max_speed: u32,
    }
}

impl Port {
    /// Configuration: it neither sends nor receives.
    pub const DOWN: u32 = 1;
    /// Configuration: what it receives is dropped.
    pub const NO_RECEIVE: u32 = 4;
    /// Configuration: what is sent to it is dropped.
    pub const NO_FORWARD: u32 = 32;
    /// Configuration: its packets cause no packet-in.
    pub const NO_PACKET_IN: u32 = 64;

    /// State: it has no link.
    pub const LINK_DOWN: u32 = 1;
    /// State: it can carry packets.
    pub const LIVE: u32 = 4;

    /// Reason for a status message: the port is new.
    pub const ADDED: u8 = 0;
    /// Reason for a status message: the port is gone.
    pub const DELETED: u8 = 1;
    /// Reason for a status message: its configuration or state changed.
    pub const MODIFIED: u8 = 2;
}

record! {
    /// A change to a port's configuration.
    PortMod {
        /// The port.
        number: PortNumber => 4,
        /// Its address, as a check.
        address: EtherAddr => 2,
        /// The new bits.
        config: u32,
        /// Which bits change.
        mask: u32,
        /// The features to advertise, or 0 for no change.
        advertise: u32 => 4,
    }
}
