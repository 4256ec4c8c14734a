//! The end of the socket that `detent ctl` holds. Of several controllers, it finds the leader.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use control::update::Mode;
use control::{Lineage, Preview};
use engine::{Diagnostic, Result};
use serde::de::DeserializeOwned;

use super::{Applied, Counters, Envelope, Reply, Request, Role, Status, numbered_sockets};
use crate::deployment::{NetworkStatus, Site};
use crate::overview::RuleOrigin;

/// How long a client waits for a controller that is partitioning, for one to say whether it leads,
/// and for an election.
const SERVER_PATIENCE: Duration = Duration::from_secs(600);
const ROLE_PATIENCE: Duration = Duration::from_secs(1);
const ELECTION_PATIENCE: Duration = Duration::from_secs(15);
/// The first question is brief, so that a leader that was stopped does not slow down every command.
const FIRST_ROLE_PATIENCE: Duration = Duration::from_millis(100);
const POLL: Duration = Duration::from_millis(50);
/// How many leaders a request is put to.
const LEADERS: usize = 4;

/// Asks a controller on this machine.
pub struct Client(PathBuf);

/// Unlike the usual call, it fails and does not wait if a controller that is stopped has too many
/// clients waiting.
fn connect(socket: &Path) -> io::Result<UnixStream> {
    let stream = UnixStream::from(mio::net::UnixStream::connect(socket)?);
    stream.set_nonblocking(false).map(|()| stream)
}

/// The outer error is that there was no answer. After each silence of `patience`, `is_worth_waiting`
/// says whether to go on.
fn exchange<T: DeserializeOwned>(
    mut stream: UnixStream,
    request: &Envelope,
    (patience, is_worth_waiting): (Duration, &dyn Fn() -> bool),
    progress: &mut dyn FnMut(&str),
) -> io::Result<Result<T>> {
    stream.set_read_timeout(Some(patience))?;
    writeln!(stream, "{}", serde_json::to_string(request)?)?;
    let (mut reader, mut line) = (BufReader::new(&stream), Vec::new());
    loop {
        match reader.read_until(b'\n', &mut line) {
            Ok(0) => return Err(io::Error::other("it closed the connection")),
            Ok(_) => match serde_json::from_slice(&std::mem::take(&mut line))? {
                Reply::Progress(news) => progress(&news),
                Reply::Ok(answer) => return Ok(Ok(answer)),
                Reply::Err(error) => return Ok(Err(error.trim_start_matches("error: ").into())),
            },
            Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
            Err(_) if is_worth_waiting() => {}
            Err(_) => return Err(io::Error::other("it has fallen silent")),
        }
    }
}

/// `None` if nothing listens there. One that is slow to answer may be at work, or stopped.
fn role(socket: &Path, patience: Duration) -> Option<Role> {
    let stream = match connect(socket) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => return Some(Role::StandingBy),
        stream => stream.ok()?,
    };
    let request = Envelope { request: Request::Role, progress: false, again: false };
    let answer = exchange(stream, &request, (patience, &|| false), &mut |_| {});
    Some(answer.ok().and_then(Result::ok).unwrap_or(Role::StandingBy))
}

impl Client {
    /// For the controller of a network file.
    pub fn of(file: &Path) -> Result<Self> {
        Site::socket(file, "ctl").map(Self)
    }

    /// For each network of which this user is running a controller.
    pub fn all() -> Vec<Self> {
        let entries = fs::read_dir(Site::run_folder()).into_iter().flatten().flatten();
        let live = entries.map(|entry| entry.path()).filter(|path| {
            path.extension().is_some_and(|ending| ending == "ctl") && connect(path).is_ok()
        });
        let networks = live.map(|path| path.with_extension("").with_extension("ctl"));
        BTreeSet::from_iter(networks).into_iter().map(Self).collect()
    }

    /// For the only one.
    pub fn only() -> Result<Self> {
        let mut live = Self::all().into_iter();
        match (live.next(), live.next()) {
            (Some(only), None) => Ok(only),
            (None, _) => Err(Self::absent("no controller is running".into())),
            _ => {
                Err(Diagnostic::new("several controllers are running")
                    .help("name the network file"))
            }
        }
    }

    fn absent(message: String) -> Diagnostic {
        Diagnostic::new(message).help(
            "start one with `detent controller NETWORK` or `detent lab up NETWORK`, as this user",
        )
    }

    /// The socket of the leader, once there is one; `None` if there are no controllers to elect.
    fn leader(&self) -> Result<Option<PathBuf>> {
        let (mut start, mut patience) = (Instant::now(), FIRST_ROLE_PATIENCE);
        loop {
            let all = numbered_sockets(&self.0).filter_map(|it| Some((role(&it, patience)?, it)));
            let unled = |why: &str| {
                Diagnostic::new(format!("no controller on this machine leads the network: {why}"))
            };
            match all.max() {
                None => return Ok(None),
                Some((Role::Leading(_), socket)) => return Ok(Some(socket)),
                Some((Role::TakingOver, _)) => start = Instant::now(),
                Some((Role::Unable(why), _)) => return Err(unled(&why)),
                Some(_) if start.elapsed() > ELECTION_PATIENCE => {
                    return Err(unled("none has been elected, or the leader does not answer"));
                }
                Some(_) => {}
            }
            patience = ROLE_PATIENCE;
            std::thread::sleep(POLL);
        }
    }

    /// Whether the controller with this process answers, as the leader or not.
    pub(crate) fn is_served_by(&self, pid: u32) -> bool {
        use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
        let is_its = |stream: UnixStream| {
            getsockopt(&stream, PeerCredentials).is_ok_and(|peer| peer.pid() as u32 == pid)
        };
        numbered_sockets(&self.0).any(|socket| connect(&socket).is_ok_and(is_its))
    }

    pub(in crate::deployment) fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        self.follow(request, None)
    }

    /// A request that a leader leaves unanswered is put to the next.
    fn follow<T: DeserializeOwned>(
        &self,
        request: Request,
        progress: Option<&mut dyn FnMut(&str)>,
    ) -> Result<T> {
        let mut request = Envelope { request, progress: progress.is_some(), again: false };
        let mut silent = |_: &str| {};
        let progress = progress.unwrap_or(&mut silent);
        let unanswered = |error| format!("the controller gave no answer: {error}");
        let mut failure = match UnixStream::connect(&self.0) {
            Ok(stream) => {
                return exchange(stream, &request, (SERVER_PATIENCE, &|| false), progress)
                    .map_err(unanswered)?;
            }
            Err(error) => Self::absent("this network has no controller running".into())
                .note(format!("{}: {error}", self.0.display())),
        };
        for _ in 0..LEADERS {
            let Some(socket) = self.leader()? else { break };
            // One that is stopped or stuck never hangs up.
            let still_leads = || self.leader().is_ok_and(|it| it.as_ref() == Some(&socket));
            let patience = (ROLE_PATIENCE, &still_leads as &dyn Fn() -> bool);
            match connect(&socket).and_then(|it| exchange(it, &request, patience, progress)) {
                Ok(answer) => return answer,
                Err(error) => {
                    let note = "the next leader finishes a change that this one had read";
                    failure = Diagnostic::new(unanswered(error)).note(note);
                }
            }
            request.again = true;
            progress("the leader is gone; waiting for the next");
        }
        Err(failure)
    }

    /// The state of the network.
    pub fn status(&self) -> Result<Status> {
        self.ask(Request::Status)
    }

    /// Has the controller read its network file again, and waits for the switches to follow.
    /// With no mode, the file's holds.
    pub fn apply(&self, update: Option<Mode>) -> Result<Applied> {
        self.ask(Request::Apply { update })
    }

    /// As [`Client::apply`]. If that takes long, `progress` is told about once a second how far it is.
    pub fn apply_showing(
        &self,
        update: Option<Mode>,
        mut progress: impl FnMut(&str),
    ) -> Result<Applied> {
        self.follow(Request::Apply { update }, Some(&mut progress))
    }

    /// What [`Client::apply`] would do.
    pub fn preview(&self, update: Option<Mode>) -> Result<Preview> {
        self.ask(Request::Preview { update })
    }

    /// The topology, the partition and every switch's cache.
    pub fn network_status(&self) -> Result<NetworkStatus> {
        let view: NetworkStatus = self.ask(Request::NetworkStatus)?;
        Ok(NetworkStatus { links: view.status.links.clone(), ..view })
    }

    /// The former name of [`Client::network_status`].
    #[deprecated = "renamed to `network_status`"]
    pub fn panorama(&self) -> Result<NetworkStatus> {
        self.network_status()
    }

    /// Where a rule was written, if the controller is of this lineage.
    pub fn rule_origin(
        &self,
        lineage: Lineage,
        module: u8,
        counter: Option<u32>,
    ) -> Result<RuleOrigin> {
        self.ask(Request::RuleOrigin { lineage, module, counter })
    }

    /// The former name of [`Client::rule_origin`].
    #[deprecated = "renamed to `rule_origin`"]
    pub fn authorship(
        &self,
        lineage: Lineage,
        module: u8,
        counter: Option<u32>,
    ) -> Result<RuleOrigin> {
        self.rule_origin(lineage, module, counter)
    }

    /// What is plugged in where, by the numbers in force.
    pub fn wiring(&self) -> Result<control::network::Wiring> {
        self.ask(Request::Wiring)
    }

    /// Reads every switch's counters.
    pub fn counters(&self) -> Result<Counters> {
        self.ask(Request::Counters)
    }
}
