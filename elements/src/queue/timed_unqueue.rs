use engine::prelude::*;
use engine::value::show;
use std::time::Duration;

/// How far turns may fall behind the clock and still be made up for.
const MOST_LAG: Duration = Duration::from_millis(20);

arguments! {
    pub struct Args {
        /// The time between turns.
        positional interval: Duration,
        /// The most packets in a turn: 1 by default, and 8 for `Burster`.
        positional burst: Option<u16>,
    }
}

pub struct TimedUnqueue<const USUAL_BURST: u16> {
    interval: Duration,
    burst: usize,
    /// `None` while a turn is kept for the next packet to come.
    next_turn: Option<Time>,
}

impl<const USUAL_BURST: u16> Element for TimedUnqueue<USUAL_BURST> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let declaration = match USUAL_BURST {
            1 => Declaration::<Self>::new(
                "TimedUnqueue",
                "Pulls a few packets at fixed intervals, and pushes them on.",
            ),
            _ => Declaration::<Self>::new(
                "Burster",
                "A `TimedUnqueue` that moves eight packets a turn.",
            ),
        };
        declaration
            .read_only()
            .manual("The first turn comes after one interval. With a BURST of 1, a turn that finds no packet is kept for the next to come.")
            .ports("1/1", "l/h")
            .read("interval", "The INTERVAL argument.", |this| show::interval(this.interval))
            .write("interval", "", |this, interval, _| {
                this.interval = interval;
                Ok(())
            })
    }

    fn new(Args { interval, burst }: Args, setup: &mut Setup) -> Result<Self> {
        if burst == Some(0) {
            return Err(setup
                .at("BURST")
                .error("no packet could ever leave")
                .help("write a BURST of 1 or more"));
        }
        setup.task();
        Ok(Self { interval, burst: burst.unwrap_or(USUAL_BURST).into(), next_turn: None })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.next_turn = Some(cx.now() + self.interval);
        Ok(())
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let now = cx.now();
        let turn = self.next_turn.filter(|&turn| now - turn <= MOST_LAG).unwrap_or(now);
        if turn <= now {
            while cx.pull(0, self.burst.saturating_sub(batch.len()), batch) > 0 {}
            let is_kept = batch.is_empty() && (self.burst == 1 || self.interval.is_zero());
            self.next_turn = (!is_kept).then(|| turn + self.interval);
        }
        self.next_turn.into_iter().for_each(|turn| cx.wake_at(turn));
        !batch.is_empty()
    }
}
