use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use engine::prelude::*;

use super::number_packet::{NumberPacket, Place};

const MAX_TIMES: usize = 1 << 26;
/// Enough for a third of a second at 10 Gb/s.
const DYNAMIC_TIMES: usize = 1 << 22;

arguments! {
    pub struct Args {
        /// The `NumberPacket` that gives NET_ORDER. It must be declared earlier.
        keyword counter: Option<String>,
        /// How many times it keeps, rounded up to a power of two. A later number takes the place of an earlier one.
        keyword n: usize = "65536",
        /// Where packets have their numbers. If it is negative, they are taken to come in order from 0.
        keyword offset: i32 = "-1",
        /// Whether N is raised to 4,194,304.
        keyword dynamic: bool = "false",
        /// Whether numbers are in network order, rather than the machine's.
        keyword net_order: bool = "false",
        /// Only numbers that are multiples of this are recorded.
        keyword sample: u64 = "1",
    }
}

#[derive(Default)]
struct Departure {
    /// One more than the number; zero for none.
    tag: AtomicU64,
    time: AtomicU64,
}

/// When the latest packets passed. It is a service, so that either end can be replaced alone.
pub struct Departures {
    ring: Box<[Departure]>,
    count: AtomicU64,
}

impl Departures {
    fn slot(&self, nth: u64) -> &Departure {
        &self.ring[nth as usize & (self.ring.len() - 1)]
    }

    #[inline]
    fn set(&self, nth: u64, time: Time) {
        let slot = self.slot(nth);
        // A reader that sees the new time then sees that the old tag is gone.
        slot.tag.store(0, Relaxed);
        slot.time.store(time.0, Release);
        slot.tag.store(nth.wrapping_add(1), Release);
    }

    /// The time of the `nth` sampled number.
    #[inline]
    pub fn get(&self, nth: u64) -> Option<Time> {
        let (slot, tag) = (self.slot(nth), nth.checked_add(1)?);
        let time = (slot.tag.load(Acquire) == tag).then(|| Time(slot.time.load(Acquire)));
        time.filter(|_| slot.tag.load(Relaxed) == tag)
    }
}

/// What a `TimestampDiff` must know of its recorder.
#[derive(Clone)]
pub struct Recorder {
    service: String,
    size: usize,
    pub net_order: bool,
    pub sample: NonZeroU64,
}

impl Recorder {
    pub fn departures(&self, cx: &Context) -> Arc<Departures> {
        cx.services().obtain(&self.service, || Departures {
            ring: (0..self.size).map(|_| Departure::default()).collect(),
            count: AtomicU64::new(0),
        })
    }
}

/// Checks the argument SAMPLE.
pub fn sample(every: u64, setup: &Setup) -> Result<NonZeroU64> {
    NonZeroU64::new(every).ok_or_else(|| {
        setup.at("SAMPLE").error("SAMPLE cannot be 0").help("write 1 for every packet")
    })
}

#[derive(Clone)]
pub struct RecordTimestamp {
    pub(super) recorder: Recorder,
    place: Option<Place>,
    departures: Option<Arc<Departures>>,
}

impl Element for RecordTimestamp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "RecordTimestamp",
            "Notes when each numbered packet passes, for a `TimestampDiff`.",
        )
        .read_only()
        .manual("The clock is read once for each batch. The two may be on different workers.")
        .ports("0-1/=", "h/h")
        .early()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.n > MAX_TIMES {
            let error = setup.at("N").error("N is too large");
            return Err(
                error.help(format!("write at most {MAX_TIMES}; only packets under way need room"))
            );
        }
        let least = if args.dynamic { DYNAMIC_TIMES } else { 1 };
        let size = if args.n == 0 { 65_536 } else { args.n }.max(least).next_power_of_two();
        setup.reserve_memory(size * size_of::<Departure>())?;
        let net_order = match &args.counter {
            Some(name) => {
                let counter = setup.earlier::<NumberPacket>(name);
                counter.map_err(|error| error.at(setup.at("COUNTER")))?.place.net_order
            }
            None => args.net_order,
        };
        let offset = (args.offset >= 0).then(|| u16::try_from(args.offset)).transpose();
        let offset = offset.map_err(|_| setup.at("OFFSET").error("OFFSET lies past any packet"))?;
        let sample = sample(args.sample, setup)?;
        let service = format!("{} {size} {sample}", setup.name());
        Ok(Self {
            recorder: Recorder { service, size, net_order, sample },
            place: offset.map(|offset| Place { offset, net_order }),
            departures: None,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.departures = Some(self.recorder.departures(cx));
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Some(departures) = &self.departures else { return };
        let (now, sample) = (cx.clock().now(), self.recorder.sample);
        let record = |number: u64| {
            if number % sample == 0 {
                departures.set(number / sample, now);
            }
        };
        match self.place {
            Some(place) => batch.iter().filter_map(|packet| place.read(packet)).for_each(record),
            None => {
                let first = departures.count.fetch_add(batch.len() as u64, Relaxed);
                (first..).take(batch.len()).for_each(record);
            }
        }
    }
}
