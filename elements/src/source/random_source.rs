use engine::prelude::*;
use engine::value::Raw;

use super::emitter::{Emitter, Quota, Source};
use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// The packets' length.
        positional length: u16,
        /// How many packets to make; negative for no end.
        positional limit: i64 = "-1",
        /// Packets in each batch, when pushing.
        positional burst: Burst = "1",
        /// Whether to make packets.
        positional active: bool = "true",
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
        /// A handler to write after LIMIT packets, and its value.
        keyword end_call: Option<Raw>,
        /// Whether to set each packet's timestamp.
        keyword timestamp: bool = "true",
    }
}

pub struct RandomSource {
    emitter: Emitter,
    burst: Burst,
}

impl Source for RandomSource {
    fn emitter(&mut self) -> &mut Emitter {
        &mut self.emitter
    }
}

impl Element for RandomSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Self::with_handlers(Declaration::new(
            "RandomSource",
            "Makes packets of random bytes, as fast as they are taken.",
        ))
        .manual("It waits while every `Queue` or `Pipeliner` that it pushes to is full.")
        .ports("0/1", "a/a")
        .field("burst", "The BURST argument.", |this| &mut this.burst)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !setup.output_is_pull(0) {
            setup.task();
            setup.watch_room();
        }
        let quota = Quota::new(args.limit, args.active, args.stop, args.end_call)?;
        let mut emitter = Emitter::new(None, Some(args.length.into()), quota)?;
        emitter.timestamp = args.timestamp;
        Ok(Self { emitter, burst: args.burst })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.emitter.quota.check(cx)
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        self.emitter.emit(most, batch, cx);
        batch.iter_mut().for_each(|packet| cx.random().fill(packet.data_mut()));
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.pull(0, self.burst.get().min(cx.room()), batch, cx);
        !batch.is_empty()
    }
}
