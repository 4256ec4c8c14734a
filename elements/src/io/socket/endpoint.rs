//! Opening a socket.

use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;
use std::time::Duration;

use socket2::{Domain, Protocol, SockAddr, Socket, Type};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const BACKLOG: i32 = 8;

pub struct Endpoint {
    pub r#type: Type,
    pub protocol: Option<Protocol>,
    pub local: Option<SockAddr>,
    /// Set for a client.
    pub remote: Option<SockAddr>,
    pub nodelay: bool,
    /// For sending and for receiving.
    pub buffers: [Option<u32>; 2],
}

/// A socket that never blocks. Its file goes when it does.
pub struct Open {
    pub socket: Socket,
    file: Option<PathBuf>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.file.iter().for_each(|file| drop(std::fs::remove_file(file)));
    }
}

pub fn show(address: &SockAddr) -> String {
    let file = address.as_pathname().map(|path| path.display().to_string());
    file.or(address.as_socket().map(|it| it.to_string())).unwrap_or("a Unix socket".into())
}

impl Endpoint {
    pub fn is_stream(&self) -> bool {
        self.r#type == Type::STREAM
    }

    pub fn listens(&self) -> bool {
        self.is_stream() && self.remote.is_none()
    }

    /// Its type and addresses.
    pub fn describe(&self) -> String {
        let kind = match self.r#type {
            Type::STREAM => "a stream socket".into(),
            Type::DGRAM => "a datagram socket".into(),
            _ => format!("a raw socket for protocol {}", self.protocol.map_or(0, i32::from)),
        };
        let ends = [(" on ", &self.local), (" to ", &self.remote)].into_iter();
        ends.fold(kind, |text, (word, end)| {
            end.iter().fold(text, |text, it| text + word + &show(it))
        })
    }

    /// Sets the options, of a new socket or of an accepted one.
    pub fn tune(&self, socket: &Socket) -> io::Result<()> {
        let [send, receive] = self.buffers;
        send.map_or(Ok(()), |size| socket.set_send_buffer_size(size as usize))?;
        receive.map_or(Ok(()), |size| socket.set_recv_buffer_size(size as usize))?;
        if self.is_stream() && self.domain() == Domain::IPV4 {
            socket.set_tcp_nodelay(self.nodelay)?;
        }
        socket.set_nonblocking(true)
    }

    fn domain(&self) -> Domain {
        self.local.as_ref().or(self.remote.as_ref()).map_or(Domain::IPV4, SockAddr::domain)
    }

    /// Whether a process that has ended left this socket's file behind.
    fn is_stale(&self, address: &SockAddr) -> bool {
        let file = address.as_pathname().and_then(|path| path.symlink_metadata().ok());
        let probe = || Socket::new(Domain::UNIX, self.r#type.nonblocking(), None)?.connect(address);
        file.is_some_and(|file| file.file_type().is_socket())
            && probe().is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    }

    pub fn open(&self) -> io::Result<Open> {
        let mut open =
            Open { socket: Socket::new(self.domain(), self.r#type, self.protocol)?, file: None };
        self.tune(&open.socket)?;
        match self.r#type {
            Type::RAW => open.socket.set_header_included_v4(true)?,
            Type::STREAM => open.socket.set_reuse_address(true)?,
            _ => open.socket.set_broadcast(true)?,
        }
        if let Some(local) = &self.local {
            if let Some(file) = local.as_pathname().filter(|_| self.is_stale(local)) {
                std::fs::remove_file(file)?;
            }
            open.socket.bind(local)?;
            open.file = local.as_pathname().map(PathBuf::from);
        }
        match &self.remote {
            Some(remote) if self.is_stream() => {
                open.socket.connect_timeout(remote, CONNECT_TIMEOUT)?
            }
            None if self.is_stream() => open.socket.listen(BACKLOG)?,
            _ => {}
        }
        open.socket.set_nonblocking(true)?;
        Ok(open)
    }
}
