use engine::prelude::*;

use super::DISCARDED;
use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// Whether to pull, when the input is pull.
        keyword active: bool = "true",
        /// The most packets to pull at a time.
        keyword burst: Burst = "1",
    }
}

#[derive(Clone)]
pub struct Discard {
    active: bool,
    burst: Burst,
    count: u64,
}

impl Element for Discard {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Discard", "Drops every packet.")
            .also_called(&["DiscardNoFree"])
            .read_only()
            .manual("On a pull input it keeps pulling.")
            .ports("1/0", "a/a")
            .drops(&[DISCARDED])
            .all_deliberate()
            .sum("count", "Packets dropped.", |this| this.count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.count = 0)
            .field("active", "The ACTIVE argument.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if setup.input_is_pull(0) {
            setup.task();
        } else if !args.active {
            return Err(setup
                .at("ACTIVE")
                .error("ACTIVE false needs a pull input")
                .help("put a `Queue` in front"));
        }
        Ok(Self { active: args.active, burst: args.burst, count: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count += old.count;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.count += batch.len() as u64;
        cx.drop_all(batch, DISCARDED);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = self.active && cx.pull(0, self.burst.get(), batch) > 0;
        self.process(0, batch, cx);
        busy
    }
}
