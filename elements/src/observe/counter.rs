use engine::Clock;
use engine::prelude::*;

use super::rate::{RateEstimator, Totals};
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
    rates: RateEstimator,
    on_packets: Trigger,
    on_bytes: Trigger,
    clock: Option<Clock>,
}

impl Counter {
    fn restart(&mut self, totals: Totals, cx: &mut Context) {
        (self.totals, self.rates) = (totals, RateEstimator::new(cx.now(), totals));
        self.on_packets.set(totals.packets);
        self.on_bytes.set(totals.bytes);
    }

    fn reset(&mut self, cx: &mut Context) {
        self.restart(Totals::default(), cx);
    }

    /// Packets and bytes a second.
    fn rates(&self) -> [f64; 2] {
        self.clock.as_ref().map_or([0.0; 2], |clock| self.rates.rates(self.totals, clock.now()))
    }
}

fn total(rates: Vec<f64>) -> f64 {
    (rates.into_iter().sum::<f64>() * 1e3).round() / 1e3
}

impl Element for Counter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Counter", "Counts packets and bytes.")
            .also_called(&["CounterMP"])
            .read_only()
            .manual("Counts are exact, over all workers. A call is made once, before the batch that reached its number moves on. The rates are moving averages over about half a second.")
            .hints(&["NO_RATE", "ATOMIC", "BATCH_PRECISE"])
            .sum("count", "Packets seen.", |this| this.totals.packets)
            .sum("byte_count", "Bytes seen.", |this| this.totals.bytes)
            .gathered("rate", "Recent packets a second.", |this| this.rates()[0], total)
            .gathered("byte_rate", "Recent bytes a second.", |this| this.rates()[1], total)
            .gathered("bit_rate", "Recent bits a second.", |this| this.rates()[1] * 8.0, total)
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
            rates: RateEstimator::default(),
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
        self.rates.observe(self.totals, cx);
        self.on_packets.advance(self.totals.packets, cx);
        self.on_bytes.advance(self.totals.bytes, cx);
    }
}
