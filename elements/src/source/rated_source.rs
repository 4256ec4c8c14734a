use engine::prelude::*;
use engine::value::{Bandwidth, Bytes, Raw};

use super::emitter::{Emitter, Quota, Source};
use crate::token_bucket::{Depth, TokenBucket};

arguments! {
    pub struct Args {
        /// The packet's bytes. The default is that of `InfiniteSource`.
        positional data: Option<Bytes>,
        /// Packets a second.
        positional rate: u32 = "10",
        /// How many packets to make; negative for no end.
        positional limit: i64 = "-1",
        /// Whether to make packets.
        positional active: bool = "true",
        /// The packet's length, reached by repeating or cutting DATA.
        keyword length: Option<i32>,
        /// An older name for LENGTH.
        keyword datasize: Option<i32>,
        /// Sets RATE from the packet's first length.
        keyword bandwidth: Option<Bandwidth>,
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
        /// A handler to write after LIMIT packets, and its value.
        keyword end_call: Option<Raw>,
    }
}

pub struct RatedSource {
    emitter: Emitter,
    bucket: TokenBucket,
}

fn full_bucket(rate: u64) -> TokenBucket {
    let mut bucket = TokenBucket::new(rate, Depth::Tokens((rate / 100).max(2)));
    bucket.restart_with(u64::MAX);
    bucket
}

impl Source for RatedSource {
    fn emitter(&mut self) -> &mut Emitter {
        &mut self.emitter
    }
}

impl Element for RatedSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Self::with_handlers(Declaration::new("RatedSource", "Makes copies of one packet at a set rate."))
            .manual("At the start and after a pause, 10 ms worth of packets, and at least two, come at once.")
            .ports("0/1", "a/a")
            .hints(&["HEADROOM"])
            .read("rate", "The RATE argument.", |this| this.bucket.rate())
            .write("rate", "", |this, rate: u32, cx| {
                this.bucket.tokens(cx.now());
                let old = std::mem::replace(&mut this.bucket, full_bucket(rate.into()));
                this.bucket.continue_from(&old);
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !setup.output_is_pull(0) {
            setup.task();
        }
        let quota = Quota::new(args.limit, args.active, args.stop, args.end_call)?;
        let emitter = Emitter::new(args.data, args.length.or(args.datasize), quota)?;
        let length = emitter.packet_len().max(1) as u64;
        let rate = args.bandwidth.map_or(args.rate.into(), |Bandwidth(bytes)| bytes / length);
        Ok(Self { emitter, bucket: full_bucket(rate) })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.emitter.quota.check(cx)
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if self.emitter.quota.left(cx) > 0 {
            self.emitter.emit(self.bucket.tokens_or_wake(cx).min(most), batch, cx);
            self.bucket.spend(batch.len());
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.pull(0, 1, batch, cx);
        !batch.is_empty()
    }
}
