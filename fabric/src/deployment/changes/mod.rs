//! `detent ctl apply` in the controller's process: `reading` the file and working the change out, on
//! other threads. An `elected` controller first puts it in etcd, and `spreading` follows it to the switches.

mod elected;
mod reading;
mod spreading;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use control::update::{Abort, Mode};
use control::{Change, Digest, Network, Prepared};
use engine::{Diagnostic, Result};
use rules::SwitchId;

use self::elected::IN_DOUBT;
use self::reading::Read;
use self::spreading::Spreading;
use super::Server;
use super::ctl::{Call, Request};
use super::files::Files;
use super::task::Task;

/// How long a switch that loses its connection has to make another. It dials within 2 s.
const REDIAL: Duration = Duration::from_secs(3);
/// How often a change is worked out again, because hosts moved meanwhile, before the controller's own
/// thread does that.
const REFRESHES: usize = 3;
/// A client hears nothing of a change that ends this soon, and then hears this often.
const FIRST_NEWS: Duration = Duration::from_millis(250);
const NEXT_NEWS: Duration = Duration::from_secs(1);

/// A client that waits.
struct Applicant {
    call: Call,
    next_news: Instant,
    /// For each switch, the number of its first connection since the call, if it has had one.
    connections: Vec<Option<u64>>,
    /// The wiring by whose numbers its files were read.
    wiring: Digest,
    mode: Mode,
    refreshes: usize,
    warnings: Vec<String>,
    /// What to read in place of the files on disk, and their network if it has been read already.
    files: Option<Files>,
    network: Option<Box<Network>>,
}

enum Stage {
    Reading(Task<Result<Option<Read>>>),
    /// The files go to etcd first, so that any leader can finish the change. They are there at
    /// this count of writes.
    Sharing(Box<Network>, u64),
    /// A safe update waits here for new ranges, which would otherwise have to be revised while it
    /// holds packets.
    Read(Box<Network>),
    Preparing(usize, Task<Result<Box<Prepared>>>),
}

#[derive(Default)]
pub(super) struct Changes {
    /// One file is read and worked out at a time.
    queue: VecDeque<Applicant>,
    current: Option<(Applicant, Stage)>,
    spreading: Vec<Spreading>,
}

impl Changes {
    pub fn is_preparing(&self) -> bool {
        matches!(self.current, Some((_, Stage::Preparing(..))))
    }

    /// What is being done to a change that is not yet in force.
    pub fn activity(&self) -> Option<String> {
        let Some((_, stage)) = &self.current else {
            return self.queue.front().map(|_| "waiting to take up a change".into());
        };
        Some(match stage {
            Stage::Reading(_) => "reading the files".into(),
            Stage::Sharing(..) => "storing the files in etcd".into(),
            Stage::Read(_) => "waiting for new ranges to be cut".into(),
            Stage::Preparing(rules, _) => format!("working out the change to {rules} rules"),
        })
    }
}

impl Server {
    fn applicant(&self, call: Call) -> Applicant {
        let (connections, mode, warnings) = (vec![None; self.records.len()], Mode::Routine, vec![]);
        let next_news = Instant::now() + FIRST_NEWS;
        let mut applicant = Applicant {
            call,
            next_news,
            connections,
            mode,
            refreshes: 0,
            warnings,
            files: None,
            network: None,
            wiring: self.wiring.digest,
        };
        self.note_connections(&mut applicant);
        applicant
    }

    fn note_connections(&self, applicant: &mut Applicant) {
        applicant.connections.resize(self.records.len(), None);
        for (first, record) in applicant.connections.iter_mut().zip(&self.records) {
            *first = first.or(record.link.as_ref().map(|_| record.connections));
        }
    }

    /// Takes a request to apply or to preview the file.
    pub(super) fn queue_change(&mut self, call: Call) {
        let applicant = self.applicant(call);
        self.changes.queue.push_back(applicant);
    }

    fn refuse_change(&mut self, applicant: Applicant, error: Diagnostic) {
        if applicant.call.is_resumed {
            tracing::error!(target: "controller", "{}", error.message());
        }
        self.ask(None);
        applicant.call.answer::<()>(Err(error));
    }

    /// Takes the steps that are due before a change is in force.
    pub(super) fn prepare_changes(&mut self) {
        loop {
            let Some((mut applicant, stage)) = self.changes.current.take() else {
                if self.changes.queue.front().is_some_and(|next| self.is_taking_over(next)) {
                    return;
                }
                let Some(mut applicant) = self.changes.queue.pop_front() else { return };
                let reading = self.start_reading(&mut applicant);
                self.changes.current = Some((applicant, reading));
                return;
            };
            self.note_connections(&mut applicant);
            let stage = match stage {
                // A safe update has changed the wiring meanwhile.
                _ if applicant.wiring != self.wiring.digest => {
                    Ok(self.start_reading(&mut applicant))
                }
                Stage::Reading(task) => match task.poll() {
                    Some(Ok(Some(Read { network, files, needs }))) => self
                        .check_abilities(&network, &needs)
                        .and_then(|()| self.share(&mut applicant, network, files)),
                    Some(Ok(None)) => {
                        self.rejoin(applicant);
                        continue;
                    }
                    Some(Err(error)) => Err(error),
                    None => Ok(Stage::Reading(task)),
                },
                Stage::Sharing(_, writes) if self.store.writes < writes => Ok(stage),
                Stage::Sharing(network, _) => match self.store.last_failure() {
                    Some(error) => Err(error.clone().note(IN_DOUBT)),
                    None => Ok(self.start_preparing(&mut applicant, network)),
                },
                Stage::Read(network) => Ok(self.start_preparing(&mut applicant, network)),
                Stage::Preparing(rules, task) => match task.poll() {
                    Some(Ok(prepared))
                        if self.controller.has_overtaken(&prepared)
                            && applicant.refreshes < REFRESHES =>
                    {
                        applicant.refreshes += 1;
                        let snapshot = self.controller.snapshot().rewiring();
                        let again = move || snapshot.refresh(*prepared).map(Box::new);
                        Ok(Stage::Preparing(
                            rules,
                            Task::start("prepare", self.channel.waker(), again),
                        ))
                    }
                    Some(Ok(prepared)) => {
                        self.begin_change(applicant, *prepared);
                        continue;
                    }
                    Some(Err(error)) => Err(error),
                    None => Ok(Stage::Preparing(rules, task)),
                },
            };
            match stage {
                Ok(stage) => return self.changes.current = Some((applicant, stage)),
                Err(error) => self.refuse_change(applicant, error),
            }
        }
    }

    fn start_preparing(&self, applicant: &mut Applicant, network: Box<Network>) -> Stage {
        let (asked, is_preview) = match applicant.call.request {
            Request::Preview { update } => (update, true),
            Request::Apply { update } => (update, false),
            _ => (None, false),
        };
        let mode = asked.unwrap_or(network.settings.update.mode);
        if mode.is_consistent() && self.repartition.is_some() {
            return Stage::Read(network);
        }
        applicant.mode = mode;
        applicant.warnings = network.warnings.iter().map(ToString::to_string).collect();
        let (rules, snapshot) =
            (network.policy.rule_count(), self.controller.snapshot().rewiring());
        let prepare = move || {
            let prepare =
                if is_preview { control::Snapshot::rehearse } else { control::Snapshot::prepare };
            prepare(snapshot, Change::Network(network), mode).map(Box::new)
        };
        Stage::Preparing(rules, Task::start("prepare", self.channel.waker(), prepare))
    }

    fn begin_change(&mut self, applicant: Applicant, prepared: Prepared) {
        if matches!(applicant.call.request, Request::Preview { .. }) {
            let (preview, warnings) = (self.controller.describe(prepared), applicant.warnings);
            return applicant.call.answer(Ok(control::Preview { warnings, ..preview }));
        }
        let mode = applicant.mode;
        // Packets would be held for as long as the controller still hopes for that switch.
        let mut switches = self.records.iter().zip((1..).map(SwitchId));
        let silent =
            switches.find(|(record, id)| record.link.is_none() && !self.controller.is_down(*id));
        let begun = match silent.filter(|_| mode.is_consistent()) {
            Some((_, switch)) => Err(self.controller.explain(Abort::Silent(switch))),
            None => self.controller.begin(prepared, self.clock.now().since_epoch()),
        };
        if let Err(error) = begun {
            return self.refuse_change(applicant, error);
        }
        self.store.shared.iter_mut().for_each(|shared| shared.begin());
        self.impostors.clear();
        self.follow_wiring();
        if mode.is_consistent() {
            tracing::info!(target: "controller", %mode, "began an update from the file, in the mode `{mode}`");
        } else {
            let version = self.controller.version().0;
            tracing::info!(target: "controller", version, "applied the file as version {version}");
        }
        self.spread(applicant);
    }
}

impl Applicant {
    fn tell(&mut self, news: impl FnOnce() -> String) {
        if self.next_news <= Instant::now() {
            self.next_news = Instant::now() + NEXT_NEWS;
            self.call.tell(news());
        }
    }
}
