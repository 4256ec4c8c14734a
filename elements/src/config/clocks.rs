//! FastClick's faster clocks. A worker reads the clock at most once a round, so it needs none.

use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct TscArgs {
        /// A handler to write when the clock is ready, which is at the start, and its value.
        keyword ready_call: Option<Raw>,
    }
}

#[derive(Clone)]
pub struct TscClock(Option<Raw>);

impl Element for TscClock {
    type Args = TscArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TSCClock", "Asks for a faster clock; it has no effect.")
            .read_only()
            .manual("Packets pass unchanged, since their timestamps are times already.")
            .ports("0-1/=", "h/h")
            .hints(&["VERBOSE", "INSTALL", "NOWAIT", "CONVERT_STEADY", "SOURCE"])
            .query("now", "The time.", |_, _, cx| Ok(cx.clock().now().to_string()))
            .query("now_steady", "The same.", |_, _, cx| Ok(cx.clock().now().to_string()))
            .read("cycles", "The CPU's time-stamp counter.", |_| dpdk::cycles())
    }

    fn new(args: TscArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.ready_call))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(None))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.wake_at(Time::ZERO);
        self.0.iter().try_for_each(|call| cx.check_write(&call.0))
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.0.iter().for_each(|call| cx.write_later(&call.0));
    }
}

arguments! {
    pub struct JiffieArgs {
        /// FastClick's VERBOSE and MINPRECISION.
        rest setting: Vec<Raw>,
    }
}

pub struct JiffieClock;

impl Element for JiffieClock {
    type Args = JiffieArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "JiffieClock",
            "Asks for a faster count of milliseconds; it has no effect.",
        )
        .ports("0/0", "a/a")
        .query("jiffies", "The time in milliseconds.", |_, _, cx| {
            Ok(cx.clock().now().since_epoch().as_millis().to_string())
        })
    }

    fn new(JiffieArgs { setting: _setting }: JiffieArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }
}
