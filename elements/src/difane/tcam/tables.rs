//! What workers read: an immutable picture of the TCAM and of the switch around it.

use std::net::Ipv4Addr;
use std::sync::Arc;

use control::routing::Route;
use control::{Departure, SwitchConfig, Version};
use rules::PortId;
use rules::classifier::Snapshot;
use rustc_hash::FxHashMap;

use super::board::Epoch;
use super::slots::{Chunks, Meter};
use crate::sync::AtomicU64;

/// The kinds of rule, by falling priority. These are also the outputs of `Classifier(TCAM)`.
pub mod band {
    pub const CACHE: u8 = 0;
    pub const AUTHORITY: u8 = 1;
    pub const PARTITION: u8 = 2;
}

/// The rules of one module. Each lookup gives a slot.
#[derive(Clone, Default)]
pub struct ModuleTables {
    pub cache: Snapshot,
    pub authority: Snapshot,
    /// The slot for keys that no authority rule matches, when the switch holds the whole flow space.
    pub no_match: Option<u32>,
}

/// What changes only with the configuration, the routes or the hosts.
pub struct Surroundings {
    pub config: Arc<SwitchConfig>,
    pub version: Version,
    /// For each module ID, and one past the last, the first module from there on.
    pub first_module: [Option<u8>; 257],
    /// The partition rules, which serve all modules.
    pub partition: Snapshot,
    pub routes: FxHashMap<Ipv4Addr, Route>,
    /// The departures that the switch has no reason to doubt.
    pub departures: FxHashMap<PortId, Departure>,
    pub host_ports: FxHashMap<Ipv4Addr, PortId>,
}

/// The TCAM at one moment.
pub struct Tables {
    /// Counts the pictures.
    pub epoch: u64,
    /// The epoch in which `surroundings` last changed. Earlier results must not be reused.
    pub configured: u64,
    /// The last epoch in which a rule was removed. Results from then on need no checking.
    pub pruned: u64,
    pub surroundings: Arc<Surroundings>,
    /// By module ID, as far as the last that has rules here.
    pub modules: Vec<Option<ModuleTables>>,
    pub steps: Chunks<AtomicU64>,
    /// By worker.
    pub meters: Vec<Chunks<Meter>>,
    /// The dynamic rules, if the switch has any.
    pub dynamic: Option<Arc<super::dynamic::Pictures>>,
}

impl Epoch for Tables {
    #[inline(always)]
    fn epoch(&self) -> u64 {
        self.epoch
    }
}

/// Where the agent posts a TCAM's tables.
pub type Board = super::board::Board<Tables>;
