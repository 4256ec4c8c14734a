//! The owned packet buffer.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use bytemuck::{Pod, TransparentWrapper};
use dpdk_sys as sys;

/// Free bytes before the data of a new mbuf.
pub const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;
/// Bytes of private area in every mbuf.
pub const PRIVATE_SIZE: usize = 448;
/// The largest buffer, headroom included: DPDK keeps its length in 16 bits.
pub const MAX_BUFFER: usize = u16::MAX as usize;

/// One packet, in one segment, with one owner. Dropping it returns it to its pool.
///
/// Invariants: the mbuf comes from a [`Pool`](crate::Pool), so it has a private area; nothing else
/// refers to it or to its buffer; and `data_off + data_len <= buf_len`.
#[derive(Debug)]
#[repr(transparent)]
pub struct Mbuf(NonNull<sys::rte_mbuf>);

// SAFETY: the mbuf has one owner, and pools take mbufs back from any thread.
unsafe impl Send for Mbuf {}
// SAFETY: shared references only read.
unsafe impl Sync for Mbuf {}

macro_rules! fields {
    ($($name:ident: $type:ty = $offset:ident;)*) => {$(
        #[inline(always)]
        fn $name(&self) -> *mut $type {
            self.0.as_ptr().wrapping_byte_add(sys::$offset as usize).cast()
        }
    )*};
}

impl Mbuf {
    fields! {
        buf_addr: *mut u8 = DETENT_MBUF_BUF_ADDR;
        buf_len: u16 = DETENT_MBUF_BUF_LEN;
        data_off: u16 = DETENT_MBUF_DATA_OFF;
        data_len: u16 = DETENT_MBUF_DATA_LEN;
        pkt_len: u32 = DETENT_MBUF_PKT_LEN;
        nb_segs: u16 = DETENT_MBUF_NB_SEGS;
        ol_flags: u64 = DETENT_MBUF_OL_FLAGS;
        hash_rss: u32 = DETENT_MBUF_RSS_HASH;
        hash_mark: u32 = DETENT_MBUF_FLOW_MARK;
        pool: *mut sys::rte_mempool = DETENT_MBUF_POOL;
    }

    /// Allocates `length` bytes with room on both sides. The headroom shrinks when the whole would
    /// exceed [`MAX_BUFFER`]. Buffers beyond the pool's size come from DPDK's heap.
    ///
    /// # Safety
    /// `pool` was made by [`Pool::new`](crate::Pool::new).
    #[inline]
    pub(crate) unsafe fn alloc(
        pool: *mut sys::rte_mempool,
        headroom: usize,
        length: usize,
        tailroom: usize,
    ) -> Option<Self> {
        let headroom = headroom.min(MAX_BUFFER.checked_sub(length.checked_add(tailroom)?)?);
        // SAFETY: the caller's promise.
        let raw =
            unsafe { sys::detent_mbuf_alloc_sized(pool, (headroom + length + tailroom) as u16) };
        let mut mbuf = Self(NonNull::new(raw)?);
        // SAFETY: the buffer has at least the size that was asked for.
        unsafe { mbuf.set_window(headroom, length) };
        Some(mbuf)
    }

    /// # Safety
    /// `offset + length` is within the buffer.
    #[inline(always)]
    unsafe fn set_window(&mut self, offset: usize, length: usize) {
        // SAFETY: the fields belong to an mbuf that we own.
        unsafe {
            *self.data_off() = offset as u16;
            *self.data_len() = length as u16;
            *self.pkt_len() = length as u32;
        }
    }

    /// The packet's length.
    #[inline(always)]
    pub fn len(&self) -> usize {
        // SAFETY: a field of a live mbuf.
        usize::from(unsafe { *self.data_len() })
    }

    /// Whether the packet has no bytes.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Bytes of buffer before the packet.
    #[inline(always)]
    pub fn headroom(&self) -> usize {
        // SAFETY: a field of a live mbuf.
        usize::from(unsafe { *self.data_off() })
    }

    /// Bytes of buffer after the packet.
    #[inline(always)]
    pub fn tailroom(&self) -> usize {
        // SAFETY: a field of a live mbuf.
        usize::from(unsafe { *self.buf_len() }) - self.headroom() - self.len()
    }

    /// The packet.
    #[inline(always)]
    pub fn data(&self) -> &[u8] {
        // SAFETY: the type's invariants. DPDK's memory is mapped pages, so it is never undefined.
        unsafe { std::slice::from_raw_parts((*self.buf_addr()).add(self.headroom()), self.len()) }
    }

    /// The packet, for writing.
    #[inline(always)]
    pub fn data_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `data`, and the buffer has one owner.
        unsafe {
            std::slice::from_raw_parts_mut((*self.buf_addr()).add(self.headroom()), self.len())
        }
    }

    /// The headroom and the packet, as one slice.
    #[inline(always)]
    pub fn buffer(&self) -> &[u8] {
        // SAFETY: as in `data`.
        unsafe { std::slice::from_raw_parts(*self.buf_addr(), self.headroom() + self.len()) }
    }

    /// The headroom and the packet, for writing.
    #[inline(always)]
    pub fn buffer_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `data_mut`.
        unsafe { std::slice::from_raw_parts_mut(*self.buf_addr(), self.headroom() + self.len()) }
    }

    /// Extends the packet into its headroom and returns the new bytes; `None` if that is too small.
    #[inline(always)]
    pub fn grow_front(&mut self, count: usize) -> Option<&mut [u8]> {
        let offset = self.headroom().checked_sub(count)?;
        // SAFETY: the window ends where it did, and starts with the new bytes.
        unsafe {
            let start = (*self.buf_addr()).add(offset);
            self.set_window(offset, self.len() + count);
            Some(std::slice::from_raw_parts_mut(start, count))
        }
    }

    /// Extends the packet by `N` bytes of headroom, if it has them and `write`, which is given
    /// them and the packet, returns true.
    #[inline(always)]
    pub fn grow_front_if<const N: usize>(
        &mut self,
        write: impl FnOnce(&mut [u8; N], &mut [u8]) -> bool,
    ) -> bool {
        // Read first, because the compiler must assume that a write to the packet changes them.
        let (headroom, length) = (self.headroom(), self.len());
        let Some(offset) = headroom.checked_sub(N) else { return false };
        // SAFETY: as in `data_mut`; the new bytes are headroom, and end where the packet starts.
        let front = unsafe { &mut *(*self.buf_addr()).add(offset).cast() };
        let data = self.data_mut();
        let is_written = write(front, data);
        if is_written {
            // SAFETY: the window ends where it did.
            unsafe { self.set_window(offset, length + N) };
        }
        is_written
    }

    /// Extends the packet into its tailroom; false if that is too small.
    #[inline(always)]
    #[must_use]
    pub fn grow_back(&mut self, count: usize) -> bool {
        let fits = count <= self.tailroom();
        if fits {
            // SAFETY: checked against the tailroom.
            unsafe { self.set_window(self.headroom(), self.len() + count) };
        }
        fits
    }

    /// Turns up to `count` leading bytes into headroom.
    #[inline(always)]
    pub fn shrink_front(&mut self, count: usize) {
        let count = count.min(self.len());
        // SAFETY: the window ends where it did.
        unsafe { self.set_window(self.headroom() + count, self.len() - count) };
    }

    /// Cuts the packet to at most `length` bytes.
    #[inline(always)]
    pub fn truncate(&mut self, length: usize) {
        // SAFETY: the window only shrinks.
        unsafe { self.set_window(self.headroom(), self.len().min(length)) };
    }

    #[inline(always)]
    fn private_pointer<T: Pod, const OFFSET: usize>(&self) -> NonNull<T> {
        const {
            assert!(
                OFFSET + size_of::<T>() <= PRIVATE_SIZE
                    && align_of::<T>() <= 64
                    && OFFSET.is_multiple_of(align_of::<T>())
            )
        };
        // SAFETY: the area follows the mbuf, and `T` fits it at this offset.
        unsafe { self.0.byte_add(sys::DETENT_MBUF_SIZE as usize + OFFSET).cast() }
    }

    /// The private area, from `OFFSET` on. It is stale in a new mbuf.
    #[inline(always)]
    pub fn private<T: Pod, const OFFSET: usize>(&self) -> &T {
        // SAFETY: mbufs are cache-aligned, so the pointer is aligned; and any bits are a `T`.
        unsafe { self.private_pointer::<T, OFFSET>().as_ref() }
    }

    /// The private area, for writing.
    #[inline(always)]
    pub fn private_mut<T: Pod, const OFFSET: usize>(&mut self) -> &mut T {
        self.private_and_data_mut::<T, OFFSET>().0
    }

    /// The private area and the packet, both for writing.
    #[inline(always)]
    pub fn private_and_data_mut<T: Pod, const OFFSET: usize>(&mut self) -> (&mut T, &mut [u8]) {
        // SAFETY: as in `private`; the mbuf has one owner, and the area is no part of its buffer.
        (unsafe { self.private_pointer::<T, OFFSET>().as_mut() }, self.data_mut())
    }

    #[inline(always)]
    pub(crate) fn flags(&self) -> u64 {
        // SAFETY: a field of a live mbuf.
        unsafe { *self.ol_flags() }
    }

    /// The hash that a NIC gave the packet as it received it.
    #[inline(always)]
    pub fn rss_hash(&self) -> Option<u32> {
        // SAFETY: a field of a live mbuf.
        (self.flags() & 1 << sys::DETENT_BIT_RSS_HASH != 0).then(|| unsafe { *self.hash_rss() })
    }

    /// The mark of the NIC's [rule](crate::MarkRule) that the packet matched.
    #[inline(always)]
    pub fn flow_mark(&self) -> Option<u32> {
        // SAFETY: a field of a live mbuf.
        (self.flags() & 1 << sys::DETENT_BIT_FLOW_MARK != 0).then(|| unsafe { *self.hash_mark() })
    }

    /// The field of a receive timestamp, if its flag is set.
    #[inline(always)]
    pub(crate) fn timestamp(&self, field: sys::detent_timestamp_field) -> Option<u64> {
        // SAFETY: DPDK registered 8 aligned bytes at this offset of every mbuf.
        (self.flags() & field.flag != 0)
            .then(|| unsafe { self.0.byte_add(field.offset as usize).cast().read() })
    }

    /// Asks the CPU to fetch the packet's first bytes.
    #[inline(always)]
    pub fn prefetch(&self) {
        crate::prefetch(self.data());
    }

    /// A copy from the same pool, with the private area, and with at least the given room. As much
    /// of the old headroom as fits is copied too, since it may hold stripped headers.
    pub fn copy_with_room(&self, headroom: usize, tailroom: usize) -> Option<Self> {
        // SAFETY: the type's invariants.
        let mut copy = unsafe { Self::alloc(*self.pool(), headroom, self.len(), tailroom) }?;
        let kept = self.headroom().min(copy.headroom());
        let start = copy.headroom() - kept;
        copy.buffer_mut()[start..].copy_from_slice(&self.buffer()[self.headroom() - kept..]);
        *copy.private_mut::<[u8; PRIVATE_SIZE], 0>() = *self.private::<_, 0>();
        Some(copy)
    }

    /// Frees every mbuf of `packets` in one call.
    pub fn free_all<P: TransparentWrapper<Self>>(packets: &mut Vec<P>) {
        let count = packets.len() as u32;
        // SAFETY: a `P` is an mbuf pointer. The vector forgets the mbufs that DPDK takes.
        unsafe {
            packets.set_len(0);
            sys::rte_pktmbuf_free_bulk(packets.as_mut_ptr().cast(), count);
        }
    }

    pub(crate) fn as_ptr(&mut self) -> *mut sys::rte_mbuf {
        self.0.as_ptr()
    }

    /// Whether a driver delivered `raw` in several segments.
    ///
    /// # Safety
    /// `raw` is a live mbuf.
    #[inline(always)]
    pub(crate) unsafe fn is_chain(raw: NonNull<sys::rte_mbuf>) -> bool {
        // SAFETY: a field of a live mbuf.
        unsafe { *ManuallyDrop::new(Self(raw)).nb_segs() > 1 }
    }

    /// Takes a received mbuf, replacing a chain by one segment. `None`, with the chain freed, if
    /// no buffer can be had for it.
    ///
    /// # Safety
    /// The caller owns `raw`, which comes from a [`Pool`](crate::Pool).
    pub(crate) unsafe fn gather(raw: NonNull<sys::rte_mbuf>) -> Option<Self> {
        let chain = Self(raw);
        // SAFETY: the caller's promise; the new buffer holds `pkt_len` bytes.
        unsafe {
            if !Self::is_chain(raw) {
                return Some(chain);
            }
            let mut whole = Self::alloc(*chain.pool(), HEADROOM, *chain.pkt_len() as usize, 0)?;
            sys::detent_mbuf_gather(raw.as_ptr(), whole.data_mut().as_mut_ptr());
            Some(whole)
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own the mbuf.
        unsafe { sys::detent_mbuf_free(self.0.as_ptr()) };
    }
}

// SAFETY: a type has its own layout. This lets queues carry plain mbufs as well as wrappers.
unsafe impl TransparentWrapper<Self> for Mbuf {}
