//! The update that is waiting or under way.

use std::time::Duration;

use super::prepared::Prepared;
use crate::update::{Difference, Mode, Settings, Stage, Updater};

/// The first epoch, which lasts until earlier changes have reached every switch.
pub(super) struct Waiting {
    /// `None` if the old rules are not known.
    pub difference: Option<Difference>,
    pub settings: Settings,
    pub until: Duration,
}

#[derive(Default)]
pub(super) struct Updates {
    pub updater: Updater,
    /// Of the update under way, or else the last.
    pub mode: Mode,
    pub waiting: Option<Waiting>,
    pub change: Option<Prepared>,
}

impl Updates {
    /// The mode of an update that another controller would have to finish.
    pub fn unfinished(&self) -> Option<Mode> {
        let is_early = matches!(
            self.updater.stage(),
            Some(Stage::Diverting | Stage::Flushing(_) | Stage::Installing)
        );
        (is_early || self.waiting.is_some()).then_some(self.mode)
    }

    pub fn is_running(&self) -> bool {
        self.waiting.is_some() || self.updater.stage().is_some()
    }
}
