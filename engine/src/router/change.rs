//! Changing a running graph: a reload, or new arguments for one element.
//!
//! The thread that wants the change builds and prepares the new graph, has the driver install it,
//! and drops the old one. An element's wishes go to a thread that exists for the purpose.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use crossbeam_channel::{Sender, bounded};
use text::{Diagnostic, Source};

use super::prepare::{Predecessor, Successor};
use super::signals::spawn;
use super::{Remote, Router, Shared, lock};
use crate::graph::{Layout, is_same_element};
use crate::{Graph, Result};

/// How many changes that elements have asked for may wait to be built.
const MAX_WAITING: usize = 1024;
/// How often a revision is built anew, when the graph that it revises keeps changing meanwhile.
const MAX_ATTEMPTS: usize = 8;

/// What a write of `reload`, `hotconfig` or `config` asks for.
pub(crate) enum Change {
    Reload,
    Hotconfig(Source),
    Config { element: String, text: String },
}

/// The changes of one router that are under way.
#[derive(Default)]
pub(super) struct Changes {
    /// Whether the workers run in real time, so that they must not be kept waiting.
    is_threaded: AtomicBool,
    builder: Mutex<Option<Sender<(Change, Remote)>>>,
    building: AtomicUsize,
    /// Held by the thread that revises the graph, so that revisions do not outdate each other.
    revising: Mutex<()>,
    /// Shared by the threads that build whole graphs, none of which may while ports are given up.
    reloading: RwLock<()>,
}

impl Changes {
    pub fn set_threaded(&self, is_threaded: bool) {
        self.is_threaded.store(is_threaded, SeqCst);
    }

    /// Whether an element has asked for a change that is not yet done.
    pub fn is_building(&self) -> bool {
        self.building.load(SeqCst) > 0
    }

    fn hand_to_builder(&self, change: Change, remote: &Remote) -> Result<()> {
        let mut builder = lock(&self.builder);
        let sender = match builder.take() {
            Some(sender) => sender,
            None => {
                let (sender, waiting) = bounded(MAX_WAITING);
                spawn("builder", move || waiting.into_iter().for_each(build))?;
                sender
            }
        };
        self.building.fetch_add(1, SeqCst);
        builder.insert(sender).try_send((change, remote.clone())).map_err(|_| {
            self.building.fetch_sub(1, SeqCst);
            format!("{MAX_WAITING} changes of the graph are waiting already").into()
        })
    }
}

fn build((change, mut remote): (Change, Remote)) {
    /// A constructor that panics must not keep the driver from stopping.
    struct Done(Arc<Shared>);
    impl Drop for Done {
        fn drop(&mut self) {
            self.0.changes.building.fetch_sub(1, SeqCst);
            self.0.wake();
        }
    }
    let done = Done(remote.0.clone());
    if let (Err(error), false) = (change.apply(&mut remote), remote.is_closed()) {
        done.0.console.report(&error.note("the old graph is still running"));
    }
}

impl Shared {
    /// Whether a change that an element [begins](Change::begin) is built off the workers.
    pub fn has_spare_thread(&self) -> bool {
        self.changes.is_threaded.load(SeqCst)
    }
}

/// A way to have the driver do something: from its own thread, or from another.
pub(super) trait Driver {
    fn shared(&self) -> Arc<Shared>;

    fn call<T: Send + 'static>(
        &mut self,
        call: impl FnOnce(&mut Router) -> Result<T> + Send + 'static,
    ) -> Result<T>;

    /// Runs `revise` once no other thread that may wait for it is revising the graph.
    fn in_turn<T>(&mut self, revise: impl FnOnce(&mut Self) -> T) -> T {
        revise(self)
    }

    /// Likewise, once no other is changing the ports.
    fn beside_reloads<T>(&mut self, reload: impl FnOnce(&mut Self) -> T) -> T {
        reload(self)
    }
}

impl Driver for Router {
    fn shared(&self) -> Arc<Shared> {
        self.shared.clone()
    }

    fn call<T>(&mut self, call: impl FnOnce(&mut Router) -> Result<T>) -> Result<T> {
        call(self)
    }
}

impl Driver for Remote {
    fn shared(&self) -> Arc<Shared> {
        self.0.clone()
    }

    fn call<T: Send + 'static>(
        &mut self,
        call: impl FnOnce(&mut Router) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        Self::call(self, call)
    }

    fn in_turn<T>(&mut self, revise: impl FnOnce(&mut Self) -> T) -> T {
        let shared = self.shared();
        let _turn = lock(&shared.changes.revising);
        revise(self)
    }

    fn beside_reloads<T>(&mut self, reload: impl FnOnce(&mut Self) -> T) -> T {
        let shared = self.shared();
        let _turn = shared.changes.reloading.read().unwrap_or_else(PoisonError::into_inner);
        reload(self)
    }
}

impl Change {
    /// Starts the change from a worker, which cannot install a graph in the middle of its round.
    /// If it `may_fail_later`, it is built off the workers where there are real ones.
    pub fn begin(self, remote: &Remote, may_fail_later: bool) -> Result<()> {
        let shared = &remote.0;
        if may_fail_later && shared.has_spare_thread() {
            return shared.changes.hand_to_builder(self, remote);
        }
        let graph = match self {
            Self::Reload => shared.build(&shared.read_file()?)?,
            Self::Hotconfig(source) => shared.build(&source)?,
            Self::Config { .. } => {
                shared.post(|router| self.apply(router).map(drop));
                return Ok(());
            }
        };
        shared.post(|router| replace(router, graph, true));
        Ok(())
    }

    /// Makes the change on this thread, and returns its warnings.
    pub(super) fn apply(self, driver: &mut impl Driver) -> Result<Vec<Diagnostic>> {
        let shared = driver.shared();
        match self {
            Self::Reload => reload(driver, &shared.read_file()?, true),
            Self::Hotconfig(source) => reload(driver, &source, true),
            Self::Config { element, text } => {
                driver.in_turn(|driver| keep_revising(driver, &element, &text))
            }
        }
    }
}

fn keep_revising(driver: &mut impl Driver, element: &str, text: &str) -> Result<Vec<Diagnostic>> {
    let mut attempts = (0..MAX_ATTEMPTS).map(|_| revise(driver, element, text));
    let outcome = attempts.find_map(Result::transpose);
    outcome.unwrap_or_else(|| Err("the graph kept changing meanwhile".into()))
}

/// Builds a graph and [replaces](replace) the running one, and returns its warnings.
pub(super) fn reload(
    driver: &mut impl Driver,
    source: &Source,
    lifts_stops: bool,
) -> Result<Vec<Diagnostic>> {
    driver.beside_reloads(|driver| {
        let graph = driver.shared().build(source)?;
        let warnings = graph.warnings().to_vec();
        replace(driver, graph, lifts_stops).map(|()| warnings)
    })
}

impl Remote {
    /// Changes which ports the running graph has. `revise` is shown each element's class and
    /// arguments, and gives any new ones. Later graphs get these values for their variables. Virtual
    /// devices that are no longer named are closed, so that an interface can be opened anew.
    ///
    /// On failure the graph is as it was.
    pub fn change_ports(
        &self,
        definitions: &[(&str, &str)],
        revise: impl Fn(&str, &str) -> Option<String>,
    ) -> Result<()> {
        let shared = &self.0;
        let _alone = shared.changes.reloading.write().unwrap_or_else(PoisonError::into_inner);
        self.clone().in_turn(|driver| {
            let plan = Self::call(driver, |router| Ok(router.main.plan.clone()))?;
            let mut revised = Vec::new();
            let result = plan.flat.elements.iter().try_for_each(|element| {
                let Some(text) = revise(&element.class, &element.config) else { return Ok(()) };
                keep_revising(driver, &element.name, &text).map(|_| revised.push(element))
            });
            if result.is_ok() {
                let known = &mut *lock(&shared.definitions);
                known.retain(|(name, _)| definitions.iter().all(|(own, _)| own != name));
                known.extend(definitions.iter().map(|&(name, value)| (name.into(), value.into())));
            } else {
                revised.iter().for_each(|it| drop(keep_revising(driver, &it.name, &it.config)));
            }
            let (plan, devices) = Self::call(driver, |router| {
                Ok((router.main.plan.clone(), router.devices.clone()))
            })?;
            let unused = lock(&devices).give_up_unused(&plan);
            unused.into_iter().for_each(|(port, _held)| shared.port_drops.forget(port));
            lock(&devices).close_given_up();
            result
        })
    }
}

/// Runs `install` on the driver, and then drops on this thread the graph that has lost.
fn finish<T: Send + 'static>(
    driver: &mut impl Driver,
    mut successor: Successor,
    install: impl FnOnce(&mut Router, &mut Successor) -> Result<T> + Send + 'static,
) -> Result<T> {
    driver.call(move |router| Ok((install(router, &mut successor), successor)))?.0
}

/// Replaces the whole graph. One may end by naming its successor, which then `lifts_stops`.
pub(super) fn replace(driver: &mut impl Driver, graph: Graph, lifts_stops: bool) -> Result<()> {
    let successor = driver.call(|router| Ok(Predecessor::of(router)))?.prepare(graph, None)?;
    finish(driver, successor, move |router, successor| {
        let stops = 1_i64.saturating_sub(router.main.run_count()).max(0);
        router.install(successor)?;
        if lifts_stops {
            router.main.adjust_run_count(stops);
        }
        Ok(())
    })
}

/// Gives one element new arguments. `None` if the graph was changed by others meanwhile.
fn revise(driver: &mut impl Driver, element: &str, text: &str) -> Result<Option<Vec<Diagnostic>>> {
    let name = element.to_owned();
    let (old, index, is_overridden) = driver.call(move |router| {
        let index = router.main.plan.find(&name, "")?;
        Ok((Predecessor::of(router), index, router.main.nodes[index].is_overridden))
    })?;
    let Predecessor { plan, shared, .. } = &old;
    shared.check_config(plan, index, text)?;
    let graph = Graph::revised(plan, index, text, &shared.registry, shared.workers)?;
    let new = Layout { plan: &graph.plan, names: &graph.names, ..old.layout() };
    if plan.has_config(index, text)
        && !is_overridden
        && is_same_element(old.layout(), index, new, index)
    {
        return Ok(Some(Vec::new()));
    }
    let (warnings, plan) = (graph.warnings().to_vec(), plan.clone());
    let successor = old.prepare(graph, is_overridden.then_some(index))?;
    let is_done = finish(driver, successor, move |router, successor| {
        let is_current = Arc::ptr_eq(&plan, &router.main.plan);
        if is_current { router.install(successor).map(|()| true) } else { Ok(false) }
    })?;
    Ok(is_done.then(|| {
        warnings.iter().for_each(|warning| shared.console.report(warning));
        warnings
    }))
}

impl Router {
    /// Replaces the running graph. Ports stay up, and an element keeps its state if its name,
    /// class, arguments and ports are unchanged. On failure the old graph goes on untouched.
    /// Worker 0 moves no packet meanwhile, so other threads use [`Remote::reload`].
    pub fn reload(&mut self, graph: Graph) -> Result<()> {
        replace(self, graph, false)
    }
}
