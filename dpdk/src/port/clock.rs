//! Relating a NIC's clock to the machine's. The monitor reads both, ten times a second, and workers
//! extrapolate from its latest pair.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};
use std::time::{Duration, Instant};

use dpdk_sys as sys;

use super::PortId;
use crate::Mbuf;

/// A stamp that seems older than this is from before a reset, or from another clock.
const OLDEST_NANOS: f64 = 10e9;
/// One that seems newer than now, by more than the error of the readings, is too.
const NEWEST_NANOS: f64 = -100e3;
/// The best of this many readings counts, since the thread may be preempted in any.
const ATTEMPTS: usize = 4;

#[derive(Debug)]
pub(super) struct NicClock {
    field: OnceLock<sys::detent_timestamp_field>,
    epoch: Instant,
    /// Odd while the monitor writes the three below.
    edition: AtomicU64,
    ticks: AtomicU64,
    /// Since the epoch.
    nanos: AtomicU64,
    /// An `f64`, zero until two readings show that the clock runs.
    nanos_per_tick: AtomicU64,
}

/// A NIC's clock at one moment, which tells the age of the packets that it has stamped.
#[derive(Debug, Clone, Copy)]
pub struct ClockReading {
    field: sys::detent_timestamp_field,
    ticks: u64,
    /// How long before the moment the clock showed `ticks`.
    nanos_ago: f64,
    nanos_per_tick: f64,
}

impl ClockReading {
    /// How long before the reading the NIC received `mbuf`; `None` if it has no credible stamp.
    #[inline]
    pub fn age(&self, mbuf: &Mbuf) -> Option<Duration> {
        let ticks = self.ticks.wrapping_sub(mbuf.timestamp(self.field)?) as i64;
        let nanos = self.nanos_ago + ticks as f64 * self.nanos_per_tick;
        (NEWEST_NANOS..OLDEST_NANOS).contains(&nanos).then(|| Duration::from_nanos(nanos as u64))
    }
}

impl NicClock {
    pub fn new() -> Self {
        let [edition, ticks, nanos, nanos_per_tick] = <[AtomicU64; 4]>::default();
        Self {
            field: OnceLock::new(),
            epoch: Instant::now(),
            edition,
            ticks,
            nanos,
            nanos_per_tick,
        }
    }

    /// # Safety
    /// The port has just started, and no other thread is in its driver's control calls.
    pub unsafe fn start(&self, port: PortId) {
        let mut field = sys::detent_timestamp_field::default();
        self.publish(0, 0, 0.0);
        // SAFETY: the caller's promise.
        unsafe {
            if sys::detent_port_start_clock(port.0, &mut field) == 0 {
                self.field.get_or_init(|| field);
                self.update(port);
                std::thread::sleep(Duration::from_millis(50));
                self.update(port);
            }
        }
    }

    /// # Safety
    /// The port is running, and no other thread is in its driver's control calls.
    pub unsafe fn update(&self, port: PortId) {
        let read = |_| {
            let (mut ticks, before) = (0, self.epoch.elapsed());
            // SAFETY: the caller's promise.
            let status = unsafe { sys::detent_port_read_clock(port.0, &mut ticks) };
            let taken = self.epoch.elapsed() - before;
            (status == 0).then_some((taken, (before + taken / 2).as_nanos() as u64, ticks))
        };
        let best = self.field.get().and_then(|_| (0..ATTEMPTS).filter_map(read).min());
        let Some((_, nanos, ticks)) = best else { return };
        let (last_ticks, last_nanos) = (self.ticks.load(Relaxed), self.nanos.load(Relaxed));
        let runs = last_nanos != 0 && ticks > last_ticks;
        let rate =
            if runs { (nanos - last_nanos) as f64 / (ticks - last_ticks) as f64 } else { 0.0 };
        self.publish(ticks, nanos, rate);
    }

    fn publish(&self, ticks: u64, nanos: u64, nanos_per_tick: f64) {
        self.edition.fetch_add(1, Relaxed);
        fence(Release);
        self.ticks.store(ticks, Relaxed);
        self.nanos.store(nanos, Relaxed);
        self.nanos_per_tick.store(nanos_per_tick.to_bits(), Relaxed);
        self.edition.fetch_add(1, Release);
    }

    /// `None` if the clock does not run, and for the instant in which the monitor writes.
    #[inline]
    pub fn now(&self) -> Option<ClockReading> {
        let field = *self.field.get()?;
        let edition = self.edition.load(Acquire);
        let (ticks, nanos) = (self.ticks.load(Relaxed), self.nanos.load(Relaxed));
        let nanos_per_tick = f64::from_bits(self.nanos_per_tick.load(Relaxed));
        fence(Acquire);
        let is_whole = edition.is_multiple_of(2) && edition == self.edition.load(Relaxed);
        let nanos_ago = (self.epoch.elapsed().as_nanos() as u64).saturating_sub(nanos) as f64;
        (is_whole && nanos_per_tick > 0.0).then_some(ClockReading {
            field,
            ticks,
            nanos_ago,
            nanos_per_tick,
        })
    }
}
