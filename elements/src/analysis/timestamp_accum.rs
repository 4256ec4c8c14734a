use std::time::Duration;

use engine::prelude::*;

use super::show_real;

#[derive(Clone, Copy, Default)]
pub struct TimestampAccum {
    count: u64,
    sum: Duration,
    least: Option<Duration>,
    most: Duration,
}

impl TimestampAccum {
    fn and(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum.saturating_add(other.sum),
            least: self.least.into_iter().chain(other.least).min(),
            most: self.most.max(other.most),
        }
    }

    fn seconds(pick: fn(Self) -> f64) -> impl Fn(Vec<Self>) -> String {
        move |all| show_real(pick(all.into_iter().fold(Self::default(), Self::and)))
    }
}

impl Element for TimestampAccum {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TimestampAccum", "Adds up how long ago packets were stamped.")
            .also_called(&["TimestampAccumMP"])
            .read_only()
            .manual("Each input leads to the output of the same number. Times are in seconds, over all workers.")
            .ports("1-/=", "a/a")
            .hints(&["STEADY"])
            .sum("count", "Packets seen.", |this| this.count)
            .gathered("time", "The sum of their ages.", Self::clone, Self::seconds(|it| it.sum.as_secs_f64()))
            .gathered("average_time", "The mean.", Self::clone, Self::seconds(|it| it.sum.as_secs_f64() / it.count.max(1) as f64))
            .gathered("min", "The least.", Self::clone, Self::seconds(|it| it.least.unwrap_or_default().as_secs_f64()))
            .gathered("max", "The greatest.", Self::clone, Self::seconds(|it| it.most.as_secs_f64()))
            .action("reset_counts", "Starts afresh.", |this, _| *this = Self::default())
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self::default())
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(*self)
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        *self = self.and(*old);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let now = cx.clock().now();
        for age in batch.iter().map(|packet| now - packet.timestamp()) {
            *self = self.and(Self { count: 1, sum: age, least: Some(age), most: age });
        }
        if input > 0 {
            cx.send_all(input, batch);
        }
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if cx.pull(output, most, batch) > 0 {
            self.process(0, batch, cx);
        }
    }
}
