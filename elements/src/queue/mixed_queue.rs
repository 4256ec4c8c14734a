use engine::prelude::*;
use std::collections::VecDeque;

use super::fifo::Args;
use super::store::{Capacity, Store};
use super::{CLEARED, FULL};

pub struct MixedQueue {
    packets: VecDeque<Packet>,
    capacity: usize,
    highwater: usize,
    drops: u64,
}

impl Element for MixedQueue {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("MixedQueue", "A queue with a second input, whose packets go to the front.")
            .read_only()
            .manual("When it is full, a packet on input 0 is turned away, and one on input 1 displaces the last in line. Either leaves by output 1, or is dropped. It runs on one worker.")
            .ports("2/1-2", "h/lh")
            .drops(&[FULL, CLEARED])
            .read("length", "Packets held.", |this| this.packets.len())
            .read("highwater_length", "The most packets ever held.", |this| this.highwater)
            .read("capacity", "The CAPACITY argument.", |this| this.capacity)
            .write("capacity", "", |this, Capacity(capacity), cx| {
                let kept = capacity.min(this.packets.len());
                this.packets.drain(kept..).for_each(|packet| cx.drop(packet, FULL));
                this.capacity = capacity;
                this.start(cx)
            })
            .read("drops", "Packets for which there was no room.", |this| this.drops)
            .action("reset_counts", "Restarts `drops` and `highwater_length`.", |this, _| {
                (this.drops, this.highwater) = (0, this.packets.len());
            })
            .action("reset", "Drops all packets held.", |this, cx| {
                this.packets.drain(..).for_each(|packet| cx.drop(packet, CLEARED));
            })
    }

    fn new(Args { capacity: Capacity(capacity) }: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_packets(capacity);
        setup.reserve_memory(Store::bytes(capacity, 1))?;
        Ok(Self { packets: VecDeque::new(), capacity, highwater: 0, drops: 0 })
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        self.packets.reserve((self.capacity + 1).saturating_sub(self.packets.len()));
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.packets.append(&mut old.packets);
        (self.highwater, self.drops) = (old.highwater, old.drops);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.drain(..) {
            if input == 0 {
                self.packets.push_back(packet)
            } else {
                self.packets.push_front(packet)
            }
            if self.packets.len() > self.capacity
                && let Some(last) = self.packets.pop_back()
            {
                self.drops += 1;
                cx.reject(last, FULL);
            }
        }
        self.highwater = self.highwater.max(self.packets.len());
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, _: &mut Context) {
        batch.extend(self.packets.drain(..most.min(self.packets.len())));
    }

    fn held(&self) -> usize {
        self.packets.len()
    }
}
