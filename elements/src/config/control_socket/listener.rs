//! A listening socket and its connections.
//!
//! A socket belongs to whichever elements [claim](Claim) its address. A reload starts the new
//! graph before it finishes the old, so the socket stays open even if its element is renamed.

use std::io::{self, ErrorKind, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use dpdk::Eal;
use engine::{Diagnostic, Remote, Result};
use socket2::{Domain, SockAddr, Socket, Type};

use super::session::Session;

const MAX_CONNECTIONS: usize = 64;
/// How many ports `PORT+` tries.
const PORT_RANGE: u16 = 10;
const SEND_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a router that ends waits for its last replies to leave.
const LINGER: Duration = Duration::from_millis(250);

static LISTENERS: Mutex<Vec<Weak<Listener>>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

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

fn bind_tcp(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.bind(&address.into())?;
    socket.listen(MAX_CONNECTIONS as i32)?;
    Ok(socket)
}

fn bind_unix(path: &Path) -> io::Result<Socket> {
    let (address, new) = (SockAddr::unix(path)?, || Socket::new(Domain::UNIX, Type::STREAM, None));
    if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
        let probe = new()?;
        probe.set_nonblocking(true)?;
        if probe.connect(&address).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        {
            fs::remove_file(path)?;
        }
    }
    let socket = new()?;
    socket.bind(&address)?;
    // Nobody can connect before `listen`, so there is no moment with wider rights.
    fs::set_permissions(path, fs::Permissions::from_mode(0o600))?;
    socket.listen(MAX_CONNECTIONS as i32)?;
    Ok(socket)
}

impl Endpoint {
    fn bind(&self) -> io::Result<Socket> {
        match *self {
            Self::Unix(ref path) => bind_unix(path),
            Self::Tcp { first, or_next } => {
                let mut others = (1..PORT_RANGE).filter_map(|n| first.port().checked_add(n));
                bind_tcp(first).or_else(|error| {
                    let bind = |port| bind_tcp(SocketAddr::new(first.ip(), port)).ok();
                    or_next.then(|| others.find_map(bind)).flatten().ok_or(error)
                })
            }
        }
    }
}

/// What the threads of one socket share.
pub struct Service {
    pub remote: Remote,
    socket: Socket,
    connections: Mutex<Vec<Weak<Socket>>>,
    /// Writes are allowed while some claim allows them, so never by default.
    writable_claims: AtomicUsize,
    closed: AtomicBool,
}

impl Service {
    pub fn is_read_only(&self) -> bool {
        self.writable_claims.load(SeqCst) == 0
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(SeqCst)
    }

    fn accept_all(self: Arc<Self>) {
        // Connections' threads inherit this thread's CPUs.
        Eal::get().into_iter().for_each(Eal::leave_workers);
        while !self.is_closed() {
            if self.socket.accept().and_then(|(socket, _)| self.admit(socket)).is_err() {
                // Descriptors or threads may have run out.
                thread::sleep(Duration::from_millis(10));
            }
        }
    }

    fn admit(self: &Arc<Self>, socket: Socket) -> io::Result<()> {
        socket.set_write_timeout(Some(SEND_TIMEOUT))?;
        let mut connections = lock(&self.connections);
        connections.retain(|connection| connection.strong_count() > 0);
        if connections.len() >= MAX_CONNECTIONS {
            return (&socket).write_all(b"530 Too many connections\r\n");
        }
        let (service, socket) = (self.clone(), Arc::new(socket));
        connections.push(Arc::downgrade(&socket));
        // A connection that breaks concerns only its client.
        let serve = move || drop(Session::new(&socket, &service).serve());
        thread::Builder::new().name("control".into()).spawn(serve).map(drop)
    }
}

struct Listener {
    endpoint: Endpoint,
    service: Arc<Service>,
}

impl Listener {
    fn open(endpoint: &Endpoint, remote: Remote) -> io::Result<Self> {
        let service = Arc::new(Service {
            remote,
            socket: endpoint.bind()?,
            connections: Mutex::default(),
            writable_claims: AtomicUsize::new(0),
            closed: AtomicBool::new(false),
        });
        let listener = Self { endpoint: endpoint.clone(), service: service.clone() };
        thread::Builder::new().name("control".into()).spawn(|| service.accept_all())?;
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let service = &self.service;
        service.closed.store(true, SeqCst);
        if let Endpoint::Unix(path) = &self.endpoint {
            let _ = fs::remove_file(path);
        }
        // Only reading ends, so the client that caused this still gets its reply.
        let connections = std::mem::take(&mut *lock(&service.connections));
        let _ = service.socket.shutdown(Shutdown::Read);
        for connection in connections.iter().filter_map(Weak::upgrade) {
            let _ = connection.shutdown(Shutdown::Read);
        }
        let since = Instant::now();
        while service.remote.is_closed()
            && connections.iter().any(|connection| connection.strong_count() > 0)
            && since.elapsed() < LINGER
        {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

/// One element's hold on a socket.
pub struct Claim {
    listener: Arc<Listener>,
    read_only: bool,
}

impl Claim {
    pub fn new(endpoint: &Endpoint, read_only: bool, remote: Remote) -> Result<Self> {
        let mut listeners = lock(&LISTENERS);
        listeners.retain(|listener| listener.strong_count() > 0);
        let open = listeners.iter().filter_map(Weak::upgrade).find(|listener| {
            listener.endpoint == *endpoint && listener.service.remote.is_same(&remote)
        });
        let listener = match open {
            Some(listener) => listener,
            None => {
                let listener = Arc::new(Listener::open(endpoint, remote).map_err(|error| {
                    Diagnostic::new(format!("cannot listen on {endpoint}: {error}"))
                        .help("stop what is using the address, or choose another")
                })?);
                listeners.push(Arc::downgrade(&listener));
                listener
            }
        };
        listener.service.writable_claims.fetch_add((!read_only).into(), SeqCst);
        Ok(Self { listener, read_only })
    }

    /// The TCP port that was bound, or 0.
    pub fn port(&self) -> u16 {
        let address = self.listener.service.socket.local_addr().ok();
        address.and_then(|address| address.as_socket()).map_or(0, |address| address.port())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.listener.service.writable_claims.fetch_sub((!self.read_only).into(), SeqCst);
    }
}
