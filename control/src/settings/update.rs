//! How changes of policy reach the switches.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How a change of policy reaches the switches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Authorities take it as it arrives, and stale cache rules age out.
    #[default]
    Routine,
    /// The same, but every switch drops its stale cache rules as the news arrives.
    #[serde(alias = "naive")]
    Urgent,
    /// The controller holds the affected packets meanwhile.
    Safe,
    /// As `Safe`, with no extra rule: it holds all packets of the partition rules concerned.
    Compact,
    /// One authority decides each affected packet meanwhile.
    Authority,
}

impl Mode {
    /// Every mode.
    pub const ALL: [Self; 5] =
        [Self::Routine, Self::Urgent, Self::Safe, Self::Compact, Self::Authority];

    /// Its name in files and commands.
    pub fn name(self) -> &'static str {
        match self {
            Self::Routine => "routine",
            Self::Urgent => "urgent",
            Self::Safe => "safe",
            Self::Compact => "compact",
            Self::Authority => "authority",
        }
    }

    /// The mode with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        let naive = name.eq_ignore_ascii_case("naive").then_some(Self::Urgent);
        Self::ALL.into_iter().find(|mode| name.eq_ignore_ascii_case(mode.name())).or(naive)
    }

    /// Whether it gives the guarantee.
    pub fn is_consistent(self) -> bool {
        !matches!(self, Self::Routine | Self::Urgent)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// What a network file says of updates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Settings {
    /// The mode of a change that names none.
    pub mode: Mode,
    /// The longest that a packet takes from host to host.
    pub max_latency: Duration,
    /// The most packets that the controller holds, and that wait in one switch.
    pub buffer: usize,
    /// How long the switches have to confirm their intermediate rules.
    pub timeout: Duration,
}

impl Settings {
    /// The largest buffer.
    pub const MAX_BUFFER: usize = 1 << 18;
    /// The most bytes in a buffer, which is half of what a connection may have unsent.
    pub const MAX_BYTES: usize = 32 << 20;
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            max_latency: Duration::from_millis(100),
            buffer: 16_384,
            timeout: Duration::from_secs(5),
        }
    }
}
