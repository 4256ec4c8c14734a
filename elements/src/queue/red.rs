use std::marker::PhantomData;
use std::time::Duration;

use engine::prelude::*;
use engine::value::Raw;
use engine::{Arguments, Direction};

use super::watched::Watched;
use crate::probability::Probability;

const EARLY: Reason = Reason("dropped early");
const MAX_STABILITY: u8 = 16;
/// While the queues are empty, the average falls as if this many packets a second saw them so.
const IDLE_SAMPLES: f64 = 50.0;
const ADAPTATION: Duration = Duration::from_millis(500);

arguments! {
    pub struct Args {
        /// The average length up to which nothing is dropped.
        positional min_thresh: u32,
        /// The average length at which the probability reaches MAX_P.
        positional max_thresh: u32,
        /// The probability of a drop at MAX_THRESH.
        positional max_p: Probability,
        /// The names of the queues to watch. The default is the nearest ones: downstream when
        /// pushed, and upstream when pulled.
        keyword queues: Option<Raw>,
        /// From 0 to 16: each packet moves the average by 2 to the power of minus this.
        keyword stability: u8 = "4",
        /// Whether the probability rises to 1 at twice MAX_THRESH, instead of right after it.
        keyword gentle: bool = "true",
    }
}

arguments! {
    pub struct AdaptiveArgs {
        /// The average length to aim at. The thresholds are half of it, and one and a half times.
        positional target: u16,
        /// The probability of a drop at the upper threshold, to begin with.
        positional max_p: Probability,
        /// As for `RED`.
        keyword queues: Option<Raw>,
        /// As for `RED`.
        keyword stability: u8 = "4",
    }
}

impl From<AdaptiveArgs> for Args {
    fn from(AdaptiveArgs { target, max_p, queues, stability }: AdaptiveArgs) -> Self {
        let target = u32::from(target);
        Self {
            min_thresh: target / 2,
            max_thresh: target * 3 / 2,
            max_p,
            queues,
            stability,
            gentle: true,
        }
    }
}

/// The arguments of one of the two classes.
pub trait Variant: Arguments + Into<Args> + 'static {
    const ADAPTS: bool;
}

impl Variant for Args {
    const ADAPTS: bool = false;
}

impl Variant for AdaptiveArgs {
    const ADAPTS: bool = true;
}

pub struct Red<V> {
    variant: PhantomData<fn() -> V>,
    /// When `max_p` was last adapted.
    adapted: Time,
    min: u32,
    max: u32,
    max_p: Probability,
    gentle: bool,
    /// How much of the average survives one sample.
    memory: f64,
    queues: Watched,
    is_pushed: bool,
    average: f64,
    /// Packets passed since the last drop, above the lower threshold.
    passed: u32,
    last_arrival: Time,
    drops: u64,
}

fn ordered(min: u32, max: u32) -> Result<(u32, u32)> {
    if min > max {
        return Err(Diagnostic::new(format!("MIN_THRESH {min} is above MAX_THRESH {max}"))
            .help("give the smaller threshold first"));
    }
    Ok((min, max))
}

impl<V> Red<V> {
    fn shown_average(&self) -> f64 {
        (self.average * 1e3).round() / 1e3
    }

    /// The rule of Floyd, Gummadi and Shenker, which aims at the middle fifth between the thresholds.
    fn adapt(&mut self, now: Time) {
        if std::mem::replace(&mut self.adapted, now) == Time::ZERO {
            return;
        }
        let position =
            (self.average - f64::from(self.min)) / f64::from(self.max - self.min).max(1.0);
        match self.max_p.0 {
            max_p @ ..=0.5 if position > 0.6 => self.max_p.0 += (max_p / 4.0).min(0.01),
            0.01.. if position < 0.4 => self.max_p.0 *= 0.9,
            _ => {}
        }
    }

    /// Takes a sample of the length, and decides one packet's fate.
    fn admits(&mut self, length: usize, cx: &mut Context) -> bool {
        self.average = self.average * self.memory + length as f64 * (1.0 - self.memory);
        let (min, max, max_p) = (f64::from(self.min), f64::from(self.max), self.max_p.0);
        let probability = match self.average {
            average if average <= min => {
                self.passed = 0;
                return true;
            }
            average if average <= max => max_p * (average - min) / (max - min),
            average if self.gentle && average < 2.0 * max => {
                max_p + (1.0 - max_p) * (average - max) / max
            }
            _ => 1.0,
        };
        // The chance grows with each packet passed, which spaces the drops evenly.
        let admitted =
            cx.random().f64() * (1.0 - f64::from(self.passed) * probability) >= probability;
        self.passed = if admitted { self.passed.saturating_add(1) } else { 0 };
        admitted
    }
}

impl<V: Variant> Element for Red<V> {
    type Args = V;

    fn declare() -> Declaration<Self> {
        let (name, summary) = match V::ADAPTS {
            false => ("RED", "Drops packets early as queues grow, by Random Early Detection."),
            true => (
                "AdaptiveRED",
                "A `RED` that adjusts MAX_P twice a second, to hold the queues at a target length.",
            ),
        };
        Declaration::<Self>::new(name, summary)
            .read_only()
            .manual("It keeps a moving average of the queues' total length, one for each worker. The packets that it picks leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[EARLY])
            .read("min_thresh", "The MIN_THRESH argument.", |this| this.min)
            .write("min_thresh", "", |this, min, _| ordered(min, this.max).map(|_| this.min = min))
            .read("max_thresh", "The MAX_THRESH argument.", |this| this.max)
            .write("max_thresh", "", |this, max, _| ordered(this.min, max).map(|_| this.max = max))
            .field("max_p", "The MAX_P argument.", |this| &mut this.max_p)
            .sum("drops", "Packets picked.", |this| this.drops)
            .read("avg_queue_size", "The average length.", Self::shown_average)
            .query("queues", "The names of the queues, one a line.", |this, _, cx| Ok(this.queues.names(cx)))
            .query("stats", "The length, its average and the first worker's drops.", |this, _, cx| {
                let (length, average, drops) = (this.queues.length(cx), this.shown_average(), this.drops);
                Ok(format!("{length} current queue\n{average} avg queue\n{drops} drops\n"))
            })
    }

    fn new(args: V, setup: &mut Setup) -> Result<Self> {
        let args: Args = args.into();
        let (min, max) = ordered(args.min_thresh, args.max_thresh)?;
        if args.stability > MAX_STABILITY {
            let error = setup.at("STABILITY").error("the average would hardly move");
            return Err(error.help(format!("write a STABILITY from 0 to {MAX_STABILITY}")));
        }
        let is_pushed = !setup.input_is_pull(0);
        let direction = if is_pushed { Direction::Downstream } else { Direction::Upstream };
        let queues = Watched::find(args.queues, direction, setup)?;
        if queues.is_empty() {
            return Err(Diagnostic::new("RED finds no queue to watch")
                .help("put a `Queue` after it, or name one with QUEUES"));
        }
        Ok(Self {
            variant: PhantomData,
            adapted: Time::ZERO,
            min,
            max,
            max_p: args.max_p,
            gentle: args.gentle,
            memory: 1.0 - 0.5_f64.powi(args.stability.into()),
            queues,
            is_pushed,
            average: 0.0,
            passed: 0,
            last_arrival: Time::ZERO,
            drops: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { queues: self.queues.clone(), ..*self })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        (self.average, self.last_arrival) = (old.average, old.last_arrival);
        self.drops += old.drops;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let (mut length, now) = (self.queues.length(cx), cx.now());
        let pause = now - std::mem::replace(&mut self.last_arrival, now);
        if length == 0 {
            self.average *= self.memory.powi((pause.as_secs_f64() * IDLE_SAMPLES) as i32);
        }
        if V::ADAPTS && now - self.adapted >= ADAPTATION {
            self.adapt(now);
        }
        cx.route(batch, |_, cx| {
            if self.admits(length, cx) {
                // The queue will have it before the batch's next packet.
                length += usize::from(self.is_pushed);
                return Next::Output(0);
            }
            self.drops += 1;
            Next::Reject(EARLY)
        });
    }
}
