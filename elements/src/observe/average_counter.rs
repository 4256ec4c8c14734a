use std::time::Duration;

use engine::prelude::*;

use super::rate::Totals;
use crate::analysis::show_real;

/// The preamble, and the gap between Ethernet frames.
const FRAMING: u64 = 20;
const FRAME_CHECK: u64 = 4;
const SECOND: Duration = Duration::from_secs(1);

arguments! {
    #[derive(Clone, Copy)]
    pub struct Args {
        /// How long after the first packet counting starts.
        positional ignore: Duration = "0",
        /// Whether the link's counts include the 4 bytes of each frame's check sequence.
        positional link_fcs: bool = "true",
        /// If not zero, counting ends this long after the first packet.
        keyword max: Duration = "0",
        /// If not zero, a worker starts only after a second in which it had this many packets.
        keyword threshold: u64 = "0",
    }
}

#[derive(Clone)]
pub struct AverageCounter {
    args: Args,
    totals: Totals,
    first: Time,
    last: Time,
    /// Until THRESHOLD is reached, when the present second began and its packets so far.
    trial: Option<(Time, u64)>,
}

impl AverageCounter {
    fn fresh(args: Args) -> Self {
        let trial = (args.threshold > 0).then_some((Time::ZERO, 0));
        Self { args, totals: Totals::default(), first: Time::NEVER, last: Time::ZERO, trial }
    }

    fn link_bits(&self) -> u64 {
        let overhead = FRAMING + if self.args.link_fcs { FRAME_CHECK } else { 0 };
        (self.totals.bytes + self.totals.packets * overhead) * 8
    }

    fn seconds(replicas: &[Self]) -> f64 {
        let first =
            replicas.iter().map(|this| this.first + this.args.ignore).min().unwrap_or_default();
        let last = replicas.iter().map(|this| this.last).max().unwrap_or_default();
        (last - first).max(Duration::from_millis(1)).as_secs_f64()
    }

    fn rate(amount: fn(&Self) -> u64) -> impl Fn(Vec<Self>) -> String {
        move |all| {
            let rate = all.iter().map(amount).sum::<u64>() as f64 / Self::seconds(&all);
            // Without an exponent.
            show_real(rate).parse().unwrap_or(rate).to_string()
        }
    }

    #[cold]
    fn try_threshold(&mut self, packets: usize, now: Time) {
        let Some((began, count)) = self.trial else { return };
        let elapsed = now - began;
        self.trial = match elapsed >= SECOND {
            true if count as f64 >= self.args.threshold as f64 * elapsed.as_secs_f64() => None,
            true => Some((now, packets as u64)),
            false => Some((began, count + packets as u64)),
        };
    }
}

impl Element for AverageCounter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "AverageCounter",
            "Counts packets and bytes, and gives their mean rates.",
        )
        .also_called(&["AverageCounterMP", "AverageCounterIMP"])
        .read_only()
        .manual(
            "The rates cover the time from the first packet to the latest, taken as at least 1 ms.",
        )
        .sum("count", "Packets counted.", |this| this.totals.packets)
        .sum("byte_count", "Bytes counted.", |this| this.totals.bytes)
        .sum("bit_count", "Their bits.", |this| this.totals.bytes * 8)
        .sum(
            "link_count",
            "The same, with 24 bytes of Ethernet framing for each packet.",
            Self::link_bits,
        )
        .gathered("rate", "Packets a second.", Self::clone, Self::rate(|it| it.totals.packets))
        .gathered("byte_rate", "Bytes a second.", Self::clone, Self::rate(|it| it.totals.bytes))
        .gathered("bit_rate", "Bits a second.", Self::clone, Self::rate(|it| it.totals.bytes * 8))
        .gathered(
            "link_rate",
            "The same, with the framing.",
            Self::clone,
            Self::rate(Self::link_bits),
        )
        .gathered("time", "The seconds that the rates cover.", Self::clone, |all| {
            show_real(Self::seconds(&all))
        })
        .action("reset", "Starts afresh.", |this, _| *this = Self::fresh(this.args))
        .action("reset_now", "The same, as if the first packet came now.", |this, cx| {
            *this = Self { first: cx.now(), trial: None, ..Self::fresh(this.args) };
        })
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self::fresh(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.totals.add(old.totals);
        (self.first, self.last) = (self.first.min(old.first), self.last.max(old.last));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        if self.trial.is_some() {
            return self.try_threshold(batch.len(), now);
        }
        self.first = self.first.min(now);
        if self.args.max.is_zero() || now < self.first + self.args.max {
            self.last = now;
            if now >= self.first + self.args.ignore {
                self.totals.count(batch);
            }
        }
    }
}
