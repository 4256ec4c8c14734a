//! One worker's share of a running graph. Elements see it as their [`Context`].
//!
//! `dispatch` moves batches between elements, `packets` makes and ends packets and keeps the
//! accounts, `schedule` runs tasks and timers, `calls` finds and writes handlers, `reads` reads
//! them, and `built_in` holds those that no class declares. `reconfigure` replaces one element in
//! place. `probe` records what watchers ask for. `handle` is the driver's way to another worker,
//! and `handover` a packet's.

mod ahead;
mod built_in;
mod calls;
mod dispatch;
mod handle;
mod handover;
mod packets;
mod probe;
mod reads;
mod reconfigure;
mod schedule;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use dpdk::{Pool, Port, RxQueue, TxQueue};
use text::Diagnostic;

pub use ahead::{Ahead, Fused};
pub use built_in::{ELEMENT_READERS, ROUTER_READERS, ROUTER_WRITERS, TASK_HANDLERS};
pub use calls::HandlerInfo;
pub(crate) use handle::WorkerHandle;
pub(crate) use handover::{BACKLOG, Handovers};
pub(crate) use reads::Pending;

use self::dispatch::{Link, Work};
use self::probe::Probe;
use self::schedule::Schedule;
use crate::graph::{Layout, Placement, compound_of};
use crate::router::{QueueId, Shared};
use crate::value::{FromArg, Names, Scope};
use crate::watch::Log;
use crate::{Batch, Clock, Console, Element, Mode, Next, Peer, Plan, Reason, Remote, Result, Time};

/// The position that stands for "no element": the driver itself is calling.
const DRIVER: usize = usize::MAX;

/// One worker's view of one element.
pub(crate) struct Node {
    /// `None` while the element runs, and on a worker that does not hold it.
    pub instance: Option<Box<dyn Element>>,
    /// Where each output pushes to; nowhere for a pull output.
    outputs: Box<[Link]>,
    /// Where each input pulls from; nowhere for a push input.
    inputs: Box<[Link]>,
    pub drops: Vec<(Reason, u64)>,
    /// For each of the element's device uses, its port and positions in `rx` or `tx`.
    pub devices: Vec<(Option<Arc<Port>>, Vec<usize>)>,
    /// When its timer fires.
    pub deadline: Time,
    pub started: bool,
    /// Whether a handler has set one of its arguments. Writing `config` then rebuilds it.
    pub is_overridden: bool,
    /// Whether the packets that it receives from a device need their annotations cleared.
    clears_annotations: bool,
    /// Whether `instance` only stands in for the element, which is running.
    has_stand_in: bool,
}

/// Everything that a running element may do beyond its own state.
pub struct Context {
    pub(crate) nodes: Vec<Node>,
    /// The element that is running.
    current: usize,
    /// Batches that the running element has sent, in order of first use.
    open: Vec<Work>,
    /// Batches waiting for their element; the last goes first.
    stack: Vec<Work>,
    spare: Vec<Batch>,
    strays: Vec<(usize, Next)>,
    choices: Vec<u8>,
    /// Dropped packets, freed together.
    trash: Batch,
    /// How many may gather there. While a trace runs that is one, so that it sees each.
    trash_limit: usize,
    /// Set while anybody watches.
    probe: Option<Box<Probe>>,
    /// Set while a trace runs.
    log: Option<Arc<Log>>,
    /// Handler writes put off until the running element returns: caller, handler, value.
    later: Vec<(usize, String, String)>,
    schedule: Schedule,
    pub(crate) handovers: Handovers,
    now: Option<Time>,
    turn: u64,
    /// Whether a pull has moved a packet since the latest task began its turn.
    has_pulled: bool,
    pub(crate) packets_in: u64,
    pub(crate) packets_out: u64,
    pub(crate) rx: Vec<(QueueId, RxQueue)>,
    pub(crate) tx: Vec<(QueueId, TxQueue)>,
    pool: Pool,
    random: fastrand::Rng,
    worker: usize,
    pub(crate) plan: Arc<Plan>,
    pub(crate) placement: Arc<Placement>,
    pub(crate) names: Names,
    shared: Arc<Shared>,
    /// Workers 1 and up. Only worker 0 has them, so only it ever waits for another.
    pub(crate) others: Vec<Arc<WorkerHandle>>,
}

impl Context {
    pub(crate) fn new(
        worker: usize,
        instances: Vec<Option<Box<dyn Element>>>,
        (plan, placement, names): (&Arc<Plan>, &Arc<Placement>, &Names),
        pool: &Pool,
        shared: &Arc<Shared>,
    ) -> Self {
        let links = |ports: &[crate::graph::Port], active: Mode| {
            ports
                .iter()
                .map(|port| if port.mode == active { port.links[0].into() } else { Link::NOWHERE })
                .collect()
        };
        let nodes = instances.into_iter().zip(&plan.vertices).zip(&plan.needs).enumerate().map(
            |(index, ((instance, vertex), needs))| Node {
                clears_annotations: !needs.devices.is_empty() && plan.annotations_matter(index),
                instance,
                outputs: links(&vertex.outputs, Mode::Push),
                inputs: links(&vertex.inputs, Mode::Pull),
                drops: Vec::new(),
                devices: vec![(None, Vec::new()); needs.devices.len()],
                deadline: Time::NEVER,
                started: false,
                is_overridden: false,
                has_stand_in: false,
            },
        );
        // Runs under virtual time are repeatable.
        let seed = if shared.clock.is_virtual() { worker as u64 } else { fastrand::u64(..) };
        Self {
            nodes: nodes.collect(),
            current: DRIVER,
            open: Vec::new(),
            stack: Vec::new(),
            spare: Vec::new(),
            strays: Vec::new(),
            choices: Vec::new(),
            trash: Batch::new(),
            trash_limit: packets::TRASH_LIMIT,
            probe: None,
            log: None,
            later: Vec::new(),
            schedule: Schedule::new(plan, placement, worker),
            handovers: Handovers::default(),
            now: None,
            turn: 0,
            has_pulled: false,
            packets_in: 0,
            packets_out: 0,
            rx: Vec::new(),
            tx: Vec::new(),
            pool: pool.clone(),
            random: fastrand::Rng::with_seed(seed),
            worker,
            plan: plan.clone(),
            placement: placement.clone(),
            names: names.clone(),
            shared: shared.clone(),
            others: Vec::new(),
        }
    }

    pub(crate) fn layout(&self) -> Layout<'_> {
        Layout { plan: &self.plan, placement: &self.placement, names: &self.names }
    }

    /// Runs `call` as the element `index`. `None` if that is absent here, or already running.
    #[inline(always)]
    pub(crate) fn enter<T>(
        &mut self,
        index: usize,
        call: impl FnOnce(&mut dyn Element, &mut Self) -> T,
    ) -> Option<T> {
        let mut instance = self.nodes[index].instance.take()?;
        let caller = std::mem::replace(&mut self.current, index);
        let discards = crate::packet::Discards::so_far();
        let result = call(instance.as_mut(), self);
        match discards.take() {
            0 => {}
            count => self.count_discards(index, count),
        }
        self.current = caller;
        // The slot is empty, and saying so spares the packet path a test for a destructor.
        std::mem::forget(self.nodes[index].instance.replace(instance));
        Some(result)
    }

    /// Calls into this worker's instance of a peer, which sends and drops as itself meanwhile.
    /// `None` if the peer is itself running, further up the chain of calls.
    #[inline]
    pub fn with<E: Element, T>(
        &mut self,
        peer: Peer<E>,
        call: impl FnOnce(&mut E, &mut Self) -> T,
    ) -> Option<T> {
        let index = self.plan.needs[self.current].peers[peer.slot];
        self.enter(index, |element, cx| {
            (element as &mut dyn Any).downcast_mut().map(|element| call(element, cx))
        })?
    }

    /// Lends this worker's instance of a peer to the running element, which goes on sending and
    /// dropping as itself. `None` as for [`Context::with`].
    #[inline]
    pub fn borrow<E: Element, T>(
        &mut self,
        peer: Peer<E>,
        call: impl FnOnce(&mut E, &mut Self) -> T,
    ) -> Option<T> {
        let borrower = self.current;
        self.with(peer, |element, cx| {
            cx.current = borrower;
            call(element, cx)
        })
    }

    /// As [`Context::with`], for a peer of any class.
    pub fn with_any<T>(
        &mut self,
        peer: Peer,
        call: impl FnOnce(&mut dyn Element, &mut Self) -> T,
    ) -> Option<T> {
        self.enter(self.plan.needs[self.current].peers[peer.slot], call)
    }

    /// The running element's name; empty when the driver is calling.
    pub fn name(&self) -> &str {
        self.plan.flat.elements.get(self.current).map_or("", |element| &element.name)
    }

    /// The shape of the running graph.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// This worker's number, from 0.
    pub fn worker(&self) -> usize {
        self.worker
    }

    /// The workers that have a replica of the running element.
    pub fn holders(&self) -> crate::Workers {
        self.placement.holders[self.current]
    }

    /// Whether this is the first replica of the running element: the one to do what is done once.
    pub fn is_first_replica(&self) -> bool {
        self.placement.holders[self.current].first() == self.worker
    }

    /// Whether this worker runs the running element's task.
    #[inline]
    pub fn is_home(&self) -> bool {
        self.placement.homes[self.current].contains(self.worker)
    }

    /// Parses text as one of the running element's arguments would be.
    pub fn parse<T: FromArg>(&self, text: &str) -> Result<T> {
        T::from_arg(text.trim(), &self.scope())
    }

    /// The names that the running element's arguments may use.
    pub fn scope(&self) -> Scope<'_> {
        Scope { names: &self.names, prefix: compound_of(self.name()) }
    }

    /// The time, read once in each round of tasks.
    #[inline]
    pub fn now(&mut self) -> Time {
        *self.now.get_or_insert_with(|| self.shared.clock.now())
    }

    /// Counts the tasks, timers and handlers that this worker has run. It stays the same for as long
    /// as the packets of one of them are pushed from element to element.
    #[inline]
    pub fn turn(&self) -> u64 {
        self.turn
    }

    /// Whether anybody profiles, captures or traces the graph. Elements that do each other's work
    /// to save time must then pass their packets along the connections.
    #[inline]
    pub fn is_watched(&self) -> bool {
        self.probe.is_some()
    }

    /// What outlives elements and reloads. It takes a lock, so it is not for the packet path.
    pub fn services(&self) -> &crate::Services {
        &self.shared.services
    }

    /// The router's clock, for a fresh reading or for another thread.
    pub fn clock(&self) -> &Clock {
        &self.shared.clock
    }

    /// This worker's random numbers. They are seeded under virtual time, and never secret.
    pub fn random(&mut self) -> &mut fastrand::Rng {
        &mut self.random
    }

    /// Where to print.
    pub fn console(&self) -> &Console {
        &self.shared.console
    }

    /// Reports a problem of the running element, with its place in the graph, and carries on.
    pub fn warn(&self, problem: impl Into<Diagnostic>) {
        let problem = problem.into().into_warning();
        self.console().report(&if self.current == DRIVER {
            problem
        } else {
            self.plan.locate(self.current, problem)
        });
    }

    /// Ends the run, which then fails with this problem of the running element.
    pub fn fail(&self, problem: impl Into<Diagnostic>) {
        self.shared.fail(self.plan.locate(self.current, problem.into()));
    }

    /// A way for another thread to reach the router.
    pub fn remote(&self) -> Remote {
        Remote::new(self.shared.clone())
    }

    /// Asks the driver to stop, by lowering the run count.
    pub fn stop(&self) {
        self.adjust_run_count(-1);
    }

    /// The run count. It starts at 1, and the driver stops when it stays at or below zero after
    /// [`Element::on_stop`].
    pub fn run_count(&self) -> i64 {
        self.shared.run_count.load(Ordering::Relaxed)
    }

    /// Changes the [run count](Context::run_count).
    pub fn adjust_run_count(&self, change: i64) {
        self.shared.adjust_run_count(change);
        if change < 0 {
            self.schedule.cut_short.set(true);
        }
    }
}
