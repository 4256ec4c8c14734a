//! Pools of mbufs.

use std::ffi::CString;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use dpdk_sys as sys;

use crate::{Eal, Error, HEADROOM, Mbuf, PRIVATE_SIZE};

const DATA_ROOM: usize = 2048;
const LCORE_CACHE: u32 = 256;

#[derive(Debug, Clone, Copy)]
struct Memory {
    raw: NonNull<sys::rte_mempool>,
    capacity: usize,
}

// SAFETY: a mempool with the default ring is made for use from many threads, and is never freed.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

/// Pools that nobody holds. A pool is never freed, so that no mbuf can outlive its memory.
static UNUSED: Mutex<Vec<Memory>> = Mutex::new(Vec::new());

#[derive(Debug)]
struct Lease(Memory);

impl Drop for Lease {
    fn drop(&mut self) {
        UNUSED.lock().unwrap_or_else(PoisonError::into_inner).push(self.0);
    }
}

/// A shared handle to a fixed number of mbufs.
#[derive(Debug, Clone)]
pub struct Pool(Arc<Lease>);

impl Pool {
    /// A pool of `capacity` mbufs, none of them in use, on the caller's NUMA node.
    pub fn new(_eal: &Eal, capacity: usize) -> Result<Self, Error> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let mut unused = UNUSED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) =
            unused.iter().position(|pool| pool.capacity == capacity && pool.in_use() == 0)
        {
            return Ok(Self(Arc::new(Lease(unused.swap_remove(index)))));
        }
        let action = || format!("make a pool of {capacity} mbufs");
        let count = u32::try_from(capacity).map_err(|_| Error::new(action(), "too many"))?;
        let name = format!("detent{}", SERIAL.fetch_add(1, Ordering::Relaxed));
        let name = CString::new(name).expect("letters and digits");
        // SAFETY: EAL is initialised, the name is unique, and DPDK checks the sizes. A thread
        // outside DPDK has socket -1, which means any.
        let raw = unsafe {
            sys::rte_pktmbuf_pool_create(
                name.as_ptr(),
                count,
                LCORE_CACHE.min(count / 16),
                PRIVATE_SIZE as u16,
                (HEADROOM + DATA_ROOM) as u16,
                sys::rte_socket_id() as i32,
            )
        };
        let raw = NonNull::new(raw).ok_or_else(|| Error::last(action()))?;
        Ok(Self(Arc::new(Lease(Memory { raw, capacity }))))
    }

    /// An mbuf of `length` stale bytes after the usual headroom; its private area is stale too.
    /// `None` if the pool is empty or no buffer can be that long.
    #[inline]
    pub fn alloc(&self, length: usize) -> Option<Mbuf> {
        // SAFETY: the pool was made by `new`.
        unsafe { Mbuf::alloc(self.as_ptr(), HEADROOM, length, 0) }
    }

    /// How many mbufs the pool has in all.
    pub fn capacity(&self) -> usize {
        self.0.0.capacity
    }

    /// How many mbufs are out of the pool. Exact only while no thread allocates or frees.
    pub fn in_use(&self) -> usize {
        self.0.0.in_use()
    }

    pub(crate) fn as_ptr(&self) -> *mut sys::rte_mempool {
        self.0.0.raw.as_ptr()
    }
}

impl Memory {
    fn in_use(&self) -> usize {
        // SAFETY: the pool is never freed.
        unsafe { sys::rte_mempool_in_use_count(self.raw.as_ptr()) as usize }
    }
}
