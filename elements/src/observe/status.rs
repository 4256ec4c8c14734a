//! A router's survey, with what the engine knows nothing of: its caches.

use std::time::{SystemTime, UNIX_EPOCH};

use engine::watch::{DropCount, Survey};
use engine::{Remote, Result};
use serde::{Deserialize, Serialize};

use crate::difane::Tcam;
use switch::{Agent, LogRecord};

/// The most cache rules in a [`CacheStatus`].
const SAMPLE: usize = 20;

/// A packet that a rule has logged and denied.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeniedPacket {
    /// When, in milliseconds since 1970.
    pub time: u64,
    /// The rule's name or sentence, or else its match.
    pub rule: String,
    /// The packet's header, in flow syntax.
    pub packet: String,
}

/// The counts of one TCAM.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheStatus {
    /// The element.
    pub element: String,
    /// Packets from hosts that cache rules alone decided.
    pub hits: u64,
    /// Those that its own authority rules decided.
    pub local: u64,
    /// Those that it sent to an authority.
    pub redirected: u64,
    /// Packets that came to the flow cache.
    pub flow_lookups: u64,
    /// Those that it knew.
    pub flow_hits: u64,
    /// How many cache rules it has.
    pub rules: usize,
    /// How many it may have.
    pub capacity: usize,
    /// Cache rules added.
    pub installed: u64,
    /// Cache rules removed to make room.
    pub evicted: u64,
    /// Cache rules removed for idleness or age.
    pub expired: u64,
    /// Cache rules that it has sent, as an authority.
    #[serde(default)]
    pub rules_sent: u64,
    /// Triggers whose rule was already on its way, as far as the cache manager saw them.
    #[serde(default)]
    pub merged: u64,
    /// Triggers from an ingress that had asked for a pause, or has no key.
    #[serde(default)]
    pub declined: u64,
    /// Cache rules that came while it held them already.
    #[serde(default)]
    pub duplicates: u64,
    /// Cache rules in messages that found no room in it.
    #[serde(default)]
    pub rules_lost: u64,
    /// The newest cache rules, newest first.
    pub newest: Vec<String>,
    /// All that its switch has dropped. Only a report to the controller has this.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub drops: Vec<DropCount>,
    /// The latest that it has denied, newest first.
    #[serde(default)]
    pub denies: Vec<DeniedPacket>,
}

impl CacheStatus {
    /// What the workers have counted, for each TCAM.
    fn tallies(remote: &Remote) -> Result<Vec<(Self, Agent)>> {
        let plan = remote.call(|router| Ok(router.context().plan().clone()))?;
        let of_class = |class| plan.flat.elements.iter().filter(move |it| it.class == class);
        let mut all = Vec::new();
        for tcam in of_class("TCAM") {
            // A reload may have removed it by now.
            let Ok(agent) = remote.with_element(&tcam.name, |it: &mut Tcam, _| it.agent()) else {
                continue;
            };
            let count = |element: &str, handler: &str| {
                let text = remote.read_handler(&format!("{element}.{handler}"), "");
                text.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(0)
            };
            let [hits, local, redirected, rules_lost] =
                ["cache_hits", "local", "redirected", "rules_lost"].map(|it| count(&tcam.name, it));
            let mut status = Self {
                element: tcam.name.clone(),
                hits,
                local,
                redirected,
                rules_lost,
                ..Self::default()
            };
            for flows in of_class("FlowCache")
                .filter(|it| plan.peers(&it.name).any(|peer| peer == tcam.name))
            {
                status.flow_lookups += count(&flows.name, "count");
                status.flow_hits += count(&flows.name, "hits");
            }
            all.push((status, agent));
        }
        Ok(all)
    }

    /// The agent may be busy for long, so this is not for a worker's thread.
    fn complete((status, agent): (Self, Agent)) -> Self {
        let (counts, exchange) = (agent.cache_counts(), agent.exchange_counts());
        let deny = |(time, record): (SystemTime, LogRecord)| DeniedPacket {
            time: time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64,
            rule: format!("{:.200}", record.label),
            packet: record.key.to_string(),
        };
        Self {
            rules: agent.cache_size(),
            capacity: agent.config().cache.capacity,
            installed: counts.installed,
            evicted: counts.evicted,
            expired: counts.expired,
            rules_sent: exchange.rules_sent,
            merged: exchange.merged,
            declined: exchange.declined,
            duplicates: exchange.duplicates,
            newest: agent.newest_cache_rules(SAMPLE).iter().map(ToString::to_string).collect(),
            denies: agent.log().denies().into_iter().map(deny).collect(),
            ..status
        }
    }

    /// What a switch tells its controller.
    pub fn of_switch(remote: &Remote) -> Option<Self> {
        let first = Self::all(remote).ok()?.into_iter().next()?;
        Some(Self { drops: DropCount::all(remote.accounts().ok()?), ..first })
    }

    /// Those of a running router.
    pub fn all(remote: &Remote) -> Result<Vec<Self>> {
        Ok(Self::tallies(remote)?.into_iter().map(Self::complete).collect())
    }
}

/// A router's counts at one moment.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    /// Those of the engine.
    pub survey: Survey,
    /// Those of each TCAM.
    pub caches: Vec<CacheStatus>,
}

impl Status {
    /// Asks a running router.
    pub fn of(remote: &Remote) -> Result<Self> {
        Ok(Self { survey: remote.survey()?, caches: CacheStatus::all(remote)? })
    }
}
