//! The wiring on its way from the controller to the switches, and what they say of their ports.

use std::sync::Arc;

use control::message::Generation;
use control::network::{Attachment, Wiring};
use control::{Controller, Digest, Network};
use rules::SwitchId;
use serde::{Deserialize, Serialize};
use wire::openflow::{ErrorCode, Message};

use super::Server;
use super::extension::{Extension, PROFILE_CHUNK};
use super::links::SwitchRecord;
use super::server::Outgoing;
use super::sockets::limits;
use crate::switch::Abilities;

const MAX_BYTES: usize = 64 << 20;

/// How a switch's ports and graph are. It says so whenever that changes.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SwitchReport {
    /// The wiring that it has taken.
    pub wiring: Option<Digest>,
    /// The ports whose links are up.
    pub up: Vec<u16>,
    /// Those that it cannot open, and why.
    pub faults: Vec<(u16, String)>,
    /// Those of hosts that are open, and have no carrier.
    pub unplugged: Vec<u16>,
    /// Those whose listed hosts have ceased to answer.
    pub silent: Vec<u16>,
    /// What its graph can do.
    pub abilities: Abilities,
    /// Why it cannot keep its state, if it cannot.
    pub state_fault: Option<String>,
}

/// A wiring, and what goes for its name.
#[derive(Clone)]
pub(crate) struct Edition {
    pub wiring: Arc<Wiring>,
    pub digest: Digest,
}

impl Edition {
    pub(super) fn of(controller: &Controller) -> Self {
        let wiring = controller.wiring();
        Self { digest: wiring.digest(), wiring: wiring.into() }
    }

    pub(super) fn messages(&self, to: SwitchId) -> Vec<Message> {
        let bytes = serde_json::to_vec(&self.wiring.for_switch(to)).expect("it has no maps");
        let chunks = bytes.chunks(PROFILE_CHUNK).map(|chunk| Extension::Wiring(chunk.into()));
        chunks.chain([Extension::Rewire(self.digest)]).map(Message::from).collect()
    }
}

/// Gathers the messages of an [`Edition`].
#[derive(Default)]
pub(super) struct WiringReader(Vec<u8>);

impl WiringReader {
    pub fn extend(&mut self, bytes: &[u8]) -> Result<(), ErrorCode> {
        (self.0.len() < MAX_BYTES).then(|| self.0.extend(bytes)).ok_or(ErrorCode::BAD_LENGTH)
    }

    /// Also gives the number of the switch with this name.
    pub fn finish(&mut self, digest: Digest, name: &str) -> Result<(Edition, SwitchId), ErrorCode> {
        let wiring = serde_json::from_slice(&std::mem::take(&mut self.0)).ok();
        let wiring = wiring.filter(Wiring::is_sound).ok_or(ErrorCode::BAD_VALUE)?;
        let id = wiring.find(name).ok_or(ErrorCode::BAD_VALUE)?;
        Ok((Edition { wiring: wiring.into(), digest }, id))
    }
}

fn log_change(what: &str, was_up: Option<bool>, is_up: Option<bool>) {
    match (was_up, is_up) {
        (Some(true), Some(false)) => tracing::warn!(target: "controller", "{what} is down"),
        (Some(false), Some(true)) => tracing::info!(target: "controller", "{what} is up"),
        _ => {}
    }
}

impl Server {
    /// Follows a change that the controller may just have put in force.
    pub(super) fn follow_wiring(&mut self) {
        if !self.controller.take_rewired() {
            return;
        }
        let old = std::mem::replace(&mut self.wiring, Edition::of(&self.controller)).wiring;
        let count = self.controller.network().switches.len();
        self.impostors.clear();
        self.records.resize_with(count, SwitchRecord::new);
        self.channel.set_max_peers(limits(count).max_peers);
        for (name, id) in old.numbers() {
            if self.wiring.wiring.name(id.0) != Some(name) {
                self.dismiss(id, name);
            }
        }
        for (record, id) in self.records.iter_mut().zip((1..).map(SwitchId)) {
            record.rules_before_wiring = self.controller.generation(id);
        }
    }

    /// The wirings that are due. A switch that has just connected needs one before anything else.
    /// Any other first gets the rules for its new ports.
    pub(super) fn due_wirings(&self) -> Vec<(SwitchId, Outgoing)> {
        let is_due = |&(record, id): &(&SwitchRecord, SwitchId)| {
            let Some(link) = record.link.as_ref().filter(|link| link.rewires) else { return false };
            let needed: Generation = record.rules_before_wiring;
            let has_rules = self.controller.is_current(id) || record.confirmed >= needed;
            link.wiring.is_none_or(|sent| {
                sent != self.wiring.digest && has_rules && !self.controller.is_updating()
            })
        };
        let due = self.records.iter().zip((1..).map(SwitchId)).filter(is_due);
        due.map(|(_, id)| (id, Outgoing::Wiring(self.wiring.clone()))).collect()
    }

    pub(super) fn report(&self, switch: SwitchId) -> Option<&SwitchReport> {
        self.records[Network::index(switch)].link.as_ref()?.report.as_ref()
    }

    /// Whether a connected switch has yet to say that it has taken the wiring.
    pub(super) fn lacks_wiring(&self, switch: SwitchId) -> bool {
        let link = self.records[Network::index(switch)].link.as_ref();
        link.is_some_and(|link| link.rewires)
            && self.report(switch).and_then(|it| it.wiring) != Some(self.wiring.digest)
    }

    /// Whether a link is up, if a switch at either end has said.
    pub(super) fn is_link_up(&self, ends: [Attachment; 2]) -> Option<bool> {
        let word = |end: Attachment| Some(self.report(end.switch)?.up.contains(&end.port.0));
        ends.into_iter().filter_map(word).reduce(|a, b| a && b)
    }

    /// Whether a host's port is open and has a carrier, and the host has not ceased to answer, if its
    /// switch has said.
    pub(super) fn is_host_up(&self, Attachment { switch, port }: Attachment) -> Option<bool> {
        let SwitchReport { faults, unplugged, silent, .. } = self.report(switch)?;
        Some(faults.iter().map(|it| &it.0).chain(unplugged).chain(silent).all(|&it| it != port.0))
    }

    /// The ports that a switch cannot open, in words.
    pub(super) fn port_faults(&self, switch: SwitchId) -> impl Iterator<Item = String> {
        let name = &self.controller.network().switch(switch).name;
        let faults = self.report(switch).into_iter().flat_map(|report| &report.faults);
        faults.map(move |(port, why)| format!("{name} cannot open its port {port}: {why}"))
    }

    pub(super) fn hear_report(&mut self, switch: SwitchId, report: SwitchReport) {
        if self.records[Network::index(switch)].abilities != Some(report.abilities) {
            self.hear_abilities(switch, Some(report.abilities));
        }
        let network = self.controller.network();
        let own = network.links.iter().filter(|it| it.ends.iter().any(|end| end.switch == switch));
        let before = Vec::from_iter(own.map(|link| (link.ends, self.is_link_up(link.ends))));
        let uplinks = network.hosts.iter().filter(|it| it.at.switch == switch && it.is_uplink());
        let uplinks = Vec::from_iter(uplinks.map(|it| (&it.name, it.at, self.is_host_up(it.at))));
        if let Some(link) = &mut self.records[Network::index(switch)].link {
            link.report = Some(report);
        }
        for (name, at, was_up) in uplinks {
            log_change(&format!("the uplink {name}"), was_up, self.is_host_up(at));
        }
        for (ends, was_up) in before {
            let [a, b] = ends.map(|end| &network.switch(end.switch).name);
            log_change(&format!("the link between {a} and {b}"), was_up, self.is_link_up(ends));
        }
    }
}
