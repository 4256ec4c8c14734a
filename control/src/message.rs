//! What the controller and the switches send each other. Any message may be delayed, reordered,
//! duplicated or lost.

use std::sync::Arc;

use rules::{Key, ModuleId};
use serde::{Deserialize, Serialize};

pub use crate::cache_rule::CacheRule;
use crate::campus::News;
use crate::{Boot, Digest, Lineage, SwitchConfig, Version};

/// Counts the configurations that the controller has made for one switch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Generation(pub u64);

/// What a switch says of itself whenever it connects.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// This run of it.
    pub boot: Boot,
    /// The generation of its configuration; 0 if it has none.
    pub generation: Generation,
    /// The digest of that configuration.
    pub digest: Digest,
    /// Its lineage.
    pub lineage: Option<Lineage>,
    /// The newest version among its rules, the cached ones included.
    pub version: Version,
}

/// From the controller to a switch.
#[derive(Debug, Clone)]
pub enum ToSwitch {
    /// Take this configuration, unless you have a later one. It is sent until acknowledged.
    Configure(Generation, Arc<SwitchConfig>),
    /// Cache these rules.
    Install(Vec<CacheRule>),
    /// These learnt hosts have changed.
    Hosts(News),
}

/// From a switch to the controller.
#[derive(Debug, Clone)]
pub enum ToController {
    /// The switch has connected. This one message is never lost, and comes first.
    Hello(Hello),
    /// This is the generation that the switch's packets now meet.
    Configured(Generation),
    /// A packet with this key missed the cache at this module.
    Miss(ModuleId, Key),
    /// A dynamic rule has made a change.
    Changed(crate::dynamic::Report),
    /// These hosts of the switch have changed.
    Hosts(News),
}
