use engine::Clock;
use engine::prelude::*;

use super::meter::{Meter, Totals};
use super::trigger::{Call, Trigger};

arguments! {
    pub struct Args {
        /// `N HANDLER [VALUE]`: writes the handler when the count reaches N.
        keyword count_call: Option<Call>,
        /// The same for the byte count.
        keyword byte_count_call: Option<Call>,
    }
}

#[derive(Clone)]
pub struct Counter {
    totals: Totals,
    meter: Meter,
    on_packets: Trigger,
    on_bytes: Trigger,
    clock: Option<Clock>,
}

impl Counter {
    fn restart(&mut self, totals: Totals, cx: &mut Context) {
        (self.totals, self.meter) = (totals, Meter::new(cx.now(), totals));
        self.on_packets.set(totals.packets);
        self.on_bytes.set(totals.bytes);
    }

    fn reset(&mut self, cx: &mut Context) {
        self.restart(Totals::default(), cx);
    }

    fn rate(replicas: &[&Self], pick: fn([f64; 2]) -> f64) -> String {
        let own =
            |this: &&Self| Some(pick(this.meter.rates(this.totals, this.clock.as_ref()?.now())));
        let rate: f64 = replicas.iter().filter_map(own).sum();
        ((rate * 1e3).round() / 1e3).to_string()
    }
}

impl Element for Counter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Counter", "Counts packets and bytes.")
            .manual("Counts are exact, over all workers. A call is made once, before the batch that reached its number moves on. The rates are moving averages over about half a second.")
            .hints(&["NO_RATE", "ATOMIC", "BATCH_PRECISE"])
            .sum("count", "Packets seen.", |this| this.totals.packets)
            .sum("byte_count", "Bytes seen.", |this| this.totals.bytes)
            .merged("rate", "Recent packets a second.", |all| Self::rate(all, |[packets, _]| packets))
            .merged("byte_rate", "Recent bytes a second.", |all| Self::rate(all, |[_, bytes]| bytes))
            .merged("bit_rate", "Recent bits a second.", |all| Self::rate(all, |[_, bytes]| bytes * 8.0))
            .action("reset", "Sets counts and rates to zero, so that the calls are made again.", Self::reset)
            .action("reset_counts", "The same as `reset`.", Self::reset)
            .read("count_call", "Reads N; writes COUNT_CALL, or N alone.", |this| this.on_packets.call.at)
            .write("count_call", "", |this, call, cx| this.on_packets.replace(call, this.totals.packets, cx))
            .write("byte_count_call", "Writes BYTE_COUNT_CALL, or N alone.", |this, call, cx| {
                this.on_bytes.replace(call, this.totals.bytes, cx)
            })
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self {
            totals: Totals::default(),
            meter: Meter::default(),
            on_packets: Trigger::new(args.count_call),
            on_bytes: Trigger::new(args.byte_count_call),
            clock: None,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.clock = Some(cx.clock().clone());
        self.reset(cx);
        self.on_packets.call.check(cx).and(self.on_bytes.call.check(cx))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.totals.add(old.totals);
        self.restart(self.totals, cx);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.totals.count(batch);
        self.meter.observe(self.totals, cx);
        self.on_packets.advance(self.totals.packets, cx);
        self.on_bytes.advance(self.totals.bytes, cx);
    }
}
