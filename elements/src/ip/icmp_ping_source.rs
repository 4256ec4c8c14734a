use std::net::Ipv4Addr;
use std::time::Duration;

use engine::prelude::*;
use engine::value::Bytes;
use wire::{Icmp, Ipv4, icmp, ipv4};

use super::outer_header::Fields;
use super::round_trips::{RoundTrips, milliseconds};

const NOT_OURS: Reason = Reason("not a reply to our ping");
const HEADERS: usize = ipv4::HEADER + icmp::HEADER;
const MAX_DATA: usize = u16::MAX as usize - HEADERS;

arguments! {
    pub struct Args {
        /// The source address.
        positional src: Ipv4Addr,
        /// The destination address.
        positional dst: Ipv4Addr,
        /// The time before each request.
        keyword interval: Duration = "1",
        /// The ICMP identifier. As in Click, its low byte is sent first.
        keyword identifier: u16 = "0",
        /// How many requests to send; negative for no end.
        keyword limit: i64 = "-1",
        /// Whether to stop the driver one INTERVAL after the last request.
        keyword stop: bool = "false",
        /// What follows the ICMP header.
        keyword data: Bytes = "",
        /// Whether to send.
        keyword active: bool = "true",
        /// Whether each reply sets off another request at once, whatever LIMIT says. Push only.
        keyword mirror: bool = "false",
        /// Whether to print each reply, and a summary at the end.
        keyword verbose: bool = "true",
    }
}

pub struct IcmpPingSource {
    args: Args,
    is_pull: bool,
    count: u64,
    trips: RoundTrips,
    /// Requests that MIRROR has asked for. The timer sends them, so that a loop cannot hold a worker.
    owed: usize,
    due: Time,
}

fn seconds(micros: u64) -> String {
    format!("{}s", micros as f64 / 1e6)
}

impl IcmpPingSource {
    fn is_done(&self) -> bool {
        u64::try_from(self.args.limit).is_ok_and(|limit| self.count >= limit)
    }

    fn request(&mut self, cx: &mut Context) -> Option<Packet> {
        let length = HEADERS + self.args.data.0.len();
        let mut packet = cx.alloc(length)?;
        self.count += 1;
        let sequence = self.count as u16;
        let (header, message) = packet.data_mut().split_at_mut(ipv4::HEADER);
        header
            .copy_from_slice(&Fields::icmp(self.args.src, self.args.dst, sequence).header(length));
        message[icmp::HEADER..].copy_from_slice(&self.args.data.0);
        if let Ok(mut message) = Icmp::new(message) {
            message.set_kind(icmp::ECHO);
            message.set_code(0);
            message.set_identifier(self.args.identifier.swap_bytes());
            message.set_sequence(sequence);
            message.fill_checksum();
        }
        packet.mark_network(0, ipv4::HEADER);
        packet.set_dst_ip(self.args.dst);
        packet.set_timestamp(cx.now());
        self.trips.sent(sequence, cx.now());
        Some(packet)
    }

    /// The next request that ACTIVE and LIMIT allow.
    fn next(&mut self, cx: &mut Context) -> Option<Packet> {
        if self.args.active && self.is_done() && std::mem::take(&mut self.args.stop) {
            cx.stop();
        }
        if self.args.active && !self.is_done() { self.request(cx) } else { None }
    }

    /// Sets the timer, unless it is set or has nothing to do.
    fn schedule(&mut self, cx: &mut Context) {
        let has_work = self.args.active && (!self.is_done() || self.args.stop);
        if has_work && !self.is_pull && self.due == Time::NEVER {
            self.due = cx.now() + self.args.interval;
        }
        cx.wake_at(self.due);
    }

    fn receive(&mut self, packet: &Packet, cx: &mut Context) -> Option<()> {
        let ip = Ipv4::new(packet.network())
            .ok()
            .filter(|ip| ip.protocol() == ipv4::ICMP && ip.fragment_offset() == 0)?;
        let reply = Icmp::new(ip.payload()).ok().filter(|message| {
            message.kind() == icmp::ECHO_REPLY
                && message.identifier() == self.args.identifier.swap_bytes()
        })?;
        let (micros, is_duplicate) = self.trips.received(reply.sequence(), cx.now())?;
        if self.args.verbose {
            cx.console().log(format_args!(
                "{} :: ICMPPingSource: {} bytes from {}: icmp_seq={} ttl={} time={} ms",
                cx.name(),
                reply.payload().len(),
                ip.source(),
                reply.sequence(),
                ip.ttl(),
                milliseconds(micros)
            ));
        }
        if self.args.mirror && self.args.active && !is_duplicate {
            self.owed += 1;
            cx.wake_after(Duration::ZERO);
        }
        Some(())
    }
}

impl Element for IcmpPingSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ICMPPingSource", "Sends echo requests, and times the replies.")
            .also_called(&["ICMPSendPings"])
            .manual("Sends an IP packet each INTERVAL, or one for each pull. Sequence numbers start at 1. The optional input takes the replies, with their network header marked.")
            .ports("0-1/1", "h/a")
            .drops(&[NOT_OURS])
            .all_deliberate()
            .read("count", "Requests sent.", |this| this.count)
            .read("summary", "Losses and round trips, as ping(1) gives them.", |this| this.trips.summary(this.count))
            .read("rtt_min", "The shortest round trip.", |this| seconds(this.trips.shortest))
            .read("rtt_avg", "The mean round trip.", |this| seconds(this.trips.mean()))
            .read("rtt_max", "The longest round trip.", |this| seconds(this.trips.longest))
            .field("src", "The SRC argument.", |this| &mut this.args.src)
            .field("dst", "The DST argument.", |this| &mut this.args.dst)
            .read("active", "The ACTIVE argument.", |this| this.args.active)
            .write("active", "", |this, active, cx| {
                this.args.active = active;
                this.start(cx)
            })
            .write("limit", "The LIMIT argument.", |this, limit, cx| {
                this.args.limit = limit;
                this.start(cx)
            })
            .write("interval", "The INTERVAL argument.", |this, interval, cx| {
                this.args.interval = interval;
                this.start(cx)
            })
            .action("reset_counts", "Forgets all requests and replies.", |this, cx| {
                (this.count, this.trips) = Default::default();
                this.schedule(cx);
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let is_pull = setup.output_is_pull(0);
        if args.data.0.len() > MAX_DATA {
            return Err(setup
                .at("DATA")
                .error(format!("DATA is over the limit of {MAX_DATA} bytes")));
        }
        if args.mirror && (is_pull || setup.inputs() == 0) {
            let error = setup.at("MIRROR").error("MIRROR needs an input and a push output");
            return Err(error.help("connect the replies, and put a `Queue` before what pulls"));
        }
        Ok(Self {
            args,
            is_pull,
            count: 0,
            trips: RoundTrips::default(),
            owed: 0,
            due: Time::NEVER,
        })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        (self.count, self.trips) = (old.count, std::mem::take(&mut old.trips));
        // The summary is this element's to print now.
        old.args.verbose = false;
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.schedule(cx);
        Ok(())
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        for _ in 0..std::mem::take(&mut self.owed) {
            batch.extend(self.request(cx));
        }
        if cx.now() >= self.due {
            self.due = Time::NEVER;
            batch.extend(self.next(cx));
        }
        self.schedule(cx);
    }

    fn pull(&mut self, _: usize, _: usize, batch: &mut Batch, cx: &mut Context) {
        batch.extend(self.next(cx));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.drain(..) {
            match self.receive(&packet, cx) {
                Some(()) => cx.consume(packet),
                None => cx.drop(packet, NOT_OURS),
            }
        }
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        if self.args.verbose && cx.inputs() > 0 {
            for line in self.trips.summary(self.count).lines() {
                cx.console().log(format_args!("{} :: ICMPPingSource: {line}", cx.name()));
            }
        }
        Ok(())
    }
}
