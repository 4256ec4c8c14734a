//! Changes of policy in which each packet meets only the old rules or only the new, and no flow
//! goes back. This is the OpenFlow Safe Update protocol, fitted to DIFANE.
//!
//! A packet meets rules at its ingress, cached ones among them, and perhaps at an authority. So the
//! intermediate rules stand at the ingress, in front of all others, and stay there until every
//! switch downstream has the new rules.
//!
//! - [`Difference`]: the packets that some module treats differently.
//! - [`Updater`]: the controller's side, with the epochs and the buffer.
//! - [`Gate`]: a switch's side, which holds its intermediate rules.
//! - [`Order`] and [`Report`]: what the two send each other. These arrive in order, and are lost
//!   only with the connection or the switch.
//! - [`ConsistencyCheck`]: checks the guarantee on what became of packets.

mod consistency;
mod difference;
mod gate;
mod updater;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use rules::{Match, PortId};
use serde::{Deserialize, Serialize};

pub use self::consistency::{ConsistencyCheck, Violations};
pub use self::difference::{Affected, Difference};
pub use self::gate::{Admission, Gate, PreparedOrder};
pub use self::updater::{Abort, Stage, Summary, Switches, Updater};

/// The former name of [`ConsistencyCheck`].
#[deprecated(note = "renamed to `ConsistencyCheck`")]
pub type Judge = ConsistencyCheck;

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

/// Which of its hosts' packets a switch diverts.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Scope {
    /// Those in these boxes. Each takes a rule.
    Boxes(Vec<Match>),
    /// Those of its partition rules at these positions.
    Regions(Vec<u32>),
    /// All of them.
    All,
}

impl Scope {
    /// How many rules it adds to a switch.
    pub fn extra_rules(&self) -> usize {
        if let Self::Boxes(boxes) = self { boxes.len() } else { 0 }
    }

    /// Whether it holds no packet.
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Boxes(boxes) if boxes.is_empty())
    }
}

/// A switch's intermediate rules.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Diversion {
    /// The packets.
    pub scope: Scope,
    /// Whether they go to their first authority, and not to the controller.
    pub to_authority: bool,
    /// The most that may wait in the switch.
    pub buffer: usize,
}

/// A diverted packet.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Held {
    /// The port by which it came in.
    pub port: PortId,
    /// Its bytes.
    pub frame: Vec<u8>,
}

/// From the controller to a switch. All but the last have a number, and may be repeated.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Order {
    /// Take these intermediate rules, all at once.
    Close(u64, Arc<Diversion>),
    /// Keep further diverted packets yourself, since the earlier ones are coming back.
    Drain(u64),
    /// All are back. Send yours after them, and then remove the intermediate rules.
    Open(u64),
    /// Treat this packet as one from its port, but do not divert it.
    Release(Held),
}

/// From a switch to the controller.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Report {
    /// The order with this number is carried out.
    Done(u64),
    /// It cannot be, since the switch's graph has nothing that diverts.
    Unable(u64),
    /// The switch, which has just connected, still has intermediate rules.
    Closed,
    /// A packet met them.
    Diverted(Held),
}
