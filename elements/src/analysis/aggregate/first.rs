use std::time::Duration;

use engine::flows::{FlowTable, Lifetime};
use engine::prelude::*;

use super::{REPEATED, aggregate, find, for_ever};

arguments! {
    pub struct Args {
        /// The element that numbers the flows. With it, a full table forgets the aggregate that has been silent longest.
        keyword notifier: Option<String>,
        /// The most aggregates.
        keyword capacity: usize = "4194304",
    }
}

pub struct AggregateFirst {
    seen: FlowTable<(), 1>,
    lifetime: Lifetime,
    is_pull: bool,
}

impl Element for AggregateFirst {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("AggregateFirst", "Passes the first packet of each aggregate.")
            .read_only()
            .manual("The others leave by output 1, if it is connected.")
            .ports("1/1-2", "a/ah")
            .drops(&[REPEATED])
            .all_deliberate()
            .sum("nagg", "Aggregates that it knows.", |this| this.seen.len() as u64)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut lifetime = for_ever();
        if let Some(name) = &args.notifier {
            let compound = setup.scope().prefix;
            setup.plan().find(name, compound).map_err(|error| error.at(setup.at("NOTIFIER")))?;
            lifetime = Lifetime::with_guarantee(Duration::MAX, Duration::ZERO);
        }
        Ok(Self {
            seen: FlowTable::new(args.capacity, setup)?,
            lifetime,
            is_pull: setup.input_is_pull(0),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        (!self.is_pull).then(|| Self { seen: self.seen.replicate(), ..*self })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.seen.inherit(&mut old.seen, cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| {
            let key = [aggregate(packet).into()];
            let next = find(&self.seen, key, cx).and_then(|slot| match slot {
                Some(slot) => {
                    self.seen.refresh(slot, self.lifetime, cx.now());
                    Ok(Next::Reject(REPEATED))
                }
                None => self.seen.insert([key], (), self.lifetime, cx).map(|_| Next::Output(0)),
            });
            next.unwrap_or_else(|refusal| refusal.next(input))
        });
    }
}
