//! The part of a session that follows the wiring, and that keeps and takes the last configuration.

use std::sync::Arc;
use std::time::Duration;

use control::message::Generation;
use control::network::Wiring;
use crossbeam_channel::Sender;
use wire::openflow::{ErrorCode, Xid};

use super::{Client, Extension, Task};
use crate::deployment::SwitchState;
use crate::node::{Instruction, SharedReport};

/// How long a switch that has started waits for rules before it takes its last: with no controller,
/// and with one that sends none.
const ALONE: Duration = Duration::from_secs(1);
const NEGLECTED: Duration = Duration::from_secs(5);

/// What a switch that follows its controller's wiring adds to its session.
pub(crate) struct Attendance {
    pub rewirer: Sender<Instruction>,
    pub report: SharedReport,
    pub state: Option<SwitchState>,
    /// The last that a controller has sent.
    pub wiring: Option<Arc<Wiring>>,
}

impl Client {
    pub(super) fn save(&mut self) {
        let Some(Attendance { state: Some(state), wiring, .. }) = &mut self.attendance else {
            return;
        };
        let held = self.agent.statistics();
        if held.generation > Generation::default() && held.config.id == self.switch.id {
            state.save((wiring.clone(), held.generation, held.config.clone()));
        }
    }

    /// Takes the last configuration, if no other is coming.
    pub(super) fn fall_back(&mut self) {
        let patience = if self.peer.is_some() { NEGLECTED } else { ALONE };
        let is_due = self.waiting_since.take_if(|since| since.elapsed() > patience).is_some();
        let state = self.attendance.as_ref().and_then(|it| it.state.as_ref()).filter(|_| is_due);
        let Some(restore) = state.and_then(|state| state.restorer(&self.agent)) else { return };
        if let Some(peer) = self.peer {
            self.channel.close(peer, "it sends no rules");
        }
        let (id, now) = (self.switch.id, self.clock.now().since_epoch());
        let build = move || restore(id, now);
        self.building = Some(Task::start("build", self.channel.waker(), build));
    }

    pub(super) fn rewire(&mut self, digest: control::Digest) -> Result<(), ErrorCode> {
        let attendance = self.attendance.as_mut().ok_or(ErrorCode::NOT_PERMITTED)?;
        let (edition, id) = self.wiring.finish(digest, &self.switch.name)?;
        let own = edition.wiring.switches[control::Network::index(id)].as_ref();
        (self.switch.id, self.switch.address) = (id, own.map_or(self.switch.address, |it| it.1));
        let is_new =
            attendance.wiring.replace(edition.wiring.clone()).as_ref() != Some(&edition.wiring);
        let _ = attendance.rewirer.send(Instruction::Rewire(edition));
        self.reported.get_or_insert_default();
        if is_new {
            self.save();
        }
        Ok(())
    }

    pub(super) fn report_changes(&mut self) {
        let (Some(peer), Some(attendance), Some(reported)) =
            (self.peer, &self.attendance, &mut self.reported)
        else {
            return;
        };
        let report = attendance.report.lock();
        if *report != *reported {
            reported.clone_from(&report);
            self.channel.send(peer, Xid(0), &Extension::Report(report.clone()).into());
        }
    }
}
