//! Watching a running graph: its `profile`, a `tap` on some connections, and a `trace` of some packets.
//!
//! Each lasts as long as its handle, which any thread may hold. Workers only ever add to counters
//! of their own and to bounded queues, so no watcher can make them wait. Their side is `worker::probe`.

mod profile;
mod tap;
mod trace;

use std::sync::Arc;

pub use profile::{
    BATCH_SIZES, DropCount, EdgeSurvey, ElementSurvey, Load, PortSurvey, Profiler, Survey,
};
pub(crate) use profile::{Profile, Totals};
pub use tap::{Captured, TAP_BUFFER, Tap, edge_name, find_edges};
pub(crate) use tap::{TapPoint, Wiretap};
pub use trace::{Ending, MAX_TRACED, Progress, Tracer, Trail, Visit};
pub(crate) use trace::{Event, Log, digest};

use crate::worker::Pending;
use crate::{Context, Packet, Remote, Router};

/// Chooses packets. It is given the class of the element that the packet is leaving.
pub type Filter = Box<dyn Fn(&str, &Packet) -> bool + Send + Sync>;

/// Who is watching a router.
#[derive(Default)]
pub(crate) struct Watchers {
    profilers: usize,
    totals: Arc<Totals>,
    taps: Vec<Arc<Wiretap>>,
    log: Option<Arc<Log>>,
    /// Counts the graphs that the router has run.
    generation: u64,
}

type Leave = Box<dyn FnOnce(&mut Watchers) + Send + Sync>;

/// Takes a watcher away when it is dropped.
struct Lease {
    remote: Remote,
    leave: Option<Leave>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some(leave) = self.leave.take() else { return };
        self.remote.post(move |router| {
            leave(&mut router.watchers);
            drop(router.place_probes());
        });
    }
}

impl Router {
    /// Starts a watcher that was added to the [`Watchers`].
    fn lease(&mut self, leave: impl FnOnce(&mut Watchers) + Send + Sync + 'static) -> Lease {
        let placed = self.place_probes();
        // No packet may slip past a tap or a trace that has begun, but a profile can start late.
        if !self.watchers.taps.is_empty() || self.watchers.log.is_some() {
            drop(placed.wait());
        }
        Lease { remote: self.remote(), leave: Some(Box::new(leave)) }
    }

    fn place_probes(&mut self) -> Pending<Vec<()>> {
        let Watchers { profilers, totals, taps, log, .. } = &self.watchers;
        let taps: Vec<TapPoint> = taps.iter().flat_map(|tap| tap.points(&self.main.plan)).collect();
        let (is_profiled, totals, log) = (*profilers > 0, totals.clone(), log.clone());
        self.main.ask(self.main.reachable(), move |cx| {
            totals.hand_in(cx);
            cx.watch(is_profiled, taps, log);
        })
    }

    /// Moves the watchers on to a new graph. A trace ends, since its packets may be anywhere.
    pub(crate) fn watch_anew(&mut self, retired: &mut [Context]) {
        retired.iter_mut().for_each(|cx| self.watchers.totals.hand_in(cx));
        self.watchers.totals.retain(&self.main.plan);
        self.watchers.generation += 1;
        if let Some(log) = self.watchers.log.take() {
            log.cut("the graph was reloaded");
        }
        drop(self.place_probes());
    }
}
