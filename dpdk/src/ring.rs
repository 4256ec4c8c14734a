//! In-memory links.
//!
//! A channel is one queue pair of a DPDK ring port, looped back on itself. DPDK has few ports (32
//! in Debian's build), so each serves 16 channels and channels are reused. Once half the ports are
//! taken, further channels are the bare rings that such a port wraps.

use std::ffi::CString;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, PoisonError};

use dpdk_sys as sys;

use crate::exit::Hold;
use crate::queue::Address;
use crate::{Eal, Error, Mbuf, Pool, PortId, RxQueue, TxQueue};

const SLOTS: u32 = 1024;
const PER_PORT: u16 = 16;

/// How many packets a channel holds.
pub const CAPACITY: usize = SLOTS as usize - 1;

/// Empty channels that nobody holds.
static UNUSED: Mutex<Vec<Address>> = Mutex::new(Vec::new());

#[derive(Debug)]
struct Lease {
    address: Address,
    /// Whether it is of the usual size, and so can serve again.
    is_usual: bool,
    _hold: Hold,
}

impl Drop for Lease {
    fn drop(&mut self) {
        // SAFETY: both handles are gone, and the ring is never freed.
        let mut queue = unsafe { RxQueue::new(self.address, Arc::new(())) };
        while queue.receive(&mut Vec::<Mbuf>::new(), 256).packets > 0 {}
        if self.is_usual {
            UNUSED.lock().unwrap_or_else(PoisonError::into_inner).push(self.address);
        }
    }
}

/// A one-way link: what the first queue transmits, the second receives.
pub fn channel(eal: &'static Eal) -> Result<(TxQueue, RxQueue), Error> {
    let hold = Hold::new();
    let address = {
        let mut unused = UNUSED.lock().unwrap_or_else(PoisonError::into_inner);
        if unused.is_empty() {
            *unused = eal.exclusively(|| more_channels(eal))?;
        }
        unused.pop().expect("just refilled")
    };
    Ok(ends(Lease { address, is_usual: true, _hold: hold }))
}

/// A [`channel`] of its own size, a power of two; it holds one packet fewer. Its memory is not reused.
pub fn channel_of(eal: &'static Eal, slots: usize) -> Result<(TxQueue, RxQueue), Error> {
    let slots =
        u32::try_from(slots).ok().filter(|&slots| slots.is_power_of_two() && slots <= 1 << 24);
    let slots =
        slots.ok_or_else(|| Error::new("make a ring", "its size is no power of two up to 2^24"))?;
    let hold = Hold::new();
    let address = Address::Ring(eal.exclusively(|| new_ring(slots))?);
    Ok(ends(Lease { address, is_usual: false, _hold: hold }))
}

fn ends(lease: Lease) -> (TxQueue, RxQueue) {
    let (address, lease) = (lease.address, Arc::new(lease));
    // SAFETY: the ring runs for ever, the lease makes these its only handles, and it yields only
    // what this transmit queue was given.
    unsafe { (TxQueue::new(address, lease.clone()), RxQueue::new(address, lease)) }
}

fn more_channels(eal: &Eal) -> Result<Vec<Address>, Error> {
    let rings = (0..PER_PORT).map(|_| new_ring(SLOTS)).collect::<Result<Vec<_>, _>>()?;
    let ports = PortId::all(eal).len();
    if ports >= sys::RTE_MAX_ETHPORTS as usize / 2 {
        return Ok(rings.into_iter().map(Address::Ring).collect());
    }
    let name = CString::new(format!("detent{ports}")).expect("letters and digits");
    // The driver demands a pool that it never uses.
    let pool = Pool::new(eal, 1)?;
    let check = |status: i32| Error::check(status, || "start a ring port".into());
    let pointers = rings.as_ptr().cast::<*mut sys::rte_ring>();
    // SAFETY: `pointers` is `PER_PORT` rings that are never freed; the new port is ours alone.
    unsafe {
        let count = u32::from(PER_PORT);
        let created = sys::rte_eth_from_rings(name.as_ptr(), pointers, count, pointers, count, 0);
        let port = u16::try_from(created).map_err(|_| Error::last("make a ring port"))?;
        crate::port::claimed().insert(port);
        let queues = sys::detent_port_conf {
            rx_queues: PER_PORT,
            tx_queues: PER_PORT,
            ..Default::default()
        };
        check(sys::detent_port_configure(port, &queues))?;
        for queue in 0..PER_PORT {
            check(sys::rte_eth_rx_queue_setup(port, queue, 0, 0, std::ptr::null(), pool.as_ptr()))?;
            check(sys::rte_eth_tx_queue_setup(port, queue, 0, 0, std::ptr::null()))?;
        }
        check(sys::rte_eth_dev_start(port))?;
        Ok((0..PER_PORT).map(|queue| Address::Port { port, queue }).collect())
    }
}

/// A ring in DPDK's heap, which unlike a named ring takes none of its few memory zones.
fn new_ring(slots: u32) -> Result<NonNull<sys::rte_ring>, Error> {
    // SAFETY: the memory is as large and as aligned as a ring of `slots`, a power of two, needs.
    unsafe {
        let memory =
            sys::rte_zmalloc(std::ptr::null(), sys::rte_ring_get_memsize(slots) as usize, 0);
        let ring = NonNull::new(memory.cast())
            .ok_or_else(|| Error::new("make a ring", "DPDK is out of memory"))?;
        let flags = sys::RING_F_SP_ENQ | sys::RING_F_SC_DEQ;
        Error::check(sys::rte_ring_init(ring.as_ptr(), c"detent".as_ptr(), slots, flags), || {
            "make a ring".into()
        })?;
        Ok(ring)
    }
}
