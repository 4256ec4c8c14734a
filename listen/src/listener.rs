//! A listening socket, TCP or Unix, and the accept loop.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::{Domain, SockAddr, Socket, Type};

const BACKLOG: i32 = 1024;
/// The most connections that one call takes, so that a crowd cannot hold an event loop.
const ROUND: usize = 16;
/// How long connections are left waiting when they cannot be taken.
const PAUSE: Duration = Duration::from_millis(20);

/// What came of looking for a client to drop.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Room {
    /// One has gone, and its descriptor is closed.
    Made,
    /// None may go yet, so the newcomer should wait.
    Soon,
    /// None may go.
    Lacking,
}

/// Whoever keeps the connections of a [`Listener`].
pub trait Clients {
    /// Whether another may come only if one goes.
    fn is_full(&mut self) -> bool;
    /// Drops the client that has least need of its place, if any may be dropped.
    fn make_room(&mut self) -> Room;
    /// Takes a connection, which blocks. `from` is its TCP address.
    fn add(&mut self, socket: Socket, from: Option<SocketAddr>) -> io::Result<()>;
    /// Takes a connection for which there is no room.
    fn refuse(&mut self, socket: Socket);
    /// Hears why a connection could not be taken.
    fn complain(&mut self, error: io::Error);
}

/// A socket that listens, and never blocks. A Unix socket's file goes when it does.
#[derive(Debug)]
pub struct Listener {
    socket: Socket,
    path: Option<PathBuf>,
    is_closed: AtomicBool,
}

/// Whether a process that has ended left this socket behind.
fn is_stale(path: &Path, address: &SockAddr) -> io::Result<bool> {
    if !fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
        return Ok(false);
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    Ok(probe.connect(address).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused))
}

fn is_shortage(error: &io::Error) -> bool {
    let errno = error.raw_os_error().map(Errno::from_raw);
    matches!(errno, Some(Errno::EMFILE | Errno::ENFILE | Errno::ENOBUFS | Errno::ENOMEM))
}

impl Listener {
    /// Listens on a TCP address. Its connections send without Nagle's delay.
    pub fn tcp(address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        socket.set_reuse_address(true)?;
        socket.set_tcp_nodelay(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        Ok(Self { socket, path: None, is_closed: false.into() })
    }

    /// Listens on a Unix socket that only its owner may use. A stale one is replaced.
    pub fn unix(path: &Path) -> io::Result<Self> {
        let address = SockAddr::unix(path)?;
        if is_stale(path, &address)? {
            fs::remove_file(path)?;
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        socket.bind(&address)?;
        let listener = Self { socket, path: Some(path.into()), is_closed: false.into() };
        // Nobody can connect before `listen`, so there is no moment with wider rights.
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        listener.socket.listen(BACKLOG)?;
        Ok(listener)
    }

    /// Its TCP address, with the port that the system chose for a port 0.
    pub fn address(&self) -> Option<SocketAddr> {
        self.socket.local_addr().ok()?.as_socket()
    }

    /// Its address or its file, for messages.
    pub fn name(&self) -> String {
        let path = self.path.as_ref().map(|path| path.display().to_string());
        path.or_else(|| Some(self.address()?.to_string())).unwrap_or_default()
    }

    /// Hands the waiting connections to `clients`. Returns how soon to call again if some may be
    /// left, since no event will say so; `None` means when the socket is next readable.
    pub fn accept(&self, clients: &mut impl Clients) -> Option<Duration> {
        for _ in 0..ROUND {
            // With no descriptor free, `accept` fails even if nobody waits, so it cannot be asked.
            if !self.is_called(PollTimeout::ZERO) {
                return None;
            }
            let room = if clients.is_full() { clients.make_room() } else { Room::Made };
            if room == Room::Soon {
                return Some(PAUSE);
            }
            let taken = self.socket.accept().and_then(|(socket, from)| {
                if room == Room::Made {
                    return clients.add(socket, from.as_socket());
                }
                clients.refuse(socket);
                Ok(())
            });
            match taken {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(_) if self.is_closed() => return None,
                Err(error) => {
                    let has_freed = is_shortage(&error) && clients.make_room() == Room::Made;
                    clients.complain(error);
                    if !has_freed {
                        return Some(PAUSE);
                    }
                }
            }
        }
        Some(Duration::ZERO)
    }

    /// Whether a connection may be waiting, or comes in this time.
    pub(crate) fn is_called(&self, within: PollTimeout) -> bool {
        let socket = PollFd::new(self.socket.as_fd(), PollFlags::POLLIN);
        poll(&mut [socket], within) != Ok(0)
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    /// Gives up the address at once, and ends any wait for a connection.
    pub(crate) fn close(&self) {
        if !self.is_closed.swap(true, SeqCst) {
            let _ = self.path.as_ref().map(fs::remove_file);
            let _ = self.socket.shutdown(Shutdown::Read);
        }
    }
}

impl AsRawFd for Listener {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.close();
    }
}
