use std::time::Duration;

use detent_router::engine::flows::Flows;
use detent_router::prelude::*;

const SPENT: Reason = Reason("over its quota");

arguments! {
    pub struct Args {
        /// The bytes that a conversation may carry, both ways together.
        positional bytes: usize,
        /// How long a silent conversation is remembered.
        keyword timeout: Duration = "60s",
    }
}

pub struct Quota {
    bytes: usize,
    used: Flows<usize>,
}

impl Element for Quota {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Quota", "Cuts a conversation off after so many bytes.")
            .ports("1/1", "h/h")
            .drops(&[SPENT])
            .sum("flows", "Conversations.", |this| this.used.count())
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { bytes: args.bytes, used: Flows::new(100_000, args.timeout, setup)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { bytes: self.bytes, used: self.used.replicate() })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.used.inherit(&mut old.used, cx);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.used.expire(cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        self.used.route(input, batch, cx, |used, _direction, packet| {
            *used += packet.len();
            if *used <= self.bytes { Next::Output(0) } else { Next::Drop(SPENT) }
        });
    }
}
