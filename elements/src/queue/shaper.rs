use engine::prelude::*;
use engine::value::{Bandwidth, show};

use crate::token_bucket::TokenBucket;

const MANUAL: &str = "Packets are spaced evenly, but up to 20 ms of unused time is made up for. Output 1, if there is one, yields unshaped packets at the times when output 0 would refuse. Workers share one rate.";

arguments! {
    pub struct PacketArgs {
        /// Packets a second.
        positional rate: u32,
    }
}

arguments! {
    pub struct ByteArgs {
        /// The bandwidth.
        positional rate: Bandwidth,
    }
}

/// Serves a pull of `output`. `shaped` pulls what some tokens allow, and says what that cost.
fn serve(
    bucket: &mut TokenBucket,
    (output, most): (usize, usize),
    batch: &mut Batch,
    cx: &mut Context,
    shaped: impl FnOnce(usize, &mut Batch, &mut Context) -> usize,
) {
    match (output, bucket.tokens_or_wake(cx)) {
        (0, tokens) => bucket.spend(shaped(tokens, batch, cx)),
        (_, 0) => _ = cx.pull(0, most, batch),
        _ => {}
    }
}

pub struct Shaper(TokenBucket);

impl Element for Shaper {
    type Args = PacketArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Shaper", "Limits the packets a second that can be pulled.")
            .read_only()
            .manual(MANUAL)
            .ports("1/1-2", "l/l")
            .read("rate", "The RATE argument.", |this| this.0.rate())
            .write("rate", "", |this, rate: u32, cx| this.0.set_rate(rate.into(), cx))
            .action("reset", "Forgets unused time.", |this, _| this.0.restart_with(1))
    }

    fn new(args: PacketArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self(TokenBucket::pacing(args.rate.into())))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.share()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&mut old.0, cx.now());
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        serve(&mut self.0, (output, most), batch, cx, |tokens, batch, cx| {
            cx.pull(0, most.min(tokens), batch)
        });
    }
}

pub struct BandwidthShaper(TokenBucket);

impl Element for BandwidthShaper {
    type Args = ByteArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("BandwidthShaper", "Limits the bytes a second that can be pulled.")
            .read_only()
            .manual(MANUAL)
            .ports("1/1-2", "l/l")
            .read("rate", "The RATE argument.", |this| show::bandwidth(Bandwidth(this.0.rate())))
            .write("rate", "", |this, Bandwidth(rate), cx| this.0.set_rate(rate, cx))
            .action("reset", "Forgets unused time.", |this, _| this.0.restart_with(1))
    }

    fn new(args: ByteArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self(TokenBucket::pacing(args.rate.0)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.share()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&mut old.0, cx.now());
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        serve(&mut self.0, (output, most), batch, cx, |tokens, batch, cx| {
            // A length is known only after the pull, so the last packet goes on credit.
            let mut bytes = 0;
            while bytes < tokens && batch.len() < most && cx.pull(0, 1, batch) > 0 {
                bytes += batch.last().map_or(0, Packet::len);
            }
            bytes
        });
    }
}
