use engine::prelude::*;
use engine::value::{Bytes, show};
use std::time::Duration;

use super::emitter::{Emitter, Quota, Source};
use super::ticker::Ticker;

arguments! {
    pub struct Args {
        /// The time before each packet.
        positional interval: Duration = "500ms",
        /// The packet's bytes. The default is that of `InfiniteSource`.
        positional data: Option<Bytes>,
        /// How many packets to make; negative for no end.
        keyword limit: i64 = "-1",
        /// Whether to make packets.
        keyword active: bool = "true",
        /// Whether to stop the driver, one interval after the last packet.
        keyword stop: bool = "false",
    }
}

pub struct TimedSource {
    emitter: Emitter,
    ticker: Ticker,
}

impl Source for TimedSource {
    fn emitter(&mut self) -> &mut Emitter {
        &mut self.emitter
    }

    fn resume(&mut self, cx: &mut Context) {
        if self.emitter.quota.active {
            self.ticker.start(cx);
        }
    }
}

impl Element for TimedSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Self::with_handlers(Declaration::new("TimedSource", "Makes one packet in each interval."))
            .ports("0/1", "h/h")
            .hints(&["HEADROOM"])
            .read("interval", "The INTERVAL argument.", |this| show::interval(this.ticker.interval))
            .write("interval", "", |this, interval, _| {
                this.ticker.interval = interval;
                Ok(())
            })
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let quota = Quota::new(args.limit, args.active, args.stop, None)?;
        Ok(Self {
            emitter: Emitter::new(args.data, None, quota)?,
            ticker: Ticker::new(args.interval),
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.resume(cx);
        Ok(())
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        if self.ticker.tick(cx) {
            if self.emitter.quota.left(cx) == 0 {
                self.ticker.stop();
            }
            self.emitter.emit(1, batch, cx);
        }
    }
}
