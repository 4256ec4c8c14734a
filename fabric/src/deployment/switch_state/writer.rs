//! The thread that keeps a switch's file current.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, unbounded};

use super::format::{self, Snapshot};
use crate::node::SharedReport;

/// How often a snapshot that waits is looked at.
const LOOK: Duration = Duration::from_millis(100);
/// After a write, the next waits for this many times as long as that took.
const REST: u32 = 9;
/// The least wait after one that has failed.
const RETRY: Duration = Duration::from_secs(1);

struct File {
    path: PathBuf,
    next_write: Instant,
    /// Why the last write failed, if it did.
    fault: Option<String>,
}

impl File {
    fn new(path: PathBuf) -> Self {
        Self { path, next_write: Instant::now(), fault: None }
    }

    fn has_rested(&self) -> bool {
        self.next_write <= Instant::now()
    }

    /// Says whether that succeeded.
    fn write(&mut self, write: impl FnOnce(&Path) -> io::Result<()>) -> bool {
        let (start, path) = (Instant::now(), self.path.display());
        let fault = write(&self.path).err().map(|error| format!("cannot write {path}: {error}"));
        match (&fault, &self.fault) {
            (Some(why), None) => {
                // What is out of date must not come back.
                let _ = fs::remove_file(&self.path);
                tracing::warn!(target: "switch", "{why}; after a restart the switch would need its controller");
            }
            (None, Some(_)) => tracing::info!(target: "switch", "{path} is written again"),
            _ => {}
        }
        let least = if fault.is_some() { RETRY } else { Duration::ZERO };
        (self.next_write, self.fault) = (Instant::now() + least.max(start.elapsed() * REST), fault);
        self.fault.is_none()
    }
}

/// Writes only the latest of the snapshots that wait, and all that is left as they end.
fn run(path: &Path, switch: &str, report: &SharedReport, snapshots: &Receiver<Snapshot>) {
    dpdk::Eal::get().into_iter().for_each(dpdk::Eal::leave_workers);
    let (mut file, mut unwritten, mut is_ending) = (File::new(path.into()), None, false);
    while !is_ending {
        match snapshots.recv_timeout(LOOK) {
            Ok(first) => unwritten = snapshots.try_iter().last().or(Some(first)),
            Err(error) => is_ending = error == RecvTimeoutError::Disconnected,
        }
        if is_ending || file.has_rested() {
            unwritten.take_if(|snapshot| file.write(|path| format::write(path, switch, snapshot)));
        }
        report.lock().state_fault.clone_from(&file.fault);
    }
}

/// Dropping it waits for the last write.
pub(super) struct Writer(Option<(Sender<Snapshot>, JoinHandle<()>)>);

impl Writer {
    pub fn start(path: &Path, switch: &str, report: &SharedReport) -> Self {
        let (path, switch) = (path.to_owned(), switch.to_owned());
        let (report, (sender, snapshots)) = (report.clone(), unbounded());
        let work = move || run(&path, &switch, &report, &snapshots);
        let thread = std::thread::Builder::new().name("state".into()).spawn(work);
        Self(Some((sender, thread.expect("a thread can be started"))))
    }

    pub fn send(&self, snapshot: Snapshot) {
        let _ = self.0.as_ref().map(|(snapshots, _)| snapshots.send(snapshot));
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if let Some((snapshots, thread)) = self.0.take() {
            drop(snapshots);
            let _ = thread.join();
        }
    }
}
