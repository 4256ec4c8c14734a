//! What a leader keeps in etcd: its state, the files from which that follows, and those of a change
//! that it has been asked for.

use std::sync::{Arc, Mutex, PoisonError};

use control::update::Mode;
use control::{Controller, SavedState};
use engine::Result;

use super::files::Files;
use crate::etcd::{Archive, Chunked, Values};

const STATE: &str = "state";
const IN_FORCE: &str = "files";
const ASKED: &str = "asked";
const ASKED_MODE: &str = "asked-mode";

/// The state among the values in etcd, and the files in force.
pub(super) fn in_force(values: &Values) -> Option<(Chunked, Files)> {
    Some((values.get(STATE)?.clone(), Files::among(values, IN_FORCE)))
}

/// The change among them that has been read and not yet begun.
pub(super) fn asked(values: &Values) -> Option<(Files, Mode)> {
    let mode = serde_json::from_slice(values.get(ASKED_MODE)?.bytes()).ok()?;
    Some((Files::among(values, ASKED), mode))
}

#[derive(Clone)]
pub(super) struct SharedState {
    archive: Arc<Mutex<Archive>>,
    files: Files,
    /// Those that a safe update replaces, which come back if it is called off.
    replaced: Option<Files>,
    /// A change that has been read and not yet begun.
    asked: Option<(Files, Mode)>,
    /// Whether the files have changed since they were last handed out for writing.
    pub is_unsaved: bool,
}

impl SharedState {
    /// For a leader that goes on from these.
    pub fn new(archive: Archive, files: Files, asked: Option<(Files, Mode)>) -> Self {
        Self { archive: Arc::new(archive.into()), files, replaced: None, asked, is_unsaved: true }
    }

    /// Writes all of it, with this state.
    pub fn write(&self, state: SavedState) -> Result<()> {
        let mut values = Vec::from_iter(self.files.values(IN_FORCE));
        values.push((STATE.into(), Chunked::new(state.text().into())));
        if let Some((files, mode)) = &self.asked {
            let mode = serde_json::to_vec(mode).expect("a mode is a word");
            values.extend(files.values(ASKED).chain([(ASKED_MODE.into(), Chunked::new(mode))]));
        }
        self.archive.lock().unwrap_or_else(PoisonError::into_inner).write(&values)
    }

    pub fn files(&self) -> &Files {
        &self.files
    }

    pub fn asked(&self) -> Option<&(Files, Mode)> {
        self.asked.as_ref()
    }

    pub fn ask(&mut self, change: Option<(Files, Mode)>) {
        self.is_unsaved |= self.asked.is_some() || change.is_some();
        self.asked = change;
    }

    /// Notes that the change which was asked for has begun.
    pub fn begin(&mut self) {
        let Some((files, mode)) = self.asked.take() else { return };
        let old = std::mem::replace(&mut self.files, files);
        (self.replaced, self.is_unsaved) = (mode.is_consistent().then_some(old), true);
    }

    /// Notes the end of a safe update.
    pub fn follow(&mut self, controller: &Controller) {
        let replaced = self.replaced.take_if(|_| !controller.is_updating());
        if let Some(old) = replaced.filter(|_| controller.updater().summary().abort.is_some()) {
            (self.files, self.is_unsaved) = (old, true);
        }
    }
}
