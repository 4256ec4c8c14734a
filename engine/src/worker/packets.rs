//! Where packets enter and leave the graph. Each way is counted, so that
//! in = out + held + dropped.

use std::sync::Arc;

use bytemuck::TransparentWrapper;
use dpdk::{ChecksumRequest, Mbuf, Pool, Port, Unfit};

use super::Context;
use crate::{Batch, DeviceHandle, Packet, Reason};

/// Dropped packets are freed at the latest when there are this many.
pub(super) const TRASH_LIMIT: usize = 64;

impl Context {
    /// A new packet of `length` stale bytes, with no annotations. `None` if the pool is empty or
    /// the length exceeds 65,535.
    #[inline]
    pub fn alloc(&mut self, length: usize) -> Option<Packet> {
        let mut packet = Packet::wrap(self.pool.alloc(length)?);
        packet.clear_annotations();
        self.packets_in += 1;
        Some(packet)
    }

    /// A new packet that holds `data`; see [`Context::alloc`].
    #[inline]
    pub fn packet(&mut self, data: &[u8]) -> Option<Packet> {
        let mut packet = self.alloc(data.len())?;
        packet.data_mut().copy_from_slice(data);
        Some(packet)
    }

    /// A copy of `packet`, with its annotations. A failure is counted as a drop.
    pub fn copy(&mut self, packet: &Packet) -> Option<Packet> {
        let copy = packet.relocated(packet.headroom(), 0);
        match copy {
            Some(_) => self.packets_in += 1,
            None => self.count_lost(Reason::NO_BUFFER, 1),
        }
        copy
    }

    /// Counts packets that should have entered the graph here, but could not.
    pub fn count_lost(&mut self, reason: Reason, count: usize) {
        self.packets_in += count as u64;
        self.count_drops(self.current, reason, count);
    }

    /// Ends a packet that has served its purpose: it was written out, answered or merged.
    #[inline]
    pub fn consume(&mut self, packet: Packet) {
        self.packets_out += 1;
        self.throw_away(packet, None);
    }

    /// [Consumes](Context::consume) all of `batch`.
    #[inline]
    pub fn consume_all(&mut self, batch: &mut Batch) {
        self.packets_out += batch.len() as u64;
        if self.is_tracing() {
            self.trace_end(self.current, batch, None);
        }
        Mbuf::free_all(batch);
    }

    /// Drops a packet, for a reason that the class declares.
    #[inline]
    pub fn drop(&mut self, packet: Packet, reason: Reason) {
        self.count_drops(self.current, reason, 1);
        self.throw_away(packet, Some(reason));
    }

    /// [Drops](Context::drop) all of `batch`.
    #[inline]
    pub fn drop_all(&mut self, batch: &mut Batch, reason: Reason) {
        self.drop_as(self.current, batch, reason);
    }

    pub(super) fn drop_as(&mut self, element: usize, batch: &mut Batch, reason: Reason) {
        if !batch.is_empty() {
            self.count_drops(element, reason, batch.len());
            if self.is_tracing() {
                self.trace_end(element, batch, Some(reason));
            }
            Mbuf::free_all(batch);
        }
    }

    #[inline]
    pub(crate) fn count_drops(&mut self, element: usize, reason: Reason, count: usize) {
        let drops = &mut self.nodes[element].drops;
        // Equal reasons at different addresses get two rows, which the reports merge.
        if let Some((_, total)) =
            drops.iter_mut().find(|(known, _)| std::ptr::eq(known.0, reason.0))
        {
            *total += count as u64;
        } else {
            let class = &self.plan.vertices[element].class;
            let is_declared =
                class.reasons.contains(&reason) || Reason::undeclared().any(|it| it == reason);
            debug_assert!(is_declared, "{} does not declare the reason `{}`", class.name, reason.0);
            drops.push((reason, count as u64));
        }
    }

    #[cold]
    pub(super) fn count_discards(&mut self, element: usize, count: usize) {
        self.count_drops(element, Reason::DISCARDED, count);
    }

    #[inline]
    fn throw_away(&mut self, packet: Packet, why: Option<Reason>) {
        self.trash.push(packet);
        if self.trash.len() >= self.trash_limit {
            self.spill_trash(why);
        }
    }

    /// `why` is the reason for the last packet there.
    #[inline(never)]
    fn spill_trash(&mut self, why: Option<Reason>) {
        if let Some(mut last) = self.trash.pop() {
            self.trace_end(self.current, std::slice::from_mut(&mut last), why);
            last.free();
        }
        self.empty_trash();
    }

    #[inline]
    pub(super) fn empty_trash(&mut self) {
        if !self.trash.is_empty() {
            Mbuf::free_all(&mut self.trash);
        }
    }

    /// Polls each of this worker's queues of a device for up to `burst` packets, rounded up to a
    /// multiple of 8. Appends them to `batch` with no annotations, and returns their number.
    #[inline]
    pub fn receive(&mut self, device: DeviceHandle, batch: &mut Batch, burst: usize) -> usize {
        self.receive_by_queue(device, batch, burst, |_, _| {})
    }

    /// As [`Context::receive`], and shows `each` the number and the new packets of every queue.
    #[inline]
    pub fn receive_by_queue(
        &mut self,
        device: DeviceHandle,
        batch: &mut Batch,
        burst: usize,
        mut each: impl FnMut(usize, &mut [Packet]),
    ) -> usize {
        let (start, mut lost) = (batch.len(), 0);
        let node = &self.nodes[self.current];
        for &queue in &node.devices[device.0].1 {
            let ((id, queue), before) = (&mut self.rx[queue], batch.len());
            lost += match node.clears_annotations {
                true => queue.receive_with(batch, burst, Packet::clear_annotations).lost,
                false => queue.receive(batch, burst).lost,
            };
            each(id.queue, batch.get_mut(before..).unwrap_or_default());
        }
        if lost > 0 {
            self.count_lost(Reason::NO_BUFFER, lost);
        }
        self.packets_in += (batch.len() - start) as u64;
        batch.len() - start
    }

    /// Gives a device as many leading packets of `batch` as it takes, and returns their number.
    /// The rest stay in the batch, but for leading frames that a NIC can never send: those are
    /// dropped, for the [reasons of ports](Reason::OF_PORTS).
    #[inline]
    pub fn transmit(&mut self, device: DeviceHandle, batch: &mut Batch) -> usize {
        let Some(&queue) = self.nodes[self.current].devices[device.0].1.first() else { return 0 };
        let mut sent = self.offer(device, queue, batch);
        if !batch.is_empty() {
            sent += self.transmit_past_unfit(device, queue, batch);
        }
        self.packets_out += sent as u64;
        sent
    }

    #[inline(always)]
    fn offer(&mut self, device: DeviceHandle, queue: usize, batch: &mut Batch) -> usize {
        match self.is_tracing() {
            false => self.tx[queue].1.transmit(batch),
            true => self.transmit_traced(device, queue, batch),
        }
    }

    #[cold]
    fn transmit_past_unfit(
        &mut self,
        device: DeviceHandle,
        queue: usize,
        batch: &mut Batch,
    ) -> usize {
        let mut sent = 0;
        while let Some(unfit) =
            batch.first_mut().and_then(|first| self.tx[queue].1.refusal(Packet::peel_mut(first)))
        {
            let reason = match unfit {
                Unfit::TooShort => Reason::RUNT,
                Unfit::TooLong => Reason::OVER_MTU,
                Unfit::Resized => Reason::RESIZED,
                Unfit::NoBuffer => Reason::NO_BUFFER,
            };
            self.drop(batch.remove(0), reason);
            if !batch.is_empty() {
                sent += self.offer(device, queue, batch);
            }
        }
        sent
    }

    /// Has a device fill in checksums of `packet`, which should go to [`Context::transmit`] next.
    /// See [`dpdk::TxQueue::request_checksums`].
    #[must_use]
    pub fn request_checksums(
        &mut self,
        device: DeviceHandle,
        packet: &mut Packet,
        request: ChecksumRequest,
    ) -> bool {
        let queue = self.nodes[self.current].devices[device.0].1.first();
        queue.is_some_and(|&queue| {
            self.tx[queue].1.request_checksums(Packet::peel_mut(packet), request)
        })
    }

    /// The port behind a device; `None` for an attached link.
    pub fn port(&self, device: DeviceHandle) -> Option<&Arc<Port>> {
        self.nodes[self.current].devices[device.0].0.as_ref()
    }

    /// The router's pool.
    pub fn pool(&self) -> &Pool {
        &self.pool
    }
}
