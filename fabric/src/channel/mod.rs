//! The OpenFlow channel: connections between switches and controllers, for either side.
//!
//! One thread owns a [`Channel`] and serves all its peers, none of which can block it:
//!
//! ```no_run
//! # use detent_fabric::channel::*;
//! # use wire::openflow::{ErrorCode, Message};
//! # fn main() -> Result<(), text::Diagnostic> {
//! let mut channel = Channel::new(Settings::new(Side::Switch))?;
//! channel.open(&"ptcp:6653".parse()?, &Security::default())?;
//! loop {
//!     channel.wait(std::time::Duration::from_millis(100))?;
//!     while let Some(event) = channel.next_event() {
//!         match event {
//!             Event::Message(peer, xid, Message::BarrierRequest) => {
//!                 channel.send(peer, xid, &Message::BarrierReply);
//!             }
//!             Event::Message(peer, ..) => channel.refuse(peer, ErrorCode::BAD_TYPE),
//!             Event::Up(_) | Event::Down(..) | Event::Failed(_) => {}
//!         }
//!     }
//! }
//! # }
//! ```
//!
//! The channel itself deals with hellos, echoes, messages that do not decode, and reconnecting.
//! A `connection` frames the bytes of a `pipe`, which is a `socket` with or without `tls`.
//! `arrivals` decides which of those that connect get a place. An `endpoint` is an open `target`.
//! `keys` is the folder of `certificates`.

mod arrivals;
mod certificates;
mod connection;
mod endpoint;
mod keys;
mod pipe;
mod socket;
mod target;
mod tls;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Token};
use text::Diagnostic;
use wire::openflow::{ErrorCode, Message, Xid};

pub(crate) use certificates::{provider, seconds_until};
pub use endpoint::Endpoint;
pub use keys::{KeyFolder, make_keys, make_network_keys};
pub use target::{Address, Target};
pub use tls::{EXPIRY_NOTICE, Keys, describe_expiry};

use self::connection::Connection;
use self::pipe::Pipe;
use self::socket::Stream;

/// How the reason of an [`Event::Down`] ends when the peer left of its own accord.
pub const CLOSED_BY_PEER: &str = "it closed the connection";

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(2);
const WAKER: Token = Token(usize::MAX);
const LISTENERS: Token = Token(usize::MAX - 1);

/// Which end of the protocol a channel is, whoever connects to whom.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// It answers requests.
    Switch,
    /// It makes them.
    Controller,
}

/// A channel's limits.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// Which end it is.
    pub side: Side,
    /// A peer that is silent this long is sent an echo; after twice this, it is dropped.
    pub probe: Duration,
    /// The most peers. A newcomer displaces the oldest that has said no more than hello, or is refused.
    pub max_peers: usize,
    /// A peer with more bytes than this unsent is dropped.
    pub max_backlog: usize,
}

impl Settings {
    /// The defaults for a side.
    pub fn new(side: Side) -> Self {
        let max_peers = if side == Side::Switch { 64 } else { 1000 };
        Self { side, probe: Duration::from_secs(5), max_peers, max_backlog: 64 << 20 }
    }
}

/// What protects a target.
#[derive(Clone, Default)]
pub struct Security {
    /// The keys for `ssl:` and `pssl:`.
    pub keys: Option<Keys>,
    /// The user's consent to plain TCP beyond loopback.
    pub insecure: bool,
}

impl Security {
    /// Refuses a target that this does not protect. Callers add how their user gives keys or consent.
    pub fn check(&self, target: &Target) -> Result<(), Diagnostic> {
        if matches!(target.address, Address::Tls(_)) && self.keys.is_none() {
            return Err(Diagnostic::new(format!("`{target}` needs keys"))
                .help("`detent keys FOLDER` makes them"));
        }
        if target.is_exposed() && !self.insecure {
            let scheme = if target.listens { "pssl" } else { "ssl" };
            return Err(Diagnostic::new(format!("`{target}` is beyond loopback, and has no TLS"))
                .help(format!("use `{scheme}:`, with keys from `detent keys FOLDER`")));
        }
        Ok(())
    }
}

/// One connection. A channel never gives the same number twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PeerId(pub usize);

/// What the owner of a channel hears.
#[derive(Debug)]
pub enum Event {
    /// A peer has agreed on OpenFlow 1.3.
    Up(PeerId),
    /// It has sent a message.
    Message(PeerId, Xid, Message),
    /// It has gone, and this sentence says who it was and why.
    Down(PeerId, String),
    /// A connection never came up. A failure that repeats the last one is not reported.
    Failed(String),
}

/// Ends a [`Channel::wait`] from another thread.
#[derive(Clone)]
pub struct Waker(Arc<mio::Waker>);

impl Waker {
    /// Ends the present wait, or the next.
    pub fn wake(&self) {
        let _ = self.0.wake();
    }
}

/// A target that this end connects to.
struct Dialer {
    target: Target,
    keys: Option<Keys>,
    peer: Option<PeerId>,
    /// When it last tried.
    tried: Instant,
    delay: Duration,
}

/// Listeners, outgoing connections, and the peers of both.
pub struct Channel {
    settings: Settings,
    poll: Poll,
    readiness: Events,
    waker: Waker,
    listeners: Vec<Endpoint>,
    /// When to look at the listeners, if one may have a connection waiting.
    next_accept: Option<Instant>,
    dialers: Vec<Dialer>,
    peers: BTreeMap<PeerId, Connection>,
    next_peer: usize,
    /// The first peer that may have more to say in this round.
    turn: PeerId,
    notices: VecDeque<Event>,
    /// The latest, one for each target that is dialled and one for the listeners.
    failures: VecDeque<String>,
    next_review: Instant,
    now: Instant,
}

impl Channel {
    /// A channel with no targets yet.
    pub fn new(settings: Settings) -> Result<Self, Diagnostic> {
        let failed = |error| format!("cannot make an OpenFlow channel: {error}");
        let poll = Poll::new().map_err(failed)?;
        let waker = Waker(Arc::new(mio::Waker::new(poll.registry(), WAKER).map_err(failed)?));
        Ok(Self {
            settings,
            poll,
            readiness: Events::with_capacity(256),
            waker,
            listeners: Vec::new(),
            next_accept: None,
            dialers: Vec::new(),
            peers: BTreeMap::new(),
            next_peer: 0,
            turn: PeerId(0),
            notices: VecDeque::new(),
            failures: VecDeque::new(),
            next_review: Instant::now(),
            now: Instant::now(),
        })
    }

    /// Changes [`Settings::max_peers`].
    pub fn set_max_peers(&mut self, most: usize) {
        self.settings.max_peers = most;
    }

    /// A handle with which other threads end a wait.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Sends what is queued, then waits up to `most`, rounded up to a millisecond, for something to
    /// happen. It may return early with no event.
    pub fn wait(&mut self, most: Duration) -> Result<(), Diagnostic> {
        self.now = Instant::now();
        self.review_keys();
        self.dial();
        let mut timeout = if self.notices.is_empty() { most } else { Duration::ZERO };
        if let Some(due) = self.next_accept {
            timeout = timeout.min(due.saturating_duration_since(self.now));
        }
        for connection in self.peers.values_mut() {
            let was_congested = connection.is_congested();
            connection.keep_alive(self.now);
            connection.flush(self.now);
            let is_ready = connection.is_ready() || was_congested && !connection.is_congested();
            timeout =
                timeout.min(if is_ready { Duration::ZERO } else { connection.patience(self.now) });
        }
        for dialer in self.dialers.iter().filter(|dialer| dialer.peer.is_none()) {
            timeout = timeout.min(dialer.delay.saturating_sub(self.now - dialer.tried));
        }
        match self.poll.poll(&mut self.readiness, Some(timeout)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Err(format!("cannot wait for OpenFlow peers: {error}").into());
            }
            _ => (self.now, self.turn) = (Instant::now(), PeerId(0)),
        }
        for event in &self.readiness {
            if event.token() == LISTENERS {
                self.next_accept.get_or_insert(self.now);
            }
            if let Some(connection) = self.peers.get_mut(&PeerId(event.token().0)) {
                connection.is_readable |= event.is_readable() || event.is_error();
            }
        }
        self.peers.values_mut().for_each(Connection::fill);
        self.accept();
        Ok(())
    }

    /// The next event that the last wait brought. Take them all before waiting again.
    pub fn next_event(&mut self) -> Option<Event> {
        while self.notices.is_empty() {
            let (&peer, connection) = self.peers.range_mut(self.turn..).next()?;
            if let Some(event) = connection.next_event(peer, self.now) {
                return Some(event);
            }
            self.turn = PeerId(peer.0 + 1);
            if connection.ended.is_some() {
                self.remove(peer);
            }
        }
        self.notices.pop_front()
    }

    /// Queues a message for the next wait. Returns false if the peer has gone or the message is too long.
    pub fn send(&mut self, peer: PeerId, xid: Xid, message: &Message) -> bool {
        self.peers.get_mut(&peer).is_some_and(|connection| connection.send(xid, message))
    }

    /// Answers the message that [`Channel::next_event`] has just given with an error that quotes it.
    pub fn refuse(&mut self, peer: PeerId, code: ErrorCode) {
        if let Some(connection) = self.peers.get_mut(&peer) {
            connection.refuse(code);
        }
    }

    /// Whether a peer has a megabyte unsent, or has gone. What can wait or be lost should then not
    /// be sent. A wait ends when congestion does.
    pub fn is_congested(&self, peer: PeerId) -> bool {
        self.peers.get(&peer).is_none_or(|peer| peer.is_congested() || peer.ended.is_some())
    }

    /// A peer's address, for messages.
    pub fn name(&self, peer: PeerId) -> Option<&str> {
        self.peers.get(&peer).map(|connection| connection.name.as_str())
    }

    /// Whether a peer's certificate was made for the switch with this name.
    pub fn is_certified_for(&self, peer: PeerId, switch: &str) -> bool {
        self.peers
            .get(&peer)
            .is_some_and(|peer| peer.pipe.is_certified(&keys::certified_switch(switch)))
    }

    /// When a peer's certificate ends, in seconds since 1970.
    pub fn expiry(&self, peer: PeerId) -> Option<u64> {
        self.peers.get(&peer)?.pipe.session.as_ref()?.expiry()
    }

    /// The peers that have said hello.
    pub fn peers(&self) -> Vec<PeerId> {
        let up = self.peers.iter().filter(|(_, it)| it.is_up && it.ended.is_none());
        up.map(|(&peer, _)| peer).collect()
    }

    /// Drops a peer. [`Event::Down`] follows, with this reason.
    pub fn close(&mut self, peer: PeerId, why: &str) {
        if let Some(connection) = self.peers.get_mut(&peer) {
            connection.end(why);
        }
    }

    fn fail(&mut self, why: String) {
        if !self.failures.contains(&why) {
            self.failures.push_front(why.clone());
            self.failures.truncate(self.dialers.len() + self.listeners.len().min(1));
            self.notices.push_back(Event::Failed(why));
        }
    }

    fn add(
        &mut self,
        mut stream: Box<dyn Stream>,
        session: Option<Result<tls::Session, rustls::Error>>,
        (name, target): (String, Target),
    ) -> io::Result<PeerId> {
        let (peer, session) =
            (PeerId(self.next_peer), session.transpose().map_err(io::Error::other)?);
        self.next_peer += 1;
        let both = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut *stream, Token(peer.0), both)?;
        let pipe = Pipe::new(stream, session, self.settings.side);
        self.peers.insert(peer, Connection::new(pipe, name, target, self.settings, self.now));
        Ok(peer)
    }

    fn remove(&mut self, peer: PeerId) {
        let Some(mut connection) = self.peers.remove(&peer) else { return };
        // It may be owed an error or a TLS alert.
        connection.flush(self.now);
        let _ = self.poll.registry().deregister(&mut *connection.pipe.stream);
        if let Some(dialer) = self.dialers.iter_mut().find(|dialer| dialer.peer == Some(peer)) {
            // Only a connection that lasted earns a prompt retry.
            if connection.is_up && self.now - dialer.tried > LAST_RETRY {
                dialer.delay = FIRST_RETRY;
            }
            (dialer.peer, dialer.tried) = (None, self.now);
        }
        let why = format!("{}: {}", connection.name, connection.ended.unwrap_or_default());
        if connection.is_up {
            self.failures.clear();
            self.notices.push_back(Event::Down(peer, why));
        } else {
            self.fail(why);
        }
    }

    fn dial(&mut self) {
        for index in 0..self.dialers.len() {
            let dialer = &mut self.dialers[index];
            if dialer.peer.is_some() || self.now - dialer.tried < dialer.delay {
                continue;
            }
            dialer.tried = self.now;
            dialer.delay = (dialer.delay * 2).clamp(FIRST_RETRY, LAST_RETRY);
            let session = dialer.keys.as_ref().map(|keys| keys.connect(&dialer.target.address));
            let (name, stream) =
                (dialer.target.to_string(), socket::connect(&dialer.target.address));
            let origin = (name.clone(), dialer.target.clone());
            match stream.and_then(|stream| self.add(stream, session, origin)) {
                Ok(peer) => self.dialers[index].peer = Some(peer),
                Err(error) => self.fail(format!("{name}: {error}")),
            }
        }
    }
}
