use engine::prelude::*;
use std::time::Duration;

use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// How many packets to gather.
        positional burst: Burst = "32",
        /// The microseconds after which fewer go on; negative for never.
        positional timer: i64 = "-1",
    }
}

pub struct MinBatch {
    least: usize,
    patience: Option<Duration>,
    gathered: Batch,
}

impl Element for MinBatch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("MinBatch", "Holds packets back until they make a batch of a least size.")
            .read_only()
            .manual("Each worker gathers its own.")
            .ports("1/1", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (least, patience) =
            (args.burst.get(), u64::try_from(args.timer).ok().map(Duration::from_micros));
        setup.reserve_packets(least * setup.workers());
        Ok(Self { least, patience, gathered: Batch::new() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { gathered: Batch::new(), ..*self })
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        self.gathered.reserve(2 * self.least);
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.gathered.append(&mut old.gathered);
        self.patience.into_iter().for_each(|patience| cx.wake_after(patience));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.gathered.append(batch);
        if self.gathered.len() >= self.least {
            batch.append(&mut self.gathered);
        } else if let Some(patience) = self.patience {
            cx.wake_after(patience);
        }
    }

    fn on_timer(&mut self, batch: &mut Batch, _: &mut Context) {
        batch.append(&mut self.gathered);
    }

    fn held(&self) -> usize {
        self.gathered.len()
    }
}
