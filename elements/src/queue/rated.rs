use engine::prelude::*;
use std::time::Duration;

use crate::token_bucket::{Depth, TokenBucket};

const OVER_RATE: Reason = Reason("over the rate");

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

impl Args {
    fn bucket(&self) -> Result<TokenBucket> {
        Ok(TokenBucket::new(self.rate.into(), Depth::of(self.burst_size, self.burst_duration)?))
    }
}

pub struct RatedUnqueue {
    bucket: TokenBucket,
    active: bool,
}

impl Element for RatedUnqueue {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RatedUnqueue", "Pulls packets at a set rate, and pushes them on.")
            .read_only()
            .manual("It uses a token bucket, which starts full.")
            .ports("1/1", "l/h")
            .read("rate", "The RATE argument.", |this| this.bucket.rate())
            .write("rate", "", |this, rate: u32, cx| this.bucket.set_rate(rate.into(), cx))
            .field("active", "Whether it pulls.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self { bucket: args.bucket()?, active: true })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.bucket.continue_from(&old.bucket);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if self.active && self.bucket.tokens_or_wake(cx) > 0 {
            self.bucket.spend(cx.pull(0, 1, batch));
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
            .manual("The others leave by output 1, or are dropped. It uses a token bucket, which starts full.")
            .ports("1/1-2", "h/h")
            .drops(&[OVER_RATE])
            .read("rate", "The RATE argument.", |this| this.0.rate())
            .write("rate", "", |this, rate: u32, cx| this.0.set_rate(rate.into(), cx))
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        args.bucket().map(Self)
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.0.continue_from(&old.0);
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
