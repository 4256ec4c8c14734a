//! Keeping workers out of a port's queues while it is reset, with no lock or fence on their side.
//!
//! A worker says that it is inside, and then looks whether the port runs. The monitor says that it
//! does not, and then looks whether any worker is inside. One of them must see the other, and the
//! barrier that this takes is the monitor's alone: the kernel runs it on every core of the process.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, compiler_fence};
use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Health {
    Running,
    /// The device has lost its set-up, and waits for us.
    NeedsReset,
    Restarting,
    /// The driver is mending the device, and must be left alone.
    Recovering,
    /// The device was removed, or its driver has given up.
    Gone,
}

/// Each has cache lines of its own.
#[derive(Debug, Default)]
#[repr(align(128))]
struct Inside(AtomicBool);

#[derive(Debug)]
pub(super) struct Gate {
    health: AtomicU8,
    queues: Box<[Inside]>,
}

/// One queue's way through its port's gate.
#[derive(Debug)]
pub(crate) struct Pass {
    gate: Arc<Gate>,
    queue: usize,
}

impl Gate {
    /// `queues` counts those of both directions.
    pub fn new(queues: usize) -> Arc<Self> {
        let queues = (0..queues).map(|_| Inside::default()).collect();
        Arc::new(Self { health: AtomicU8::new(Health::Running as u8), queues })
    }

    pub fn pass(self: &Arc<Self>, queue: usize) -> Pass {
        Pass { gate: self.clone(), queue }
    }

    #[inline(always)]
    pub fn is(&self, health: Health) -> bool {
        self.health.load(Acquire) == health as u8
    }

    pub fn set(&self, health: Health) {
        self.health.store(health as u8, SeqCst);
    }

    /// False, with nothing changed, if the health is not `from`.
    pub fn change(&self, from: Health, to: Health) -> bool {
        self.health.compare_exchange(from as u8, to as u8, AcqRel, Acquire).is_ok()
    }

    /// Returns once no worker is in a queue. The port must not be running.
    pub fn wait_until_empty(&self) {
        const PRIVATE_EXPEDITED: i32 = 1 << 3;
        const REGISTER_PRIVATE_EXPEDITED: i32 = 1 << 4;
        // SAFETY: the call takes no pointer.
        let barrier =
            |command: i32| unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } == 0;
        if !(barrier(REGISTER_PRIVATE_EXPEDITED) && barrier(PRIVATE_EXPEDITED)) {
            // No core keeps a store to itself for this long.
            std::thread::sleep(Duration::from_millis(100));
        }
        while self.queues.iter().any(|inside| inside.0.load(Acquire)) {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Pass {
    /// Does `work`, during which the port keeps its set-up. `None` if the port is not running.
    #[inline(always)]
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        let inside = &self.gate.queues[self.queue].0;
        inside.store(true, Relaxed);
        compiler_fence(SeqCst);
        let result = self.gate.is(Health::Running).then(work);
        inside.store(false, Release);
        result
    }
}
