use engine::prelude::*;
use std::time::Duration;

use super::OVER_RATE;
use crate::burst::Burst;
use crate::token_bucket::{Depth, TokenBucket};

arguments! {
    pub struct Args {
        /// Packets a second.
        positional rate: u32,
        /// The largest burst, as the time in which RATE would allow it. The default is 20 ms.
        keyword burst_duration: Option<Duration>,
        /// The largest burst, in packets.
        keyword burst_size: Option<u32>,
    }
}

arguments! {
    pub struct UnqueueArgs {
        /// Packets a second.
        positional rate: u32,
        /// The largest burst, as the time in which RATE would allow it. The default is 20 ms.
        keyword burst_duration: Option<Duration>,
        /// The largest burst, in packets.
        keyword burst_size: Option<u32>,
        /// The most packets to pull at a time.
        keyword burst: Burst = "1",
        /// Whether to pull.
        keyword active: bool = "true",
    }
}

pub struct RatedUnqueue {
    bucket: TokenBucket,
    burst: Burst,
    active: bool,
}

impl Element for RatedUnqueue {
    type Args = UnqueueArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RatedUnqueue", "Pulls packets at a set rate, and pushes them on.")
            .read_only()
            .manual("It uses a token bucket, which starts full.")
            .ports("1/1", "l/h")
            .read("rate", "The RATE argument.", |this| this.bucket.rate())
            .write("rate", "", |this, rate: u32, cx| this.bucket.set_rate(rate.into(), cx))
            .field("active", "Whether it pulls.", |this| &mut this.active)
    }

    fn new(args: UnqueueArgs, setup: &mut Setup) -> Result<Self> {
        setup.task();
        let bucket =
            TokenBucket::new(args.rate.into(), Depth::of(args.burst_size, args.burst_duration)?);
        Ok(Self { bucket, burst: args.burst, active: args.active })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.bucket.continue_from(&old.bucket);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if self.active {
            let most = self.bucket.tokens_or_wake(cx).min(self.burst.get());
            self.bucket.spend(cx.pull(0, most, batch));
        }
        !batch.is_empty()
    }
}

pub struct RatedSplitter(TokenBucket);

impl Element for RatedSplitter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RatedSplitter", "Passes packets up to a set rate.")
            .read_only()
            .manual("The others leave by output 1, or are dropped. It uses one token bucket for all workers, which starts full.")
            .ports("1/1-2", "h/h")
            .drops(&[OVER_RATE])
            .read("rate", "The RATE argument.", |this| this.0.rate())
            .write("rate", "", |this, rate: u32, cx| this.0.set_rate(rate.into(), cx))
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(TokenBucket::new(
            args.rate.into(),
            Depth::of(args.burst_size, args.burst_duration)?,
        )))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.share()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&mut old.0, cx.now());
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let passing = self.0.tokens(cx.now()).min(batch.len());
        self.0.spend(passing);
        if passing < batch.len() {
            let mut packets = batch.drain(..);
            packets.by_ref().take(passing).for_each(|packet| cx.send(0, packet));
            packets.for_each(|packet| cx.reject(packet, OVER_RATE));
        }
    }
}
