use std::fmt;
use std::time::Duration;

use engine::prelude::*;
use engine::value::{FromArg, Scope, show};

/// In nanoseconds.
#[derive(Clone, Copy)]
pub struct Shift(i64);

impl FromArg for Shift {
    const TYPE: &'static str = "time, which may be negative";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (sign, size) = text.strip_prefix('-').map_or((1, text), |size| (-1, size));
        Ok(Self(sign * scope.parse::<Duration>(size)?.as_nanos() as i64))
    }
}

impl fmt::Display for Shift {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        write!(f, "{sign}{}", show::interval(Duration::from_nanos(self.0.unsigned_abs())))
    }
}

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// What to add.
        positional time: Shift = "0",
        /// Whether to change the first-timestamp annotation instead.
        keyword first: bool = "false",
        /// Whether to change timestamps of zero too.
        keyword all: bool = "false",
    }
}

#[derive(Clone)]
pub struct AdjustTimestamp(Args);

impl Element for AdjustTimestamp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("AdjustTimestamp", "Adds a time to each timestamp.")
            .manual("None goes below zero.")
            .field("time", "The TIME argument.", |this| &mut this.0.time)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        let Args { time: Shift(shift), first, all } = self.0;
        let adjusted =
            |time: u64| if all || time != 0 { time.saturating_add_signed(shift) } else { 0 };
        for packet in batch {
            if first {
                packet
                    .set_anno(anno::FIRST_TIMESTAMP, adjusted(packet.anno(anno::FIRST_TIMESTAMP)));
            } else {
                packet.set_timestamp(Time(adjusted(packet.timestamp().0)));
            }
        }
    }
}
