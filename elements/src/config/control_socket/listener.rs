//! The control sockets that are open.
//!
//! A socket belongs to whichever elements [claim](Claim) its address. A reload starts the new
//! graph before it finishes the old, so the socket stays open even if its element is renamed.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;
use std::{fmt, io};

use dpdk::Eal;
use engine::{Diagnostic, Remote, Result};
use listen::{Server, Settings};

use super::session::Session;

pub const MAX_CONNECTIONS: usize = 64;
/// How many ports `PORT+` tries.
const PORT_RANGE: u16 = 10;
pub const SEND_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a router that ends waits for its last replies to leave.
const LINGER: Duration = Duration::from_millis(250);

static LISTENERS: Mutex<Vec<Weak<Listener>>> = Mutex::new(Vec::new());

#[derive(Clone, PartialEq, Eq)]
pub enum Endpoint {
    Tcp { first: SocketAddr, or_next: bool },
    Unix(PathBuf),
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { first, .. } => first.fmt(f),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

impl Endpoint {
    pub fn refusal(&self, error: &io::Error) -> Diagnostic {
        Diagnostic::new(format!("cannot listen on {self}: {error}"))
            .help("stop what is using the address, or choose another")
    }

    pub fn bind(&self) -> io::Result<listen::Listener> {
        match *self {
            Self::Unix(ref path) => listen::Listener::unix(path),
            Self::Tcp { first, or_next } => {
                let mut others = (1..PORT_RANGE).filter_map(|n| first.port().checked_add(n));
                listen::Listener::tcp(first).or_else(|error| {
                    let bind = |port| listen::Listener::tcp((first.ip(), port).into()).ok();
                    or_next.then(|| others.find_map(bind)).flatten().ok_or(error)
                })
            }
        }
    }
}

/// What the threads of one socket share.
pub struct Service {
    pub remote: Remote,
    /// Writes are allowed while some claim allows them, so never by default.
    writable_claims: AtomicUsize,
}

impl Service {
    pub fn is_read_only(&self) -> bool {
        self.writable_claims.load(SeqCst) == 0
    }
}

struct Listener {
    endpoint: Endpoint,
    service: Arc<Service>,
    server: Server,
}

impl Listener {
    fn open(endpoint: &Endpoint, remote: Remote) -> io::Result<Self> {
        let service = Arc::new(Service { remote, writable_claims: AtomicUsize::new(0) });
        let settings = Settings {
            name: "control",
            max_clients: MAX_CONNECTIONS,
            refusal: "530 Too many connections\r\n".into(),
            prepare: || Eal::get().into_iter().for_each(Eal::leave_workers),
        };
        let shared = service.clone();
        let server = Server::start(endpoint.bind()?, settings, move |client| {
            client.socket().set_write_timeout(Some(SEND_TIMEOUT))?;
            Session::new(client, &shared).serve()
        })?;
        Ok(Self { endpoint: endpoint.clone(), service, server })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.server.close(if self.service.remote.is_closed() { LINGER } else { Duration::ZERO });
    }
}

/// One element's hold on a socket.
pub struct Claim {
    listener: Arc<Listener>,
    read_only: bool,
}

impl Claim {
    pub fn new(endpoint: &Endpoint, read_only: bool, remote: Remote) -> Result<Self> {
        let mut listeners = LISTENERS.lock().unwrap_or_else(PoisonError::into_inner);
        listeners.retain(|listener| listener.strong_count() > 0);
        let open = listeners.iter().filter_map(Weak::upgrade).find(|listener| {
            listener.endpoint == *endpoint && listener.service.remote.is_same(&remote)
        });
        let listener = match open {
            Some(listener) => listener,
            None => {
                let listener = Arc::new(
                    Listener::open(endpoint, remote).map_err(|error| endpoint.refusal(&error))?,
                );
                listeners.push(Arc::downgrade(&listener));
                listener
            }
        };
        listener.service.writable_claims.fetch_add((!read_only).into(), SeqCst);
        Ok(Self { listener, read_only })
    }

    /// The TCP port that was bound, or 0.
    pub fn port(&self) -> u16 {
        self.listener.server.address().map_or(0, |address| address.port())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.listener.service.writable_claims.fetch_sub((!self.read_only).into(), SeqCst);
    }
}
