//! The controller's state on disk, and the writing of it there or to etcd.

use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use control::network::Wiring;
use control::{Controller, Network, SavedState};
use engine::{Diagnostic, Result};

use super::Site;
use super::files::Files;
use super::server::TICK;
use super::shared_state::SharedState;
use super::task::Task;
use crate::channel::Waker;

/// How soon etcd is tried again.
const ETCD_RETRY: Duration = Duration::from_millis(300);

/// The controller that the state file describes; a new one if there is no file.
pub(super) fn load(site: &Site, mut network: Network) -> Result<Controller> {
    let path = &site.state;
    let read = fs::metadata(path).and_then(|found| {
        let is_plain = found.is_file() && found.len() <= text::MAX_FILE_BYTES;
        if is_plain { fs::read(path) } else { Ok(Vec::new()) }
    });
    match read {
        Ok(bytes) => {
            if let Some(kept) = Wiring::saved_in(&bytes).filter(|it| *it != Wiring::of(&network)) {
                let (mut numbered, _) = Files::read(&site.file, &kept, false)?;
                numbered.settings.take_fixed(&network.settings);
                let is_new = |it: &&Diagnostic| {
                    network.warnings.iter().all(|own| own.message() != it.message())
                };
                for warning in numbered.warnings.iter().filter(is_new) {
                    tracing::warn!(target: "controller", "{}: {}", warning.message(), warning.notes().join("; "));
                }
                network = numbered;
            }
            let controller = Controller::restore(network, &site.name(), &bytes).map_err(|error| {
                error.context(path.display()).note("it was left as it is").help(
                    "name another with `--state FILE`, or move it away: the controller then starts afresh, and counts from zero",
                )
            })?;
            controller.check_capacity().map(|()| controller)
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Controller::fitting(network),
        Err(error) => Err(format!("cannot read {}: {error}", path.display()).into()),
    }
}

/// After a crash at any moment, the file is wholly old or wholly new.
pub(super) fn replace(
    path: &Path,
    write: impl FnOnce(&mut File) -> io::Result<()>,
) -> io::Result<()> {
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    // One that a crash left may have any mode.
    let _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    let written = write(&mut file).and_then(|()| file.sync_all());
    // Half a file would keep a full disk full.
    written
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))?;
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}

pub(super) fn store(path: &Path, state: SavedState) -> Result<()> {
    replace(path, |file| file.write_all(state.text().as_bytes())).map_err(|error| {
        Diagnostic::new(format!("cannot write {}: {error}", path.display()))
            .help("name a state file that the controller can write, with `--state FILE`")
    })
}

/// Writes the state on another thread, and holds back each message until the state that it follows
/// from is stored.
pub(super) struct Store<M> {
    /// What takes the place of the file.
    pub shared: Option<SharedState>,
    writing: Option<Task<Result<()>>>,
    /// How many writes have ended.
    pub writes: u64,
    /// The messages that wait for the present write, and those that wait for the write after it.
    held: [VecDeque<M>; 2],
    /// Why the file is behind, and when that was found. Messages are dropped meanwhile.
    failure: Option<(Diagnostic, Instant)>,
}

impl<M: 'static> Store<M> {
    pub fn new(shared: Option<SharedState>) -> Self {
        Self { shared, writing: None, writes: 0, held: Default::default(), failure: None }
    }

    pub fn is_busy(&self) -> bool {
        self.writing.is_some()
    }

    /// Why the file is behind, unless it is being tried again.
    pub fn failure(&self) -> Option<&Diagnostic> {
        self.failure.as_ref().filter(|_| !self.is_busy()).map(|(error, _)| error)
    }

    /// Why the last write failed, if it did.
    pub fn last_failure(&self) -> Option<&Diagnostic> {
        self.failure.as_ref().map(|(error, _)| error)
    }

    /// The count of writes by which all that has happened so far is stored, unless they fail.
    pub fn next_write(&self) -> u64 {
        self.writes + 1 + u64::from(self.is_busy())
    }

    fn is_behind(&self, controller: &Controller) -> bool {
        let has_new_files = self.shared.as_ref().is_some_and(|shared| shared.is_unsaved);
        controller.is_unsaved() || has_new_files || self.failure.is_some()
    }

    /// What stores the state as it now is, on any thread.
    fn write(
        &mut self,
        controller: &mut Controller,
        site: &Site,
    ) -> impl FnOnce() -> Result<()> + use<M> {
        let (path, state) = (site.state.clone(), controller.state(&site.name()));
        self.shared.iter_mut().for_each(|shared| shared.is_unsaved = false);
        let shared = self.shared.clone();
        move || match shared {
            Some(shared) => shared.write(state),
            None => store(&path, state),
        }
    }

    /// Takes the messages of the controller's last poll, and gives those that may now be sent.
    pub fn pass(
        &mut self,
        messages: impl Iterator<Item = M>,
        (controller, site): (&mut Controller, &Site),
        waker: Waker,
    ) -> VecDeque<M> {
        self.shared.iter_mut().for_each(|shared| shared.follow(controller));
        let is_behind = self.is_behind(controller);
        self.held[usize::from(is_behind)].extend(messages);
        if let Some(result) = Task::take(&mut self.writing) {
            if let (Err(error), None) = (&result, &self.failure) {
                let why = error.message();
                tracing::error!(target: "controller", "{why}; no switch is told anything meanwhile");
            }
            self.writes += 1;
            self.failure = result.err().map(|error| (error, Instant::now()));
        }
        if self.is_busy() {
            return VecDeque::new();
        }
        let [mut ready, mut later] = std::mem::take(&mut self.held);
        if let Some((_, found)) = &self.failure {
            (ready, later) = Default::default();
            if found.elapsed() < if self.shared.is_some() { ETCD_RETRY } else { TICK } {
                return ready;
            }
        }
        if self.is_behind(controller) {
            self.writing = Some(Task::start("store", waker, self.write(controller, site)));
            self.held[0] = later;
        } else {
            ready.append(&mut later);
        }
        ready
    }

    /// Waits for the write that is under way, and then stores what it lacks.
    pub fn finish(&mut self, controller: &mut Controller, site: &Site) -> Result<()> {
        self.writing.take().and_then(Task::wait);
        match controller.is_unsaved().then(|| self.write(controller, site)()) {
            // No switch has heard of what etcd lacks, and another controller may lead by now.
            Some(result) if self.shared.is_none() => result,
            _ => Ok(()),
        }
    }
}
