//! What a leader keeps in etcd: its state, the files from which that follows, and those of a change
//! that it has been asked for.

use std::sync::{Arc, Mutex, PoisonError};

use control::network::{Settings, Wiring};
use control::update::Mode;
use control::{Controller, SavedState};
use engine::Result;

use super::files::Files;
use super::{Site, state_file};
use crate::etcd::{Archive, Chunked};

const STATE: &str = "state";
const IN_FORCE: &str = "files";
const ASKED: &str = "asked";
const ASKED_MODE: &str = "asked-mode";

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
    /// The controller that etcd describes. If there is none, it is that of the files on this machine,
    /// and of the state file if there is one. `own` are the settings that need a restart.
    ///
    /// The outer error is that etcd is away, which may pass.
    pub fn load(
        mut archive: Archive,
        site: &Site,
        own: &Settings,
    ) -> Result<Result<(Self, Controller)>> {
        let values = archive.read()?;
        Ok(values.and_then(|values| {
            let (files, controller) = match values.get(STATE) {
                Some(state) => {
                    let files = Files::among(&values, IN_FORCE);
                    if !files.are_on_disk(&site.file) {
                        tracing::warn!(target: "controller", "the files on this machine differ from those in force; `detent ctl apply` would take them");
                    }
                    let kept = Wiring::saved_in(state.bytes()).unwrap_or_default();
                    let mut network = files.network(&site.file, &kept)?;
                    network.settings.take_fixed(own);
                    (files, Controller::restore(network, &site.name(), state.bytes())?)
                }
                None => {
                    let (mut network, files) = Files::read(&site.file, &Wiring::default(), true)?;
                    network.settings.take_fixed(own);
                    if site.state.exists() {
                        tracing::info!(target: "controller", "importing {} into etcd", site.state.display());
                    }
                    (files, state_file::load(site, network)?)
                }
            };
            let mode = values.get(ASKED_MODE).and_then(|it| serde_json::from_slice(it.bytes()).ok());
            let asked = mode.map(|mode| (Files::among(&values, ASKED), mode));
            let archive = Arc::new(archive.into());
            Ok((Self { archive, files, replaced: None, asked, is_unsaved: true }, controller))
        }))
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
