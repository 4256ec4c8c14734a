//! One of several controllers, which stands by until etcd makes it the leader.
//!
//! Switches stay connected to it meanwhile, so a new leader has them at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use control::network::Settings;
use control::{Controller, Network};
use engine::Result;

use super::ctl::{Request, Role};
use super::server::TICK;
use super::shared_state::SharedState;
use super::sockets::Sockets;
use super::task::Task;
use super::{Log, Server, Site};
use crate::channel::{Event, Target};
use crate::etcd::{Archive, Election, Etcd, Leader, Standing, Term};

const RETRY: Duration = Duration::from_millis(500);

type Loaded = (SharedState, Controller);

/// What a [`Server`] that was elected knows of that.
pub(super) struct Leadership {
    pub term: Term,
    pub since: Instant,
    /// Whether a switch has refused it for another.
    pub is_refused: bool,
    election: Arc<Election>,
}

impl Leadership {
    pub fn standing(&self) -> Standing {
        self.election.standing()
    }

    /// Switches are believed only while etcd is silent. Until one of them speaks, a leader without
    /// etcd stays, since no other can have been elected if etcd is down.
    pub fn has_ended(&mut self) -> bool {
        let Standing { term, failure, .. } = self.standing();
        term != Some(self.term) || std::mem::take(&mut self.is_refused) && failure.is_some()
    }
}

/// A running controller of a network that has etcd.
pub struct Candidate {
    site: Site,
    settings: Settings,
    sockets: Sockets,
    etcd: Etcd,
    election: Arc<Election>,
}

fn machine() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default().trim().into()
}

impl Candidate {
    /// Listens on the first of the site's addresses that it can, and joins the election. `network`
    /// is what the site's file holds.
    pub fn start(site: Site, network: Network, log: Log) -> Result<Self> {
        super::log::fall_back_on(log);
        let etcd = site.etcd_client()?;
        let sockets = Sockets::open(&site, &network)?;
        let address = sockets.listening.opposite().to_string();
        let own = Leader { address, machine: machine(), pid: std::process::id() };
        let election = Election::join(etcd.clone(), &own, sockets.channel.waker())?.into();
        Ok(Self { site, settings: network.settings, sockets, etcd, election })
    }

    /// Where switches reach it.
    pub fn address(&self) -> Target {
        self.sockets.listening.opposite()
    }

    /// Stands by and leads in turn, until `stop` is set.
    pub fn run(mut self, stop: &AtomicBool) -> Result<()> {
        while let Some((term, (shared, controller))) = self.stand_by(stop)? {
            let number = term.number;
            tracing::info!(target: "controller", term = number, "leading, in term {number}");
            let election = self.election.clone();
            let leadership =
                Leadership { term, since: Instant::now(), is_refused: false, election };
            let elected = Some((leadership, shared));
            let mut server = Server::new(self.site.clone(), controller, self.sockets, elected);
            server.run(stop)?;
            self.sockets = server.into_sockets();
            if !stop.load(Ordering::Relaxed) {
                tracing::warn!(target: "controller", term = number, "term {number} has ended");
                self.sockets.channel.close_all(|_| true, "this controller leads no more");
            }
        }
        Ok(())
    }

    /// Returns once it leads, and has read what the last leader left.
    fn stand_by(&mut self, stop: &AtomicBool) -> Result<Option<(Term, Loaded)>> {
        let (mut loading, mut next_try, mut known) = (None, Instant::now(), None);
        while !stop.load(Ordering::Relaxed) {
            self.sockets.channel.wait(TICK)?;
            while let Some(event) = self.sockets.channel.next_event() {
                if let Event::Failed(why) = event {
                    tracing::warn!(target: "controller", "refused {why}");
                }
            }
            let standing = self.election.standing();
            if let Some(other) = standing.other.as_ref().filter(|&it| known.as_ref() != Some(it)) {
                tracing::info!(target: "controller", "standing by for {}", describe(other));
                known = Some(other.clone());
            }
            let term = standing.term.filter(|_| standing.failure.is_none());
            match Task::take(&mut loading) {
                Some((of, Ok(loaded))) if Some(of) == term => return Ok(Some((of, loaded?))),
                Some((_, Err::<_, engine::Diagnostic>(error))) => {
                    tracing::warn!(target: "controller", "{}", error.message());
                    next_try = Instant::now() + RETRY;
                }
                _ => {}
            }
            if let Some(term) = term.filter(|_| loading.is_none() && next_try <= Instant::now()) {
                let archive = Archive::new(self.etcd.clone(), term);
                let (site, settings) = (self.site.clone(), self.settings.clone());
                let load = move || (term, SharedState::load(archive, &site, &settings));
                loading = Some(Task::start("load", self.sockets.channel.waker(), load));
            }
            while let Some(call) = self.sockets.listener.next_call() {
                let role = role(&standing);
                match call.request {
                    Request::Role => call.answer(Ok(role)),
                    _ => call.pass_on(),
                }
            }
        }
        Ok(None)
    }
}

fn describe(Leader { address, machine, pid }: &Leader) -> String {
    format!("the leader at {address}, process {pid} on {machine}")
}

fn role(standing: &Standing) -> Role {
    match standing {
        Standing { failure: Some(error), .. } => Role::Unable(error.message().into()),
        Standing { term: Some(_), .. } => Role::TakingOver,
        Standing { other: Some(other), .. } if other.machine != machine() => {
            Role::Unable(format!("it stands by for {}", describe(other)))
        }
        _ => Role::StandingBy,
    }
}
