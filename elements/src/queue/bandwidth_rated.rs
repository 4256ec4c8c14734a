use engine::prelude::*;
use engine::value::{Bandwidth, show};
use std::time::Duration;

use super::OVER_RATE;
use crate::burst::Burst;
use crate::token_bucket::{Depth, TokenBucket};

/// Ethernet's preamble, frame check sequence and gap between frames.
const LINK_OVERHEAD: usize = 24;

arguments! {
    pub struct SplitterArgs {
        /// The bandwidth.
        positional rate: Bandwidth,
        /// The largest burst, as the time in which RATE would allow it. The default is 20 ms.
        keyword burst_duration: Option<Duration>,
        /// The largest burst, in bytes.
        keyword burst_bytes: Option<u32>,
    }
}

arguments! {
    pub struct UnqueueArgs {
        /// The bandwidth.
        positional rate: Bandwidth,
        /// The largest burst, as the time in which RATE would allow it. The default is 20 ms.
        keyword burst_duration: Option<Duration>,
        /// The largest burst, in bytes.
        keyword burst_bytes: Option<u32>,
        /// The most packets to pull at a time.
        keyword burst: Burst = "1",
        /// Whether to pull.
        keyword active: bool = "true",
        /// Whether the extra length annotation counts too.
        keyword extra_length: bool = "false",
        /// Whether each packet counts 24 bytes more, as on an Ethernet cable.
        keyword link_rate: bool = "false",
    }
}

fn bucket(rate: Bandwidth, bytes: Option<u32>, duration: Option<Duration>) -> Result<TokenBucket> {
    let depth = Depth::of(bytes, duration).map_err(|_| {
        Diagnostic::new("BURST_BYTES and BURST_DURATION exclude each other")
            .help("remove one of them")
    })?;
    Ok(TokenBucket::on_credit(rate.0, depth))
}

pub struct BandwidthRatedUnqueue {
    bucket: TokenBucket,
    args: UnqueueArgs,
}

impl BandwidthRatedUnqueue {
    fn cost(&self, packet: &Packet) -> usize {
        let extra = packet.anno::<u32>(anno::EXTRA_LENGTH) as usize;
        packet.len()
            + usize::from(self.args.extra_length) * extra
            + usize::from(self.args.link_rate) * LINK_OVERHEAD
    }
}

impl Element for BandwidthRatedUnqueue {
    type Args = UnqueueArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "BandwidthRatedUnqueue",
            "Pulls packets at a set bandwidth, and pushes them on.",
        )
        .read_only()
        .manual("It uses a token bucket, which starts full. A packet may overdraw it.")
        .ports("1/1", "l/h")
        .read("rate", "The RATE argument.", |this| show::bandwidth(Bandwidth(this.bucket.rate())))
        .write("rate", "", |this, Bandwidth(rate), cx| this.bucket.set_rate(rate, cx))
        .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
    }

    fn new(args: UnqueueArgs, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self { bucket: bucket(args.rate, args.burst_bytes, args.burst_duration)?, args })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.bucket.continue_from(&old.bucket);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let tokens = if self.args.active { self.bucket.tokens_or_wake(cx) } else { 0 };
        let mut bytes = 0;
        while bytes < tokens && batch.len() < self.args.burst.get() && cx.pull(0, 1, batch) > 0 {
            bytes += batch.last().map_or(0, |packet| self.cost(packet));
        }
        self.bucket.spend(bytes);
        !batch.is_empty()
    }
}

pub struct BandwidthRatedSplitter(TokenBucket);

impl Element for BandwidthRatedSplitter {
    type Args = SplitterArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("BandwidthRatedSplitter", "Passes packets up to a set bandwidth.")
            .read_only()
            .manual("The others leave by output 1, or are dropped. It uses one token bucket for all workers, which starts full. A packet may overdraw it.")
            .ports("1/1-2", "h/h")
            .drops(&[OVER_RATE])
            .read("rate", "The RATE argument.", |this| show::bandwidth(Bandwidth(this.0.rate())))
            .write("rate", "", |this, Bandwidth(rate), cx| this.0.set_rate(rate, cx))
    }

    fn new(args: SplitterArgs, _: &mut Setup) -> Result<Self> {
        bucket(args.rate, args.burst_bytes, args.burst_duration).map(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.share()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&mut old.0, cx.now());
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let (tokens, mut bytes) = (self.0.tokens(cx.now()), 0);
        cx.filter(batch, |packet| (bytes < tokens).then(|| bytes += packet.len()).ok_or(OVER_RATE));
        self.0.spend(bytes);
    }
}
