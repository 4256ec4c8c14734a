use engine::prelude::*;
use engine::value::{Bytes, Raw};

use super::emitter::{Emitter, Quota, Source};
use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// The packet's bytes. The default is 69 bytes of text, not the same text as Click's.
        positional data: Option<Bytes>,
        /// How many packets to make; negative for no end.
        positional limit: i64 = "-1",
        /// Packets in each batch, when pushing.
        positional burst: Burst = "1",
        /// Whether to make packets.
        positional active: bool = "true",
        /// The packet's length, reached by repeating or cutting DATA.
        keyword length: Option<i32>,
        /// An older name for LENGTH.
        keyword datasize: Option<i32>,
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
        /// A handler to write after LIMIT packets, and its value.
        keyword end_call: Option<Raw>,
        /// Whether to set each packet's timestamp.
        keyword timestamp: bool = "true",
    }
}

pub struct InfiniteSource {
    emitter: Emitter,
    burst: Burst,
}

impl Source for InfiniteSource {
    fn emitter(&mut self) -> &mut Emitter {
        &mut self.emitter
    }
}

impl Element for InfiniteSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let summary = "Makes copies of one packet, as fast as they are taken.";
        Self::with_handlers(Declaration::new("InfiniteSource", summary))
            .manual("It waits while every `Queue` or `Pipeliner` that it pushes to is full.")
            .ports("0/1", "a/a")
            .hints(&["HEADROOM"])
            .field("burst", "The BURST argument.", |this| &mut this.burst)
            .field("burstsize", "An older name for `burst`.", |this| &mut this.burst)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !setup.output_is_pull(0) {
            setup.task();
            setup.watch_room();
        }
        let quota = Quota::new(args.limit, args.active, args.stop, args.end_call)?;
        let mut emitter = Emitter::new(args.data, args.length.or(args.datasize), quota)?;
        emitter.timestamp = args.timestamp;
        Ok(Self { emitter, burst: args.burst })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.emitter.quota.check(cx)
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        self.emitter.emit(most, batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.emitter.emit(self.burst.get().min(cx.room()), batch, cx);
        !batch.is_empty()
    }
}
