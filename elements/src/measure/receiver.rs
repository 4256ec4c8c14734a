use engine::prelude::*;
use engine::value::Raw;
use rustc_hash::FxHashMap;

use super::reading::{Reading, encode_histogram};
use super::stamp::{Place, Stamp};
use super::window::{Arrival, Window};

/// How many runs of generators are followed. The oldest gives way to a new one.
const MAX_STREAMS: usize = 256;

arguments! {
    pub struct Args {
        /// Where the stamp begins in the frames as they arrive. By default it is the last 16 bytes.
        keyword offset: Option<u16>,
        /// Whether a packet arrived at the time of its timestamp annotation, such as its NIC's, and not when it reaches the meter.
        keyword timestamp: bool = "false",
    }
}

/// The `LatencyMeter` element, which receives what a `Generator` has sent.
#[derive(Clone, Default)]
pub struct Receiver {
    /// Its `lost` holds only the losses of streams that are no longer followed.
    found: Reading,
    /// The newest last.
    windows: Vec<Window>,
    /// The window of the latest packet.
    current: usize,
    place: Place,
    trusts_timestamps: bool,
}

/// One replica's findings, and for each stream its first number, its end and its packets.
type Findings = (Reading, Vec<(u32, [u64; 3])>);

/// RSS may spread one stream over the replicas, so only together do they know what is lost.
fn merge(replicas: Vec<Findings>) -> Reading {
    let (mut sum, mut streams) = (Reading::default(), FxHashMap::default());
    for (found, windows) in replicas {
        sum.add(&found);
        for (stream, [start, end, received]) in windows {
            let all: &mut [u64; 3] = streams.entry(stream).or_default();
            *all = [start.max(all[0]), end.max(all[1]), received + all[2]];
        }
    }
    let missing = |[start, end, received]: [u64; 3]| end.saturating_sub(start + received);
    sum.lost += streams.into_values().map(missing).sum::<u64>();
    sum
}

impl Receiver {
    /// What this replica has found.
    pub fn reading(&self) -> Reading {
        merge(vec![self.findings()])
    }

    fn findings(&self) -> Findings {
        let windows = self.windows.iter().map(|it| (it.stream, [it.start, it.end(), it.received]));
        (self.found.clone(), windows.collect())
    }

    #[inline(always)]
    fn window(&mut self, stream: u32) -> &mut Window {
        if self.windows.get(self.current).is_none_or(|window| window.stream != stream) {
            self.find_window(stream);
        }
        &mut self.windows[self.current]
    }

    #[inline(never)]
    fn find_window(&mut self, stream: u32) {
        let known = self.windows.iter().rposition(|window| window.stream == stream);
        self.current = known.unwrap_or_else(|| {
            if self.windows.len() == MAX_STREAMS {
                let oldest = self.windows.remove(0);
                self.found.lost += oldest.end().saturating_sub(oldest.start + oldest.received);
            }
            self.windows.push(Window::new(stream));
            self.windows.len() - 1
        });
    }

    #[inline]
    fn measure(&mut self, batch: &[Packet], now: Time) {
        let before = self.found.count;
        // On a NIC, or from another core, the stamps are not in the cache.
        batch.iter().for_each(Packet::prefetch);
        for packet in batch {
            let Some(stamp) = Stamp::read(packet.data(), self.place) else {
                self.found.unstamped += 1;
                continue;
            };
            match self.window(stamp.stream).note(stamp.number) {
                Arrival::InOrder => {}
                Arrival::Reordered => self.found.reordered += 1,
                Arrival::Duplicate => {
                    self.found.duplicates += 1;
                    continue;
                }
                Arrival::Stale => continue,
            }
            let is_timed = self.trusts_timestamps && packet.timestamp() != Time::ZERO;
            let arrival = if is_timed { packet.timestamp() } else { now };
            let (found, age) = (&mut self.found, stamp.age(arrival));
            found.count += 1;
            found.bytes += packet.len() as u64;
            found.early += u64::from(age < 0);
            let histogram = if stamp.is_first { &mut found.first } else { &mut found.later };
            histogram.saturating_record(age.max(0) as u64);
        }
        if self.found.count > before {
            self.found.span = Some((self.found.span.map_or(now, |(first, _)| first), now));
        }
    }

    fn announce(&mut self, Raw(progress): Raw, _: &mut Context) -> Result<()> {
        let words = Vec::from_iter(progress.split_whitespace());
        let run = |pair: &[&str]| Some((pair[0].parse().ok()?, pair.get(1)?.parse().ok()?));
        let runs: Option<Vec<(u32, u64)>> = words.chunks(2).map(run).collect();
        let runs = runs.filter(|runs| !runs.is_empty()).ok_or_else(|| {
            Diagnostic::new(format!("expected a run and a count, found `{progress}`"))
                .help("write what a Generator's `progress` handler gives")
        })?;
        runs.into_iter().for_each(|(stream, count)| self.window(stream).announced = count);
        Ok(())
    }
}

/// A read handler's view of the replicas' joint reading.
fn of<T>(read: impl Fn(&Reading) -> T) -> impl Fn(Vec<Findings>) -> T {
    move |replicas| read(&merge(replicas))
}

impl Element for Receiver {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let at = |quantile: f64| of(move |found| found.all().value_at_quantile(quantile));
        Declaration::<Self>::new("LatencyMeter", "Measures the latency, loss and order of a `Generator`'s packets.")
            .also_called(&["Meter"])
            .read_only()
            .manual(
                "Latency runs from when a packet was due to when its batch reaches the meter, and is kept in \
                 nanoseconds, to three digits. The generator may be in another process, or on another machine \
                 whose clock agrees. The stamp must still be at the end, or at OFFSET; headers may change. They go on \
                 unchanged if the output is connected.\n\n\
                 A packet is lost from when a later one has come until it comes itself. For losses at the end of \
                 a run, name the meter in the generator's METER, or write `sent`. The meter follows the latest \
                 256 runs of generators, and knows a duplicate within a million packets of the original. \
                 `Meter` with rates for arguments is another element, which sorts packets by their rate.",
            )
            .ports("1/0-1", "a/a")
            .sum("count", "Stamped packets, each counted once.", |this| this.found.count)
            .sum("byte_count", "Their bytes, without the CRC.", |this| this.found.bytes)
            .gathered("rate", "Packets a second, from the first to the latest.", Self::findings, of(|found| found.rate().round()))
            .gathered("lost", "Packets that were sent and have not come.", Self::findings, of(|found| found.lost))
            .sum("duplicates", "Packets that had come before.", |this| this.found.duplicates)
            .sum("reordered", "Packets that came after one that was sent later.", |this| this.found.reordered)
            .sum("unstamped", "Packets that are not a generator's, or whose stamp is damaged.", |this| this.found.unstamped)
            .sum("early", "Packets that came before they were due: the clocks disagree.", |this| this.found.early)
            .gathered("min", "The least latency, in nanoseconds.", Self::findings, of(|found| found.all().min()))
            .gathered("mean", "The mean.", Self::findings, of(|found| found.all().mean().round()))
            .gathered("p50", "The median.", Self::findings, at(0.5))
            .gathered("p90", "The 90th percentile.", Self::findings, at(0.9))
            .gathered("p99", "The 99th.", Self::findings, at(0.99))
            .gathered("p99_9", "The 99.9th.", Self::findings, at(0.999))
            .gathered("p99_99", "The 99.99th.", Self::findings, at(0.9999))
            .gathered("max", "The greatest.", Self::findings, of(|found| found.all().max()))
            .sum("first_count", "Packets that were the first of their flow.", |this| this.found.first.len())
            .gathered("first_p50", "Their median latency.", Self::findings, of(|found| found.first.value_at_quantile(0.5)))
            .gathered("later_p50", "That of the others.", Self::findings, of(|found| found.later.value_at_quantile(0.5)))
            .gathered("summary", "The counts, and the percentiles of `all`, `first` and `later` packets, as JSON.", Self::findings, of(Reading::json))
            .gathered("histogram", "All latencies, as a compressed HDR histogram in base 64.", Self::findings, of(|found| encode_histogram(&found.all())))
            .gathered("first_histogram", "Those of the first packets of flows.", Self::findings, of(|found| encode_histogram(&found.first)))
            .gathered("later_histogram", "Those of the others.", Self::findings, of(|found| encode_histogram(&found.later)))
            .write("sent", "Takes a generator's `progress`, so that losses at the end of its run count.", Self::announce)
            .action("reset", "Starts afresh. Packets that are known to have been sent no longer count.", |this, _| {
                this.found = Reading::default();
                this.windows.iter_mut().for_each(Window::reset);
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if setup.input_is_pull(0) && setup.outputs() == 0 {
            setup.task();
        }
        if !args.timestamp {
            setup.ignore_annotations();
        }
        let place = Place::of(args.offset);
        Ok(Self { place, trusts_timestamps: args.timestamp, ..Self::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        std::mem::swap(self, old);
        (self.place, self.trusts_timestamps) = (old.place, old.trusts_timestamps);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        // The round's own time may be older than the packets.
        self.measure(batch, cx.clock().now());
        if cx.outputs() == 0 {
            cx.consume_all(batch);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = cx.pull(0, BURST, batch) > 0;
        if busy {
            self.process(0, batch, cx);
        }
        busy
    }
}
