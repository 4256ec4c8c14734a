//! Sockets that never block, TCP and Unix alike.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use mio::event::Source;
use mio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::Address;

pub(super) trait Stream: Read + Write + Source + Send {}

impl Stream for TcpStream {}
impl Stream for UnixStream {}

/// Messages are gathered before each write, so Nagle's delay could only add latency.
fn prompt(stream: TcpStream) -> io::Result<Box<dyn Stream>> {
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}

/// Begins to connect. A failure may show only at the first read or write.
pub(super) fn connect(address: &Address) -> io::Result<Box<dyn Stream>> {
    match address {
        Address::Tcp(address) | Address::Tls(address) => prompt(TcpStream::connect(*address)?),
        Address::Unix(path) => Ok(Box::new(UnixStream::connect(path)?)),
    }
}

pub(super) enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

/// Whether a process that has ended left this socket behind.
fn is_stale(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && UnixStream::connect(path)
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
}

impl Listener {
    /// Listens, and fills in the port if `address` left it to the system.
    pub fn bind(address: &mut Address) -> io::Result<Self> {
        match address {
            Address::Tcp(address) | Address::Tls(address) => {
                let listener = TcpListener::bind(*address)?;
                *address = listener.local_addr()?;
                Ok(Self::Tcp(listener))
            }
            Address::Unix(path) => {
                if is_stale(path) {
                    fs::remove_file(&path)?;
                }
                let listener = Self::Unix(UnixListener::bind(&path)?, path.clone());
                fs::set_permissions(path, Permissions::from_mode(0o600))?;
                Ok(listener)
            }
        }
    }

    pub fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Tcp(listener) => listener,
            Self::Unix(listener, _) => listener,
        }
    }

    /// The next connection, and who made it.
    pub fn accept(&self) -> io::Result<(Box<dyn Stream>, String)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, from) = listener.accept()?;
                Ok((prompt(stream)?, from.to_string()))
            }
            Self::Unix(listener, path) => {
                Ok((Box::new(listener.accept()?.0), format!("a client of {}", path.display())))
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = fs::remove_file(path);
        }
    }
}
