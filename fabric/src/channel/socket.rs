//! Sockets that never block, TCP and Unix alike.

use std::io::{self, Read, Write};

use listen::{Listener, Socket};
use mio::event::Source;
use mio::net::{TcpStream, UnixStream};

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

/// Listens, and fills in the port if `address` left it to the system.
pub(super) fn listen(address: &mut Address) -> io::Result<Listener> {
    match address {
        Address::Tcp(address) | Address::Tls(address) => {
            let listener = Listener::tcp(*address)?;
            *address = listener.address().unwrap_or(*address);
            Ok(listener)
        }
        Address::Unix(path) => Listener::unix(path),
    }
}

/// A connection that a listener has accepted.
pub(super) fn adopt(socket: Socket, is_tcp: bool) -> io::Result<Box<dyn Stream>> {
    socket.set_nonblocking(true)?;
    if is_tcp {
        prompt(TcpStream::from_std(socket.into()))
    } else {
        Ok(Box::new(UnixStream::from_std(socket.into())))
    }
}
