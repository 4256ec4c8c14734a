//! A running graph: its pool, ports and workers.
//!
//! The thread that owns the [`Router`] is the driver. It is also worker 0, and it serves requests
//! from other threads between rounds. `run` is its loop, and `devices` opens ports. A `change`
//! builds a new graph, `prepare` makes it ready, and `install` starts it in place of the old one.
//! `remote` is the way in for other threads, and `signals` for signals. `port_drops` counts what
//! the ports lose.

mod change;
mod devices;
mod install;
mod port_drops;
mod prepare;
mod remote;
mod run;
mod signals;

use std::any::Any;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dpdk::{Eal, Pool, RxQueue, TxQueue};
use text::{Diagnostic, Source};

pub(crate) use change::Change;
pub(crate) use devices::QueueId;
pub use remote::Remote;
pub(crate) use remote::Shared;

use self::devices::Devices;
use self::remote::Request;
use self::run::Idling;
use self::signals::Signals;
use crate::watch::Watchers;
use crate::worker::WorkerHandle;
use crate::{Accounts, Clock, Console, Context, Element, Graph, Registry, Result, Time};

/// How a router runs.
pub struct Options {
    /// How many workers.
    pub workers: usize,
    /// The clock. Under a virtual one, the driver's thread runs all the workers in turn.
    pub clock: Clock,
    /// Where elements print.
    pub console: Console,
    /// The command line's `NAME=value` pairs, for reloads.
    pub definitions: Vec<(String, String)>,
    /// The graph's file, for reloads.
    pub path: Option<PathBuf>,
    /// Declarations of elements without ports, which reloads add to each graph.
    pub appendix: String,
    /// Whether the router takes the process's signals: INT and TERM stop it, HUP reloads the file,
    /// and elements may catch any.
    pub signals: bool,
    /// Whether idle workers keep polling. Otherwise they sleep, for up to a millisecond.
    pub busy_poll: bool,
    /// Whether the `hotconfig` handler may replace the graph.
    pub allow_hotconfig: bool,
    /// A pool to use, in place of one sized for the graph.
    pub pool: Option<Pool>,
    /// In-memory links that the graph may use as ports, by name. A name that comes several times
    /// is one port with as many queues.
    pub attached: Vec<(String, RxQueue, TxQueue)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            workers: 1,
            clock: Clock::real(),
            console: Console::default(),
            definitions: Vec::new(),
            path: None,
            appendix: String::new(),
            signals: false,
            busy_poll: false,
            allow_hotconfig: false,
            pool: None,
            attached: Vec::new(),
        }
    }
}

/// A started graph.
pub struct Router {
    /// Worker 0, which holds the others.
    pub(crate) main: Context,
    pub(crate) watchers: Watchers,
    shared: Arc<Shared>,
    requests: crossbeam_channel::Receiver<Request>,
    /// Whichever thread prepares a graph opens its ports.
    devices: Arc<Mutex<Devices>>,
    signals: Signals,
    idling: Idling,
}

/// A panic elsewhere ends the run by itself, and need not spread.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// DPDK's errors say what was tried and why it failed.
pub(crate) fn from_dpdk(error: dpdk::Error) -> Diagnostic {
    Diagnostic::new(error.to_string())
}

/// Calls into this worker's replica of the element `index`, which must be an `E`.
fn call_typed<E: Element, T>(
    cx: &mut Context,
    index: usize,
    call: impl FnOnce(&mut E, &mut Context) -> T,
) -> Result<T> {
    let result = cx.enter(index, |element, cx| {
        (element as &mut dyn Any).downcast_mut().map(|element| call(element, cx))
    });
    let mismatch = || format!("{} is not a {}", cx.plan.describe(index), E::declare().name());
    result.flatten().ok_or_else(|| mismatch().into())
}

impl Router {
    /// Starts DPDK if it is not running, opens the graph's ports and starts its elements. No
    /// packet moves until [`Router::run`] or [`Router::step`].
    pub fn start(graph: Graph, registry: &Registry, options: Options) -> Result<Self> {
        let eal = Eal::get().map_err(from_dpdk)?;
        let (shared, requests) = Shared::new(registry, &options);
        let signals = Signals::new(options.signals, &shared)?;
        let mut devices = Devices::new(eal, options.attached, options.workers);
        let pool = match options.pool {
            Some(pool) => pool,
            None => devices.pool_for(&graph.plan)?,
        };
        // The first graph replaces an empty one, so that starting and reloading are one path.
        let empty = Graph::build(&Source::new("", ""), &[], registry, options.workers)?;
        let placement = devices.place(&empty.plan)?;
        let mut contexts = prepare::contexts(empty, placement, &pool, &shared)?;
        let mut main = contexts.remove(0);
        main.others =
            contexts.into_iter().map(|context| Arc::new(WorkerHandle::new(context))).collect();
        let watchers = Watchers::default();
        let mut router = Self {
            main,
            watchers,
            shared,
            requests,
            devices: Arc::new(Mutex::new(devices)),
            signals,
            idling: if options.busy_poll { Idling::Poll } else { Idling::Sleep },
        };
        router.reload(graph)?;
        Ok(router)
    }

    /// Adds to the [attached](Options::attached) links, for the next graph to use.
    pub fn attach(&mut self, name: String, rx: RxQueue, tx: TxQueue) {
        lock(&self.devices).attach(name, rx, tx);
    }

    /// As [`Router::attach`], but a link of that name keeps its queues and gains this one.
    pub fn attach_queue(&mut self, name: String, rx: RxQueue, tx: TxQueue) {
        lock(&self.devices).attach_queue(name, rx, tx);
    }

    /// Gives `reload` this graph, if there is no [file](Options::path) to read.
    pub fn set_built_in_graph(&mut self, graph: Source) {
        self.shared.sources().built_in = Some(graph);
    }

    /// Passes the text of every graph that `reload` or `hotconfig` brings through `rewrite`.
    pub fn rewrite_graphs(
        &mut self,
        rewrite: impl Fn(&Source) -> Result<Source> + Send + Sync + 'static,
    ) {
        self.shared.sources().rewrite = Some(Arc::new(rewrite));
    }

    /// Refuses every graph that `reload` or `hotconfig` brings and that fails `check`.
    pub fn check_graphs(
        &mut self,
        check: impl Fn(&crate::Plan) -> Result<()> + Send + Sync + 'static,
    ) {
        self.shared.sources().checks.push(Arc::new(check));
    }

    /// A way for other threads to reach the router while it runs.
    pub fn remote(&self) -> Remote {
        self.main.remote()
    }

    /// The driver's context, for listing handlers and the like.
    pub fn context(&self) -> &Context {
        &self.main
    }

    /// Reads the handler `element.name`, or the router's `name`. Worker 0 moves no packet meanwhile,
    /// so other threads use [`Remote::read_handler`].
    pub fn read_handler(&mut self, path: &str, parameter: &str) -> Result<String> {
        self.as_driver(|cx| cx.read_handler(path, parameter))
    }

    /// Writes the handler `element.name`, or the router's `name`. Worker 0 moves no packet while new
    /// elements are built, so other threads use [`Remote::write_handler`].
    pub fn write_handler(&mut self, path: &str, value: &str) -> Result<()> {
        match self.main.change_for(path, value)? {
            Some(change @ Change::Config { .. }) => change.apply(self).map(drop),
            _ => self.as_driver(|cx| cx.write_handler(path, value)),
        }
    }

    /// Calls into the first replica of the element `name`, which must be an `E`.
    pub fn with_element<E: Element, T>(
        &mut self,
        name: &str,
        call: impl FnOnce(&mut E, &mut Context) -> T,
    ) -> Result<T> {
        let index = self.main.plan.find(name, "")?;
        let worker = self.main.placement.holders[index].first();
        self.as_driver(|cx| cx.on_worker(worker, |cx| call_typed(cx, index, call)))
    }

    fn as_driver<T>(&mut self, call: impl FnOnce(&mut Context) -> T) -> T {
        self.main.forget_time();
        let result = call(&mut self.main);
        self.main.settle();
        result
    }

    /// How often a running worker has been paused: for a write, a reload or [`Router::accounts`].
    pub fn pauses(&self) -> u64 {
        self.main.others.iter().map(|other| other.pauses()).sum()
    }

    /// What became of every packet so far, across reloads. The workers pause, so that the counts
    /// are of one moment; [`Remote::accounts`] pauses none. No driver is asked, so what the ports
    /// have dropped is as of 0.2 s ago at most, or as of the end of the run.
    pub fn accounts(&self) -> Accounts {
        Accounts::of(&self.main)
    }

    /// When the next timer of any worker fires.
    pub fn next_timer(&mut self) -> Time {
        let own = self.main.next_timer();
        self.main.others.iter().map(|handle| handle.pause().next_timer()).fold(own, Time::min)
    }

    /// Finishes every element, and reports the first failure of the run. Dropping the router does
    /// the same, in silence.
    pub fn finish(mut self) -> Result<()> {
        self.finish_elements();
        self.shared.take_failure()
    }

    fn finish_elements(&mut self) {
        // An element's thread may be waiting for an answer, and the element for that thread.
        self.requests = crossbeam_channel::never();
        self.shared.close();
        for worker in 0..self.shared.workers {
            self.main.on_worker(worker, |cx| {
                install::finish(cx).into_iter().for_each(|error| self.shared.fail(error))
            });
        }
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        self.finish_elements();
        self.shared.port_drops.close();
    }
}
