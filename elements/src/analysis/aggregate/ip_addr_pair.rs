use std::net::Ipv4Addr;
use std::time::Duration;

use engine::flows::Family;
use engine::prelude::*;

use super::numbering::{Numbering, label, time_of};
use super::{NOT_IP, find_or_add};

arguments! {
    pub struct Args {
        /// A pair that has been silent for longer gets a new number; 0 for never.
        keyword timeout: Duration = "0",
        /// How often such pairs are removed.
        keyword reap: Duration = "20min",
        /// The most pairs.
        keyword capacity: usize = "4194304",
    }
}

pub struct AggregateIpAddrPair {
    pairs: Numbering,
    timeout: Duration,
}

impl Element for AggregateIpAddrPair {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("AggregateIPAddrPair", "Numbers each pair of IPv4 addresses, in the aggregate annotation.")
            .manual("Numbers start at 1. The paint is 0 in the direction of the pair's first packet, and 1 in the other. Time is that of the timestamps. Other packets leave by output 1, if it is connected.")
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_IP])
            .all_deliberate()
            .action("clear", "Forgets all pairs.", |this, _| this.pairs.table.retain(|_| false))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let timeout = if args.timeout.is_zero() { Duration::MAX } else { args.timeout };
        Ok(Self { pairs: Numbering::new(args.capacity, args.reap, setup)?, timeout })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { pairs: self.pairs.replicate()?, timeout: self.timeout })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.pairs.inherit(&mut old.pairs, cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let (Self { pairs, timeout }, time) = (self, time_of(&batch[0], cx));
        if *timeout != Duration::MAX && pairs.is_time_to_reap(time) {
            pairs.table.retain(|pair| time - pair.value.last <= *timeout);
        }
        cx.route(batch, |packet, cx| {
            let Some(ip) = Ipv4Addr::read(packet.network()) else { return Next::Reject(NOT_IP) };
            let (([addresses, _], end), time) = (ip.conversation([0; 2]), time_of(packet, cx));
            let slot = match find_or_add(&mut pairs.table, [addresses, 0], cx) {
                Ok(slot) => slot,
                Err(refusal) => return refusal.next(input),
            };
            let mut pair = pairs.table[slot].value;
            if pair.number == 0 || time - pair.last > *timeout {
                pair = pairs.begin(end, time);
            }
            pair.last = time;
            pairs.table[slot].value = pair;
            label(packet, pair.number, pair.opener ^ end as u8);
            Next::Output(0)
        });
    }
}
