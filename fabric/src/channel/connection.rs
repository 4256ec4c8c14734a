//! One peer: framing, the exchange of hellos, and keep-alive.

use std::io::{ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use wire::openflow::{ErrorCode, HEADER, Header, Hello, MAX_MESSAGE, Message, Xid};

use super::pipe::Pipe;
use super::{CLOSED_BY_PEER, Event, PeerId, Settings, Side, Target};

/// Room for a whole message after any part of another.
const INPUT: usize = 2 * (MAX_MESSAGE + 1);
/// With this many bytes unsent, a peer is congested.
const CONGESTED: usize = 1 << 20;
/// The most reads for one peer before the others have a turn.
const READS: usize = 32;
/// An error quotes this much of a request, which is all of any likely one.
const QUOTED: usize = 1024;

pub(super) struct Connection {
    pub pipe: Pipe,
    pub name: String,
    /// Whether hellos have been exchanged.
    pub is_up: bool,
    /// Whether the peer has sent more than hellos and echoes.
    pub is_at_work: bool,
    /// Whether the socket may have more to read.
    pub is_readable: bool,
    /// Why it is over.
    pub ended: Option<String>,
    /// The target that it was made to, or accepted on.
    pub target: Target,
    pub settings: Settings,
    input: Box<[u8]>,
    /// In `input`: where the last message began, where the next begins, and where the bytes end.
    last: usize,
    next: usize,
    filled: usize,
    /// Why no more will arrive. What has arrived is served first.
    input_end: Option<String>,
    /// Why no more can be sent.
    output_end: Option<String>,
    output: Vec<u8>,
    written: usize,
    was_blocked: bool,
    /// When the peer last showed life. Part of a message does not count.
    heard: Instant,
    probed: bool,
}

fn describe(error: &std::io::Error) -> String {
    match error.kind() {
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => CLOSED_BY_PEER.into(),
        _ => error.to_string(),
    }
}

impl Connection {
    pub fn new(pipe: Pipe, name: String, target: Target, settings: Settings, now: Instant) -> Self {
        let mut connection = Self {
            pipe,
            name,
            is_up: false,
            is_at_work: false,
            is_readable: false,
            ended: None,
            target,
            settings,
            input: vec![0; INPUT].into(),
            last: 0,
            next: 0,
            filled: 0,
            input_end: None,
            output_end: None,
            output: Vec::new(),
            written: 0,
            was_blocked: false,
            heard: now,
            probed: false,
        };
        connection.send(Xid(0), &Message::Hello(Hello::OURS));
        connection
    }

    pub fn end(&mut self, why: impl ToString) {
        self.ended.get_or_insert_with(|| why.to_string());
    }

    pub fn backlog(&self) -> usize {
        self.output.len() - self.written
    }

    pub fn is_congested(&self) -> bool {
        self.backlog() >= CONGESTED
    }

    /// A switch serves no more requests from a peer that leaves its replies unread. If controllers
    /// did the same, each side could wait for the other.
    fn is_paused(&self) -> bool {
        self.settings.side == Side::Switch && self.is_congested()
    }

    /// Whether there is something to do without waiting.
    pub fn is_ready(&self) -> bool {
        let has_input = self.is_readable || self.input_end.is_some() || self.whole().is_some();
        self.ended.is_some() || has_input && !self.is_paused()
    }

    pub fn send(&mut self, xid: Xid, message: &Message) -> bool {
        if self.backlog() > self.settings.max_backlog {
            self.end("it does not read what it is sent");
        }
        self.ended.is_none() && message.encode(xid, &mut self.output).is_ok()
    }

    /// Answers the last message with an error.
    pub fn refuse(&mut self, code: ErrorCode) {
        let request = &self.input[self.last..self.next.min(self.last + QUOTED)];
        // An error about an error could go back and forth for ever.
        if let Some(header) = Header::peek(request).filter(|header| header.kind != 1) {
            self.send(header.xid, &Message::Error(code, request.to_vec()));
        }
    }

    pub fn flush(&mut self, now: Instant) {
        let before = self.written;
        let result = loop {
            match &self.output[self.written..] {
                [] => break self.pipe.flush(),
                unsent => match self.pipe.write(unsent) {
                    Ok(0) => break Err(ErrorKind::WriteZero.into()),
                    Ok(count) => self.written += count,
                    Err(error) => break Err(error),
                },
            }
        };
        // Room in a socket that was full shows that the peer is reading.
        if self.was_blocked && self.written > before && self.is_up {
            self.heard = now;
        }
        self.was_blocked = result.is_err();
        if let Err(error) = result
            && !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
        {
            // A peer that has gone may have left requests, which are still served.
            (self.written, self.is_readable) = (self.output.len(), self.input_end.is_none());
            self.output_end.get_or_insert_with(|| describe(&error));
        }
        if self.written >= self.backlog() {
            self.output.drain(..std::mem::take(&mut self.written));
            self.output.shrink_to(2 * CONGESTED.max(self.output.len()));
        }
    }

    pub fn fill(&mut self) {
        if !self.is_readable || self.is_paused() || self.ended.is_some() || self.input_end.is_some()
        {
            return;
        }
        self.input.copy_within(self.next..self.filled, 0);
        (self.filled, self.last, self.next) = (self.filled - self.next, 0, 0);
        for _ in 0..READS {
            if self.filled == INPUT || !self.is_readable {
                break;
            }
            match self.pipe.read(&mut self.input[self.filled..]) {
                Ok(0) => self.input_end = self.output_end.take().or(Some(CLOSED_BY_PEER.into())),
                Ok(count) => self.filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    (self.is_readable, self.input_end) = (false, self.output_end.take());
                }
                Err(error) if error.kind() == ErrorKind::Other => return self.end(error),
                Err(error) => self.input_end = Some(describe(&error)),
            }
            self.is_readable &= self.input_end.is_none();
        }
    }

    pub fn keep_alive(&mut self, now: Instant) {
        let (silence, probe) = (now - self.heard, self.settings.probe);
        if silence >= probe.saturating_mul(2) && (self.probed || !self.is_up) {
            self.end(if self.is_up { "it answers no echo" } else { "it sent no hello" });
        } else if silence >= probe && self.is_up && !self.probed {
            // If this thread was the one that stalled, the peer still gets its time to answer.
            (self.probed, self.heard) = (true, now - probe);
            self.send(Xid(0), &Message::EchoRequest(Vec::new()));
        }
    }

    /// How long until [`Self::keep_alive`] has something to do.
    pub fn patience(&self, now: Instant) -> Duration {
        let periods = if self.probed || !self.is_up { 2 } else { 1 };
        self.settings.probe.saturating_mul(periods).saturating_sub(now - self.heard)
    }

    /// The next message's header, if all of the message is here.
    fn whole(&self) -> Option<Header> {
        let bytes = &self.input[self.next..self.filled];
        Header::peek(bytes).filter(|header| usize::from(header.length) <= bytes.len())
    }

    /// The next thing that the owner must hear of.
    pub fn next_event(&mut self, peer: PeerId, now: Instant) -> Option<Event> {
        while self.ended.is_none() && !self.is_paused() {
            let first = Header::peek(&self.input[self.next..self.filled]);
            if !self.is_up && first.is_some_and(|header| header.kind != 0) {
                self.end("it does not begin with an OpenFlow hello");
                break;
            }
            let Some(header) = self.whole() else {
                self.ended = self.input_end.take();
                break;
            };
            if usize::from(header.length) < HEADER {
                self.end("it sent a message shorter than its header");
                break;
            }
            (self.last, self.next) = (self.next, self.next + usize::from(header.length));
            (self.heard, self.probed) = (now, false);
            match Message::decode(&self.input[self.last..self.next]) {
                Ok((_, Message::Hello(_))) if self.is_up => {}
                Ok((_, Message::Hello(hello))) if hello.agrees(header.version) => {
                    self.is_up = true;
                    return Some(Event::Up(peer));
                }
                Ok((xid, Message::Hello(_))) => {
                    let text = b"only OpenFlow 1.3 is spoken here".to_vec();
                    self.send(xid, &Message::Error(ErrorCode::INCOMPATIBLE, text));
                    self.end("it does not speak OpenFlow 1.3");
                }
                Ok((xid, Message::EchoRequest(bytes))) => {
                    self.send(xid, &Message::EchoReply(bytes));
                }
                Ok((_, Message::EchoReply(_))) => {}
                Ok((xid, message)) => {
                    self.is_at_work = true;
                    return Some(Event::Message(peer, xid, message));
                }
                Err(code) => self.refuse(code),
            }
        }
        None
    }
}
