use engine::prelude::*;
use std::time::Duration;

arguments! {
    pub struct Args {
        /// The time since 1970 to set. The default is the present.
        positional timestamp: Option<Duration>,
        /// Whether to set the first timestamp annotation instead.
        keyword first: bool = "false",
    }
}

#[derive(Clone)]
pub struct SetTimestamp {
    fixed: Option<Time>,
    first: bool,
}

impl Element for SetTimestamp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("SetTimestamp", "Sets each packet's timestamp.")
            .manual("The clock is read once for each batch.")
            .hints(&["PER_BATCH"])
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { fixed: args.timestamp.map(|time| Time::ZERO + time), first: args.first })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let time = self.fixed.unwrap_or_else(|| cx.clock().now());
        for packet in batch {
            if self.first {
                packet.set_anno(anno::FIRST_TIMESTAMP, time.0);
            } else {
                packet.set_timestamp(time);
            }
        }
    }
}
