//! A switch's last wiring, configuration and learnt hosts on disk, from which it forwards if it
//! restarts while its controller is away. `format` reads and writes the files, on the thread of a `writer`.

mod format;
mod writer;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use control::campus::Notice;
use control::message::ToSwitch;
use control::network::Wiring;
use rules::SwitchId;
use switch::Agent;

use self::format::{FOREIGN, Hosts, Snapshot};
use self::writer::Writer;
use crate::node::SharedReport;

/// How long the agent may take to make room for one more host.
const NOTICE_PATIENCE: Duration = Duration::from_secs(1);

/// The files of one switch.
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

/// Its own hosts age from now. Those of other switches count until a controller has told of all.
fn recall(agent: &Agent, mut hosts: Hosts) {
    let (learnt, notices) = (agent.learnt(), agent.notices());
    hosts.retain(|&(address, _)| learnt.get(address).is_none());
    let (own, others): (Hosts, Hosts) =
        hosts.iter().partition(|it| it.1.at.address == learnt.switch);
    agent.assume_hosts(others);
    let mut own = own.into_iter().map(|(address, binding)| Notice::Seen(address, binding));
    let _ = own.try_for_each(|notice| notices.send_timeout(notice, NOTICE_PATIENCE));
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

    /// What gives an agent the configuration and the hosts, on any thread, if they are of the switch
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
            let path = format::hosts_path(&path);
            format::read_hosts(&path).map_or_else(|it| warn_of(&path, &it), |it| recall(&agent, it));
        })
    }

    /// Has the file written on another thread, which from then on keeps the agent's hosts too.
    pub fn save(&mut self, agent: &Agent, snapshot: Snapshot) {
        let Self { path, switch, refusal: None, report, writer, .. } = self else { return };
        writer.get_or_insert_with(|| Writer::start(path, switch, agent, report)).send(snapshot);
    }
}
