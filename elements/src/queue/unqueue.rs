use engine::prelude::*;

use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// The most packets to pull at a time; negative for as many as possible.
        positional burst: Burst = "1",
        /// Whether to pull.
        keyword active: bool = "true",
        /// How many packets to pull in all; negative for no end.
        keyword limit: i64 = "-1",
    }
}

pub struct Unqueue {
    args: Args,
    count: u64,
}

impl Element for Unqueue {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Unqueue", "Pulls packets and pushes them on.")
            .read_only()
            .manual("For speed, set BURST to 32.")
            .ports("1/1", "l/h")
            .hints(&["SIGNAL"])
            .read("count", "Packets moved.", |this| this.count)
            .action(
                "reset",
                "Sets the count to zero, so that LIMIT more packets follow.",
                |this, _| this.count = 0,
            )
            .action("reset_counts", "The same as `reset`.", |this, _| this.count = 0)
            .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
            .field("limit", "The LIMIT argument.", |this| &mut this.args.limit)
            .field("burst", "The BURST argument.", |this| &mut this.args.burst)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self { args, count: 0 })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count += old.count;
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let Args { burst, active, limit } = self.args;
        let left = u64::try_from(limit).map_or(u64::MAX, |limit| limit.saturating_sub(self.count));
        if active {
            self.count += cx.pull(0, burst.get().min(left as usize), batch) as u64;
        }
        !batch.is_empty()
    }
}
