use engine::prelude::*;
use std::time::Duration;

use super::rate::Totals;

/// Preamble, frame check sequence and the gap between Ethernet frames.
const FRAMING: u64 = 24;

arguments! {
    pub struct Args {
        /// How long after the first packet counting starts.
        positional ignore: Duration = "0",
    }
}

#[derive(Clone)]
pub struct AverageCounter {
    ignore: Duration,
    totals: Totals,
    first: Time,
    last: Time,
}

impl AverageCounter {
    fn reset(&mut self, _: &mut Context) {
        (self.totals, self.first, self.last) = (Totals::default(), Time::NEVER, Time::ZERO);
    }

    fn rate(replicas: &[Self], amount: fn(Totals) -> u64) -> String {
        let first = replicas.iter().map(|this| this.first + this.ignore).min().unwrap_or_default();
        let last = replicas.iter().map(|this| this.last).max().unwrap_or_default();
        let total: u64 = replicas.iter().map(|this| amount(this.totals)).sum();
        let rate = total as f64 / (last - first).max(Duration::from_millis(1)).as_secs_f64();
        // Twelve significant digits, as Click prints.
        format!("{rate:.11e}").parse().unwrap_or(rate).to_string()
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
        .gathered("rate", "Packets a second.", Self::clone, |all| {
            Self::rate(&all, |totals| totals.packets)
        })
        .gathered("byte_rate", "Bytes a second.", Self::clone, |all| {
            Self::rate(&all, |totals| totals.bytes)
        })
        .gathered("bit_rate", "Bits a second.", Self::clone, |all| {
            Self::rate(&all, |totals| totals.bytes * 8)
        })
        .gathered(
            "link_rate",
            "Bits a second, with 24 bytes of Ethernet framing for each packet.",
            Self::clone,
            |all| Self::rate(&all, |totals| (totals.bytes + totals.packets * FRAMING) * 8),
        )
        .action("reset", "Starts afresh.", Self::reset)
    }

    fn new(Args { ignore }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { ignore, totals: Totals::default(), first: Time::NEVER, last: Time::ZERO })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.totals.add(old.totals);
        (self.first, self.last) = (self.first.min(old.first), self.last.max(old.last));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.last = cx.now();
        self.first = self.first.min(self.last);
        if self.last >= self.first + self.ignore {
            self.totals.count(batch);
        }
    }
}
