use engine::prelude::*;
use engine::value::show;
use std::time::Duration;

use super::DISCARDED;
use super::ticker::Ticker;

arguments! {
    pub struct Args {
        /// The time before each pull.
        positional interval: Duration = "500ms",
    }
}

pub struct TimedSink(Ticker);

impl Element for TimedSink {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TimedSink", "Pulls and drops one packet in each interval.")
            .read_only()
            .ports("1/0", "l/l")
            .drops(&[DISCARDED])
            .all_deliberate()
            .read("interval", "The INTERVAL argument.", |this| show::interval(this.0.interval))
            .write("interval", "", |this, interval, _| {
                this.0.interval = interval;
                Ok(())
            })
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(Ticker::new(args.interval)))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.0.start(cx);
        Ok(())
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        if self.0.tick(cx) {
            cx.pull(0, 1, batch);
            cx.drop_all(batch, DISCARDED);
        }
    }
}
