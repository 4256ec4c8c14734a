//! What the controller shows to those who watch its network.

use std::time::{Duration, Instant};

use control::{Lineage, Network};
use elements::observe::CacheStatus;
use engine::Result;
use engine::watch::DropCount;
use rules::SwitchId;
use serde::{Deserialize, Serialize};
use wire::openflow::Xid;

use super::Server;
use super::ctl::Status;
use super::extension::Extension;
use crate::overview::{Part, RuleOrigin};

/// How long a switch has to say how its cache is.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long `status` waits for that, before it makes do with the last answer.
const SHORT_PATIENCE: Duration = Duration::from_millis(200);

/// The packets that a switch has dropped since it started.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SwitchDrops {
    /// All of them.
    pub dropped: u64,
    /// Those that its ports dropped by themselves, as in a full receive ring.
    pub dropped_by_ports: u64,
    /// All of them, by element and reason.
    pub drops: Vec<DropCount>,
}

impl From<Option<&CacheStatus>> for SwitchDrops {
    fn from(report: Option<&CacheStatus>) -> Self {
        let drops = report.map_or(Vec::new(), |report| report.drops.clone());
        Self {
            dropped: drops.iter().map(|it| it.packets).sum(),
            dropped_by_ports: drops.iter().filter(|it| it.is_of_port()).map(|it| it.packets).sum(),
            drops,
        }
    }
}

/// A link between two switches.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LinkView {
    /// Their names.
    pub between: [String; 2],
    /// Their ports.
    pub ports: [u16; 2],
    /// Its length for shortest paths.
    pub cost: u32,
    /// Whether it is up, if a switch at either end is connected.
    #[serde(default)]
    pub up: Option<bool>,
}

/// A module of the policy.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModuleView {
    /// Its ID.
    pub id: u8,
    /// Its name.
    pub name: String,
    /// How many rules it has.
    pub rules: usize,
}

/// A running network: its topology, partition and caches.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NetworkStatus {
    /// The switches and hosts.
    #[serde(flatten)]
    pub status: Status,
    /// The links, which travel as those of the status.
    #[serde(skip)]
    pub links: Vec<LinkView>,
    /// The modules.
    pub modules: Vec<ModuleView>,
    /// The partition.
    pub parts: Vec<Part>,
    /// In the order of the switches; `None` for one that did not answer.
    pub caches: Vec<Option<CacheStatus>>,
}

impl Server {
    pub(super) fn ask_for_caches(&mut self) {
        self.ask_for_busiest();
        for link in self.records.iter().filter_map(|record| record.link.as_ref()) {
            if !self.channel.is_congested(link.peer) {
                self.channel.send(link.peer, Xid(0), &Extension::CacheRequest.into());
            }
        }
    }

    /// Whether every switch that was asked at `since` has answered, or has had its time.
    pub(super) fn has_heard_drops(&self, since: Instant) -> bool {
        let mut links = self.records.iter().filter_map(|record| record.link.as_ref());
        links.all(|link| {
            link.reading.is_none() && link.cache.as_ref().is_some_and(|answer| answer.0 >= since)
        }) || since.elapsed() >= SHORT_PATIENCE
    }

    pub(super) fn link_views(&self) -> impl Iterator<Item = LinkView> {
        let network = self.controller.network();
        network.links.iter().map(|link| LinkView {
            between: link.ends.map(|end| network.switch(end.switch).name.clone()),
            ports: link.ends.map(|end| end.port.0),
            cost: link.cost,
            up: self.is_link_up(link.ends),
        })
    }

    /// `None` while it is worth waiting for a switch that was asked at `since`.
    pub(super) fn network_status(&self, since: Instant) -> Option<NetworkStatus> {
        let mut caches = Vec::new();
        for switch in self.controller.network().present_switches() {
            let link = self.records[Network::index(switch.id)].link.as_ref();
            let answer = link.and_then(|link| link.cache.as_ref()).filter(|it| it.0 >= since);
            if link.is_some() && answer.is_none() && since.elapsed() < PATIENCE {
                return None;
            }
            caches.push(answer.map(|(_, status)| status));
        }
        let modules = &self.controller.policy().modules;
        Some(NetworkStatus {
            status: self.status(),
            links: self.link_views().collect(),
            modules: modules
                .iter()
                .map(|it| ModuleView { id: it.id.0, name: it.name.clone(), rules: it.rules.len() })
                .collect(),
            parts: Part::all(&self.controller),
            caches: caches.into_iter().map(Option::<&CacheStatus>::cloned).collect(),
        })
    }

    pub(super) fn rule_origin(
        &self,
        lineage: Lineage,
        module: u8,
        counter: Option<u32>,
    ) -> Result<RuleOrigin> {
        if self.controller.config(SwitchId(1)).lineage != Some(lineage) {
            return Err("that rule is another controller's".into());
        }
        Ok(RuleOrigin::of(&self.controller, module, counter))
    }
}
