//! A connection that knows whether it is idle.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use socket2::Socket;

#[derive(Clone, Copy)]
pub(crate) struct Activity {
    /// Whether its thread waits for the peer, and so is doing nothing for it.
    pub is_idle: bool,
    pub has_spoken: bool,
    /// When it came, or last took some of a reply. Bytes that never make a request do not count.
    pub served: Instant,
    is_displaced: bool,
    is_closing: bool,
}

/// One connection of a [`Server`](crate::Server). Once it has been displaced, reads and writes fail.
pub struct Client {
    socket: Socket,
    activity: Mutex<Activity>,
}

impl Client {
    pub(crate) fn new(socket: Socket) -> Self {
        let activity = Activity {
            is_idle: true,
            has_spoken: false,
            served: Instant::now(),
            is_displaced: false,
            is_closing: false,
        };
        Self { socket, activity: Mutex::new(activity) }
    }

    /// The socket, for its options. What is read or written there is not seen as activity.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    /// Whether its server takes no more requests.
    pub fn is_closing(&self) -> bool {
        self.activity().is_closing
    }

    pub(crate) fn activity(&self) -> MutexGuard<'_, Activity> {
        self.activity.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hangs up, unless it has just become busy.
    pub(crate) fn displace(&self) -> bool {
        let mut activity = self.activity();
        if activity.is_idle {
            activity.is_displaced = true;
            let _ = self.socket.shutdown(Shutdown::Both);
        }
        activity.is_displaced
    }

    /// Only reading ends, so that a request which is being served still gets its reply.
    pub(crate) fn close(&self) {
        self.activity().is_closing = true;
        let _ = self.socket.shutdown(Shutdown::Read);
    }

    fn wait(
        &self,
        transfer: impl FnOnce(&Socket) -> io::Result<usize>,
    ) -> io::Result<(usize, MutexGuard<'_, Activity>)> {
        self.activity().is_idle = true;
        let count = transfer(&self.socket);
        let mut activity = self.activity();
        activity.is_idle = false;
        if activity.is_displaced {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        Ok((count?, activity))
    }
}

impl Read for &Client {
    /// Gives 0 only if the peer has ended its input, so that half a request cannot pass for a whole.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (count, mut activity) = self.wait(|mut socket| socket.read(buffer))?;
        activity.has_spoken |= count > 0;
        if activity.is_closing { Err(ErrorKind::ConnectionAborted.into()) } else { Ok(count) }
    }
}

impl Write for &Client {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // In pieces, so that a peer which is taking a long reply is seen to be active.
        let piece = &bytes[..bytes.len().min(64 << 10)];
        self.activity().served = Instant::now();
        self.wait(|mut socket| socket.write(piece)).map(|(count, _)| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
