//! All of a network's settings.

use std::sync::Arc;
use std::time::Duration;

use rules::cover::Shape;
use rules::replacement::Strategy;

use super::controller::ControllerSettings;
use super::switch::{CacheLimits, CacheSource, Signing, Timers, Tunnel};
use super::update;

/// The bytes of VLAN tags that a host's frame may have beyond the MTU.
pub const ROOM_FOR_TAGS: u16 = 8;

/// Choices that hold for the whole network.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The limits of each switch's cache.
    pub cache: CacheLimits,
    /// How each makes room.
    pub replacement: Arc<Strategy>,
    /// How many authorities hold each range, as far as there are that many.
    pub copies: usize,
    /// The controller repartitions when the fullest part exceeds the mean by this factor.
    pub imbalance: f64,
    /// What the sides of a cache rule may be.
    pub shape: Shape,
    /// The longest IP packet that a host may send.
    pub mtu: u16,
    /// How long a learnt host may be silent before it is asked for, and forgotten.
    pub host_timeout: Duration,
    /// How quickly a silent link is noticed.
    pub bfd: Timers,
    /// The form of tunnels.
    pub tunnel: Tunnel,
    /// Who computes cache rules.
    pub cache_source: CacheSource,
    /// Whether cache messages are authenticated.
    pub signing: Signing,
    /// How changes reach the switches.
    pub update: update::Settings,
    /// Where the controller is.
    pub controller: ControllerSettings,
}

impl Settings {
    /// The MTU that links between switches need.
    pub fn link_mtu(&self) -> u16 {
        let overhead = match self.tunnel {
            Tunnel::Geneve => wire::tunnel::OVERHEAD,
            Tunnel::Vlan => wire::tag_stack::OVERHEAD,
        };
        self.mtu + ROOM_FOR_TAGS + overhead as u16
    }

    /// The MTU that they need if tunnels also carry metadata, paint or vias.
    pub fn link_mtu_with_extras(&self) -> u16 {
        self.link_mtu() + wire::extras::SIZE as u16
    }
}
