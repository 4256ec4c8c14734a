use engine::Arguments;
use engine::prelude::*;
use engine::value::Bandwidth;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const STEPS_A_SECOND: u64 = 1000;
/// How much of the average survives one step.
const MEMORY: f64 = 15.0 / 16.0;

arguments! {
    pub struct PacketArgs {
        /// The packets a second from which each further output is used, in rising order.
        rest rate: Vec<u32>,
    }
}

arguments! {
    pub struct ByteArgs {
        /// The bandwidth from which each further output is used, in rising order.
        rest rate: Vec<Bandwidth>,
    }
}

/// The arguments of one of the two classes.
pub trait Unit: Arguments + 'static {
    const IS_BYTES: bool;
    fn rates(self) -> Vec<u64>;
}

impl Unit for PacketArgs {
    const IS_BYTES: bool = false;

    fn rates(self) -> Vec<u64> {
        self.rate.into_iter().map(u64::from).collect()
    }
}

impl Unit for ByteArgs {
    const IS_BYTES: bool = true;

    fn rates(self) -> Vec<u64> {
        self.rate.into_iter().map(|rate| rate.0).collect()
    }
}

/// A moving average over all workers. The first to see that a step has ended folds it in.
#[derive(Default)]
struct Average {
    step: AtomicU64,
    in_step: AtomicU64,
    /// The bits of an `f64`.
    a_second: AtomicU64,
}

impl Average {
    fn at(&self, now: Time) -> f64 {
        let step = now.0 / (1_000_000_000 / STEPS_A_SECOND);
        let last = self.step.load(Relaxed);
        let mut rate = f64::from_bits(self.a_second.load(Relaxed));
        if step > last && self.step.compare_exchange(last, step, Relaxed, Relaxed).is_ok() {
            let sample = (self.in_step.swap(0, Relaxed) * STEPS_A_SECOND) as f64;
            let empty_steps = i32::try_from(step - last - 1).unwrap_or(i32::MAX);
            rate = (rate * MEMORY + sample * (1.0 - MEMORY)) * MEMORY.powi(empty_steps);
            self.a_second.store(rate.to_bits(), Relaxed);
        }
        rate
    }
}

pub struct Meter<U> {
    rates: Vec<u64>,
    average: Arc<Average>,
    unit: PhantomData<fn() -> U>,
}

impl<U: Unit> Element for Meter<U> {
    type Args = U;

    fn declare() -> Declaration<Self> {
        let declaration = if U::IS_BYTES {
            Declaration::<Self>::new(
                "BandwidthMeter",
                "Chooses an output by the bytes a second that arrive.",
            )
        } else {
            Declaration::<Self>::new(
                "Meter",
                "Chooses an output by the packets a second that arrive.",
            )
            .selected_by("RATE")
        };
        declaration
            .read_only()
            .manual("Below the first rate all packets leave by output 0, from there to the second by output 1, and so on. The rate is that of all workers, averaged over about 16 ms. To pass a rate and divert only the excess, use `RatedSplitter` or `BandwidthRatedSplitter`.")
            .ports("1/2-", "h/h")
            .query("rate", "The rate now.", |this, _, cx| Ok(((this.average.at(cx.now()) * 1e3).round() / 1e3).to_string()))
            .read("meters", "The RATE arguments, one a line.", |this| String::from_iter(this.rates.iter().map(|rate| format!("{rate}\n"))))
    }

    fn new(args: U, setup: &mut Setup) -> Result<Self> {
        let rates = args.rates();
        if let Some(before) = rates.windows(2).position(|pair| pair[0] >= pair[1]) {
            let error =
                setup.at_nth("RATE", before + 1).error("this rate is not above the one before");
            return Err(error.help("give the rates in rising order"));
        }
        setup.expect_outputs(rates.len() + 1)?;
        Ok(Self { rates, average: Arc::default(), unit: PhantomData })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { rates: self.rates.clone(), average: self.average.clone(), unit: PhantomData })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.average.at(cx.now());
        self.average.a_second.store(old.average.at(cx.now()).to_bits(), Relaxed);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let rate = self.average.at(cx.now());
        let amount = if U::IS_BYTES { batch.iter().map(Packet::len).sum() } else { batch.len() };
        self.average.in_step.fetch_add(amount as u64, Relaxed);
        cx.send_all(self.rates.partition_point(|&limit| limit as f64 <= rate), batch);
    }
}
