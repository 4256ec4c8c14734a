//! The thread that looks after a NIC. It asks the driver what workers must not, since one question
//! can take as long as a receive ring lasts, and it restarts the port after a reset.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use dpdk_sys as sys;

use super::gate::{Gate, Health};
use super::{Device, Link, PortStats, lock};
use crate::Error;

const PERIOD: Duration = Duration::from_millis(100);
/// A VF's reset fails for as long as its PF is down.
const RETRY: Duration = Duration::from_secs(1);

const EVENTS: [sys::rte_eth_event_type; 5] = [
    sys::RTE_ETH_EVENT_INTR_RESET,
    sys::RTE_ETH_EVENT_INTR_RMV,
    sys::RTE_ETH_EVENT_ERR_RECOVERING,
    sys::RTE_ETH_EVENT_RECOVERY_SUCCESS,
    sys::RTE_ETH_EVENT_RECOVERY_FAILED,
];

/// It stops when dropped.
#[derive(Debug)]
pub(super) struct Monitor {
    device: Arc<Device>,
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

/// Runs on a thread of the driver's, which must not be made to wait for the driver.
unsafe extern "C" fn on_event(
    _: u16,
    event: sys::rte_eth_event_type,
    gate: *mut c_void,
    _: *mut c_void,
) -> c_int {
    // SAFETY: the monitor holds the gate until it has taken this callback back.
    let gate = unsafe { &*gate.cast::<Gate>() };
    match event {
        sys::RTE_ETH_EVENT_INTR_RESET => gate.set(Health::NeedsReset),
        sys::RTE_ETH_EVENT_ERR_RECOVERING => gate.set(Health::Recovering),
        sys::RTE_ETH_EVENT_RECOVERY_SUCCESS => _ = gate.change(Health::Recovering, Health::Running),
        _ => gate.set(Health::Gone),
    }
    0
}

impl Monitor {
    /// The device is running.
    pub fn start(device: &Arc<Device>) -> Result<Self, Error> {
        let mut monitor = Self { device: device.clone(), running: None };
        for event in EVENTS {
            // SAFETY: see `on_event`.
            let status = unsafe {
                sys::rte_eth_dev_callback_register(
                    device.id.0,
                    event,
                    Some(on_event),
                    monitor.gate(),
                )
            };
            Error::check(status, || format!("watch port {}", device.id))?;
        }
        poll(device);
        let ((stop, stopped), device) = (mpsc::channel(), device.clone());
        let thread = std::thread::Builder::new().name(format!("port-{}", device.id));
        let thread = thread.spawn(move || watch(&device, &stopped));
        let thread =
            thread.map_err(|error| Error::new("start a port's thread", error.to_string()))?;
        monitor.running = Some((stop, thread));
        Ok(monitor)
    }

    fn gate(&self) -> *mut c_void {
        Arc::as_ptr(&self.device.gate).cast_mut().cast()
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
        for event in EVENTS {
            // SAFETY: takes back what `start` gave. DPDK refuses while the callback runs.
            while unsafe {
                sys::rte_eth_dev_callback_unregister(
                    self.device.id.0,
                    event,
                    Some(on_event),
                    self.gate(),
                )
            } == -libc::EAGAIN
            {
                std::thread::yield_now();
            }
        }
    }
}

fn watch(device: &Device, stopped: &mpsc::Receiver<()>) {
    static TIMERS: Mutex<()> = Mutex::new(());
    device.eal.leave_workers();
    let (mut pause, mut last_news) = (PERIOD, None);
    while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        pause = PERIOD;
        let mut tell = |news: Option<String>| {
            if let Some(line) = news.as_ref().filter(|_| news != last_news) {
                device.tell(line);
            }
            last_news = news;
        };
        if device.gate.is(Health::NeedsReset) {
            tell(Some(restart(device).map_or_else(
                |error| {
                    pause = RETRY;
                    format!("the device needs a reset, which is tried each second: {error}")
                },
                |()| "the device was reset, and runs again".into(),
            )));
        } else if device.gate.is(Health::Recovering) {
            tell(Some("the device has failed, and its driver is mending it".into()));
        } else if device.gate.is(Health::Gone) {
            tell(Some("the device is gone, or beyond its driver's repair".into()));
        } else {
            tell(None);
            poll(device);
            if device.info.needs_timers() {
                let _alone = lock(&TIMERS);
                // SAFETY: no other thread runs timers.
                unsafe { sys::detent_run_timers() };
            }
        }
    }
}

fn poll(device: &Device) {
    // SAFETY: `ask` runs this alone, on a running port.
    device.ask(|control| unsafe {
        device.link.store(Link::of(device.id).to_bits(), Relaxed);
        device.clock.update(device.id);
        control.keep_promiscuous();
    });
    device.stats();
}

fn restart(device: &Device) -> Result<(), Error> {
    device.link.store(Link::Down.to_bits(), Relaxed);
    device.gate.wait_until_empty();
    let mut control = lock(&device.control);
    // SAFETY: the gate is shut and empty, and we hold both locks.
    let restarted = device.eal.exclusively(|| unsafe {
        control.reset()?;
        // The reset may itself be reported as one. Any report from here on is news.
        device.gate.change(Health::NeedsReset, Health::Restarting);
        control.bring_up()?;
        device.start_clock();
        let (before, now) =
            (*lock(&device.recent_stats), PortStats::of(device.id).unwrap_or_default());
        control.lost_counts = before.zip(now, u64::saturating_sub);
        Ok(())
    });
    device.resets.fetch_add(restarted.is_ok().into(), Relaxed);
    let health = if restarted.is_ok() { Health::Running } else { Health::NeedsReset };
    device.gate.change(Health::Restarting, health);
    restarted
}
