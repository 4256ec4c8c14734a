use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use control::Endpoint;
use control::update::{Admission, Gate, Order};
use engine::Peer;
use engine::prelude::*;
use rules::Key;

use super::journey::{Journey, Step, flag, state};
use super::reason::UPDATE_BUFFER_FULL;
use super::tcam::Tcam;

/// Held packets go on in bursts of this size, beside the switch's other work.
const PACE: usize = BURST / 2;

#[derive(Default)]
struct Shared {
    gate: Mutex<Gate>,
    /// Whether the gate has rules or packets. Workers take the lock only then.
    is_busy: AtomicBool,
    /// How many elements put hosts' packets through it.
    keepers: AtomicUsize,
}

/// A switch's [`Gate`], for its workers and its session.
#[derive(Clone, Default)]
pub struct SharedGate(Arc<Shared>);

impl SharedGate {
    /// Lends the gate. Workers see what becomes of it from their next batch on.
    pub fn with<T>(&self, call: impl FnOnce(&mut Gate) -> T) -> T {
        let mut gate = self.0.gate.lock().unwrap_or_else(PoisonError::into_inner);
        let result = call(&mut gate);
        self.0.is_busy.store(!gate.is_idle(), Ordering::Release);
        result
    }

    /// Takes an order from the controller.
    pub fn obey(&self, order: Order) {
        let is_kept = self.0.keepers.load(Ordering::Relaxed) > 0;
        self.with(|gate| if is_kept { gate.obey(order) } else { gate.decline(order) });
    }

    /// Whether an update is under way here.
    #[inline(always)]
    pub fn is_busy(&self) -> bool {
        self.0.is_busy.load(Ordering::Acquire)
    }

    /// See [`Gate::binds_authorities`].
    #[cold]
    pub(super) fn binds_authorities(&self) -> bool {
        self.is_busy() && self.with(|gate| gate.binds_authorities())
    }
}

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Divert {
    tcam: Peer<Tcam>,
    gate: SharedGate,
    /// Whether it has both outputs, and so takes the hosts' packets.
    is_keeper: bool,
    diverted: u64,
    redirected: u64,
    released: u64,
}

impl Divert {
    #[cold]
    fn divert(&mut self, batch: &mut Batch, cx: &mut Context) {
        let mut arrivals = std::mem::replace(batch, cx.batch());
        let shared = self.gate.clone();
        Tcam::with(self.tcam, cx, |tcam, cx| {
            shared.with(|gate| {
                tcam.view.refresh();
                let config = &tcam.view.tables.surroundings.config;
                for mut packet in arrivals.drain(..) {
                    let key = Journey::host_port(&packet).and_then(|port| {
                        Key::parse(packet.data(), config.id, rules::PortId(port)).ok()
                    });
                    match key.map_or(Admission::Pass, |key| gate.admit(&key, packet.data(), config))
                    {
                        Admission::Pass => batch.push(packet),
                        Admission::Full => cx.drop(packet, UPDATE_BUFFER_FULL),
                        Admission::Taken => {
                            self.diverted += 1;
                            cx.consume(packet);
                        }
                        Admission::Redirect(authority) => {
                            let (journey, data) = Journey::of(&mut packet);
                            journey.parse(data, config.id);
                            journey.step =
                                Step::tunnel(Step::REDIRECT, Endpoint::switch(authority));
                            journey.state = state::LEAVING;
                            self.redirected += 1;
                            tcam.view.tally.redirected += 1;
                            cx.send(1, packet);
                        }
                    }
                }
            });
        });
        cx.recycle(arrivals);
    }

    #[cold]
    fn release(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let released = self.gate.with(|gate| gate.release(PACE));
        cx.borrow(self.tcam, |tcam, _| tcam.view.refresh());
        for held in &released {
            let Some(mut packet) = cx.packet(&held.frame) else {
                cx.count_lost(Reason::NO_BUFFER, 1);
                continue;
            };
            packet.scratch_mut::<Journey>().0.begin(state::ARRIVED, flag::FROM_HOST, held.port.0);
            batch.push(packet);
        }
        self.released += released.len() as u64;
        !released.is_empty()
    }
}

impl Element for Divert {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Divert", "Holds a switch's intermediate rules during a safe update.")
            .manual(
                "Put one with two outputs in front of `FlowCache`. During an update it takes the affected packets of the \
                 switch's hosts. They go to the controller, and come back in order through output 0; or they leave by output 1, \
                 for `Encap(redirect)` to their authority. All other packets pass.\n\n\
                 Put one with one output after the fabric's ports. It diverts nothing, but a worker takes up a new version of \
                 the policy only at a `Divert`, so that no packet sees it change between two passes.\n\n\
                 Between updates it looks at no packet.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[UPDATE_BUFFER_FULL])
            .sum("diverted", "Packets taken to be held.", |this| this.diverted)
            .sum("released", "Held packets that have gone on.", |this| this.released)
            .sum("redirected", "Packets sent to their authority.", |this| this.redirected)
            .read("rules", "How many intermediate rules there are.", |this| this.gate.with(|gate| gate.extra_rules()))
            .read("held", "Packets that wait in this switch.", |this| this.gate.with(|gate| gate.held()))
            .read("overflow", "Packets that the controller gave back and that found no room.", |this| this.gate.with(|gate| gate.overflow()))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let is_keeper = setup.outputs() == 2;
        if is_keeper {
            setup.task();
        }
        let (tcam, gate) = (Tcam::find(args.tcam, setup)?, SharedGate::default());
        Ok(Self { tcam, gate, is_keeper, diverted: 0, redirected: 0, released: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.borrow(self.tcam, |tcam, _| {
            tcam.view.entrances += 1;
            self.gate = tcam.mail.gate.clone();
        });
        self.gate.0.keepers.fetch_add(self.is_keeper.into(), Ordering::Relaxed);
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.is_keeper && self.gate.is_busy() {
            return self.divert(batch, cx);
        }
        // The gate is read first: it opens only after the new rules are posted.
        cx.borrow(self.tcam, |tcam, _| tcam.view.refresh());
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.gate.is_busy() && self.release(batch, cx)
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        cx.borrow(self.tcam, |tcam, _| tcam.view.entrances = tcam.view.entrances.saturating_sub(1));
        self.gate.0.keepers.fetch_sub(self.is_keeper.into(), Ordering::Relaxed);
        Ok(())
    }
}
