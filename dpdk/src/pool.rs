//! Pools of mbufs.

use std::ffi::CString;
use std::fmt;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use dpdk_sys as sys;

use crate::exit::Hold;
use crate::{Eal, Error, HEADROOM, Mbuf, PRIVATE_SIZE};

/// The bytes after the headroom in a usual mbuf.
pub(crate) const DATA_ROOM: usize = 2048;
/// And in one for jumbo frames.
pub(crate) const JUMBO_ROOM: usize = 10 * 1024;
const LCORE_CACHE: u32 = 256;

/// A NUMA node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Node(u16);

impl Node {
    /// DPDK's socket -1 means any, or unknown.
    pub(crate) fn from_raw(socket: i32) -> Option<Self> {
        u16::try_from(socket).ok().map(Self)
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One of DPDK's mempools. It is never freed, so that no mbuf can outlive its memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Memory {
    raw: NonNull<sys::rte_mempool>,
    capacity: usize,
    room: usize,
    node: Option<Node>,
}

// SAFETY: a mempool with the default ring is made for use from many threads, and is never freed.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

/// Every mempool, and whether a [`Pool`] holds it.
static ALL: Mutex<Vec<(Memory, bool)>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether every mbuf of the process is back in its pool.
pub(crate) fn all_returned() -> bool {
    lock(&ALL).iter().all(|(memory, _)| memory.in_use() == 0)
}

impl Memory {
    /// A mempool that nobody holds or has mbufs of, or else a new one.
    fn take(capacity: usize, room: usize, node: Option<Node>) -> Result<Self, Error> {
        let mut all = lock(&ALL);
        let suits = |memory: &Self| {
            (memory.capacity, memory.room, memory.node) == (capacity, room, node)
                && memory.in_use() == 0
        };
        if let Some((memory, is_held)) =
            all.iter_mut().find(|(memory, is_held)| !is_held && suits(memory))
        {
            *is_held = true;
            return Ok(*memory);
        }
        let action = || {
            let kind = if room == JUMBO_ROOM { " for jumbo frames" } else { "" };
            format!("make a pool of {capacity} mbufs{kind}")
        };
        let count = u32::try_from(capacity).map_err(|_| Error::new(action(), "too many"))?;
        let name = CString::new(format!("detent{}", all.len())).expect("letters and digits");
        // SAFETY: EAL is initialised, the name is unique, and DPDK checks the sizes and the node.
        let raw = unsafe {
            sys::rte_pktmbuf_pool_create(
                name.as_ptr(),
                count,
                LCORE_CACHE.min(count / 16),
                PRIVATE_SIZE as u16,
                (HEADROOM + room) as u16,
                node.map_or(-1, |node| node.0.into()),
            )
        };
        let raw = NonNull::new(raw).ok_or_else(|| Error::last(action()))?;
        let memory = Self { raw, capacity, room, node };
        all.push((memory, true));
        Ok(memory)
    }

    fn in_use(&self) -> usize {
        // SAFETY: the pool is never freed.
        unsafe { sys::rte_mempool_in_use_count(self.raw.as_ptr()) as usize }
    }

    /// As [`Pool::alloc`].
    #[inline]
    pub fn alloc(&self, length: usize) -> Option<Mbuf> {
        // SAFETY: the mempool was made by `take`.
        unsafe { Mbuf::alloc(self.as_ptr(), HEADROOM, length, 0) }
    }

    pub fn node(&self) -> Option<Node> {
        self.node
    }

    pub fn as_ptr(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}

#[derive(Debug)]
struct Lease {
    /// Where [`Pool::alloc`] takes from.
    home: Memory,
    /// Where it takes long packets from, once a port has jumbo frames.
    jumbo: OnceLock<Memory>,
    /// These, and the memory on other nodes.
    parts: Mutex<Vec<Memory>>,
    /// Whether memory can be had on a node of our choice.
    is_numa: bool,
    _hold: Hold,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let parts = lock(&self.parts);
        for (memory, is_held) in lock(&ALL).iter_mut() {
            *is_held &= !parts.contains(memory);
        }
    }
}

/// A shared handle to a fixed number of mbufs on each NUMA node that needs them.
///
/// A port on another node adds as many mbufs there as the pool began with: a node's mbufs can end
/// up in any queue, so each needs the full number. The counts are sums over the nodes.
#[derive(Debug, Clone)]
pub struct Pool(Arc<Lease>);

impl Pool {
    /// A pool of `capacity` mbufs, none of them in use, on the caller's NUMA node if that has room.
    pub fn new(eal: &Eal, capacity: usize) -> Result<Self, Error> {
        let hold = Hold::new();
        // SAFETY: EAL is initialised. A thread outside DPDK has socket -1.
        let (socket, nodes) = unsafe { (sys::rte_socket_id() as i32, sys::rte_socket_count()) };
        let is_numa = nodes > 1 && eal.has_hugepages();
        let home = Memory::take(capacity, DATA_ROOM, Node::from_raw(socket)).or_else(|error| {
            if is_numa { Memory::take(capacity, DATA_ROOM, None) } else { Err(error) }
        })?;
        Ok(Self(Arc::new(Lease {
            home,
            jumbo: OnceLock::new(),
            parts: Mutex::new(vec![home]),
            is_numa,
            _hold: hold,
        })))
    }

    /// The memory for a port on `node` to receive into. A node that is short of hugepages costs
    /// only speed: the port then uses the home node's.
    pub(crate) fn near(&self, node: Option<Node>) -> Memory {
        let (home, mut parts) = (self.0.home, lock(&self.0.parts));
        if node.is_none() || !self.0.is_numa {
            return home;
        }
        let known = parts.iter().copied().find(|part| (part.node, part.room) == (node, DATA_ROOM));
        let add =
            || Memory::take(home.capacity, DATA_ROOM, node).ok().inspect(|&part| parts.push(part));
        known.or_else(add).unwrap_or(home)
    }

    /// Memory of at least `capacity` jumbo mbufs, for a port on `node` or else anywhere. Unlike
    /// DPDK's heap, a mempool's buffers are each contiguous for a device.
    pub(crate) fn jumbo_near(&self, node: Option<Node>, capacity: usize) -> Result<Memory, Error> {
        let mut parts = lock(&self.0.parts);
        let mut find_or_add = |node: Option<Node>| {
            let suits = |part: &Memory| {
                (part.node, part.room) == (node, JUMBO_ROOM) && part.capacity >= capacity
            };
            let known = parts.iter().copied().find(suits).map(Ok);
            known.unwrap_or_else(|| {
                Memory::take(capacity, JUMBO_ROOM, node).inspect(|&part| parts.push(part))
            })
        };
        let node = node.filter(|_| self.0.is_numa);
        let memory = find_or_add(node).or_else(|_| find_or_add(None))?;
        self.0.jumbo.get_or_init(|| memory);
        Ok(memory)
    }

    /// An mbuf of `length` stale bytes after the usual headroom; its private area is stale too.
    /// `None` if the pool is empty or no buffer can be that long.
    #[inline]
    pub fn alloc(&self, length: usize) -> Option<Mbuf> {
        let jumbo = if length > DATA_ROOM { self.0.jumbo.get() } else { None };
        jumbo.unwrap_or(&self.0.home).alloc(length)
    }

    /// How many mbufs the pool has in all.
    pub fn capacity(&self) -> usize {
        lock(&self.0.parts).iter().map(|part| part.capacity).sum()
    }

    /// How many mbufs are out of the pool. Exact only while no thread allocates or frees.
    pub fn in_use(&self) -> usize {
        lock(&self.0.parts).iter().map(Memory::in_use).sum()
    }

    #[inline]
    pub(crate) fn as_ptr(&self) -> *mut sys::rte_mempool {
        self.0.home.as_ptr()
    }
}
