use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use engine::prelude::*;

arguments! {
    pub struct Args {
        /// `RANGE` for the time since the first packet's timestamp, `NOW` for the packet's age, or `FIRST` for the time since its first-timestamp annotation.
        keyword r#type: String = "RANGE",
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Range,
    Now,
    First,
}

#[derive(Clone)]
pub struct SetTimestampDelta {
    kind: Kind,
    /// Zero until there is one.
    first: Arc<AtomicU64>,
}

/// The time in `shared`, which becomes `time` if it is zero.
pub(super) fn first_of_all(shared: &AtomicU64, time: Time) -> Time {
    let set = shared.fetch_update(Relaxed, Relaxed, |known| (known == 0).then_some(time.0));
    set.map_or_else(Time, |_| time)
}

impl Element for SetTimestampDelta {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetTimestampDelta", "Replaces each timestamp by a difference.")
            .manual("A timestamp of zero stays, and a difference below zero becomes zero.")
            .read("first", "The timestamp that RANGE counts from.", |this| {
                Time(this.first.load(Relaxed))
            })
            .action("reset", "Counts from the next packet's instead.", |this, _| {
                this.first.store(0, Relaxed)
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let kind = match args.r#type.to_ascii_uppercase().as_str() {
            "RANGE" => Kind::Range,
            "NOW" => Kind::Now,
            "FIRST" => Kind::First,
            other => {
                let error = setup.at("TYPE").error(format!("there is no TYPE `{other}`"));
                return Err(error.help("write RANGE, NOW or FIRST"));
            }
        };
        Ok(Self { kind, first: Arc::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.first.store(old.first.load(Relaxed), Relaxed);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let now = if matches!(self.kind, Kind::Now) { cx.clock().now() } else { Time::ZERO };
        for packet in batch.iter_mut().filter(|packet| packet.timestamp() != Time::ZERO) {
            let time = packet.timestamp();
            let delta = match self.kind {
                Kind::Range => time - first_of_all(&self.first, time),
                Kind::Now => now - time,
                Kind::First => time - Time(packet.anno(anno::FIRST_TIMESTAMP)),
            };
            packet.set_timestamp(Time::ZERO + delta);
        }
    }
}
