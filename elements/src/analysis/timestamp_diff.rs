use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use engine::Deferred;
use engine::lang::words::shift_word;
use engine::prelude::*;

use super::delays::{Delays, MAX_SAMPLES, Sample, mean};
use super::number_packet::Place;
use super::record_timestamp::{Departures, RecordTimestamp, Recorder, sample};
use super::show_real;

arguments! {
    pub struct Args {
        /// The `RecordTimestamp`.
        positional recorder: String,
        /// Where packets have their numbers.
        keyword offset: u16 = "40",
        /// The most samples to keep; 0 for the limit, which is 67,108,864. Each takes 8 bytes.
        keyword n: usize = "0",
        /// Milliseconds. A longer delay is counted as `late`, and gives no sample.
        keyword maxdelay: u32 = "1000",
        /// Whether delays are in nanoseconds, rather than microseconds.
        keyword nano: bool = "false",
        /// Only numbers that are multiples of this give samples.
        keyword sample: u64 = "1",
        /// Whether to warn of the first late packet.
        keyword verbose: bool = "true",
        /// Where the byte with the traffic class is, for `avg_tc`; negative for none.
        keyword tc_offset: i32 = "-1",
        /// The bits of that byte that count.
        keyword tc_mask: u8 = "0xff",
    }
}

#[derive(Clone)]
pub struct TimestampDiff {
    recorder: Recorder,
    departures: Option<Arc<Departures>>,
    place: Place,
    sample: NonZeroU64,
    longest: Duration,
    /// In nanoseconds.
    unit: u64,
    /// An offset and a mask.
    traffic_class: Option<(usize, u8)>,
    warns: bool,
    delays: Arc<Delays>,
    /// Those of the present batch.
    samples: Vec<Sample>,
    late: u64,
    unknown: u64,
}

impl TimestampDiff {
    /// A read of the samples from the position in `text` on.
    fn summary(
        &self,
        text: &str,
        cx: &Context,
        show: impl FnOnce(&Delays, usize) -> String + Send + 'static,
    ) -> Result<Deferred> {
        let first = if text.trim().is_empty() { 0 } else { cx.parse(text)? };
        let delays = self.delays.clone();
        Ok(Box::new(move || show(&delays, first)))
    }

    fn percentile(&self, percent: f64, text: &str, cx: &Context) -> Result<Deferred> {
        if !(0.0..=100.0).contains(&percent) {
            return Err(format!("`{percent}` is not between 0 and 100").into());
        }
        self.summary(text, cx, move |delays, first| delays.percentile(percent, first).to_string())
    }

    fn fixed<const PERCENT: u8>(&mut self, text: &str, cx: &mut Context) -> Result<Deferred> {
        self.percentile(PERCENT.into(), text, cx)
    }

    fn average(&mut self, text: &str, cx: &mut Context) -> Result<Deferred> {
        self.summary(text, cx, |delays, first| {
            show_real(mean(delays.since(first).map(|it| it.delay as f64)))
        })
    }

    /// Says whether the packet is known, or outside the sample.
    #[inline]
    fn measure(&mut self, packet: &Packet, now: Time) -> bool {
        let Some(number) = self.place.read(packet) else { return false };
        if number % self.sample != 0 || number % self.recorder.sample != 0 {
            return true;
        }
        let departure =
            self.departures.as_ref().and_then(|it| it.get(number / self.recorder.sample));
        let Some(delay) = departure.map(|time| now - time) else { return false };
        if delay > self.longest {
            self.late += 1;
        } else {
            let byte =
                self.traffic_class.and_then(|(at, mask)| Some(packet.data().get(at)? & mask));
            self.samples.push(Sample {
                delay: delay.as_nanos() as u64 / self.unit,
                traffic_class: byte.unwrap_or(0),
            });
        }
        true
    }
}

impl Element for TimestampDiff {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TimestampDiff", "Measures how long ago numbered packets passed a `RecordTimestamp`.")
            .read_only()
            .manual(
                "Packets whose number is not on record leave by output 1 if it is connected, and else with the others. \
                 The handlers cover all workers. Given a position, such as an earlier value of `index`, they cover the \
                 samples from there on. With no samples they give 0.",
            )
            .ports("1/1-2", "h/h")
            .deferred_query("average", "The mean delay.", Self::average)
            .deferred_query("avg", "The same.", Self::average)
            .deferred_query("avg_tc", "The mean delay of this traffic class.", |this, text, cx| {
                let (class, first) = shift_word(text);
                let class: u8 = cx.parse(class)?;
                this.summary(first, cx, move |delays, first| {
                    let samples = delays.since(first).filter(|it| it.traffic_class == class);
                    show_real(mean(samples.map(|it| it.delay as f64)))
                })
            })
            .deferred_query("stddev", "The standard deviation.", |this, text, cx| {
                this.summary(text, cx, |delays, first| {
                    let values = || delays.since(first).map(|it| it.delay as f64);
                    let centre = mean(values());
                    show_real(mean(values().map(|value| (value - centre).powi(2))).sqrt())
                })
            })
            .deferred_query("min", "The least delay.", Self::fixed::<0>)
            .deferred_query("max", "The greatest.", Self::fixed::<100>)
            .deferred_query("median", "The median.", Self::fixed::<50>)
            .deferred_query("perc", "This percentile.", |this, text, cx| {
                let (percent, first) = shift_word(text);
                this.percentile(cx.parse(percent)?, first, cx)
            })
            .deferred_query("perc00", "`perc 0`", Self::fixed::<0>)
            .deferred_query("perc01", "`perc 1`", Self::fixed::<1>)
            .deferred_query("perc05", "`perc 5`", Self::fixed::<5>)
            .deferred_query("perc10", "`perc 10`", Self::fixed::<10>)
            .deferred_query("perc25", "`perc 25`", Self::fixed::<25>)
            .deferred_query("perc75", "`perc 75`", Self::fixed::<75>)
            .deferred_query("perc90", "`perc 90`", Self::fixed::<90>)
            .deferred_query("perc95", "`perc 95`", Self::fixed::<95>)
            .deferred_query("perc99", "`perc 99`", Self::fixed::<99>)
            .deferred_query("perc100", "`perc 100`", Self::fixed::<100>)
            .deferred_query("dump", "A line for each sample: `POSITION: DELAY`.", |this, text, cx| {
                this.summary(text, cx, |delays, first| {
                    delays.since(first).zip(first..).map(|(it, at)| format!("{at}: {}\n", it.delay)).collect()
                })
            })
            .deferred_query("dump_list", "The delays, one a line.", |this, text, cx| {
                this.summary(text, cx, |delays, first| delays.since(first).map(|it| format!("{}\n", it.delay)).collect())
            })
            .read("index", "The position of the latest sample, from 0.", |this| this.delays.len().saturating_sub(1))
            .read("last", "Its delay.", |this| this.delays.since(0).next_back().map_or(0, |it| it.delay))
            .read("count", "Samples kept.", |this| this.delays.len())
            .read("overflows", "Samples beyond N.", |this| this.delays.refused())
            .sum("late", "Packets beyond MAXDELAY.", |this| this.late)
            .sum("unknown", "Packets whose number was not on record.", |this| this.unknown)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let recorder = setup.earlier::<RecordTimestamp>(&args.recorder);
        let recorder = recorder.map_err(|error| error.at(setup.at("RECORDER")))?.recorder.clone();
        let capacity = if args.n == 0 { MAX_SAMPLES } else { args.n.min(MAX_SAMPLES) };
        setup.reserve_memory(capacity / 128)?;
        Ok(Self {
            place: Place { offset: args.offset, net_order: recorder.net_order },
            recorder,
            departures: None,
            sample: sample(args.sample, setup)?,
            longest: Duration::from_millis(args.maxdelay.into()),
            unit: if args.nano { 1 } else { 1000 },
            traffic_class: usize::try_from(args.tc_offset).ok().map(|at| (at, args.tc_mask)),
            warns: args.verbose,
            delays: Arc::new(Delays::new(capacity)),
            samples: Vec::new(),
            late: 0,
            unknown: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.departures = Some(self.recorder.departures(cx));
        // Only replicas of one element have the same name, and a reload keeps what is comparable.
        let service = format!("{} {} {}", cx.name(), self.unit, self.delays.capacity());
        self.delays = cx.services().obtain(&service, || Delays::new(self.delays.capacity()));
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        (self.late, self.unknown) = (self.late + old.late, self.unknown + old.unknown);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let (now, other) = (cx.clock().now(), cx.outputs() - 1);
        cx.route(batch, |packet, _| {
            let is_known = self.measure(packet, now);
            self.unknown += u64::from(!is_known);
            Next::Output(if is_known { 0 } else { other })
        });
        if !self.samples.is_empty() {
            self.delays.append(&self.samples);
            self.samples.clear();
        }
        if self.late > 0 && std::mem::take(&mut self.warns) {
            let problem = format!("a packet took over {:?}, and gives no sample", self.longest);
            cx.warn(
                Diagnostic::new(problem).help("`late` counts them; raise MAXDELAY to keep them"),
            );
        }
    }
}
