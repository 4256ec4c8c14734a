//! Receive and transmit queues. Each has one handle, which makes DPDK's rule of one thread a
//! queue a matter of `&mut`.

use std::any::Any;
use std::ptr::NonNull;
use std::sync::Arc;

use bytemuck::TransparentWrapper;
use dpdk_sys as sys;

use crate::frame_check::{FrameCheck, Unfit};
use crate::port::Pass;
use crate::{ChecksumRequest, Mbuf};

/// Vector drivers round a burst down to a multiple of this.
const BURST_STEP: usize = 8;
const MAX_BURST: usize = 256;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Address {
    Port { port: u16, queue: u16 },
    Ring(NonNull<sys::rte_ring>),
}

// SAFETY: an address is only a name; the handles below make its use exclusive.
unsafe impl Send for Address {}
// SAFETY: as above.
unsafe impl Sync for Address {}

/// Keeps a queue's port running for as long as a handle exists.
pub(crate) type Owner = Arc<dyn Any + Send + Sync>;

/// The outcome of one [`RxQueue::receive`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Received {
    /// Packets added to the vector.
    pub packets: usize,
    /// Packets freed because they came in segments that no single buffer could be had for.
    pub lost: usize,
}

/// The receiving end of one queue.
#[derive(Debug)]
pub struct RxQueue {
    address: Address,
    /// Only a NIC's queue has one.
    pub(crate) pass: Option<Pass>,
    _owner: Owner,
}

/// The sending end of one queue.
#[derive(Debug)]
pub struct TxQueue {
    address: Address,
    /// Only a NIC's queue, or one that fills in checksums, has them.
    pub(crate) guards: Option<Box<(Pass, FrameCheck)>>,
    _owner: Owner,
}

impl RxQueue {
    /// # Safety
    /// The queue runs while `owner` lives, has no other reader, and yields unshared mbufs of a
    /// [`Pool`](crate::Pool).
    pub(crate) unsafe fn new(address: Address, owner: Owner) -> Self {
        Self { address, pass: None, _owner: owner }
    }

    /// Appends up to `burst` packets, rounded up to a multiple of 8 and at most 256.
    #[inline]
    pub fn receive<P: TransparentWrapper<Mbuf>>(
        &mut self,
        packets: &mut Vec<P>,
        burst: usize,
    ) -> Received {
        self.receive_with(packets, burst, |_| {})
    }

    /// As [`RxQueue::receive`], and does `prepare` to each new packet: once, or for a few twice.
    #[inline]
    pub fn receive_with<P: TransparentWrapper<Mbuf>>(
        &mut self,
        packets: &mut Vec<P>,
        burst: usize,
        prepare: impl Fn(&mut P),
    ) -> Received {
        let burst = burst.min(MAX_BURST).next_multiple_of(BURST_STEP);
        packets.reserve(burst);
        let start = packets.len();
        let slots = packets.spare_capacity_mut().as_mut_ptr().cast::<NonNull<sys::rte_mbuf>>();
        // SAFETY: the queue is ours and running, and `slots` has room for `burst` pointers, of
        // which DPDK fills the first `count`. A `P` is such a pointer once it is not a chain.
        unsafe {
            let count = usize::from(match self.address {
                Address::Port { port, queue } => {
                    let poll = || sys::detent_rx_burst(port, queue, slots.cast(), burst as u16);
                    match &self.pass {
                        None => poll(),
                        Some(pass) => pass.enter(poll).unwrap_or(0),
                    }
                }
                Address::Ring(ring) => {
                    sys::detent_ring_dequeue(ring.as_ptr(), slots.cast(), burst as u16)
                }
            });
            let mut kept = count;
            let is_chain = |slot: &mut NonNull<sys::rte_mbuf>| {
                Mbuf::is_chain(*slot) || {
                    prepare(&mut *std::ptr::from_mut(slot).cast());
                    false
                }
            };
            if std::slice::from_raw_parts_mut(slots, count).iter_mut().any(is_chain) {
                kept = 0;
                for index in 0..count {
                    if let Some(whole) = Mbuf::gather(*slots.add(index)) {
                        slots.add(kept).cast::<Mbuf>().write(whole);
                        prepare(&mut *slots.add(kept).cast());
                        kept += 1;
                    }
                }
            }
            packets.set_len(start + kept);
            Received { packets: kept, lost: count - kept }
        }
    }
}

impl TxQueue {
    /// # Safety
    /// The queue runs while `owner` lives, and has no other writer.
    pub(crate) unsafe fn new(address: Address, owner: Owner) -> Self {
        Self { address, guards: None, _owner: owner }
    }

    /// Has the device fill in checksums when this queue sends `mbuf`. The IPv4 checksum must be
    /// zero, and that of TCP or UDP the sum of the pseudo-header. False if the device will not;
    /// those fields may then hold anything. If the packet's length changes before it is sent, it
    /// is [unfit](Unfit::Resized).
    #[must_use]
    pub fn request_checksums(&mut self, mbuf: &mut Mbuf, request: ChecksumRequest) -> bool {
        let (Address::Port { port, queue }, Some((pass, check))) =
            (self.address, self.guards.as_deref())
        else {
            return false;
        };
        let ChecksumRequest { checksums, is_ipv6, link_length, network_length } = request;
        let (link, network) = (link_length as u16, network_length as u16);
        check.allows(mbuf, request)
            // SAFETY: the queue is ours and running, with these offloads. The headers that the
            // driver reads and writes are inside the mbuf, which has one owner.
            && pass.enter(|| unsafe {
                sys::detent_checksums_prepare(port, queue, mbuf.as_ptr(), checksums.0, is_ipv6, link, network)
            }) == Some(true)
    }

    /// Why the queue will never take `mbuf`; `None` if it may.
    pub fn refusal(&self, mbuf: &mut Mbuf) -> Option<Unfit> {
        self.guards.as_deref().and_then(|(_, check)| check.admit(mbuf).err())
    }

    /// Gives the device as many leading packets as it takes, and returns their number. The rest
    /// stay in the vector. A NIC takes none from the first that it [refuses](Self::refusal).
    #[inline]
    pub fn transmit<P: TransparentWrapper<Mbuf>>(&mut self, packets: &mut Vec<P>) -> usize {
        let offered = packets.len().min(usize::from(u16::MAX));
        let first = packets.as_mut_ptr();
        // SAFETY: the queue is ours and running, and a `P` is an mbuf pointer. The device owns the
        // first `taken`, so the vector forgets them.
        unsafe {
            let taken = usize::from(match self.guards.as_deref() {
                None => self.address.send(first.cast(), offered),
                Some(guards) => self.address.send_guarded(first.cast(), offered, guards),
            });
            let left = packets.len() - taken;
            if left > 0 {
                std::ptr::copy(first.add(taken), first, left);
            }
            packets.set_len(left);
            taken
        }
    }
}

impl Address {
    /// # Safety
    /// The queue is the caller's and running. `first` points to `count` mbufs, at most 65,535, and
    /// the caller forgets those that are taken.
    #[inline(always)]
    unsafe fn send(self, first: *mut Mbuf, count: usize) -> u16 {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Port { port, queue } => {
                    sys::detent_tx_burst(port, queue, first.cast(), count as u16)
                }
                Self::Ring(ring) => {
                    sys::detent_ring_enqueue(ring.as_ptr(), first.cast(), count as u16)
                }
            }
        }
    }

    /// # Safety
    /// As for [`Address::send`], but the queue runs only while the pass lets it in.
    #[inline(never)]
    unsafe fn send_guarded(
        self,
        first: *mut Mbuf,
        count: usize,
        (pass, check): &(Pass, FrameCheck),
    ) -> u16 {
        // SAFETY: the caller's promise. No slice covers an mbuf that the device has.
        unsafe {
            let fit = check.arm(std::slice::from_raw_parts_mut(first, count));
            let taken = pass.enter(|| self.send(first, fit)).unwrap_or(0);
            let rest = first.add(taken.into());
            check.disarm(std::slice::from_raw_parts_mut(rest, fit - usize::from(taken)));
            taken
        }
    }
}
