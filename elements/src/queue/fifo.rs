use engine::prelude::*;
use std::any::Any;

use super::store::{Capacity, Store};
use super::{CLEARED, FULL};

/// The classes, by their `KIND`.
pub const NAMES: [&str; 4] = ["Queue", "ThreadSafeQueue", "SimpleQueue", "FrontDropQueue"];
pub const QUEUE: usize = 0;
pub const THREAD_SAFE: usize = 1;
pub const SIMPLE: usize = 2;
pub const FRONT_DROP: usize = 3;

arguments! {
    pub struct Args {
        /// The most packets that it holds.
        positional capacity: Capacity = "1000",
    }
}

pub struct Fifo<const KIND: usize> {
    store: Store,
    capacity: usize,
    highwater: usize,
    drops: u64,
    /// Whether this is the replica that reports the store's packets.
    is_original: bool,
}

/// The length of an element of any of these classes.
pub fn length(element: &dyn Element) -> Option<usize> {
    fn of<const KIND: usize>(element: &dyn Any) -> Option<usize> {
        element.downcast_ref::<Fifo<KIND>>().map(|queue| queue.store.len())
    }
    [of::<QUEUE>, of::<THREAD_SAFE>, of::<SIMPLE>, of::<FRONT_DROP>]
        .iter()
        .find_map(|of| of(element))
}

impl<const KIND: usize> Fifo<KIND> {
    fn overflow(&mut self, packets: &mut Batch, cx: &mut Context) {
        self.drops += packets.len() as u64;
        if cx.outputs() > 1 { cx.send_all(1, packets) } else { cx.drop_all(packets, FULL) }
    }

    fn set_capacity(&mut self, Capacity(capacity): Capacity, cx: &mut Context) -> Result<()> {
        self.store.reserve(capacity)?;
        self.capacity = capacity;
        let mut excess = Batch::new();
        if KIND == FRONT_DROP {
            self.store.pop(self.store.len().saturating_sub(capacity), &mut excess);
        } else {
            self.store.truncate(capacity, &mut excess);
        }
        cx.drop_all(&mut excess, FULL);
        Ok(())
    }

    fn take_all(&mut self) -> Batch {
        let mut all = Batch::new();
        self.store.pop(self.store.len(), &mut all);
        all
    }
}

impl<const KIND: usize> Element for Fifo<KIND> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let named = |summary| Declaration::<Self>::new(NAMES[KIND], summary).read_only();
        let declaration = match KIND {
            QUEUE => named("Holds pushed packets until they are pulled, oldest first.")
                .manual("Packets that find it full leave by output 1, or are dropped; an `InfiniteSource` upstream waits instead. Any number of workers may push and pull. A reload keeps the packets, even beyond a smaller capacity.\n\nLowering `capacity` drops the newest packets that no longer fit. While workers share the queue it keeps them, and `capacity` can rise only to 16,384 or its first value.")
                .also_called(&["FullNoteQueue", "QuickNoteQueue"])
                .signals_room(),
            THREAD_SAFE => named("The same as `Queue`, which is safe between workers too.").also_called(&["MSQueue"]).signals_room(),
            SIMPLE => named("A `Queue` that no source waits for.").also_called(&["NotifierQueue"]),
            _ => named("A `SimpleQueue` that drops its oldest packet to make room for a new one."),
        };
        declaration
            .ports("1/1-2", "h/lh")
            .hints(&["NOUSELESS"])
            .drops(&[FULL, CLEARED])
            .read("length", "Packets held.", |this| this.store.len())
            .max("highwater_length", "The most packets ever held.", |this| this.highwater as u64)
            .read("capacity", "The CAPACITY argument.", |this| this.capacity)
            .write("capacity", "", Self::set_capacity)
            .sum("drops", "Packets for which there was no room.", |this| this.drops)
            .action("reset_counts", "Restarts `drops` and `highwater_length`.", |this, _| {
                (this.drops, this.highwater) = (0, this.store.len());
            })
            .action("reset", "Drops all packets held.", |this, cx| {
                cx.drop_all(&mut this.take_all(), CLEARED)
            })
    }

    fn new(Args { capacity: Capacity(capacity) }: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_packets(capacity);
        setup.reserve_memory(Store::bytes(capacity, setup.workers()))?;
        Ok(Self { store: Store::new(), capacity, highwater: 0, drops: 0, is_original: true })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { store: self.store.share(self.capacity), is_original: false, ..*self })
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        self.store.reserve(self.capacity)
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.store.inherit(old.take_all());
        self.highwater = self.highwater.max(old.highwater);
        self.drops += old.drops;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.highwater = self.highwater.max(self.store.push(batch, self.capacity));
        if batch.is_empty() {
            return;
        }
        if KIND == FRONT_DROP {
            let mut oldest = cx.batch();
            while self.store.pop(batch.len(), &mut oldest) > 0 {
                self.store.push(batch, self.capacity);
            }
            self.overflow(&mut oldest, cx);
            cx.recycle(oldest);
        }
        self.overflow(batch, cx);
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, _: &mut Context) {
        self.store.pop(most, batch);
    }

    fn held(&self) -> usize {
        if self.is_original { self.store.len() } else { 0 }
    }

    fn room(&self) -> usize {
        self.capacity.saturating_sub(self.store.len())
    }
}
