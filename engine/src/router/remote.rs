//! What a router's threads share, and how other threads reach it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use text::{Diagnostic, Source};

use super::change::{self, Change, Changes};
use super::port_drops::PortDrops;
use super::{Options, Router, call_typed};
use crate::{Accounts, Clock, Console, Context, Element, Graph, Plan, Registry, Result};

/// Work for the driver. A failure is logged.
pub(super) type Request = Box<dyn FnOnce(&mut Router) -> Result<()> + Send>;

type Rewrite = Arc<dyn Fn(&Source) -> Result<Source> + Send + Sync>;
type Check = Arc<dyn Fn(&crate::Plan) -> Result<()> + Send + Sync>;

/// What the router's owner has said about later graphs.
#[derive(Default)]
pub(super) struct Sources {
    pub built_in: Option<Source>,
    pub rewrite: Option<Rewrite>,
    pub checks: Vec<Check>,
}

pub(crate) struct Shared {
    pub clock: Clock,
    pub console: Console,
    pub registry: Registry,
    pub services: crate::Services,
    pub workers: usize,
    pub run_count: AtomicI64,
    /// The accounts of graphs that reloads have replaced.
    pub past: Mutex<Accounts>,
    pub port_drops: PortDrops,
    pub(super) changes: Changes,
    pub(super) definitions: Mutex<Vec<(String, String)>>,
    path: Option<PathBuf>,
    sources: Mutex<Sources>,
    appendix: String,
    allow_hotconfig: bool,
    failure: Mutex<Option<Diagnostic>>,
    requests: Sender<Request>,
    closed: AtomicBool,
}

impl Shared {
    pub(super) fn new(registry: &Registry, options: &Options) -> (Arc<Self>, Receiver<Request>) {
        let (requests, receiver) = unbounded();
        let shared = Self {
            clock: options.clock.clone(),
            console: options.console.clone(),
            registry: registry.clone(),
            services: crate::Services::default(),
            workers: options.workers,
            run_count: AtomicI64::new(1),
            past: Mutex::default(),
            port_drops: PortDrops::default(),
            changes: Changes::default(),
            definitions: options.definitions.clone().into(),
            path: options.path.clone(),
            sources: Mutex::default(),
            appendix: options.appendix.clone(),
            allow_hotconfig: options.allow_hotconfig,
            failure: Mutex::default(),
            requests,
            closed: AtomicBool::new(false),
        };
        (Arc::new(shared), receiver)
    }

    /// Once the router has ended, the request is dropped unserved.
    pub fn post(&self, request: impl FnOnce(&mut Router) -> Result<()> + Send + 'static) {
        let _ = self.requests.send(Box::new(request));
    }

    pub fn adjust_run_count(&self, change: i64) {
        // One that was interrupted stays so.
        let adjust = |count: i64| {
            (count != Remote::INTERRUPTED)
                .then(|| count.saturating_add(change).max(Remote::INTERRUPTED + 1))
        };
        if self.run_count.fetch_update(Ordering::Relaxed, Ordering::Relaxed, adjust).is_ok()
            && change < 0
        {
            self.wake();
        }
    }

    pub fn interrupt(&self) {
        self.run_count.store(Remote::INTERRUPTED, Ordering::Relaxed);
        self.wake();
    }

    pub(super) fn wake(&self) {
        self.post(|_| Ok(()));
    }

    pub fn fail(&self, error: Diagnostic) {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        self.interrupt();
    }

    pub fn take_failure(&self) -> Result<()> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    pub fn close(&self) {
        self.closed.store(true, Ordering::Relaxed);
    }

    pub fn check_hotconfig(&self) -> Result<()> {
        if self.allow_hotconfig {
            return Ok(());
        }
        Err(Diagnostic::new("this router does not accept a new graph through `hotconfig`")
            .help("run it with `-R`"))
    }

    /// Checks that the `config` handler of the element `index` may be given this text.
    pub fn check_config(&self, plan: &Plan, index: usize, config: &str) -> Result<()> {
        let is_guarded = plan.vertices[index].class.privileged && !plan.vertices[index].has_ports();
        if self.allow_hotconfig || !is_guarded || plan.has_config(index, config) {
            return Ok(());
        }
        let element = plan.describe(index);
        Err(Diagnostic::new(format!("this router does not accept new arguments for {element}"))
            .help("run it with `-R`, or change the graph's file and reload it"))
    }

    pub(super) fn sources(&self) -> MutexGuard<'_, Sources> {
        self.sources.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read_file(&self) -> Result<Source> {
        let Some(path) = &self.path else {
            return self.sources().built_in.clone().ok_or_else(|| {
                Diagnostic::new("the graph did not come from a file, so there is none to reload")
                    .help("run with `-R` and write the new graph to `hotconfig`")
            });
        };
        Source::read(path)
    }

    pub fn build(&self, source: &Source) -> Result<Graph> {
        let Self { appendix, definitions, registry, workers, .. } = self;
        let definitions = &super::lock(definitions).clone();
        let rewrite = self.sources().rewrite.clone();
        let rewritten = rewrite.map(|rewrite| rewrite(source)).transpose()?;
        let source = rewritten.as_ref().unwrap_or(source);
        let graph = Graph::with_appendix(source, appendix, definitions, registry, *workers)?;
        let checks = self.sources().checks.clone();
        checks.iter().try_for_each(|check| check(graph.plan()))?;
        graph.warnings().iter().for_each(|warning| self.console.report(warning));
        Ok(graph)
    }
}

/// A handle on a router, for any thread but its workers.
#[derive(Clone)]
pub struct Remote(pub(super) Arc<Shared>);

impl Remote {
    /// The [run count](crate::Context::run_count) after [`Remote::interrupt`].
    pub const INTERRUPTED: i64 = i64::MIN;

    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self(shared)
    }

    pub(crate) fn past_accounts(&self) -> Accounts {
        self.0.past.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn port_drops(&self) -> &PortDrops {
        &self.0.port_drops
    }

    /// Has the driver run `call` between two rounds, unless it ends first.
    pub(crate) fn post(&self, call: impl FnOnce(&mut Router) + Send + 'static) {
        self.0.post(move |router| {
            call(router);
            Ok(())
        });
    }

    /// Has the driver run `call` between two rounds, and waits for it. Fails if the router ends first.
    pub fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Router) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = bounded(1);
        self.post(move |router| drop(reply.send(call(router))));
        answer.recv().map_err(|_| Diagnostic::new("the router has stopped"))?
    }

    /// Reads the handler `element.name`, or the router's `name`. Each worker answers for itself
    /// between two rounds, and only this thread waits.
    pub fn read_handler(&self, path: &str, parameter: &str) -> Result<String> {
        if path.ends_with("drop_reasons") {
            self.port_drops().sample();
        }
        let (path, parameter) = (path.to_owned(), parameter.to_owned());
        let reading =
            self.call(move |router| router.as_driver(|cx| cx.begin_read(&path, &parameter)));
        reading?.finish(|| self.ask_accounts())
    }

    /// Writes the handler `element.name`, or the router's `name`, and returns any warnings. For
    /// `config`, `reload` and `hotconfig`, this thread builds the elements while packets keep moving.
    pub fn write_handler(&self, path: &str, value: &str) -> Result<Vec<Diagnostic>> {
        let (path, value) = (path.to_owned(), value.to_owned());
        let change = self.call(move |router| match router.main.change_for(&path, &value)? {
            None => router.write_handler(&path, &value).map(|()| None),
            change => Ok(change),
        });
        match change? {
            None => Ok(Vec::new()),
            Some(Change::Reload) => self.reload_file(),
            Some(Change::Hotconfig(source)) => self.hotconfig(&source),
            Some(config) => config.apply(&mut self.clone()),
        }
    }

    /// Has the worker that holds the first replica of the element `name`, which must be an `E`, run
    /// `call` between two rounds. Only this thread waits.
    pub fn with_element<E: Element, T: Send + 'static>(
        &self,
        name: &str,
        call: impl FnOnce(&mut E, &mut Context) -> T + Clone + Send + 'static,
    ) -> Result<T> {
        let name = name.to_owned();
        let answers = self.call(move |router| {
            let index = router.main.plan.find(&name, "")?;
            let worker = router.main.placement.holders[index].first();
            Ok(router.as_driver(|cx| cx.ask([worker], move |cx| call_typed(cx, index, call))))
        });
        answers?.wait()?.remove(0)
    }

    /// What became of every packet so far. No worker pauses, so each counts at a moment of its own,
    /// and a packet that is on its way from one to another counts as held.
    pub fn accounts(&self) -> Result<Accounts> {
        Accounts::agreed(|| self.ask_accounts())
    }

    fn ask_accounts(&self) -> Result<Accounts> {
        self.port_drops().sample();
        self.call(|router| Ok(Accounts::ask(&mut router.main)))?.wait()
    }

    /// Builds a graph on this thread, while packets keep moving, then has it replace the running
    /// one, and returns its warnings. On failure the old graph goes on.
    pub fn reload(&self, source: &Source) -> Result<Vec<Diagnostic>> {
        change::reload(&mut self.clone(), source, false)
    }

    /// As [`Remote::reload`], from the [graph's file](Options::path).
    pub fn reload_file(&self) -> Result<Vec<Diagnostic>> {
        self.reload(&self.0.read_file()?)
    }

    /// As [`Remote::reload`], if the router allows `hotconfig`.
    pub fn hotconfig(&self, source: &Source) -> Result<Vec<Diagnostic>> {
        self.0.check_hotconfig()?;
        self.reload(source)
    }

    /// Whether both handles reach one router.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Stops the driver, whatever its run count, as a signal does.
    pub fn interrupt(&self) {
        self.0.interrupt();
    }

    /// Whether the router has ended.
    pub fn is_closed(&self) -> bool {
        self.0.closed.load(Ordering::Relaxed)
    }
}
