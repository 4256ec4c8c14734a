//! Following a change that is in force to the switches, and answering its client once they have it.

use control::Network;
use control::message::Generation;
use engine::Result;
use rules::SwitchId;

use super::{Applicant, REDIAL};
use crate::deployment::Server;
use crate::deployment::ctl::{Applied, Call, UpdateCost};

/// How many connections a switch may make before a change is given up for it.
const CONNECTIONS: u64 = 2;

/// A change that the controller has taken.
pub(super) struct Spreading {
    applicant: Applicant,
    /// For each switch, the first generation that has all of it, once that is known.
    generations: Option<Vec<Generation>>,
    /// How many writes of the state had ended before it.
    writes: u64,
}

impl Server {
    /// Answers a call when the switches have what the controller now means them to.
    pub(in crate::deployment) fn follow_change(&mut self, call: Call) {
        self.spread(self.applicant(call));
    }

    pub(super) fn spread(&mut self, applicant: Applicant) {
        let writes = self.store.writes;
        self.changes.spreading.push(Spreading { applicant, generations: None, writes });
    }

    /// What the update that has just ended took, unless it was called off.
    fn cost(&self) -> Result<UpdateCost> {
        let summary = self.controller.updater().summary();
        if let Some(error) = summary.abort.map(|abort| self.controller.explain(abort)) {
            tracing::error!(target: "controller", "{}", error.message());
            return Err(error);
        }
        let version = self.controller.version().0;
        tracing::info!(target: "controller", version, "applied the file as version {version}");
        Ok(UpdateCost {
            diverting: summary.diverting,
            diverted: summary.diverted,
            peak_held: summary.peak,
            dropped: summary.dropped,
            seconds: summary.duration.as_secs_f64(),
        })
    }

    /// Answers the clients whose changes have spread, and tells the others how far theirs are.
    pub(in crate::deployment) fn report_changes(&mut self) {
        let mut changes = std::mem::take(&mut self.changes);
        for mut change in std::mem::take(&mut changes.spreading) {
            self.note_connections(&mut change.applicant);
            if let Some(error) = self.store.failure() {
                let note = "the change will be made as soon as the state can be written";
                change.applicant.call.answer::<()>(Err(error.clone().note(note)));
            } else if let Some(news) = self.progress(&mut change) {
                change.applicant.tell(|| news);
                changes.spreading.push(change);
            } else {
                let applied = self.outcome(&change);
                change.applicant.call.answer(applied);
            }
        }
        let activity = changes.activity().unwrap_or_default();
        changes.current.iter_mut().for_each(|(applicant, _)| applicant.tell(|| activity.clone()));
        changes.queue.iter_mut().for_each(|it| it.tell(|| "waiting for an earlier change".into()));
        self.changes = changes;
    }

    pub(super) fn switch_ids(&self) -> impl Iterator<Item = SwitchId> + Clone {
        self.controller.network().present_switches().map(|switch| switch.id)
    }

    /// The switches that are not known to have a change.
    fn lacking<'a>(&'a self, change: &'a Spreading) -> impl Iterator<Item = SwitchId> + 'a {
        self.switch_ids().filter(|&id| {
            let needed = change.generations.as_ref().and_then(|all| all.get(Network::index(id)));
            let confirmed = self.records[Network::index(id)].confirmed;
            !self.controller.is_current(id) && needed.is_none_or(|&needed| confirmed < needed)
                || self.lacks_wiring(id)
        })
    }

    /// What a change waits for; `None` if there is nothing that is worth waiting for.
    fn progress(&self, change: &mut Spreading) -> Option<String> {
        if change.applicant.mode.is_consistent() && self.controller.is_updating() {
            let sending = self.sending(self.switch_ids()).map(|news| format!(": {news}"));
            return Some(format!("in epoch {}{}", self.epoch()?, sending.unwrap_or_default()));
        }
        if change.generations.is_none() {
            let is_overfull = |id| self.controller.is_overfull(id) && !self.controller.is_down(id);
            if self.controller.is_moving() && self.switch_ids().any(is_overfull) {
                let sending = self.sending(self.switch_ids()).map(|news| format!(": {news}"));
                return Some(format!("moving ranges to fit{}", sending.unwrap_or_default()));
            }
            let all = self.controller.network().switches.iter();
            let generations = all.map(|switch| self.controller.generation(switch.id));
            change.generations = Some(generations.collect());
        }
        // One write may have begun before the change.
        if self.store.is_busy() && self.store.writes < change.writes + 2 {
            return Some("storing the state".into());
        }
        let is_awaited = |&id: &SwitchId| {
            let (record, first) = (Network::index(id), &change.applicant.connections);
            let (record, first) = (&self.records[record], first[record]);
            first.is_some_and(|first| record.connections.saturating_sub(first) <= CONNECTIONS)
                && (record.link.is_some() || record.unlinked_at.elapsed() < REDIAL)
        };
        let awaited = Vec::from_iter(self.lacking(change).filter(is_awaited));
        let name = |id| &self.controller.network().switch(id).name;
        let first = *awaited.first()?;
        Some(self.sending(awaited.into_iter()).unwrap_or(format!("waiting for {}", name(first))))
    }

    /// How far the first few of these switches are that are being sent something.
    fn sending(&self, switches: impl Iterator<Item = SwitchId>) -> Option<String> {
        const SHOWN: usize = 4;
        let state = |id| {
            let progress = self.records[Network::index(id)].link.as_ref()?.progress()?;
            Some(format!("{} {progress}", self.controller.network().switch(id).name))
        };
        let mut states = Vec::from_iter(switches.filter_map(state));
        if states.len() > SHOWN {
            let more = states.split_off(SHOWN).len();
            states.push(format!("and {more} more"));
        }
        (!states.is_empty()).then(|| states.join(", "))
    }

    fn outcome(&self, change: &Spreading) -> Result<Applied> {
        let Applicant { mode, warnings, connections, .. } = &change.applicant;
        let name = |id| self.controller.network().switch(id).name.clone();
        let was_connected = |&id: &SwitchId| connections[Network::index(id)].is_some();
        // An earlier leader may have made all of it.
        let is_measured = mode.is_consistent() && self.controller.update_mode().is_consistent();
        let cost = is_measured.then(|| self.cost()).transpose()?;
        Ok(Applied {
            version: self.controller.version().0,
            unreached: self.lacking(change).map(name).collect(),
            failed: self.lacking(change).filter(was_connected).map(name).collect(),
            warnings: warnings.clone(),
            port_faults: self.switch_ids().flat_map(|id| self.port_faults(id)).collect(),
            update: cost.as_ref().map_or(*mode, |_| self.controller.update_mode()),
            cost,
        })
    }
}
