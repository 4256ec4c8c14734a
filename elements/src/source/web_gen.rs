use std::io::Write;
use std::net::Ipv4Addr;
use std::time::Duration;

use engine::prelude::*;
use engine::value::Ipv4Prefix;
use rustc_hash::FxHashMap;
use wire::checksum::Sum;
use wire::{Ipv4, Tcp, ipv4, tcp};

const STRAY: Reason = Reason("of no connection");

const HTTP: u16 = 80;
const MAX_CONNECTIONS: usize = 1 << 16;
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_RESENDS: u8 = 4;
const SWEEP: Duration = Duration::from_millis(100);
const REQUEST_LEN: usize = "GET /000.html HTTP/1.0\r\n\r\n".len();

arguments! {
    pub struct Args {
        /// The clients' addresses are drawn from this prefix.
        positional prefix: Ipv4Prefix,
        /// The server.
        positional dst: Ipv4Addr,
        /// New connections a second.
        positional rate: u32,
    }
}

/// An address and a port.
type Client = (Ipv4Addr, u16);

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Connecting,
    Asking,
    Reading,
    Closing,
}

struct Connection {
    stage: Stage,
    /// The sequence number of the SYN.
    first: u32,
    /// The server's next sequence number.
    expected: u32,
    resends: u8,
    due: Time,
}

impl Connection {
    /// The sequence number after the request.
    fn asked(&self) -> u32 {
        self.first.wrapping_add(1 + REQUEST_LEN as u32)
    }

    /// Makes the segment that suits the stage.
    fn segment(
        &self,
        (address, port): Client,
        server: Ipv4Addr,
        cx: &mut Context,
    ) -> Option<Packet> {
        let (flags, sequence, payload) = match self.stage {
            Stage::Connecting => (tcp::SYN, self.first, 0),
            Stage::Asking => (tcp::PSH | tcp::ACK, self.first.wrapping_add(1), REQUEST_LEN),
            Stage::Reading => (tcp::ACK, self.asked(), 0),
            Stage::Closing => (tcp::FIN | tcp::ACK, self.asked(), 0),
        };
        let mut bytes = [0; ipv4::HEADER + tcp::HEADER + REQUEST_LEN];
        let length = tcp::HEADER + payload;
        let (ip, rest) = bytes.split_at_mut(ipv4::HEADER);
        ip.copy_from_slice(&ipv4::header(address, server, ipv4::TCP, 0, 64, length as u16));
        write!(&mut rest[tcp::HEADER..], "GET /{:03}.html HTTP/1.0\r\n\r\n", self.first % 1000)
            .ok()?;
        let mut header = Tcp::new(&mut rest[..length]).ok()?;
        header.set_source_port(port);
        header.set_destination_port(HTTP);
        header.set_sequence(sequence);
        header.set_acknowledgment(self.expected);
        header.set_data_offset(0x50);
        header.set_flags(flags);
        header.set_window(u16::MAX);
        let sum = Sum::pseudo_v4(address, server, ipv4::TCP, length as u16).bytes(header.bytes());
        header.set_checksum(sum.finish());
        let mut packet = cx.packet(&bytes[..ipv4::HEADER + length])?;
        packet.mark_network(0, ipv4::HEADER);
        packet.set_dst_ip(server);
        Some(packet)
    }
}

#[derive(Default)]
struct Counts {
    initiated: u64,
    completed: u64,
    reset: u64,
    timed_out: u64,
}

pub struct WebGen {
    args: Args,
    connections: FxHashMap<Client, Connection>,
    next_start: Time,
    next_sweep: Time,
    counts: Counts,
}

impl WebGen {
    fn connect(&mut self, now: Time, cx: &mut Context) -> Option<Packet> {
        let (network, mask) = (u32::from(self.args.prefix.addr), u32::from(self.args.prefix.mask));
        let address = Ipv4Addr::from(network & mask | cx.random().u32(..) & !mask);
        let client = (address, cx.random().u16(1024..));
        if self.connections.len() == MAX_CONNECTIONS || self.connections.contains_key(&client) {
            return None;
        }
        let (first, due) = (cx.random().u32(..), now + PATIENCE);
        let connection =
            Connection { stage: Stage::Connecting, first, expected: 0, resends: 0, due };
        self.counts.initiated += 1;
        self.connections.entry(client).or_insert(connection).segment(client, self.args.dst, cx)
    }

    /// Takes in a segment from the server, unless it is of no connection.
    fn receive(&mut self, data: &[u8], replies: &mut Batch, cx: &mut Context) -> Option<()> {
        let ip = Ipv4::checked(data).ok()?;
        let segment = Tcp::new(ip.payload()).ok()?;
        let (server, client) = (self.args.dst, (ip.destination(), segment.destination_port()));
        let sum = Sum::pseudo_v4(server, client.0, ipv4::TCP, ip.payload().len() as u16);
        if (ip.protocol(), ip.source(), segment.source_port()) != (ipv4::TCP, server, HTTP)
            || ip.is_fragment()
            || sum.bytes(ip.payload()).finish() != 0
        {
            return None;
        }
        let length = ip.payload().len().checked_sub(segment.header_len())? as u32;
        let it = self.connections.get_mut(&client)?;
        let has = |flag: u8| segment.flags() & flag != 0;
        let acknowledges = |number: u32| has(tcp::ACK) && segment.acknowledgment() == number;
        let is_next = match it.stage {
            Stage::Connecting => acknowledges(it.first.wrapping_add(1)),
            _ => segment.sequence() == it.expected,
        };
        let is_closed = it.stage == Stage::Closing && acknowledges(it.asked().wrapping_add(1));
        if is_closed || has(tcp::RST) && is_next {
            *if is_closed { &mut self.counts.completed } else { &mut self.counts.reset } += 1;
            return self.connections.remove(&client).map(drop);
        }
        if has(tcp::RST) || it.stage == Stage::Connecting && !(is_next && has(tcp::SYN)) {
            return None;
        }
        if it.stage == Stage::Connecting {
            (it.stage, it.expected) = (Stage::Asking, segment.sequence().wrapping_add(1));
        } else if is_next && it.stage != Stage::Closing && acknowledges(it.asked()) {
            it.expected = it.expected.wrapping_add(length + u32::from(has(tcp::FIN)));
            it.stage = if has(tcp::FIN) { Stage::Closing } else { Stage::Reading };
        }
        if is_next {
            (it.resends, it.due) = (0, cx.now() + PATIENCE);
        }
        if length > 0 || has(tcp::SYN | tcp::FIN) {
            replies.extend(it.segment(client, server, cx));
        }
        Some(())
    }

    fn resend(&mut self, now: Time, batch: &mut Batch, cx: &mut Context) {
        self.connections.retain(|&client, it| {
            if it.due > now {
                return true;
            }
            if it.resends == MAX_RESENDS {
                self.counts.timed_out += 1;
                return false;
            }
            if batch.len() < BURST {
                (it.resends, it.due) = (it.resends + 1, now + PATIENCE);
                batch.extend(it.segment(client, self.args.dst, cx));
            }
            true
        });
        self.next_sweep = if batch.len() < BURST { now + SWEEP } else { now };
    }
}

impl Element for WebGen {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("WebGen", "Fetches random pages from a web server, as many clients would.")
            .manual(
                "It takes and makes IP packets. Each connection asks port 80 for one of `/000.html` to `/999.html`, reads \
                 the answer in order, and closes after the server. A segment is sent again after each second of silence, \
                 four times. At most 65,536 connections are open; a start is left out beyond that, or if it draws an \
                 address and port that are in use.",
            )
            .ports("1/1", "h/h")
            .drops(&[STRAY])
            .read("initiated", "Connections begun.", |this| this.counts.initiated)
            .read("completed", "Connections that both ends closed.", |this| this.counts.completed)
            .read("resets", "Connections that the server reset.", |this| this.counts.reset)
            .read("timeouts", "Connections that were given up.", |this| this.counts.timed_out)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !(1..=1_000_000).contains(&args.rate) {
            return Err(setup.at("RATE").error("RATE is from 1 to 1,000,000"));
        }
        // Twice the bound, so that the table clears out deleted entries in place.
        let connections =
            FxHashMap::with_capacity_and_hasher(2 * MAX_CONNECTIONS, Default::default());
        Ok(Self {
            args,
            connections,
            next_start: Time(0),
            next_sweep: Time(0),
            counts: Counts::default(),
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.next_start = cx.now();
        cx.wake_after(Duration::ZERO);
        Ok(())
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        if self.next_sweep <= now {
            self.resend(now, batch, cx);
        }
        for _ in batch.len()..BURST {
            if self.next_start <= now {
                self.next_start = self.next_start + Duration::from_secs(1) / self.args.rate;
                batch.extend(self.connect(now, cx));
            }
        }
        cx.wake_at(self.next_start.min(self.next_sweep));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mut replies = cx.batch();
        for packet in batch.drain(..) {
            match self.receive(packet.data(), &mut replies, cx) {
                Some(()) => cx.consume(packet),
                None => cx.drop(packet, STRAY),
            }
        }
        batch.append(&mut replies);
        cx.recycle(replies);
    }
}
