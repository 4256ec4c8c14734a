//! Moving batches between elements.
//!
//! A push does not call the next element. It leaves the batch on a stack, which the worker empties
//! once the sender has returned. The order is that of nested calls, but no element is re-entered,
//! so cycles need no shared mutability. A batch that goes on whole through output 0 never touches
//! the stack.

use std::mem::{replace, swap, take};

use super::Context;
use super::ahead::MOST_FUSED;
use crate::lang::Endpoint;
use crate::{Batch, Element, Next, Packet, Peer, Reason};

/// The most elements that a packet may be pushed through in one go.
const MAX_HOPS: u32 = 1 << 16;
/// The most batches that one task, timer or handler may give rise to. `MAX_HOPS` alone would not
/// end a cycle through a `Tee`, which doubles its packets on each lap.
const MAX_BATCHES: u32 = 1 << 22;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Link {
    pub element: u32,
    pub port: u32,
}

impl Link {
    pub const NOWHERE: Self = Self { element: u32::MAX, port: 0 };
}

impl From<Endpoint> for Link {
    fn from(end: Endpoint) -> Self {
        Self { element: end.element as u32, port: end.port as u32 }
    }
}

pub(super) struct Work {
    pub to: Link,
    pub hops: u32,
    pub batch: Batch,
}

impl Context {
    /// An empty batch, for scratch use. Give it back with [`Context::recycle`].
    #[inline]
    pub fn batch(&mut self) -> Batch {
        self.spare.pop().unwrap_or_default()
    }

    /// Takes back an empty batch.
    #[inline]
    pub fn recycle(&mut self, batch: Batch) {
        debug_assert!(batch.is_empty(), "{} recycles a batch that holds packets", self.name());
        self.spare.push(batch);
    }

    /// How many outputs the running element has.
    #[inline]
    pub fn outputs(&self) -> usize {
        self.nodes[self.current].outputs.len()
    }

    /// How many inputs the running element has.
    #[inline]
    pub fn inputs(&self) -> usize {
        self.nodes[self.current].inputs.len()
    }

    #[inline(always)]
    fn output_link(&self, element: usize, output: usize) -> Option<Link> {
        self.nodes[element].outputs.get(output).copied().filter(|&link| link != Link::NOWHERE)
    }

    /// The batch being filled for an input. Outputs that lead to the same input share one, which
    /// keeps their packets in order.
    #[inline]
    fn open_batch(&mut self, to: Link) -> &mut Batch {
        let position = self.open.iter().rposition(|work| work.to == to).unwrap_or_else(|| {
            let batch = self.batch();
            self.open.push(Work { to, hops: 0, batch });
            self.open.len() - 1
        });
        &mut self.open[position].batch
    }

    /// Pushes one packet to a push output.
    #[inline]
    pub fn send(&mut self, output: usize, packet: Packet) {
        match self.output_link(self.current, output) {
            Some(to) => self.open_batch(to).push(packet),
            None => self.send_unplugged(output, packet),
        }
    }

    #[cold]
    fn send_unplugged(&mut self, output: usize, mut packet: Packet) {
        let link = self.handover_link(output);
        match link.or_else(|| self.unplugged_output(output, std::slice::from_mut(&mut packet))) {
            Some(to) => self.open_batch(to).push(packet),
            None => self.drop(packet, Reason::NO_OUTPUT),
        }
    }

    /// Pushes all of `batch` to a push output.
    #[inline]
    pub fn send_all(&mut self, output: usize, batch: &mut Batch) {
        if batch.is_empty() {
            return;
        }
        let link = self.output_link(self.current, output);
        let link = link.or_else(|| {
            self.handover_link(output).or_else(|| self.unplugged_output(output, batch))
        });
        match link.map(|to| self.open_batch(to)) {
            Some(open) if open.is_empty() => swap(open, batch),
            Some(open) => open.append(batch),
            None => self.drop_all(batch, Reason::NO_OUTPUT),
        }
    }

    /// Pushes all of `batch` straight to input 0 of a peer, which must be a push input.
    pub fn send_to<E: Element>(&mut self, peer: Peer<E>, batch: &mut Batch) {
        if !batch.is_empty() {
            let element = self.plan.needs[self.current].peers[peer.slot] as u32;
            self.open_batch(Link { element, port: 0 }).append(batch);
        }
    }

    /// Sends a failed packet to output 1 if there is one, and otherwise drops it.
    pub fn reject(&mut self, packet: Packet, reason: Reason) {
        if self.outputs() > 1 { self.send(1, packet) } else { self.drop(packet, reason) }
    }

    /// Sends each packet where `decide` says. Those for output 0 stay in the batch, so this suits
    /// pull too. When all go one way, the batch moves whole.
    #[inline(always)]
    pub fn route(
        &mut self,
        batch: &mut Batch,
        mut decide: impl FnMut(&mut Packet, &mut Self) -> Next,
    ) {
        let mut strays = take(&mut self.strays);
        let mut usual = Next::Output(0);
        for (position, packet) in batch.iter_mut().enumerate() {
            let next = decide(packet, self);
            if position == 0 {
                usual = next;
            } else if !matches!((next, usual), (Next::Output(a), Next::Output(b)) if a == b) {
                strays.push((position, next));
            }
        }
        if usual != Next::Output(0) || !strays.is_empty() {
            self.distribute(batch, usual, &mut strays);
        }
        self.strays = strays;
    }

    /// As [`Context::route`], where `choose` gives a position in `ways`, of which there are at most 32.
    /// No branch depends on the choice, so it is the faster where drops are frequent and unpredictable.
    #[inline(always)]
    pub fn sort(
        &mut self,
        batch: &mut Batch,
        ways: &[Next],
        mut choose: impl FnMut(&mut Packet) -> u8,
    ) {
        let mut choices = take(&mut self.choices);
        choices.clear();
        choices.resize(batch.len(), 0);
        for (packet, choice) in batch.iter_mut().zip(&mut choices) {
            *choice = choose(packet);
        }
        self.sort_as(batch, ways, &mut choices);
        self.choices = choices;
    }

    /// As [`Context::sort`], where each packet's choice is made already. It spoils the `choices`.
    pub fn sort_as(&mut self, batch: &mut Batch, ways: &[Next], choices: &mut [u8]) {
        // A bit for each of the ways that is among the choices.
        let highest = choices.iter().copied().max().unwrap_or(0);
        let is_chosen = |way: u8| choices.iter().fold(false, |any, &choice| any | (choice == way));
        let mut chosen =
            (0..=highest).fold(0u32, |chosen, way| chosen | u32::from(is_chosen(way)) << way);
        for (way, &next) in (0..).zip(ways) {
            let (Next::Drop(reason), true) = (next, chosen >> way & 1 != 0) else { continue };
            // The others keep their order in front, and the dropped gather behind them.
            let (packets, mut kept) = (batch.as_mut_slice(), 0);
            let marks = &mut choices[..packets.len()];
            for position in 0..packets.len() {
                let choice = marks[position];
                packets.swap(kept, position);
                marks[kept] = choice;
                kept += usize::from(choice != way);
            }
            self.count_drops(self.current, reason, batch.len() - kept);
            if self.is_tracing() {
                self.trace_end(self.current, &mut batch[kept..], Some(reason));
            }
            self.trash.extend(batch.drain(kept..));
            chosen &= !(1 << way);
        }
        match (chosen.count_ones(), ways.get(chosen.trailing_zeros() as usize)) {
            (0, _) | (1, Some(Next::Output(0))) => {}
            (1, Some(&Next::Output(output))) => self.send_all(output, batch),
            _ => {
                let mut choices = choices.iter();
                self.route(batch, |_, _| ways[choices.next().map_or(0, |&choice| choice.into())]);
            }
        }
    }

    /// Keeps the packets that pass `check`, and [rejects](Context::reject) the others.
    #[inline(always)]
    pub fn filter(
        &mut self,
        batch: &mut Batch,
        mut check: impl FnMut(&mut Packet) -> Result<(), Reason>,
    ) {
        for (position, packet) in batch.iter_mut().enumerate() {
            if let Err(reason) = check(packet) {
                self.strays.push((position, Next::Reject(reason)));
            }
        }
        if !self.strays.is_empty() {
            let mut strays = take(&mut self.strays);
            self.distribute(batch, Next::Output(0), &mut strays);
            self.strays = strays;
        }
    }

    /// Sends the packets at the `strays`' positions their own ways, and the rest the `usual` way.
    #[inline(never)]
    fn distribute(&mut self, batch: &mut Batch, usual: Next, strays: &mut Vec<(usize, Next)>) {
        if let (Next::Output(output), true) = (usual, strays.is_empty()) {
            return self.send_all(output, batch);
        }
        let mut all = replace(batch, self.batch());
        let mut strays = strays.drain(..).peekable();
        for (position, packet) in all.drain(..).enumerate() {
            match strays.next_if(|stray| stray.0 == position).map_or(usual, |stray| stray.1) {
                Next::Output(0) => batch.push(packet),
                Next::Output(output) => self.send(output, packet),
                Next::Drop(reason) => self.drop(packet, reason),
                Next::Reject(reason) => self.reject(packet, reason),
            }
        }
        self.recycle(all);
    }

    /// Appends up to `most` packets from a pull input to `batch`, and returns their number.
    pub fn pull(&mut self, input: usize, most: usize, batch: &mut Batch) -> usize {
        let from = self.nodes[self.current].inputs.get(input).copied().unwrap_or(Link::NOWHERE);
        if most == 0 {
            return 0;
        }
        let mut pulled = self.batch();
        if from == Link::NOWHERE {
            self.pull_unplugged(input, most, &mut pulled);
        } else {
            self.enter(from.element as usize, |element, cx| {
                element.pull(from.port as usize, most, &mut pulled, cx)
            });
        }
        let count = pulled.len();
        self.has_pulled |= count > 0;
        if batch.is_empty() {
            swap(batch, &mut pulled)
        } else {
            batch.append(&mut pulled)
        }
        self.recycle(pulled);
        count
    }

    /// How many packets the queues downstream can still take; see
    /// [`Setup::watch_room`](crate::Setup::watch_room).
    pub fn room(&self) -> usize {
        let room = |&gate: &usize| {
            self.nodes[gate].instance.as_ref().map_or(usize::MAX, |queue| queue.room())
        };
        self.plan.needs[self.current].gates.iter().map(room).max().unwrap_or(usize::MAX)
    }

    /// Calls an element from the top of the worker's loop, then moves all that it sent as far as
    /// it goes.
    #[inline(always)]
    pub(crate) fn activate<T>(
        &mut self,
        index: usize,
        call: impl FnOnce(&mut dyn Element, &mut Batch, &mut Self) -> T,
    ) -> Option<T> {
        let mut batch = self.batch();
        self.turn += 1;
        let result = match self.probe {
            None => self.enter(index, |element, cx| call(element, &mut batch, cx)),
            Some(_) => self.call_watched(index, None, &mut batch, call),
        };
        if batch.is_empty()
            && self.open.is_empty()
            && self.later.is_empty()
            && self.trash.is_empty()
        {
            self.recycle(batch);
        } else {
            self.propagate(index, batch);
        }
        result
    }

    /// Moves on whatever handlers have sent or put off.
    pub(crate) fn settle(&mut self) {
        if !self.nodes.is_empty() {
            let batch = self.batch();
            self.turn += 1;
            self.propagate(0, batch);
        }
    }

    /// Moves on at once what handlers have sent or put off, so that a caller with a
    /// [stand-in](Context::with_stand_in) sees the effects. While any element is running without
    /// one, as in a pull, they wait as usual.
    pub fn catch_up(&mut self) {
        let is_running = |(node, holders): (&super::Node, &crate::Workers)| {
            node.instance.is_none() && holders.contains(self.worker)
        };
        if self.open.is_empty() && self.later.is_empty()
            || self.nodes.iter().zip(&self.placement.holders).any(is_running)
        {
            return;
        }
        let (caller, waiting) = (self.current, take(&mut self.stack));
        self.settle();
        (self.current, self.stack) = (caller, waiting);
    }

    /// `batch` is what the element `from` left for its output 0.
    fn propagate(&mut self, mut from: usize, mut batch: Batch) {
        let (mut hops, mut batches) = (0, 0);
        loop {
            if !self.later.is_empty() {
                self.write_postponed();
            }
            let straight =
                self.output_link(from, 0).filter(|_| self.open.is_empty() && !batch.is_empty());
            let to = match straight {
                Some(to) => to,
                None => {
                    self.stack_open(from, batch, hops);
                    let Some(work) = self.stack.pop() else { break };
                    if work.to.is_handover() {
                        self.post(work);
                        batch = self.batch();
                        continue;
                    }
                    (batch, hops) = (work.batch, work.hops);
                    batches += 1;
                    work.to
                }
            };
            from = to.element as usize;
            hops += 1;
            if hops > MAX_HOPS || batches > MAX_BATCHES {
                self.drop_as(from, &mut batch, Reason::LOOP);
            } else if self.probe.is_some() {
                self.push_watched(to, hops, &mut batch);
            } else if hops + MOST_FUSED <= MAX_HOPS
                && let Some(fused) = self.fuse(to, &mut batch)
            {
                (from, hops) = (fused.last, hops + fused.length - 1);
            } else {
                self.enter(from, |element, cx| element.process(to.port as usize, &mut batch, cx));
            }
        }
        self.empty_trash();
    }

    /// Stacks what `from` sent so that it runs in the order sent, with what it `left` last.
    #[inline]
    fn stack_open(&mut self, from: usize, mut left: Batch, hops: u32) {
        if !left.is_empty() {
            let caller = replace(&mut self.current, from);
            self.send_all(0, &mut left);
            self.current = caller;
        }
        self.recycle(left);
        while let Some(work) = self.open.pop() {
            self.stack.push(Work { hops, ..work });
        }
    }
}
