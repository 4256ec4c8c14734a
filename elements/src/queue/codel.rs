use engine::Direction;
use engine::prelude::*;
use engine::value::{Raw, show};
use std::time::Duration;

use super::watched::Watched;

const DELAYED: Reason = Reason("queued too long");

arguments! {
    pub struct Args {
        /// The time in the queue that is acceptable.
        positional target: Duration = "5ms",
        /// How long that may be exceeded before drops begin.
        positional interval: Duration = "100ms",
        /// The names of the queues for the handlers. The default is the nearest ones upstream.
        keyword queues: Option<Raw>,
    }
}

#[derive(Clone)]
pub struct CoDel {
    target: Duration,
    interval: Duration,
    queues: Watched,
    /// When the delay will have been over the target for an interval.
    too_long_at: Option<Time>,
    is_dropping: bool,
    next_drop: Time,
    /// What sets the pace of drops, now and when they last began.
    count: u32,
    first_count: u32,
    drops: u64,
}

impl CoDel {
    fn pause(&self) -> Duration {
        Duration::from_nanos(
            (self.interval.as_nanos() as f64 / f64::from(self.count).sqrt()) as u64,
        )
    }

    /// Decides the fate of a packet that has waited for `sojourn`.
    fn admits(&mut self, sojourn: Duration, now: Time) -> bool {
        if sojourn < self.target {
            (self.too_long_at, self.is_dropping) = (None, false);
            return true;
        }
        let too_long_at = *self.too_long_at.get_or_insert(now + self.interval);
        if now < too_long_at || self.is_dropping && now < self.next_drop {
            return true;
        }
        if self.is_dropping {
            self.count = self.count.saturating_add(1);
        } else {
            // The pace that last brought the queue under control is likely to do so again.
            let is_recent = now - self.next_drop < self.interval.saturating_mul(16);
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            (self.first_count, self.next_drop, self.is_dropping) = (self.count, now, true);
        }
        self.next_drop = self.next_drop + self.pause();
        false
    }
}

impl Element for CoDel {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CoDel", "Drops packets that have queued too long, by Controlled Delay (RFC 8289).")
            .manual("Put `SetTimestamp(FIRST true)` in front of the queue, and this behind it. The first timestamp annotation becomes the time that the packet waited; a packet without one is never dropped. Each worker keeps its own pace.")
            .ports("1/1", "l/l")
            .drops(&[DELAYED])
            .read("codel_target", "The TARGET argument.", |this| show::timestamp(this.target) + "s")
            .write("codel_target", "", |this, target, _| {
                this.target = target;
                Ok(())
            })
            .read("codel_interval", "The INTERVAL argument.", |this| show::timestamp(this.interval) + "s")
            .write("codel_interval", "", |this, interval, _| {
                this.interval = interval;
                Ok(())
            })
            .sum("drops", "Packets dropped.", |this| this.drops)
            .query("queues", "The names of the queues, one a line.", |this, _, cx| Ok(this.queues.names(cx)))
            .query("stats", "Their length, and the first worker's drops.", |this, _, cx| {
                Ok(format!("{} current queue\n{} drops\n", this.queues.length(cx), this.drops))
            })
    }

    fn new(Args { target, interval, queues }: Args, setup: &mut Setup) -> Result<Self> {
        let queues = Watched::find(queues, Direction::Upstream, setup)?;
        Ok(Self {
            target,
            interval,
            queues,
            too_long_at: None,
            is_dropping: false,
            next_drop: Time::ZERO,
            count: 0,
            first_count: 0,
            drops: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.drops += old.drops;
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        while batch.is_empty() {
            if cx.pull(0, most, batch) == 0 {
                (self.too_long_at, self.is_dropping) = (None, false);
                return;
            }
            let now = cx.now();
            cx.filter(batch, |packet| {
                let queued = Time(packet.anno(anno::FIRST_TIMESTAMP));
                if queued == Time::ZERO {
                    return Ok(());
                }
                packet.set_anno(anno::FIRST_TIMESTAMP, now.0.saturating_sub(queued.0));
                if self.admits(now - queued, now) {
                    return Ok(());
                }
                self.drops += 1;
                Err(DELAYED)
            });
        }
    }
}
