//! Moving packets through a socket.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use engine::prelude::*;
use socket2::{SockAddr, Socket, Type};
use wire::Ipv4;

use super::endpoint::{Endpoint, Open, show};
use crate::io::capture::LinkType;
use crate::io::force_ip::mark_ip;

const FULL: Reason = Reason("socket full or without a peer");
const NOT_SENT: Reason = Reason("send failed");
const DENIED: Reason = Reason("sender denied");
const MAX_WAITING: usize = 1024;
/// How long an idle socket is left alone, so that it costs a busy worker little.
const REST: Duration = Duration::from_micros(50);
/// How long the last packets may take to leave.
const LINGER: Duration = Duration::from_secs(1);

pub struct Settings {
    pub snaplen: u16,
    pub stamps: bool,
    pub is_verbose: bool,
    /// Handlers that look up an address.
    pub allow: Option<String>,
    pub deny: Option<String>,
}

/// Whom it talks to.
enum Peer {
    Nobody,
    /// The endpoint's remote address, or each packet's own destination.
    Configured,
    Accepted(Socket),
    LastSender(SockAddr),
}

pub struct Transport {
    endpoint: Endpoint,
    settings: Settings,
    /// A service, so that a reload can keep the address.
    open: Option<Arc<Open>>,
    peer: Peer,
    waiting: VecDeque<Packet>,
    /// The bytes of the first that a stream has taken.
    written: usize,
    buffer: Vec<u8>,
    pulls: bool,
    rests_until: Time,
    has_warned: bool,
    received: u64,
    sent: u64,
}

/// Adds the ports, reasons and handlers.
pub fn declare<E: Element>(
    class: Declaration<E>,
    transport: fn(&E) -> &Transport,
) -> Declaration<E> {
    let only = |values: Vec<u64>| values[0];
    class
        .ports("0-1/0-1", "a/h")
        .drops(&[FULL, NOT_SENT, DENIED])
        .deliberate(&[DENIED])
        .gathered("received", "Packets received.", move |this| transport(this).received, only)
        .gathered("sent", "Packets sent.", move |this| transport(this).sent, only)
        .gathered("port", "Its own port, or 0.", move |this| transport(this).port().into(), only)
}

fn would_wait(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

impl Transport {
    pub fn new(endpoint: Endpoint, settings: Settings, setup: &mut Setup) -> Result<Self> {
        if settings.snaplen == 0 {
            return Err(setup.at("SNAPLEN").error("SNAPLEN cannot be 0").help("write 1 to 65535"));
        }
        setup.task_on_each_replica();
        setup.reserve_packets(MAX_WAITING * setup.inputs());
        Ok(Self {
            peer: if endpoint.remote.is_some() || endpoint.r#type == Type::RAW {
                Peer::Configured
            } else {
                Peer::Nobody
            },
            buffer: vec![0; if endpoint.is_stream() { settings.snaplen.into() } else { 1 << 16 }],
            endpoint,
            settings,
            open: None,
            waiting: VecDeque::new(),
            written: 0,
            pulls: setup.input_is_pull(0),
            rests_until: Time::ZERO,
            has_warned: false,
            received: 0,
            sent: 0,
        })
    }

    pub fn start(&mut self, cx: &mut Context) -> Result<()> {
        let tables = [&self.settings.allow, &self.settings.deny];
        tables.into_iter().flatten().try_for_each(|path| cx.handler(path).map(drop))?;
        let what = self.endpoint.describe();
        let service = format!("{} {what}", cx.name());
        let open = match cx.services().get::<Open>(&service) {
            Some(open) => self.endpoint.tune(&open.socket).map(|()| open),
            None => self.endpoint.open().map(Arc::new),
        };
        let open = open.map_err(|error| format!("cannot open {what}: {error}"))?;
        cx.services().offer(&service, &open);
        self.open = Some(open);
        Ok(())
    }

    pub fn inherit(&mut self, old: &mut Self) {
        (self.received, self.sent) = (old.received, old.sent);
        // Changed tables may refuse the peer.
        let is_open_to_all = self.settings.deny.is_none();
        if is_open_to_all && self.endpoint.describe() == old.endpoint.describe() {
            std::mem::swap(&mut self.peer, &mut old.peer);
            std::mem::swap(&mut self.waiting, &mut old.waiting);
            self.written = old.written;
        }
    }

    pub fn held(&self) -> usize {
        self.waiting.len()
    }

    fn port(&self) -> u16 {
        let address =
            self.open.as_ref().and_then(|open| open.socket.local_addr().ok()?.as_socket());
        address.map_or(0, |address| address.port())
    }

    fn admits(&self, sender: &SockAddr, cx: &mut Context) -> bool {
        let Some(sender) = sender.as_socket() else { return true };
        let mut lists = |table: &String| {
            cx.read_handler(table, &sender.ip().to_string()).map(|route| route.trim() != "-1")
        };
        self.settings.allow.as_ref().is_some_and(|table| lists(table).unwrap_or(false))
            || !self.settings.deny.as_ref().is_some_and(|table| lists(table).unwrap_or(true))
    }

    fn accept(&mut self, listener: &Socket, cx: &mut Context) {
        let Ok((socket, sender)) = listener.accept() else { return };
        let is_taken = self.admits(&sender, cx) && self.endpoint.tune(&socket).is_ok();
        if self.settings.is_verbose {
            let verb = if is_taken { "accepted" } else { "refused" };
            cx.console().log(format_args!(
                "{}: {verb} a connection from {}",
                cx.name(),
                show(&sender)
            ));
        }
        if is_taken {
            self.peer = Peer::Accepted(socket);
        }
    }

    /// Ends a stream.
    fn hang_up(&mut self, cx: &mut Context) {
        if self.settings.is_verbose {
            cx.console().log(format_args!("{}: the connection has ended", cx.name()));
        }
        self.peer = Peer::Nobody;
        if std::mem::take(&mut self.written) > 0 {
            self.waiting.pop_front().into_iter().for_each(|packet| cx.drop(packet, NOT_SENT));
        }
    }

    /// The bytes of `packet` that have now left, or `None` while there is no peer.
    fn write(&self, own: &Socket, packet: &Packet) -> Option<io::Result<usize>> {
        let data = &packet.data()[self.written..];
        let flags = nix::libc::MSG_NOSIGNAL;
        Some(match (&self.peer, &self.endpoint.remote) {
            (Peer::Nobody, _) => return None,
            (Peer::Accepted(socket), _) => socket.send_with_flags(data, flags),
            (Peer::Configured, _) if self.endpoint.is_stream() => own.send_with_flags(data, flags),
            (Peer::LastSender(sender), _) => own.send_to(data, sender),
            (Peer::Configured, Some(remote)) => {
                match remote.as_socket().filter(|it| it.ip().is_unspecified()) {
                    Some(any) => {
                        own.send_to(data, &SocketAddr::from((packet.dst_ip(), any.port())).into())
                    }
                    None => own.send_to(data, remote),
                }
            }
            (Peer::Configured, None) => match Ipv4::new(data) {
                Ok(ip) => own.send_to(data, &SocketAddr::from((ip.destination(), 0)).into()),
                Err(_) => Err(ErrorKind::InvalidData.into()),
            },
        })
    }

    /// Sends what waits, as far as the socket takes it, and says whether it took any.
    fn flush(&mut self, cx: &mut Context) -> bool {
        let (Some(open), before) = (self.open.clone(), self.waiting.len()) else { return false };
        while let Some(result) = self.waiting.front().and_then(|it| self.write(&open.socket, it)) {
            if result.as_ref().is_err_and(would_wait) {
                break;
            }
            self.written += result.as_ref().unwrap_or(&0);
            if result.is_ok() && self.written < self.waiting[0].len() {
                continue;
            }
            let Some(packet) = self.waiting.pop_front() else { break };
            self.written = 0;
            let Err(error) = result else {
                self.sent += 1;
                cx.consume(packet);
                continue;
            };
            cx.drop(packet, NOT_SENT);
            if !std::mem::replace(&mut self.has_warned, true) {
                cx.warn(format!("cannot send on {}: {error}", self.endpoint.describe()));
            }
            if self.endpoint.is_stream() {
                self.hang_up(cx);
            }
        }
        self.waiting.len() < before
    }

    pub fn send(&mut self, batch: &mut Batch, cx: &mut Context) {
        let room = MAX_WAITING - self.waiting.len();
        self.waiting.extend(batch.drain(..batch.len().min(room)));
        cx.drop_all(batch, FULL);
        self.flush(cx);
    }

    /// Reads once, and says whether there was anything.
    fn read(&mut self, own: &Socket, batch: &mut Batch, cx: &mut Context) -> bool {
        let is_stream = self.endpoint.is_stream();
        if self.endpoint.r#type == Type::DGRAM && self.endpoint.remote.is_none() {
            let Ok(sender) = own.peek_sender() else { return false };
            let is_known = matches!(&self.peer, Peer::LastSender(last) if *last == sender && self.settings.deny.is_none());
            if !is_known && !self.admits(&sender, cx) {
                cx.count_lost(DENIED, 1);
                return { own }.read(&mut self.buffer).is_ok();
            }
            self.peer = Peer::LastSender(sender);
        }
        let mut socket = match &self.peer {
            Peer::Nobody => return false,
            Peer::Accepted(socket) => socket,
            _ => own,
        };
        let length = match socket.read(&mut self.buffer) {
            Err(error) if would_wait(&error) || !is_stream => return false,
            Ok(length) if length > 0 || !is_stream => length,
            _ => {
                self.hang_up(cx);
                return false;
            }
        };
        if cx.outputs() == 0 {
            return true;
        }
        let kept = length.min(self.settings.snaplen.into());
        let Some(mut packet) = cx.packet(&self.buffer[..kept]) else {
            cx.count_lost(Reason::NO_BUFFER, 1);
            return true;
        };
        packet.set_anno(anno::EXTRA_LENGTH, (length - kept) as u32);
        if self.settings.stamps {
            packet.set_timestamp(cx.now());
        }
        if self.endpoint.r#type == Type::RAW {
            // SNAPLEN may have cut the header, and the packet then goes on unmarked.
            let _ = mark_ip(&mut packet, LinkType::RAW);
        }
        self.received += 1;
        batch.push(packet);
        true
    }

    pub fn run(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let mut busy = false;
        if self.pulls && self.waiting.is_empty() && !matches!(self.peer, Peer::Nobody) {
            busy = cx.pull(0, BURST, batch) > 0;
            self.send(batch, cx);
        }
        let is_rested = cx.clock().is_virtual() || cx.now() >= self.rests_until;
        let Some(open) = self.open.clone().filter(|_| is_rested) else { return busy };
        if self.endpoint.listens() && matches!(self.peer, Peer::Nobody) {
            self.accept(&open.socket, cx);
        }
        let reads = (0..BURST).take_while(|_| self.read(&open.socket, batch, cx)).count();
        if self.flush(cx) || reads > 0 {
            return true;
        }
        self.rests_until = cx.now() + REST;
        busy
    }

    pub fn finish(&mut self, cx: &mut Context) {
        let start = Instant::now();
        self.flush(cx);
        while !self.waiting.is_empty()
            && !matches!(self.peer, Peer::Nobody)
            && start.elapsed() < LINGER
        {
            std::thread::sleep(Duration::from_millis(1));
            self.flush(cx);
        }
        (self.open, self.peer) = (None, Peer::Nobody);
    }
}
