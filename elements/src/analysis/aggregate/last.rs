use engine::flows::{FlowTable, Refusal};
use engine::prelude::*;

use super::length::length;
use super::{REPEATED, aggregate, find_or_add};

arguments! {
    pub struct Args {
        /// Whether `clear` also stops the driver.
        keyword stop_after_clear: bool = "false",
        /// The most aggregates. Each holds an mbuf.
        keyword capacity: usize = "65536",
    }
}

pub struct AggregateLast {
    latest: FlowTable<Option<Packet>, 1>,
    stops: bool,
}

/// Makes `packet` stand for `earlier` too.
fn absorb(packet: &mut Packet, earlier: &Packet) {
    let packets = earlier.anno::<u32>(anno::EXTRA_PACKETS).saturating_add(1);
    for (at, more) in
        [(anno::EXTRA_PACKETS, packets), (anno::EXTRA_LENGTH, length(earlier, false, true))]
    {
        packet.set_anno(at, packet.anno::<u32>(at).saturating_add(more));
    }
    packet.set_anno(anno::FIRST_TIMESTAMP, earlier.anno::<u64>(anno::FIRST_TIMESTAMP));
}

impl AggregateLast {
    fn clear(&mut self, cx: &mut Context) {
        let mut slots = Vec::from_iter(self.latest.slots());
        slots.sort_unstable_by_key(|&slot| self.latest[slot].keys()[0]);
        for slot in slots {
            self.latest[slot].value.take().into_iter().for_each(|packet| cx.send(0, packet));
            self.latest.remove(slot);
        }
        if self.stops && cx.is_first_replica() {
            cx.stop();
        }
    }
}

impl Element for AggregateLast {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("AggregateLast", "Keeps the latest packet of each aggregate, until it is cleared.")
            .manual("The packet's extra-packets, extra-length and first-timestamp annotations then stand for the whole aggregate. Those that it displaces leave by output 1, if it is connected.")
            .ports("1/1-2", "h/h")
            .drops(&[REPEATED])
            .all_deliberate()
            .action("clear", "Emits the packets, each worker's in the order of their aggregates.", Self::clear)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_packets(args.capacity);
        Ok(Self { latest: FlowTable::new(args.capacity, setup)?, stops: args.stop_after_clear })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { latest: self.latest.replicate(), stops: self.stops })
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        for mut packet in batch.drain(..) {
            match find_or_add(&mut self.latest, [aggregate(&packet).into()], cx) {
                Ok(slot) => {
                    let kept = &mut self.latest[slot].value;
                    match kept {
                        Some(earlier) => absorb(&mut packet, earlier),
                        None => packet.set_anno(anno::FIRST_TIMESTAMP, packet.timestamp().0),
                    }
                    kept.replace(packet)
                        .into_iter()
                        .for_each(|earlier| cx.reject(earlier, REPEATED));
                }
                Err(Refusal::Elsewhere(worker)) => cx.hand_over(worker, input, packet),
                Err(Refusal::Full) => cx.drop(packet, Reason::FLOW_TABLE_FULL),
            }
        }
    }

    fn held(&self) -> usize {
        self.latest.len()
    }
}
