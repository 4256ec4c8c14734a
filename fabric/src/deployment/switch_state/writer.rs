//! The thread that keeps a switch's files current.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, unbounded};
use switch::Agent;

use super::format::{self, Hosts, Snapshot};
use crate::node::SharedReport;

/// How often the hosts are looked at.
const LOOK: Duration = Duration::from_millis(100);
/// After a write, the next of that file waits for this many times as long as that took.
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
fn run(
    path: &Path,
    switch: &str,
    agent: &Agent,
    report: &SharedReport,
    snapshots: &Receiver<Snapshot>,
) {
    dpdk::Eal::get().into_iter().for_each(dpdk::Eal::leave_workers);
    let (mut main, mut hosts) = (File::new(path.into()), File::new(format::hosts_path(path)));
    let (mut unwritten, mut written_hosts, mut is_ending) = (None, 0, false);
    while !is_ending {
        match snapshots.recv_timeout(LOOK) {
            Ok(first) => unwritten = snapshots.try_iter().last().or(Some(first)),
            Err(error) => is_ending = error == RecvTimeoutError::Disconnected,
        }
        if is_ending || main.has_rested() {
            unwritten.take_if(|snapshot| main.write(|path| format::write(path, switch, snapshot)));
        }
        let learnt = agent.learnt();
        if learnt.epoch() != written_hosts && (is_ending || hosts.has_rested()) {
            let list =
                || Hosts::from_iter(learnt.iter().map(|(address, it)| (address, it.binding)));
            if hosts.write(|path| format::write_hosts(path, &list())) {
                written_hosts = learnt.epoch();
            }
        }
        report.lock().state_fault = main.fault.clone().or_else(|| hosts.fault.clone());
    }
}

/// Dropping it waits for the last write.
pub(super) struct Writer(Option<(Sender<Snapshot>, JoinHandle<()>)>);

impl Writer {
    pub fn start(path: &Path, switch: &str, agent: &Agent, report: &SharedReport) -> Self {
        let (path, switch) = (path.to_owned(), switch.to_owned());
        let (agent, report, (sender, snapshots)) = (agent.clone(), report.clone(), unbounded());
        let work = move || run(&path, &switch, &agent, &report, &snapshots);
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
