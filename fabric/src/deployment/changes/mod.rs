//! `detent ctl apply` in the controller's process: reading the file, working the change out, and
//! following it to the switches. All that takes time is done on other threads.

mod elected;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use control::message::Generation;
use control::update::{Abort, Mode};
use control::{Change, Digest, Network, Prepared};
use engine::{Diagnostic, Result};
use rules::SwitchId;

use self::elected::UNCHANGED;
use super::Server;
use super::ctl::{Applied, Call, Request, UpdateCost};
use super::files::Files;
use super::task::Task;
use crate::switch::check_visits;

/// How long a switch that loses its connection has to make another. It dials within 2 s.
const REDIAL: Duration = Duration::from_secs(3);
/// How many connections a switch may make before a change is given up for it.
const CONNECTIONS: u64 = 2;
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
    /// What to read in place of the files on disk.
    files: Option<Files>,
}

enum Stage {
    Reading(Task<Result<(Box<Network>, Files)>>),
    /// The files go to etcd first, so that any leader can finish the change. They are there at
    /// this count of writes.
    Sharing(Box<Network>, u64),
    /// A safe update waits here for new ranges, which would otherwise have to be revised while it
    /// holds packets.
    Read(Box<Network>),
    Preparing(usize, Task<Result<Box<Prepared>>>),
}

/// A change that the controller has taken.
struct Spreading {
    applicant: Applicant,
    /// For each switch, the first generation that has all of it, once that is known.
    generations: Option<Vec<Generation>>,
    /// How many writes of the state had ended before it.
    writes: u64,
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

/// The controller does not know its switches' graphs, so it can only warn of a `visit`.
fn with_visits_checked(mut network: Network) -> Network {
    if network.policy.visits() {
        let options = crate::Options::default();
        let warning =
            check_visits(&network, &options.graph, &options.registry).err().map(|error| {
                error.into_warning().note("a switch that runs this graph drops the rule's packets")
            });
        network.warnings.extend(warning);
    }
    network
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

    fn start_reading(&self, applicant: &mut Applicant) -> Stage {
        let (path, inherited) = (self.site.file.clone(), applicant.files.clone());
        let (kept, is_shared) = (self.wiring.wiring.clone(), self.store.shared.is_some());
        applicant.wiring = self.wiring.digest;
        let read = move || {
            let (network, files) = match inherited {
                Some(files) => (files.network(&path, &kept)?, files),
                None => Files::read(&path, &kept, is_shared)?,
            };
            Ok((with_visits_checked(network).into(), files))
        };
        Stage::Reading(Task::start("read", self.channel.waker(), read))
    }

    fn refuse_change(&mut self, applicant: Applicant, error: Diagnostic) {
        if applicant.call.is_resumed {
            tracing::error!(target: "controller", "{}", error.message());
        }
        self.ask(None);
        applicant.call.answer::<()>(Err(error));
    }

    /// Answers a call when the switches have what the controller now means them to.
    pub(super) fn follow_change(&mut self, call: Call) {
        self.spread(self.applicant(call));
    }

    fn spread(&mut self, applicant: Applicant) {
        let writes = self.store.writes;
        self.changes.spreading.push(Spreading { applicant, generations: None, writes });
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
                    Some(read) => read.and_then(|read| self.share(&mut applicant, read)),
                    None => Ok(Stage::Reading(task)),
                },
                Stage::Sharing(_, writes) if self.store.writes < writes => Ok(stage),
                Stage::Sharing(network, _) => match self.store.last_failure() {
                    Some(error) => Err(error.clone().note(UNCHANGED)),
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

    /// What the update that has just ended took, unless it was called off.
    fn cost(&self) -> Result<UpdateCost> {
        let summary = self.controller.updater().summary();
        if let Some(error) = summary.abort.map(|abort| self.controller.explain(abort)) {
            tracing::error!(target: "controller", "{}", error.message());
            return Err(error);
        }
        let version = self.controller.version().0;
        tracing::info!(target: "controller", version, "applied the file as version {version}");
        Ok(UpdateCost {
            diverting: summary.diverting,
            diverted: summary.diverted,
            peak_held: summary.peak,
            dropped: summary.dropped,
            seconds: summary.duration.as_secs_f64(),
        })
    }

    /// Answers the clients whose changes have spread, and tells the others how far theirs are.
    pub(super) fn report_changes(&mut self) {
        let mut changes = std::mem::take(&mut self.changes);
        for mut change in std::mem::take(&mut changes.spreading) {
            self.note_connections(&mut change.applicant);
            if let Some(error) = self.store.failure() {
                let note = "the change will be made as soon as the state can be written";
                change.applicant.call.answer::<()>(Err(error.clone().note(note)));
            } else if let Some(news) = self.progress(&mut change) {
                change.applicant.tell(|| news);
                changes.spreading.push(change);
            } else {
                let applied = self.outcome(&change);
                change.applicant.call.answer(applied);
            }
        }
        let activity = changes.activity().unwrap_or_default();
        changes.current.iter_mut().for_each(|(applicant, _)| applicant.tell(|| activity.clone()));
        changes.queue.iter_mut().for_each(|it| it.tell(|| "waiting for an earlier change".into()));
        self.changes = changes;
    }

    fn switch_ids(&self) -> impl Iterator<Item = SwitchId> + Clone {
        self.controller.network().present_switches().map(|switch| switch.id)
    }

    /// The switches that are not known to have a change.
    fn lacking<'a>(&'a self, change: &'a Spreading) -> impl Iterator<Item = SwitchId> + 'a {
        self.switch_ids().filter(|&id| {
            let needed = change.generations.as_ref().and_then(|all| all.get(Network::index(id)));
            let confirmed = self.records[Network::index(id)].confirmed;
            !self.controller.is_current(id) && needed.is_none_or(|&needed| confirmed < needed)
                || self.lacks_wiring(id)
        })
    }

    /// What a change waits for; `None` if there is nothing that is worth waiting for.
    fn progress(&self, change: &mut Spreading) -> Option<String> {
        if change.applicant.mode.is_consistent() && self.controller.is_updating() {
            let sending = self.sending(self.switch_ids()).map(|news| format!(": {news}"));
            return Some(format!("in epoch {}{}", self.epoch()?, sending.unwrap_or_default()));
        }
        if change.generations.is_none() {
            let is_overfull = |id| self.controller.is_overfull(id) && !self.controller.is_down(id);
            if self.controller.is_moving() && self.switch_ids().any(is_overfull) {
                let sending = self.sending(self.switch_ids()).map(|news| format!(": {news}"));
                return Some(format!("moving ranges to fit{}", sending.unwrap_or_default()));
            }
            let all = self.controller.network().switches.iter();
            let generations = all.map(|switch| self.controller.generation(switch.id));
            change.generations = Some(generations.collect());
        }
        // One write may have begun before the change.
        if self.store.is_busy() && self.store.writes < change.writes + 2 {
            return Some("storing the state".into());
        }
        let is_awaited = |&id: &SwitchId| {
            let (record, first) = (Network::index(id), &change.applicant.connections);
            let (record, first) = (&self.records[record], first[record]);
            first.is_some_and(|first| record.connections.saturating_sub(first) <= CONNECTIONS)
                && (record.link.is_some() || record.unlinked_at.elapsed() < REDIAL)
        };
        let awaited = Vec::from_iter(self.lacking(change).filter(is_awaited));
        let name = |id| &self.controller.network().switch(id).name;
        let first = *awaited.first()?;
        Some(self.sending(awaited.into_iter()).unwrap_or(format!("waiting for {}", name(first))))
    }

    /// How far the first few of these switches are that are being sent something.
    fn sending(&self, switches: impl Iterator<Item = SwitchId>) -> Option<String> {
        const SHOWN: usize = 4;
        let state = |id| {
            let progress = self.records[Network::index(id)].link.as_ref()?.progress()?;
            Some(format!("{} {progress}", self.controller.network().switch(id).name))
        };
        let mut states = Vec::from_iter(switches.filter_map(state));
        if states.len() > SHOWN {
            let more = states.split_off(SHOWN).len();
            states.push(format!("and {more} more"));
        }
        (!states.is_empty()).then(|| states.join(", "))
    }

    fn outcome(&self, change: &Spreading) -> Result<Applied> {
        let Applicant { mode, warnings, connections, .. } = &change.applicant;
        let name = |id| self.controller.network().switch(id).name.clone();
        let was_connected = |&id: &SwitchId| connections[Network::index(id)].is_some();
        let cost = mode.is_consistent().then(|| self.cost()).transpose()?;
        Ok(Applied {
            version: self.controller.version().0,
            unreached: self.lacking(change).map(name).collect(),
            failed: self.lacking(change).filter(was_connected).map(name).collect(),
            warnings: warnings.clone(),
            port_faults: self.switch_ids().flat_map(|id| self.port_faults(id)).collect(),
            update: cost.as_ref().map_or(*mode, |_| self.controller.update_mode()),
            cost,
        })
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
