use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::Duration;

use engine::prelude::*;
use engine::value::Bytes;
use wire::EtherAddr;

use super::frames::{self, Frame, SIZES};
use super::schedule::{Position, Rate, Share, Timetable, Wheels};
use super::stamp::{Place, STREAMS, Stamp};
use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// Packets a second, or bits a second on the wire as in `10Gbps`; 0 for as many as are taken.
        positional rate: Rate,
        /// How many packets to make; negative for no end.
        positional limit: i64 = "-1",
        /// The frame's size with its 4-byte CRC, from 64 to 16,384. By default 64, or what DATA or FILE has.
        keyword size: Option<usize>,
        /// How many flows take turns.
        keyword flows: u32 = "1",
        /// Packets after which a flow gives way to a new one: 1 makes each packet a new flow, and 0 none.
        keyword flowsize: u32 = "0",
        /// Whether a new flow has new ports. If not, the same flows come again, marked as new.
        keyword renumber: bool = "true",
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
        /// Whether to stamp the frames. If not, their payloads stay as they are, and a `LatencyMeter` can only count them.
        keyword stamp: bool = "true",
        /// Where the stamp begins, from the start of the frame. By default it is the last 16 bytes.
        keyword offset: Option<u16>,
        /// How many workers share the packets, when pushing; negative for all.
        keyword workers: i16 = "1",
        /// A `LatencyMeter` to tell, after LIMIT packets, how many were sent.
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Sending,
    LingeringUntil(Time),
    Done,
}

#[derive(Clone)]
pub struct Generator {
    frames: Arc<[Frame]>,
    place: Place,
    wheels: Wheels,
    burst: usize,
    spin: Duration,
    linger: Duration,
    meter: Option<String>,
    stop: bool,
    rate: Rate,
    limit: i64,
    active: bool,
    share: Share,
    /// How many replicas this one has given shares to.
    replicas: u32,
    /// A bit for each share that is done.
    done: Arc<AtomicU64>,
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
fn new_stream(share: Share, cx: &mut Context) -> u32 {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    if cx.clock().is_virtual() {
        RUNS.fetch_add(1, Ordering::Relaxed) % STREAMS
    } else {
        cx.random().u32(..STREAMS / share.of) * share.of + share.nth
    }
}

fn stamp_place(args: &Args, setup: &Setup) -> Result<Place> {
    match (args.stamp, args.offset) {
        (true, offset) => Ok(Place::of(offset)),
        (false, None) => Ok(Place::Nowhere),
        (false, Some(_)) => {
            Err(setup.at("OFFSET").error("OFFSET places a stamp, and STAMP is false"))
        }
    }
}

fn workers(args: &Args, setup: &Setup) -> Result<usize> {
    let (at, all) = (setup.at("WORKERS"), setup.workers());
    match usize::try_from(args.workers).unwrap_or(all) {
        0 => Err(at.error("there cannot be 0 workers").help("write 1 or more, or -1 for all")),
        count if count > all => Err(at
            .error(format!("WORKERS is {count}, but the router has {all}"))
            .help(format!("run with `-j {count}`, or give DPDK {count} cores"))),
        2.. if setup.output_is_pull(0) => {
            Err(at.error("a generator that is pulled runs on the worker that pulls it"))
        }
        count => Ok(count),
    }
}

fn make_frames(args: &Args, place: Place, setup: &mut Setup) -> Result<Vec<Frame>> {
    if args.size.is_some_and(|size| !SIZES.contains(&size)) {
        let help = format!("write {} to {}; it counts the 4-byte CRC", SIZES.start(), SIZES.end());
        return Err(setup.at("SIZE").error("SIZE is out of range").help(help));
    }
    match (&args.file, &args.data) {
        (Some(_), Some(_)) => Err(setup.at("DATA").error("FILE and DATA exclude each other")),
        (Some(path), None) => {
            let (frames, warning) =
                frames::read(path, args.size, place).map_err(|error| error.at(setup.at("FILE")))?;
            warning.into_iter().for_each(|warning| setup.warn(warning));
            frames.iter().for_each(|frame| setup.depends_on(&frame.bytes));
            Ok(frames)
        }
        (None, Some(Bytes(data))) => {
            frames::check_length(data).map_err(|error| error.at(setup.at("DATA")))?;
            Ok(vec![Frame::new(data, args.size, place)])
        }
        (None, None) => {
            let (ethers, addresses) = ([args.srceth, args.dsteth], [args.srcip, args.dstip]);
            let udp = frames::udp(ethers, addresses, [args.sport, args.dport]);
            Ok(vec![Frame::new(&udp, args.size.or(Some(*SIZES.start())), place)])
        }
    }
}

impl Generator {
    fn left(&self) -> u64 {
        let own = u64::try_from(self.limit).map(|limit| self.share.among(limit));
        own.map_or(u64::MAX, |limit| limit.saturating_sub(self.count))
    }

    /// Begins a new timetable with the next packet, so that a pause is not made up for.
    fn resume(&mut self) {
        (self.timetable, self.phase) = (None, Phase::Sending);
        self.done.fetch_and(!(1 << self.share.nth), Ordering::Relaxed);
    }

    fn progress(&self) -> String {
        format!("{} {}", self.stream, self.count)
    }

    /// Packets a second, of the counts and spans of all shares.
    fn achieved_rate(shares: Vec<(u64, Option<(Time, Time)>)>) -> u64 {
        let count: u64 = shares.iter().map(|share| share.0).sum();
        let spans = shares.into_iter().filter_map(|share| share.1);
        let span = spans.reduce(|one, other| (one.0.min(other.0), one.1.max(other.1)));
        let seconds = span.map_or(0.0, |(first, last)| (last - first).as_secs_f64());
        if seconds > 0.0 { ((count - 1) as f64 / seconds).round() as u64 } else { 0 }
    }

    /// Makes the packets that are due, up to `most`. Those for which there is no buffer stay due.
    #[inline]
    fn make(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) {
        let (now, frames, mut at) = (cx.now(), &*self.frames, self.position);
        let running = self.timetable.filter(|_| !self.rate.is_unlimited());
        let mut timetable =
            running.unwrap_or_else(|| Timetable::new(now, self.rate, frames, self.share));
        self.lag = self.lag.max(now - timetable.next);
        while batch.len() < most && timetable.next <= now {
            let frame = &frames[at.frame];
            let Some(mut packet) = cx.packet(&frame.bytes) else { break };
            packet.set_timestamp(timetable.next);
            let data = packet.data_mut();
            frame.vary(data, at.flow());
            let stamp = Stamp {
                due: timetable.next,
                stream: self.stream,
                is_first: frame.is_first && at.is_first_round(),
                number: self.count + batch.len() as u64,
            };
            stamp.write(data, self.place);
            batch.push(packet);
            timetable.advance();
            at.advance(self.share.of, self.wheels);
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
        let spin = if cx.clock().is_virtual() { Duration::ZERO } else { self.spin };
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
            self.phase = Phase::LingeringUntil(cx.now() + self.linger);
        }
        let Phase::LingeringUntil(end) = self.phase else { return };
        if cx.now() < end {
            return cx.wake_at(end);
        }
        self.phase = Phase::Done;
        if let Some(meter) = &self.meter {
            cx.write_later(&format!("{meter}.sent {}", self.progress()));
        }
        let own = 1 << self.share.nth;
        let done = self.done.fetch_or(own, Ordering::Relaxed) | own;
        if self.stop && done.count_ones() == self.share.of {
            cx.write_later("stop");
        }
        // Keeps a virtual clock from skipping ahead before the calls have had their effect.
        cx.wake_after(Duration::ZERO);
    }

    /// Says whether there is work, now or in a moment.
    #[inline]
    fn turn(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) -> bool {
        if !self.active {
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
        Declaration::<Self>::new("Generator", "Sends stamped frames on a fixed timetable, for a `LatencyMeter`.")
            .manual(
                "The loop is open: packet n is due n / RATE seconds after the first, whatever became of the \
                 others. Its last 16 bytes carry that time, not the time at which it left, so a stall of the \
                 generator or of what it feeds shows in the latency of every packet that it held up.\n\n\
                 Flow n has n mod 65,536 added to its source port, and n / 65,536 to its destination port. \
                 With FILE, a turn of a flow is one pass through the capture, at RATE and not at the capture's \
                 own times. A frame whose headers leave no room for the stamp is lengthened: TCP over IPv4 \
                 needs a SIZE of 74. Lengths and checksums are right. The timestamp annotation is the time due.\n\n\
                 A rate in bits counts each frame's CRC, preamble and gap, so `10Gbps` fills a 10 GbE link. \
                 Frames of several sizes are evenly spaced, at their mean size. Several WORKERS take the packets \
                 in turn, and send what one would; RATE and LIMIT are for them all. A device that pads, cuts or \
                 appends to frames needs an OFFSET, here and in the `LatencyMeter`.",
            )
            .ports("0/1", "a/a")
            .sum("count", "Packets made.", |this| this.count)
            .gathered("achieved", "Packets a second, from the first to the latest.", |this| (this.count, this.span), Self::achieved_rate)
            .max("lag", "The most nanoseconds by which a packet left late.", |this| this.lag.as_nanos() as u64)
            .gathered("done", "Whether LIMIT packets were sent, and LINGER has passed.", |this| this.phase, |all| all.iter().all(|&it| it == Phase::Done))
            .gathered("progress", "The run's number and its count for each worker, as a `LatencyMeter`'s `sent` takes them.", Self::progress, |all| all.join(" "))
            .read("size", "The mean size of the frames, with the CRC.", |this| {
                let bytes: usize = this.frames.iter().map(|frame| frame.bytes.len() + frames::CRC).sum();
                bytes as f64 / this.frames.len() as f64
            })
            .read("rate", "The RATE argument. Writing it, `limit` or `active` begins a new timetable.", |this| this.rate)
            .write("rate", "", |this, rate, _| {
                this.rate = rate;
                this.timetable = None;
                Ok(())
            })
            .read("limit", "The LIMIT argument.", |this| this.limit)
            .write("limit", "", |this, limit, _| {
                this.limit = limit;
                this.resume();
                Ok(())
            })
            .read("active", "The ACTIVE argument.", |this| this.active)
            .write("active", "", |this, active, _| {
                this.active = active;
                this.timetable = None;
                Ok(())
            })
            .read("flow", "The number of the next packet's flow. Writing it makes the flows from there on new.", |this| {
                this.position.flow()
            })
            .write("flow", "", |this, base, _| {
                this.position = Position::new(base, this.wheels, this.share);
                Ok(())
            })
            .action("reset", "Begins a new run of LIMIT packets. The flows go on from where they were.", |this, cx| {
                (this.count, this.span, this.lag, this.stream) = (0, None, Duration::ZERO, new_stream(this.share, cx));
                this.resume();
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.flows == 0 {
            let help = "write 1 or more; `FLOWSIZE 1` makes each packet a new flow";
            return Err(setup.at("FLOWS").error("there cannot be 0 flows").help(help));
        }
        let place = stamp_place(&args, setup)?;
        let frames = make_frames(&args, place, setup)?;
        frames::check_place(&frames, place, args.size)
            .map_err(|error| error.at(setup.at("OFFSET")))?;
        if (args.flows > 1 || args.flowsize > 0 && args.renumber)
            && !frames.iter().any(Frame::has_ports)
        {
            let keyword = if args.flows > 1 { "FLOWS" } else { "FLOWSIZE" };
            let error =
                setup.at(keyword).error("flows differ in their ports, and these frames have none");
            return Err(error.help("give TCP or UDP frames"));
        }
        let workers = workers(&args, setup)?;
        if !setup.output_is_pull(0) {
            setup.task_on_workers(workers);
        }
        let Args { rate, limit, flows, flowsize, active, stop, linger, spin, .. } = args;
        let renewal = if args.renumber { flows } else { 0 };
        let wheels = Wheels { frames: frames.len(), flows, rounds: flowsize, renewal };
        let share = Share { nth: 0, of: workers as u32 };
        Ok(Self {
            frames: frames.into(),
            place,
            wheels,
            burst: args.burst.get(),
            spin,
            linger,
            meter: args.meter,
            stop,
            rate,
            limit,
            active,
            share,
            replicas: 0,
            done: Arc::default(),
            timetable: None,
            position: Position::new(args.first_flow, wheels, share),
            phase: Phase::Sending,
            stream: 0,
            count: 0,
            span: None,
            lag: Duration::ZERO,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        self.replicas += 1;
        let share = Share { nth: self.replicas, ..self.share };
        let position = Position::new(self.position.flow(), self.wheels, share);
        (share.nth < share.of).then(|| Self { share, position, ..self.clone() })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.stream = new_stream(self.share, cx);
        self.meter.as_ref().map_or(Ok(()), |meter| cx.check_write(&format!("{meter}.sent")))
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if self.turn(most, batch, cx) && batch.is_empty() {
            cx.wake_after(Duration::ZERO);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.turn(self.burst, batch, cx)
    }
}
