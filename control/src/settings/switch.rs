//! The choices that every switch is told.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How long cache rules last, and how many there may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheLimits {
    /// The most rules. With 0 nothing is cached.
    pub capacity: usize,
    /// A rule that is not hit for this long goes.
    pub idle: Duration,
    /// A rule goes at this age however busy it is, which bounds how long it can be stale.
    pub max_age: Duration,
}

impl CacheLimits {
    /// The largest capacity.
    pub const MAX_CAPACITY: usize = 1 << 24;
}

impl Default for CacheLimits {
    fn default() -> Self {
        Self { capacity: 4096, idle: Duration::from_secs(10), max_age: Duration::from_secs(60) }
    }
}

/// How packets travel between switches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tunnel {
    /// Inside Geneve.
    #[default]
    Geneve,
    /// Under a stack of VLAN tags.
    Vlan,
}

/// Who computes cache rules.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CacheSource {
    /// The authority switch that a miss was redirected to.
    #[default]
    Authority,
    /// The controller, from the header that the ingress sends it.
    Controller,
}

/// Whether cache messages are authenticated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Signing {
    /// Each carries a MAC, under a key from the controller, and counts once.
    #[default]
    Signed,
    /// Whoever can send on a fabric link can fill any cache.
    Unsigned,
}

/// How quickly a silent peer is noticed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timers {
    /// The time between packets.
    pub interval: Duration,
    /// How many intervals of silence mean failure.
    pub multiplier: u8,
}

impl Default for Timers {
    /// 200 ms. Many short intervals, rather than a few long ones, outlast the losses of a full queue.
    fn default() -> Self {
        Self { interval: Duration::from_millis(25), multiplier: 8 }
    }
}
