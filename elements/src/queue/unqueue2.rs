use engine::prelude::*;

use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// The most packets to pull at a time; 0 for as many as possible.
        positional burst: Burst = "1",
    }
}

pub struct Unqueue2 {
    burst: Burst,
    count: u64,
}

impl Element for Unqueue2 {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Unqueue2", "An `Unqueue` that pulls no more than the queues downstream have room for.").read_only().manual("As for `InfiniteSource`, that holds if every path ends in a `Queue`, and the one with the most room counts.").ports("1/1", "l/h").hints(&["QUIET"]).read("count", "Packets moved.", |this| this.count)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task();
        setup.watch_room();
        Ok(Self { burst: args.burst, count: 0 })
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.count += cx.pull(0, self.burst.get().min(cx.room()), batch) as u64;
        !batch.is_empty()
    }
}
