//! Safe DPDK.
//!
//! - [`Eal`] starts DPDK, once a process, and places threads on cores. `exit` undoes it.
//! - [`Pool`] hands out [`Mbuf`]s, which free themselves.
//! - [`Port`] starts a device and gives one [`RxQueue`] or [`TxQueue`] for each of its queues.
//!   It reports its [`Link`] and counters, and may fill in [`Checksums`]. `frame_check` keeps
//!   from a NIC the frames that would harm it.
//! - [`LossCounter`] follows what a port drops, with the kernel's part from `packet_socket`.
//! - [`Interface`] asks about, and configures, the Linux side of a virtual device.
//! - [`ring::channel`] makes an in-memory link out of DPDK's ring ports, and [`SharedRing`] one between processes.
//! - [`CaptureFilter`] runs tcpdump's filters.
//!
//! Every [`Mbuf`] is one segment with one owner, so its bytes are always a plain mutable slice.
//! The queues uphold that at the border, by gathering any chain that a driver delivers.

mod capture_filter;
mod checksums;
mod eal;
mod error;
mod exit;
mod frame_check;
mod interface;
mod losses;
mod mbuf;
mod packet_socket;
mod pool;
mod port;
mod queue;
pub mod ring;
mod shared_ring;

pub use capture_filter::CaptureFilter;
pub use checksums::{ChecksumRequest, Checksums};
pub use eal::{Eal, Registration};
pub use error::Error;
pub use frame_check::Unfit;
pub use interface::Interface;
pub use losses::{LossCounter, Losses};
pub use mbuf::{HEADROOM, MAX_BUFFER, Mbuf, PRIVATE_SIZE};
pub use pool::{Node, Pool};
pub use port::{
    ClockReading, Link, MarkRule, Port, PortConfig, PortId, PortInfo, PortStats, RssKey, RssTable,
    RxConfig,
};
pub use queue::{Received, RxQueue, TxQueue};
pub use shared_ring::{SharedFrame, SharedRing};

/// The CPU's time-stamp counter. Where there is none, it counts nanoseconds.
#[inline(always)]
pub fn cycles() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the instruction is part of x86-64, and touches no memory.
    unsafe {
        std::arch::x86_64::_rdtsc()
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::time::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_nanos() as u64)
}

/// Asks the CPU to fetch the first cache line of a value.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    let address = std::ptr::from_ref(value).cast::<i8>();
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// An empty vector that the kernel is asked to put on transparent hugepages, as far as it fills
/// them. For a large table that packets read at random.
pub fn vec_on_hugepages<T>(capacity: usize) -> Vec<T> {
    const HUGEPAGE: usize = 2 << 20;
    let mut vector = Vec::<T>::with_capacity(capacity);
    let start = vector.as_mut_ptr().cast::<u8>();
    let skip = start.addr().wrapping_neg() % HUGEPAGE;
    let length = (capacity * size_of::<T>()).saturating_sub(skip) / HUGEPAGE * HUGEPAGE;
    if length > 0 {
        // SAFETY: the range is inside the allocation, and the advice changes no contents.
        unsafe { libc::madvise(start.add(skip).cast(), length, libc::MADV_HUGEPAGE) };
    }
    vector
}
