//! What an elected controller adds to a change, so that the next leader can finish it.

use control::Network;
use control::update::Mode;
use engine::Result;

use super::{Applicant, Call, Files, REDIAL, Request, Server, Stage};

pub(super) const UNCHANGED: &str = "nothing was applied, and switches go on forwarding";
pub(super) const IN_DOUBT: &str = "nothing was applied; but if etcd has stored the files after all, a new leader may yet apply them";

impl Server {
    /// Takes up the change that the last leader had been asked for. `network` is that of its files, if
    /// they have been read.
    pub(in crate::deployment) fn resume_change(&mut self, network: Option<Box<Network>>) {
        let Some((files, mode)) = self.store.shared.as_ref().and_then(|it| it.asked()).cloned()
        else {
            return;
        };
        tracing::info!(target: "controller", "taking up the change that the last leader was asked for");
        let mut applicant = self.applicant(Call::inherited(Request::Apply { update: Some(mode) }));
        (applicant.files, applicant.network) = (Some(files), network);
        self.changes.queue.push_back(applicant);
    }

    /// Has a client that has lost its leader wait for the change that it asked for, which is in force.
    pub(super) fn rejoin(&mut self, mut applicant: Applicant) {
        let network = self.controller.network();
        if let Request::Apply { update } = applicant.call.request {
            applicant.mode = update.unwrap_or(network.settings.update.mode);
        }
        applicant.warnings = network.warnings.iter().map(ToString::to_string).collect();
        self.spread(applicant);
    }

    /// Fails if it has etcd, and that is away.
    pub(in crate::deployment) fn check_etcd(&self) -> Result<()> {
        let failure = self.leadership.as_ref().and_then(|it| it.standing().failure);
        failure.map_or(Ok(()), |error| Err(error.note(UNCHANGED)))
    }

    /// Whether a change must wait, since this controller has only just been elected.
    pub(super) fn is_taking_over(&self, applicant: &Applicant) -> bool {
        let Some(leadership) = &self.leadership else { return false };
        let is_awaited =
            |id| self.records[Network::index(id)].link.is_none() && !self.controller.is_down(id);
        leadership.since.elapsed() < REDIAL && self.switch_ids().any(is_awaited)
            || applicant.call.is_resumed && self.controller.is_updating()
    }

    pub(super) fn share(
        &mut self,
        applicant: &mut Applicant,
        network: Box<Network>,
        files: Files,
    ) -> Result<Stage> {
        let (Request::Apply { update }, Some(_)) = (&applicant.call.request, &self.store.shared)
        else {
            return Ok(self.start_preparing(applicant, network));
        };
        self.check_etcd()?;
        self.ask(Some((files, update.unwrap_or(network.settings.update.mode))));
        Ok(Stage::Sharing(network, self.store.next_write()))
    }

    pub(super) fn ask(&mut self, change: Option<(Files, Mode)>) {
        if let Some(shared) = &mut self.store.shared {
            shared.ask(change);
        }
    }
}
