//! The bytes of one connection, in the clear or under TLS.

use std::io::{self, ErrorKind, Read, Write};

use super::socket::Stream;
use super::{Side, tls};

/// Reads and writes as a socket that never blocks does.
pub(super) struct Pipe {
    pub stream: Box<dyn Stream>,
    pub session: Option<Box<tls::Session>>,
    /// Our side, until the peer's certificate is known not to be for it.
    unchecked: Option<Side>,
}

impl Pipe {
    pub fn new(stream: Box<dyn Stream>, session: Option<tls::Session>, side: Side) -> Self {
        Self { stream, session: session.map(Box::new), unchecked: Some(side) }
    }

    /// Whether the peer has shown a certificate with this name.
    pub fn is_certified(&self, name: &str) -> bool {
        self.session.as_ref().is_some_and(|session| tls::has_name(&session.tls, name))
    }

    fn tls(session: &mut Option<Box<tls::Session>>) -> Option<&mut rustls::Connection> {
        session.as_mut().map(|session| &mut session.tls)
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(session) = Self::tls(&mut self.session) else { return self.stream.read(buffer) };
        match session.reader().read(buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            // Messages have lengths, so a close without notice can hide nothing.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(0),
            result => return result,
        }
        session.read_tls(&mut self.stream)?;
        session.process_new_packets().map_err(|error| io::Error::other(format!("TLS: {error}")))?;
        if let Some(side) = self.unchecked.take_if(|_| !session.is_handshaking())
            && tls::is_certified_as(session, side)
        {
            return Err(io::Error::other("TLS: its certificate is for our side of the channel"));
        }
        // The caller bounds the retries, so that records with no data cannot hold the thread.
        Err(ErrorKind::Interrupted.into())
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.flush()?;
        let Some(session) = Self::tls(&mut self.session) else { return self.stream.write(bytes) };
        match session.writer().write(bytes)? {
            0 => Err(ErrorKind::WouldBlock.into()),
            taken => Ok(taken),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while let Some(session) =
            Self::tls(&mut self.session).filter(|session| session.wants_write())
        {
            if session.write_tls(&mut self.stream)? == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
        }
        Ok(())
    }
}
