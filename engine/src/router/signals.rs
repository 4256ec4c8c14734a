//! Signals: what they mean to the driver, and their delivery to elements that catch them.
//!
//! A handler only raises flags, which the driver looks at before each round. A signal that a graph
//! sends to itself is therefore delivered before anything else happens.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};
use dpdk::Eal;
use signal_hook::consts::{FORBIDDEN, SIGHUP, SIGINT, SIGTERM};
use signal_hook::low_level::emulate_default_handler;
use text::Diagnostic;

use super::{Router, Shared};
use crate::{Plan, Remote, Result};

/// How long a driver that is told to stop may be stuck, say in reading a pipe.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Signals {
    any: Arc<AtomicBool>,
    pending: Vec<(i32, Arc<AtomicBool>)>,
    /// Asks the thread that reloads the file. `None` for a router that takes no signals.
    reloads: Option<Sender<()>>,
}

fn failed(error: std::io::Error) -> Diagnostic {
    format!("cannot handle signals: {error}").into()
}

pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(|| {
        Eal::get().into_iter().for_each(Eal::leave_workers);
        work();
    });
    thread.map(drop).map_err(|error| format!("cannot start the thread `{name}`: {error}").into())
}

impl Signals {
    pub fn new(enabled: bool, shared: &Arc<Shared>) -> Result<Self> {
        if !enabled {
            return Ok(Self::default());
        }
        // One reload may wait behind another, since the file may have changed again.
        let (reloads, asked) = bounded(1);
        let mut signals = Self { reloads: Some(reloads), ..Self::default() };
        let usual = [SIGINT, SIGTERM, SIGHUP];
        usual.into_iter().try_for_each(|signal| signals.watch(signal))?;

        let (remote, console) = (Remote::new(shared.clone()), shared.console.clone());
        spawn("reload", move || {
            for () in asked {
                match remote.reload_file() {
                    Ok(_) => console.inform("reloaded the graph"),
                    Err(error) => console.report(&error.note("the old graph is still running")),
                }
            }
        })?;

        let mut arrivals = signal_hook::iterator::Signals::new(usual).map_err(failed)?;
        let shared = shared.clone();
        spawn("signals", move || {
            for signal in &mut arrivals {
                // The request wakes a sleeping driver, and shows that it is alive.
                let (alive, answer) = bounded::<()>(0);
                shared.post(move |_| {
                    drop(alive);
                    Ok(())
                });
                if signal != SIGHUP
                    && answer.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout)
                {
                    let _ = emulate_default_handler(signal);
                }
            }
        })?;
        Ok(signals)
    }

    fn watch(&mut self, signal: i32) -> Result<()> {
        if FORBIDDEN.contains(&signal) {
            return Err(format!("signal {signal} cannot be caught").into());
        }
        if self.reloads.is_some() && self.pending.iter().all(|(known, _)| *known != signal) {
            let flag = Arc::<AtomicBool>::default();
            // Flags are raised in this order, so `any` never shows a signal too early.
            for flag in [&flag, &self.any] {
                signal_hook::flag::register(signal, flag.clone()).map_err(failed)?;
            }
            self.pending.push((signal, flag));
        }
        Ok(())
    }

    /// Starts to watch for the signals that the elements of `plan` catch.
    pub fn watch_for(&mut self, plan: &Plan) -> Result<()> {
        for (index, needs) in plan.needs.iter().enumerate() {
            for &signal in &needs.signals {
                self.watch(signal).map_err(|error| plan.locate(index, error))?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn any_pending(&self) -> bool {
        self.any.load(Ordering::Relaxed)
    }
}

impl Router {
    #[cold]
    pub(super) fn deliver_signals(&mut self) {
        self.signals.any.store(false, Ordering::SeqCst);
        for (signal, pending) in self.signals.pending.clone() {
            if !pending.swap(false, Ordering::SeqCst) || self.offer_signal(signal) {
                continue;
            }
            match (signal, &self.signals.reloads) {
                (SIGINT | SIGTERM, _) => self.shared.interrupt(),
                (SIGHUP, Some(reloads)) => drop(reloads.try_send(())),
                _ => drop(emulate_default_handler(signal)),
            }
        }
    }

    /// Tells every element that catches `signal`, and says whether any took it.
    pub fn offer_signal(&mut self, signal: i32) -> bool {
        let plan = self.main.plan.clone();
        let catchers = (0..plan.needs.len()).filter(|&at| plan.needs[at].signals.contains(&signal));
        catchers.fold(false, |taken, index| {
            let worker = self.main.placement.holders[index].first();
            let answer = self.as_driver(|cx| {
                cx.on_worker(worker, |cx| cx.enter(index, |element, cx| element.on_signal(cx)))
            });
            taken | answer.unwrap_or(false)
        })
    }
}
