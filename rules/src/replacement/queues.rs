//! Queues of slots in order of time, which share their storage.
//!
//! Most slots are queued under a time that is no earlier than any before it. Those go on a linked
//! list, in constant time. Only the others go into a heap. Nothing is allocated once the vectors
//! have grown to the size of the table.

/// The end of a list.
const END: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default)]
enum Place {
    #[default]
    Absent,
    List {
        queue: u8,
        before: u32,
        after: u32,
    },
    Heap {
        queue: u8,
        index: u32,
    },
}

#[derive(Clone, Copy, Debug, Default)]
struct Node {
    time: u64,
    place: Place,
}

#[derive(Clone, Debug)]
struct Queue {
    first: u32,
    last: u32,
    /// Times and slots, the least first.
    heap: Vec<(u64, u32)>,
}

/// `N` queues. A slot is in at most one.
#[derive(Clone, Debug)]
pub(super) struct Queues<const N: usize> {
    /// By slot.
    nodes: Vec<Node>,
    queues: [Queue; N],
    len: usize,
}

impl<const N: usize> Default for Queues<N> {
    fn default() -> Self {
        let queues = std::array::from_fn(|_| Queue { first: END, last: END, heap: Vec::new() });
        Self { nodes: Vec::new(), queues, len: 0 }
    }
}

impl<const N: usize> Queues<N> {
    /// The slots in all the queues.
    pub fn len(&self) -> usize {
        self.len
    }

    /// The earliest time in a queue, and its slot.
    pub fn first(&self, queue: usize) -> Option<(u64, u32)> {
        let Queue { first, heap, .. } = &self.queues[queue];
        let listed = self.nodes.get(*first as usize).map(|node| (node.time, *first));
        listed.into_iter().chain(heap.first().copied()).min_by_key(|head| head.0)
    }

    /// Queues a slot, in place of wherever it was.
    pub fn push(&mut self, queue: usize, slot: u32, time: u64) {
        self.remove(slot);
        if self.nodes.len() <= slot as usize {
            self.nodes.resize(slot as usize + 1, Node::default());
        }
        self.len += 1;
        let before = self.queues[queue].last;
        if self.nodes.get(before as usize).is_some_and(|last| last.time > time) {
            return self.push_to_heap(queue, slot, time);
        }
        let place = Place::List { queue: queue as u8, before, after: END };
        self.nodes[slot as usize] = Node { time, place };
        self.link(queue, before, slot);
        self.link(queue, slot, END);
    }

    /// Takes a slot out of its queue, and says whether it was in one.
    pub fn remove(&mut self, slot: u32) -> bool {
        let node = self.nodes.get_mut(slot as usize);
        match node.map_or(Place::Absent, |node| std::mem::take(&mut node.place)) {
            Place::Absent => return false,
            Place::List { queue, before, after } => self.link(queue.into(), before, after),
            Place::Heap { queue, index } => {
                let (queue, index) = (usize::from(queue), index as usize);
                self.queues[queue].heap.swap_remove(index);
                if index < self.queues[queue].heap.len() {
                    self.sift(queue, index);
                }
            }
        }
        self.len -= 1;
        true
    }

    /// Makes neighbours of two slots of a list, of which either may be its end.
    fn link(&mut self, queue: usize, earlier: u32, later: u32) {
        match self.nodes.get_mut(earlier as usize) {
            Some(Node { place: Place::List { after, .. }, .. }) => *after = later,
            _ => self.queues[queue].first = later,
        }
        match self.nodes.get_mut(later as usize) {
            Some(Node { place: Place::List { before, .. }, .. }) => *before = earlier,
            _ => self.queues[queue].last = earlier,
        }
    }

    fn push_to_heap(&mut self, queue: usize, slot: u32, time: u64) {
        self.queues[queue].heap.push((time, slot));
        self.sift(queue, self.queues[queue].heap.len() - 1);
    }

    /// Moves an item of a heap up or down to where it belongs.
    fn sift(&mut self, queue: usize, mut index: usize) {
        let heap = &mut self.queues[queue].heap;
        let item = heap[index];
        loop {
            let parent = index.checked_sub(1).map(|it| it / 2).filter(|&it| heap[it] > item);
            let children = 2 * index + 1..heap.len().min(2 * index + 3);
            let child = || children.min_by_key(|&it| heap[it]).filter(|&it| heap[it] < item);
            let next = parent.or_else(child);
            let (time, slot) = next.map_or(item, |next| heap[next]);
            heap[index] = (time, slot);
            let place = Place::Heap { queue: queue as u8, index: index as u32 };
            self.nodes[slot as usize] = Node { time, place };
            let Some(next) = next else { return };
            index = next;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_queue_gives_the_earliest_time_that_a_scan_finds() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut queues, mut table) = (Queues::<3>::default(), [None::<(usize, u64)>; 100]);
        for now in 200..30_000 {
            let (queue, slot) = (rng.usize(..3), rng.u32(..100));
            if rng.u8(..3) > 0 {
                let time = if rng.bool() { now } else { now - rng.u64(..200) };
                queues.push(queue, slot, time);
                table[slot as usize] = Some((queue, time));
            } else {
                let slot = queues.first(queue).filter(|_| rng.bool()).map_or(slot, |it| it.1);
                assert_eq!(queues.remove(slot), table[slot as usize].take().is_some());
            }
            let earliest = table.iter().flatten().filter(|it| it.0 == queue).min();
            let first = queues.first(queue);
            assert_eq!(first.map(|(time, _)| (queue, time)), earliest.copied());
            assert_eq!(first.and_then(|(_, slot)| table[slot as usize]), earliest.copied());
            assert_eq!(queues.len(), table.iter().flatten().count());
        }
    }
}
