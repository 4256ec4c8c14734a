//! One of several controllers, which stands by until etcd makes it the leader.
//!
//! Switches stay connected to it meanwhile, and it keeps a `replica` of the leader's state, so a new
//! leader has both at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use control::Network;
use control::network::Settings;
use engine::Result;

use super::ctl::{Request, Role};
use super::replica::{Inheritance, Replica};
use super::server::TICK;
use super::sockets::Sockets;
use super::task::Task;
use super::{Log, Server, Site};
use crate::channel::{Event, Target};
use crate::etcd::{Archive, Election, Etcd, Identity, Mirror, Standing, Term};

/// How long a standby waits between two looks at the leader's state.
const CATCHING_UP: Duration = Duration::from_millis(250);

/// What comes of one such look.
enum Progress {
    StandingBy(Box<Replica>),
    Elected(Term, Box<Result<Inheritance>>),
}

impl Progress {
    /// `term` is the controller's, if it had been elected before the look began. Nobody else can
    /// have written since.
    fn of(mut replica: Box<Replica>, term: Option<Term>, etcd: Etcd) -> Self {
        match (replica.catch_up(), term) {
            (Ok(read), Some(term)) => {
                let inheritance = read.and_then(|()| replica.take_over(Archive::new(etcd, term)));
                Self::Elected(term, inheritance.into())
            }
            (Err(error), Some(_)) => {
                tracing::warn!(target: "controller", "{}", error.message());
                Self::StandingBy(replica)
            }
            (_, None) => Self::StandingBy(replica),
        }
    }
}

/// What a [`Server`] that was elected knows of that.
pub(super) struct Leadership {
    pub term: Term,
    pub since: Instant,
    /// Whether a switch has refused it for another.
    pub is_refused: bool,
    pub election: Arc<Election>,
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
        let own = Identity { address, machine: machine(), pid: std::process::id() };
        let election = Election::join(etcd.clone(), &own, sockets.channel.waker())?.into();
        Ok(Self { site, settings: network.settings, sockets, etcd, election })
    }

    /// Where switches reach it.
    pub fn address(&self) -> Target {
        self.sockets.listening.opposite()
    }

    /// Stands by and leads in turn, until `stop` is set.
    pub fn run(mut self, stop: &AtomicBool) -> Result<()> {
        while let Some((term, Inheritance { controller, shared, asked })) = self.stand_by(stop)? {
            let number = term.number;
            tracing::info!(target: "controller", term = number, "leading, in term {number}");
            let election = self.election.clone();
            let leadership =
                Leadership { term, since: Instant::now(), is_refused: false, election };
            let elected = Some((leadership, shared));
            let mut server = Server::new(self.site.clone(), controller, self.sockets, elected);
            server.resume_change(asked);
            server.run(stop)?;
            self.sockets = server.into_sockets();
            if !stop.load(Ordering::Relaxed) {
                tracing::warn!(target: "controller", term = number, "term {number} has ended");
                self.sockets.channel.close_all(|_| true, "this controller leads no more");
            }
        }
        Ok(())
    }

    /// Keeps up with the leader, and returns once it leads itself and has all that the last one left.
    fn stand_by(&mut self, stop: &AtomicBool) -> Result<Option<(Term, Inheritance)>> {
        let mirror = Mirror::new(self.etcd.clone());
        let mut idle = Some(Replica::new(self.site.clone(), self.settings.clone(), mirror).into());
        let (mut step, mut next_step, mut known) = (None, Instant::now(), None);
        let mut last_term = None;
        while !stop.load(Ordering::Relaxed) {
            self.sockets.channel.wait(TICK)?;
            while let Some(event) = self.sockets.channel.next_event() {
                if let Event::Failed(why) = event {
                    tracing::warn!(target: "controller", "refused {why}");
                }
            }
            let standing = self.election.standing();
            if let Some(other) = standing.other.as_ref().filter(|&it| known.as_ref() != Some(it)) {
                tracing::info!(target: "controller", "standing by for the leader at {other}");
                known = Some(other.clone());
            }
            match Task::take(&mut step) {
                // If that term has ended meanwhile, the server finds out at once.
                Some(Progress::Elected(term, it)) => return Ok(Some((term, (*it)?))),
                Some(Progress::StandingBy(replica)) => {
                    (idle, next_step) = (Some(replica), Instant::now() + CATCHING_UP);
                }
                None => {}
            }
            let term = standing.term.filter(|_| standing.failure.is_none());
            let is_due = term != last_term || next_step <= Instant::now();
            if let Some(replica) = idle.take_if(|_| is_due && standing.failure.is_none()) {
                let etcd = self.etcd.clone();
                let work = move || Progress::of(replica, term, etcd);
                step = Some(Task::start("standby", self.sockets.channel.waker(), work));
                last_term = term;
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

fn role(standing: &Standing) -> Role {
    match standing {
        Standing { failure: Some(error), .. } => Role::Unable(error.message().into()),
        Standing { term: Some(_), .. } => Role::TakingOver,
        Standing { other: Some(other), .. } if other.machine != machine() => {
            Role::Unable(format!("it stands by for the leader at {other}"))
        }
        _ => Role::StandingBy,
    }
}
