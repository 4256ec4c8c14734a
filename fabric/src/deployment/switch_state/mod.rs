//! A switch's last wiring and configuration on disk, from which it forwards if it
//! restarts while its controller is away. `format` reads and writes the file, on the thread of a `writer`.

mod format;
mod writer;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use control::message::ToSwitch;
use control::network::Wiring;
use rules::SwitchId;
use switch::Agent;

use self::format::{FOREIGN, Snapshot};
use self::writer::Writer;
use crate::node::SharedReport;

/// The file of one switch.
pub(crate) struct SwitchState {
    path: PathBuf,
    switch: String,
    /// Why the file is not this switch's to replace, if it is not.
    refusal: Option<String>,
    /// Whether it could be read as the switch started.
    is_usable: bool,
    report: SharedReport,
    writer: Option<Writer>,
}

fn warn_of(path: &Path, error: &io::Error) {
    if error.kind() != ErrorKind::NotFound {
        tracing::warn!(target: "switch", "cannot use {}: {error}", path.display());
    }
}

impl SwitchState {
    /// Also gives the wiring that the file has. A file that is damaged is warned of, and replaced in
    /// time. One that is not this switch's state is never written.
    pub fn open(path: &Path, switch: &str) -> (Self, Option<Wiring>) {
        let found = format::open(path, switch).inspect_err(|error| warn_of(path, error));
        let refusal = found.as_ref().err().filter(|it| it.kind() == FOREIGN).map(|error| {
            format!("{}: {error}; remove it, or name another with `--state FILE`", path.display())
        });
        let (path, switch, is_usable) = (path.into(), switch.into(), found.is_ok());
        let new = Self {
            path,
            switch,
            refusal,
            is_usable,
            report: SharedReport::default(),
            writer: None,
        };
        (new, found.ok().and_then(|(wiring, _)| wiring))
    }

    /// Has the controller told whenever the state cannot be kept.
    pub fn report_to(&mut self, report: SharedReport) {
        report.lock().state_fault.clone_from(&self.refusal);
        self.report = report;
    }

    /// What gives an agent the configuration, on any thread, if it is of the switch
    /// with that number. `None` if there is nothing to give.
    pub fn restorer(&self, agent: &Agent) -> Option<impl FnOnce(SwitchId, Duration) + use<>> {
        let (path, switch, agent) = (self.path.clone(), self.switch.clone(), agent.clone());
        self.is_usable.then_some(move |id, now| {
            let read = format::open(&path, &switch).and_then(|(_, file)| format::read_config(file));
            let is_own = |it: &ToSwitch| matches!(it, ToSwitch::Configure(_, it) if it.id == id);
            let Some(last) = read.inspect_err(|it| warn_of(&path, it)).ok().filter(is_own) else {
                return;
            };
            tracing::warn!(target: "switch", "no controller has sent rules, so the switch takes its last");
            agent.receive(last, now);
        })
    }

    /// Has the file written on another thread.
    pub fn save(&mut self, snapshot: Snapshot) {
        let Self { path, switch, refusal: None, report, writer, .. } = self else { return };
        writer.get_or_insert_with(|| Writer::start(path, switch, report)).send(snapshot);
    }
}
