//! Leaving DPDK when the process exits: ports are closed, which resets their devices and removes
//! their sockets, and EAL lets go of its memory.
//!
//! Other threads still run at exit. So this happens only if no pool, port or channel is left for
//! them to use; otherwise the kernel takes everything back, as after a crash.

use std::sync::{Mutex, OnceLock, PoisonError};

use dpdk_sys as sys;

use crate::{Eal, PortId, pool, port};

/// How much to undo.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    /// Enough for an EAL that holds no device, hugepage or socket of its own.
    Ports,
    Everything,
}

static EXTENT: OnceLock<Extent> = OnceLock::new();
static HOLDS: Mutex<usize> = Mutex::new(0);

/// Keeps DPDK in place for as long as it exists.
#[derive(Debug)]
pub(crate) struct Hold(());

impl Hold {
    pub fn new() -> Self {
        *HOLDS.lock().unwrap_or_else(PoisonError::into_inner) += 1;
        Self(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        *HOLDS.lock().unwrap_or_else(PoisonError::into_inner) -= 1;
    }
}

/// Called once EAL has started, so that the hook runs before the drivers' own destructors.
pub(crate) fn register(extent: Extent) {
    if EXTENT.set(extent).is_ok() {
        // SAFETY: `leave` takes no arguments, and is part of the program.
        unsafe { libc::atexit(leave) };
    }
}

extern "C" fn leave() {
    let holds = HOLDS.lock().unwrap_or_else(PoisonError::into_inner);
    let (0, Ok(eal)) = (*holds, Eal::get()) else { return };
    // A thread that wants a pool or channel from now on waits until the process is gone.
    std::mem::forget(holds);
    eal.exclusively(|| {
        // What is still claimed is the ports behind idle channels, which have nothing to close.
        let claimed = port::claimed();
        for id in PortId::all(eal).into_iter().filter(|id| !claimed.contains(&id.0)) {
            // SAFETY: a running port holds a pool, so this one is stopped and has no queue handle.
            unsafe { sys::rte_eth_dev_close(id.0) };
        }
        // Closing gave back the mbufs in the ports' rings.
        if EXTENT.get() == Some(&Extent::Everything) && pool::all_returned() {
            // SAFETY: no pool, queue or mbuf is left, and no thread can get one.
            unsafe {
                sys::detent_serve_captures(false);
                sys::rte_eal_cleanup();
            }
        }
    });
}
