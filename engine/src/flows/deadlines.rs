//! Slots in order of time, in two queues. A slot is in one of them, and can be moved or taken out.

use super::Slot;
use crate::Time;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Queue {
    /// By when the flow expires.
    #[default]
    Expiring,
    /// By when its guarantee ends. Only flows that eviction has had to pass over are here.
    Guaranteed,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Node {
    time: Time,
    /// Of equal times, the one that was queued first comes first.
    serial: u32,
    slot: u32,
}

/// Binary heaps, and each slot's place in them.
#[derive(Default)]
pub(super) struct Deadlines {
    heaps: [Vec<Node>; 2],
    places: Vec<(Queue, u32)>,
    serial: u32,
}

impl Deadlines {
    #[inline]
    pub fn first(&self, queue: Queue) -> Option<(Time, Slot)> {
        self.heaps[queue as usize].first().map(|node| (node.time, Slot(node.slot)))
    }

    pub fn place_of(&self, Slot(slot): Slot) -> (Queue, Time) {
        let (queue, at) = self.places[slot as usize];
        (queue, self.heaps[queue as usize][at as usize].time)
    }

    /// The slot must be in neither queue.
    pub fn push(&mut self, queue: Queue, Slot(slot): Slot, time: Time) {
        if self.places.len() <= slot as usize {
            self.places.resize(slot as usize + 1, Default::default());
        }
        self.serial = self.serial.wrapping_add(1);
        let heap = &mut self.heaps[queue as usize];
        heap.push(Node { time, serial: self.serial, slot });
        let last = heap.len() - 1;
        self.settle(queue, last);
    }

    pub fn remove(&mut self, Slot(slot): Slot) {
        let (queue, at) = self.places[slot as usize];
        let heap = &mut self.heaps[queue as usize];
        heap.swap_remove(at as usize);
        if (at as usize) < heap.len() {
            self.settle(queue, at as usize);
        }
    }

    pub fn requeue(&mut self, queue: Queue, slot: Slot, time: Time) {
        self.remove(slot);
        self.push(queue, slot, time);
    }

    /// Moves the node that is at `at` to where it belongs.
    fn settle(&mut self, queue: Queue, mut at: usize) {
        let heap = &mut self.heaps[queue as usize];
        let node = heap[at];
        loop {
            let children = (2 * at + 1..heap.len()).take(2);
            let next = match at.checked_sub(1).map(|before| before / 2) {
                Some(parent) if node < heap[parent] => Some(parent),
                _ => children.min_by_key(|&child| heap[child]).filter(|&child| heap[child] < node),
            };
            heap[at] = next.map_or(node, |next| heap[next]);
            self.places[heap[at].slot as usize] = (queue, at as u32);
            let Some(next) = next else { return };
            at = next;
        }
    }
}
