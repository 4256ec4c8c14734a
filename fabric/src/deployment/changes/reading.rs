//! Reading the files of a change, from disk or as the last leader left them.

use control::Network;
use control::update::Mode;
use engine::Result;

use super::elected::UNCHANGED;
use super::{Applicant, Files, Request, Server, Stage, Task};
use crate::switch::Needs;

pub(super) struct Read {
    pub network: Box<Network>,
    pub files: Files,
    pub needs: Needs,
}

impl Read {
    fn new(network: Box<Network>, files: Files) -> Self {
        Self { needs: Needs::of(&network), network, files }
    }
}

impl Server {
    /// The task gives `None` if the change has been made already.
    pub(super) fn start_reading(&self, applicant: &mut Applicant) -> Stage {
        let waker = self.channel.waker();
        let task = match applicant.files.clone() {
            Some(files) => Task::start("read", waker, self.read_inherited(files, applicant)),
            None => Task::start("read", waker, self.read_from_disk(applicant)),
        };
        applicant.wiring = self.wiring.digest;
        Stage::Reading(task)
    }

    fn read_inherited(
        &self,
        files: Files,
        applicant: &mut Applicant,
    ) -> impl FnOnce() -> Result<Option<Read>> + use<> {
        let (path, kept) = (self.site.file.clone(), self.wiring.wiring.clone());
        let parsed = applicant.network.take().filter(|_| applicant.wiring == self.wiring.digest);
        let own = self.controller.network().settings.controller.clone();
        move || {
            let mut network =
                parsed.map_or_else(|| files.network(&path, &kept).map(Box::new), Ok)?;
            // That table may name the last leader's folders and addresses.
            network.settings.controller = own;
            Ok(Some(Read::new(network, files)))
        }
    }

    fn read_from_disk(
        &self,
        applicant: &Applicant,
    ) -> impl FnOnce() -> Result<Option<Read>> + use<> {
        let (path, kept) = (self.site.file.clone(), self.wiring.wiring.clone());
        let (election, in_force) =
            match (&applicant.call.request, &self.leadership, &self.store.shared) {
                (Request::Apply { update }, Some(leadership), Some(shared)) => {
                    // An urgent change has an effect even if the files are those in force.
                    let mode = update.unwrap_or(self.controller.network().settings.update.mode);
                    let may_be_made = applicant.call.is_resumed && mode != Mode::Urgent;
                    (Some(leadership.election.clone()), may_be_made.then(|| shared.files().clone()))
                }
                _ => (None, None),
            };
        move || {
            if in_force.is_some_and(|files| files.are_on_disk(&path)) {
                return Ok(None);
            }
            let (network, files) = Files::read(&path, &kept, election.is_some())?;
            let read = Read::new(network.into(), files);
            // A write that etcd leaves unanswered may take effect later, so none is risked.
            election.map_or(Ok(()), |it| it.probe()).map_err(|error| error.note(UNCHANGED))?;
            Ok(Some(read))
        }
    }
}
