use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use engine::prelude::*;
use engine::value::Bytes;
use wire::EtherAddr;

use super::frames::{self, Frame, SIZES};
use super::stamp::{STREAMS, Stamp};
use crate::burst::Burst;

const NANOS: u64 = 1_000_000_000;

arguments! {
    pub struct Args {
        /// Packets a second; 0 for as many as are taken.
        positional rate: u32,
        /// How many packets to make; negative for no end.
        positional limit: i64 = "-1",
        /// The frame's size with its 4-byte CRC, from 64 to 16,384. By default 64, or what DATA or FILE has.
        keyword size: Option<usize>,
        /// How many flows take turns.
        keyword flows: u32 = "1",
        /// Packets after which a flow gives way to a new one: 1 makes each packet a new flow, and 0 none.
        keyword flowsize: u32 = "0",
        /// The number of the first flow.
        keyword first_flow: u32 = "0",
        /// A capture, whose frames are sent over and over in place of the UDP frame.
        keyword file: Option<PathBuf>,
        /// An Ethernet frame to send in place of the UDP frame.
        keyword data: Option<Bytes>,
        /// The UDP frame's source Ethernet address.
        keyword srceth: EtherAddr = "02:00:00:00:00:01",
        /// Its destination Ethernet address.
        keyword dsteth: EtherAddr = "02:00:00:00:00:02",
        /// Its source IP address.
        keyword srcip: Ipv4Addr = "198.18.0.1",
        /// Its destination IP address.
        keyword dstip: Ipv4Addr = "198.19.0.1",
        /// Its source port in flow 0.
        keyword sport: u16 = "1024",
        /// Its destination port in flow 0.
        keyword dport: u16 = "1024",
        /// A `Meter` to tell, after LIMIT packets, how many were sent.
        keyword meter: Option<String>,
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
        /// How long the last packets are given to arrive, before METER and STOP act.
        keyword linger: Duration = "100ms",
        /// How long before a packet is due the worker stays awake for it.
        keyword spin: Duration = "200us",
        /// The most packets in a batch, when pushing.
        keyword burst: Burst = "64",
        /// Whether to make packets.
        keyword active: bool = "true",
    }
}

/// When packets are due. It is exact: the nth is due n / rate seconds after the first.
#[derive(Clone, Copy)]
struct Timetable {
    next: Time,
    rate: u64,
    /// The gap, in nanoseconds and in `rate`ths of one.
    gap: (u64, u64),
    fraction: u64,
}

impl Timetable {
    fn new(start: Time, rate: u32) -> Self {
        let gap =
            if rate == 0 { (0, 0) } else { (NANOS / u64::from(rate), NANOS % u64::from(rate)) };
        Self { next: start, rate: rate.max(1).into(), gap, fraction: 0 }
    }

    #[inline(always)]
    fn advance(&mut self) {
        self.fraction += self.gap.1;
        let carry = self.fraction >= self.rate;
        self.fraction -= if carry { self.rate } else { 0 };
        self.next.0 += self.gap.0 + u64::from(carry);
    }
}

/// Which packet is next, as the wheels of an odometer: `frame` turns fastest.
#[derive(Clone, Copy, Default)]
struct Position {
    frame: usize,
    /// Which of the flows that take turns.
    turn: u32,
    /// How many packets those flows have had.
    round: u32,
    /// The number of the first of them.
    base: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Sending,
    LingeringUntil(Time),
    Done,
}

pub struct Generator {
    args: Args,
    frames: Vec<Frame>,
    /// `None` until the next packet starts it.
    timetable: Option<Timetable>,
    position: Position,
    phase: Phase,
    stream: u32,
    count: u64,
    /// When the first and the latest packets were made.
    span: Option<(Time, Time)>,
    lag: Duration,
}

/// A number that no other run is likely to have. Under virtual time it is repeatable.
fn new_stream(cx: &mut Context) -> u32 {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    if cx.clock().is_virtual() {
        RUNS.fetch_add(1, Ordering::Relaxed) % STREAMS
    } else {
        cx.random().u32(..STREAMS)
    }
}

fn make_frames(args: &Args, setup: &mut Setup) -> Result<Vec<Frame>> {
    if args.size.is_some_and(|size| !SIZES.contains(&size)) {
        let help = format!("write {} to {}; it counts the 4-byte CRC", SIZES.start(), SIZES.end());
        return Err(setup.at("SIZE").error("SIZE is out of range").help(help));
    }
    match (&args.file, &args.data) {
        (Some(_), Some(_)) => Err(setup.at("DATA").error("FILE and DATA exclude each other")),
        (Some(path), None) => {
            let (frames, warning) =
                frames::read(path, args.size).map_err(|error| error.at(setup.at("FILE")))?;
            warning.into_iter().for_each(|warning| setup.warn(warning));
            frames.iter().for_each(|frame| setup.depends_on(&frame.bytes));
            Ok(frames)
        }
        (None, Some(Bytes(data))) => {
            frames::check_length(data).map_err(|error| error.at(setup.at("DATA")))?;
            Ok(vec![Frame::new(data, args.size)])
        }
        (None, None) => {
            let (ethers, addresses) = ([args.srceth, args.dsteth], [args.srcip, args.dstip]);
            Ok(vec![Frame::udp(ethers, addresses, [args.sport, args.dport], args.size)])
        }
    }
}

impl Generator {
    fn left(&self) -> u64 {
        u64::try_from(self.args.limit).map_or(u64::MAX, |limit| limit.saturating_sub(self.count))
    }

    /// Begins a new timetable with the next packet, so that a pause is not made up for.
    fn resume(&mut self) {
        (self.timetable, self.phase) = (None, Phase::Sending);
    }

    fn progress(&self) -> String {
        format!("{} {}", self.stream, self.count)
    }

    fn achieved_rate(&self) -> u64 {
        let seconds = self.span.map_or(0.0, |(first, last)| (last - first).as_secs_f64());
        if seconds > 0.0 { ((self.count - 1) as f64 / seconds).round() as u64 } else { 0 }
    }

    /// Makes the packets that are due, up to `most`. Those for which there is no buffer stay due.
    #[inline]
    fn make(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) {
        let (now, Args { rate, flows, flowsize, .. }) = (cx.now(), &self.args);
        let running = self.timetable.filter(|_| *rate > 0);
        let (mut timetable, mut at) =
            (running.unwrap_or_else(|| Timetable::new(now, *rate)), self.position);
        self.lag = self.lag.max(now - timetable.next);
        while batch.len() < most && timetable.next <= now {
            let frame = &self.frames[at.frame];
            let Some(mut packet) = cx.packet(&frame.bytes) else { break };
            packet.set_timestamp(timetable.next);
            let data = packet.data_mut();
            frame.vary(data, at.base.wrapping_add(at.turn));
            let stamp = Stamp {
                due: timetable.next,
                stream: self.stream,
                is_first: frame.is_first && at.round == 0,
                number: self.count + batch.len() as u64,
            };
            if let Some(end) = data.last_chunk_mut() {
                *end = stamp.bytes();
            }
            batch.push(packet);
            timetable.advance();
            at.frame += 1;
            if at.frame == self.frames.len() {
                (at.frame, at.turn) = (0, at.turn + 1);
                if at.turn == *flows {
                    (at.turn, at.round) = (0, at.round.saturating_add(1));
                    if at.round == *flowsize {
                        (at.round, at.base) = (0, at.base.wrapping_add(*flows));
                    }
                }
            }
        }
        (self.timetable, self.position) = (Some(timetable), at);
        if !batch.is_empty() {
            self.count += batch.len() as u64;
            self.span = Some((self.span.map_or(now, |(first, _)| first), now));
        }
    }

    /// Sets the timer for the next packet, unless that is so near that the worker should not rest.
    fn waits_awake(&mut self, cx: &mut Context) -> bool {
        let Some(Timetable { next, .. }) = self.timetable else { return false };
        let spin = if cx.clock().is_virtual() { Duration::ZERO } else { self.args.spin };
        let is_near = next - cx.now() < spin;
        if !is_near {
            let margin = u64::try_from(spin.as_nanos()).unwrap_or(u64::MAX);
            cx.wake_at(Time(next.0.saturating_sub(margin)));
        }
        is_near
    }

    #[cold]
    fn wind_down(&mut self, cx: &mut Context) {
        if self.phase == Phase::Sending {
            self.phase = Phase::LingeringUntil(cx.now() + self.args.linger);
        }
        let Phase::LingeringUntil(end) = self.phase else { return };
        if cx.now() < end {
            return cx.wake_at(end);
        }
        self.phase = Phase::Done;
        if let Some(meter) = &self.args.meter {
            cx.write_later(&format!("{meter}.sent {}", self.progress()));
        }
        if self.args.stop {
            cx.write_later("stop");
        }
        // Keeps a virtual clock from skipping ahead before the calls have had their effect.
        cx.wake_after(Duration::ZERO);
    }

    /// Says whether there is work, now or in a moment.
    #[inline]
    fn turn(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) -> bool {
        if !self.args.active {
            return false;
        }
        if self.left() == 0 {
            self.wind_down(cx);
            return false;
        }
        self.make(self.left().min(most as u64) as usize, batch, cx);
        !batch.is_empty() || self.waits_awake(cx)
    }
}

impl Element for Generator {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Generator", "Sends stamped frames on a fixed timetable, for a `Meter`.")
            .manual(
                "The loop is open: packet n is due n / RATE seconds after the first, whatever became of the \
                 others. Its last 16 bytes carry that time, not the time at which it left, so a stall of the \
                 generator or of what it feeds shows in the latency of every packet that it held up.\n\n\
                 Flow n has n mod 65,536 added to its source port, and n / 65,536 to its destination port. \
                 With FILE, a turn of a flow is one pass through the capture, at RATE and not at the capture's \
                 own times. A frame whose headers leave no room for the stamp is lengthened: TCP over IPv4 \
                 needs a SIZE of 74. Lengths and checksums are right. The timestamp annotation is the time due.",
            )
            .ports("0/1", "a/a")
            .read("count", "Packets made.", |this| this.count)
            .read("achieved", "Packets a second, from the first to the latest.", Self::achieved_rate)
            .read("lag", "The most nanoseconds by which a packet left late.", |this| this.lag.as_nanos())
            .read("done", "Whether LIMIT packets were sent, and LINGER has passed.", |this| this.phase == Phase::Done)
            .read("progress", "The run's number and its count, as a `Meter`'s `sent` takes them.", Self::progress)
            .read("size", "The mean size of the frames, with the CRC.", |this| {
                let bytes: usize = this.frames.iter().map(|frame| frame.bytes.len() + frames::CRC).sum();
                bytes as f64 / this.frames.len() as f64
            })
            .read("rate", "The RATE argument. Writing it, `limit` or `active` begins a new timetable.", |this| this.args.rate)
            .write("rate", "", |this, rate, _| {
                this.args.rate = rate;
                this.timetable = None;
                Ok(())
            })
            .read("limit", "The LIMIT argument.", |this| this.args.limit)
            .write("limit", "", |this, limit, _| {
                this.args.limit = limit;
                this.resume();
                Ok(())
            })
            .read("active", "The ACTIVE argument.", |this| this.args.active)
            .write("active", "", |this, active, _| {
                this.args.active = active;
                this.timetable = None;
                Ok(())
            })
            .read("flow", "The number of the next packet's flow. Writing it makes the flows from there on new.", |this| {
                this.position.base.wrapping_add(this.position.turn)
            })
            .write("flow", "", |this, base, _| {
                this.position = Position { base, ..Position::default() };
                Ok(())
            })
            .action("reset", "Begins a new run of LIMIT packets. The flows go on from where they were.", |this, cx| {
                (this.count, this.span, this.lag, this.stream) = (0, None, Duration::ZERO, new_stream(cx));
                this.resume();
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.flows == 0 {
            let help = "write 1 or more; `FLOWSIZE 1` makes each packet a new flow";
            return Err(setup.at("FLOWS").error("there cannot be 0 flows").help(help));
        }
        let frames = make_frames(&args, setup)?;
        if (args.flows > 1 || args.flowsize > 0) && !frames.iter().any(Frame::has_ports) {
            let keyword = if args.flows > 1 { "FLOWS" } else { "FLOWSIZE" };
            let error =
                setup.at(keyword).error("flows differ in their ports, and these frames have none");
            return Err(error.help("give TCP or UDP frames"));
        }
        if !setup.output_is_pull(0) {
            setup.task();
        }
        Ok(Self {
            frames,
            timetable: None,
            position: Position { base: args.first_flow, ..Position::default() },
            phase: Phase::Sending,
            stream: 0,
            count: 0,
            span: None,
            lag: Duration::ZERO,
            args,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.stream = new_stream(cx);
        self.args.meter.as_ref().map_or(Ok(()), |meter| cx.check_write(&format!("{meter}.sent")))
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if self.turn(most, batch, cx) && batch.is_empty() {
            cx.wake_after(Duration::ZERO);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.turn(self.args.burst.get(), batch, cx)
    }
}
