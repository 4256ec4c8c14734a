//! A listener whose clients each have a thread.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::PollTimeout;
use socket2::Socket;

use crate::{Client, Clients, Listener, Room};

/// A client has this long to make its next request before it may be displaced.
const GRACE: Duration = Duration::from_millis(50);
/// How long a newcomer waits for active clients to leave a place.
const QUEUEING: Duration = Duration::from_secs(2);
/// How long a displaced client's thread is given to end.
const PARTING: Duration = Duration::from_millis(100);
/// The least time between two lines of the log.
const QUIET: Duration = Duration::from_secs(10);

/// How a [`Server`] treats its clients.
#[derive(Debug, Clone)]
pub struct Settings {
    /// The name of its threads.
    pub name: &'static str,
    /// The most clients at a time.
    pub max_clients: usize,
    /// What a newcomer is sent if all of them stay active.
    pub refusal: Vec<u8>,
    /// Runs first on the thread that starts the others, which inherit its CPUs.
    pub prepare: fn(),
}

struct Shared {
    listener: Listener,
    clients: Mutex<Vec<Weak<Client>>>,
}

impl Shared {
    fn clients(&self) -> MutexGuard<'_, Vec<Weak<Client>>> {
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        clients.retain(|client| client.strong_count() > 0);
        clients
    }
}

/// Serves a listener until it is closed or dropped.
///
/// When it is full, a newcomer displaces the client that has been idle longest. Clients that have
/// never spoken go first while they hold over a quarter of the places, so that a crowd of them
/// ends no session that is in use.
pub struct Server(Arc<Shared>);

/// Waits for a condition, for a bounded time.
fn wait_until(most: Duration, is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() && start.elapsed() < most {
        thread::sleep(Duration::from_micros(200));
    }
}

impl Server {
    /// Calls `serve` for each connection, on a thread of its own. A connection that fails concerns
    /// only its client.
    pub fn start(
        listener: Listener,
        settings: Settings,
        serve: impl Fn(&Client) -> io::Result<()> + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared { listener, clients: Mutex::default() });
        let thread = thread::Builder::new().name(settings.name.into());
        let (serve, server) = (Arc::new(serve), Self(shared.clone()));
        let threads = Threads { shared, settings, serve, crowded: None, logged: None };
        thread.spawn(|| threads.run()).map(|_| server)
    }

    /// Its TCP address.
    pub fn address(&self) -> Option<SocketAddr> {
        self.0.listener.address()
    }

    /// Serves until the process ends.
    pub fn detach(self) {
        std::mem::forget(self);
    }

    /// Gives up the address and takes no more requests. Replies that are due are still sent, and
    /// are waited for up to `linger`.
    pub fn close(&self, linger: Duration) {
        self.0.listener.close();
        self.0.clients().iter().filter_map(Weak::upgrade).for_each(|client| client.close());
        wait_until(linger, || self.0.clients().is_empty());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.close(Duration::ZERO);
    }
}

/// The accepting thread's view of the clients.
struct Threads<F> {
    shared: Arc<Shared>,
    settings: Settings,
    serve: Arc<F>,
    /// Since when a newcomer has found no room.
    crowded: Option<Instant>,
    logged: Option<Instant>,
}

impl<F: Fn(&Client) -> io::Result<()> + Send + Sync + 'static> Threads<F> {
    fn run(mut self) {
        (self.settings.prepare)();
        let shared = self.shared.clone();
        while !shared.listener.is_closed() {
            if let Some(pause) = shared.listener.accept(&mut self) {
                thread::sleep(pause);
            } else {
                self.crowded = None;
                shared.listener.is_called(PollTimeout::NONE);
            }
        }
    }

    fn log(&mut self, news: std::fmt::Arguments) {
        if self.logged.is_none_or(|time| time.elapsed() >= QUIET) {
            self.logged = Some(Instant::now());
            let address = self.shared.listener.name();
            tracing::warn!(target: "socket", address, "{address}: {news}");
        }
    }

    fn idlest(&self) -> Option<Arc<Client>> {
        let clients = Vec::from_iter(self.shared.clients().iter().filter_map(Weak::upgrade));
        let each = clients.iter().map(|client| (*client.activity(), client));
        let idle = Vec::from_iter(each.filter(|(activity, _)| activity.is_idle));
        let silent = idle.iter().filter(|(activity, _)| !activity.has_spoken).count();
        let are_many = silent > 1 && 4 * silent > clients.len();
        let (activity, client) = idle
            .into_iter()
            .min_by_key(|(activity, _)| (are_many && activity.has_spoken, activity.served))?;
        (activity.served.elapsed() >= GRACE).then(|| client.clone())
    }
}

impl<F: Fn(&Client) -> io::Result<()> + Send + Sync + 'static> Clients for Threads<F> {
    fn is_full(&mut self) -> bool {
        self.shared.clients().len() >= self.settings.max_clients
    }

    fn make_room(&mut self) -> Room {
        let displaced = self.idlest().filter(|client| client.displace());
        let Some(client) = displaced.map(|client| Arc::downgrade(&client)) else {
            let since = self.crowded.get_or_insert_with(Instant::now);
            return if since.elapsed() < QUEUEING { Room::Soon } else { Room::Lacking };
        };
        self.shared.clients().retain(|other| !other.ptr_eq(&client));
        wait_until(PARTING, || client.strong_count() == 0);
        self.log(format_args!("dropped an idle client, to make room for another"));
        Room::Made
    }

    fn add(&mut self, socket: Socket, _: Option<SocketAddr>) -> io::Result<()> {
        let (client, serve) = (Arc::new(Client::new(socket)), self.serve.clone());
        self.crowded = None;
        self.shared.clients().push(Arc::downgrade(&client));
        // A `close` since it was accepted has not seen it.
        if self.shared.listener.is_closed() {
            return Ok(());
        }
        let thread = thread::Builder::new().name(self.settings.name.into());
        thread.spawn(move || serve(&client)).map(drop)
    }

    fn refuse(&mut self, mut socket: Socket) {
        let _ = socket.set_nonblocking(true).and_then(|()| socket.write(&self.settings.refusal));
        let most = self.settings.max_clients;
        self.log(format_args!("turned a client away, since {most} others are active"));
    }

    fn complain(&mut self, error: io::Error) {
        self.log(format_args!("cannot accept a connection: {error}"));
    }
}
