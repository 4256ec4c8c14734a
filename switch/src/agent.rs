//! The handle on a switch's control plane.
//!
//! Its locks are taken in the order of their fields, and never by a worker that forwards.

use std::net::IpAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use control::message::{CacheRule, Generation, Hello, ToController, ToSwitch};
use control::routing::Route;
use control::{Boot, CacheCounts, CounterId, SwitchConfig};
use crossbeam_channel::{Receiver, Sender, bounded};
use rules::dynamic::LiveId;
use rules::{Counts, Key, PortId};
use rustc_hash::FxHashMap;
use tables::{Publication, Reader};

use crate::authority::Authority;
use crate::hosts::Hosts;
use crate::places::Locator;
use crate::routes::{Redirects, Routing};
use crate::state::State;
use crate::{
    Channels, DynamicCounts, ExchangeCounts, Ignored, Overrides, Places, Routes, RuleLog, Rules,
    SharedGate, Statistics, dynamic,
};

const SIGHTINGS: usize = 256;

type Channel<T> = (Sender<T>, Receiver<T>);

/// What an [`Agent`] is a handle on.
pub struct Service {
    /// Held throughout a change of configuration, and by nothing else.
    authority: Mutex<Authority>,
    state: Mutex<State>,
    routing: Mutex<Routing>,
    locator: Mutex<Locator>,
    pub(crate) hosts: Hosts,
    has_restarted: Arc<AtomicBool>,
    statistics: ArcSwap<Statistics>,
    rules: Publication<Rules>,
    routes: Publication<Routes>,
    places: Publication<Places>,
    channels: Publication<Channels>,
    gate: SharedGate,
    sightings: Channel<(PortId, IpAddr)>,
    pub(crate) novelties: Channel<(LiveId, Key)>,
    pub(crate) log: Arc<RuleLog>,
    /// How many threads the cache manager has started.
    pub(crate) threads: AtomicUsize,
    boot: Boot,
}

/// A handle on a switch's control plane, for any thread.
#[derive(Clone)]
pub struct Agent(pub(crate) Arc<Service>);

impl From<Arc<Service>> for Agent {
    fn from(service: Arc<Service>) -> Self {
        Self(service)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn by_destination(routes: Vec<Route>) -> Routes {
    routes.into_iter().map(|route| (route.destination, route)).collect()
}

/// For whoever brings the switch up, and for its session with the controller.
impl Agent {
    /// Is set if the switch has run before, and so has lost the connections that it tracked.
    pub fn has_restarted(&self) -> Arc<AtomicBool> {
        self.0.has_restarted.clone()
    }

    /// A switch with no rules. `queue` is the length of its [`Channels`].
    pub fn new(workers: usize, queue: usize, overrides: Overrides) -> Self {
        let (state, routing, locator) =
            (State::new(workers, queue, overrides), Routing::new(), Locator::new());
        Self(Arc::new(Service {
            rules: state.publisher.publication(),
            routes: routing.publisher.publication(),
            places: locator.publisher.publication(),
            channels: state.channel_publisher.publication(),
            authority: Mutex::default(),
            state: Mutex::new(state),
            routing: Mutex::new(routing),
            locator: Mutex::new(locator),
            hosts: Hosts::new(),
            has_restarted: Arc::default(),
            statistics: ArcSwap::default(),
            gate: SharedGate::default(),
            sightings: bounded(SIGHTINGS),
            novelties: bounded(dynamic::BACKLOG),
            log: Arc::default(),
            threads: AtomicUsize::new(0),
            boot: Boot::random(),
        }))
    }

    /// What a router keeps it by.
    pub fn service(&self) -> &Arc<Service> {
        &self.0
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0.state)
    }

    /// Makes a change that workers see whole, from their next batch on.
    pub(crate) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state();
        let result = change(&mut state);
        self.publish(&mut state);
        result
    }

    fn publish(&self, state: &mut State) {
        state.contents.store.publish(&mut state.publisher);
        let statistics = state.statistics();
        if **self.0.statistics.load() != statistics {
            self.0.statistics.store(Arc::new(statistics));
        }
    }

    /// Takes a configuration directly, for a switch that has no controller.
    pub fn configure(&self, config: Arc<SwitchConfig>) {
        self.build(&mut lock(&self.0.authority), config, |_| {});
    }

    /// Builds a configuration's tables, and then takes it in one change, of which `also` is part.
    fn build(
        &self,
        authority: &mut Authority,
        config: Arc<SwitchConfig>,
        also: impl FnOnce(&mut State),
    ) {
        // Sources are checked before any rule trusts them.
        self.0.hosts.configure(config.address, &config.campus);
        let mut plan = authority.plan(&config);
        plan.take_slots(&mut self.state().contents.store);
        let change = authority.build(plan);
        // What is replaced is freed outside the lock.
        let _replaced = self.change(|state| {
            let slots = state.contents.store.slots.reader();
            let mut routing = lock(&self.0.routing);
            routing.redirects =
                Some(Redirects::new(slots, authority.partition_slots(), &config.partition));
            routing.point_redirects();
            drop(routing);
            lock(&self.0.locator).configure(&config);
            also(state);
            (state.contents.store.hold(change), state.configure(config))
        });
    }

    /// Takes a message from the controller.
    pub fn receive(&self, message: ToSwitch, now: Duration) {
        match message {
            ToSwitch::Configure(generation, config) => {
                let mut authority = lock(&self.0.authority);
                if generation > self.generation() {
                    self.build(&mut authority, config, |state| state.generation = generation);
                }
                self.state().to_controller.push(ToController::Configured(self.generation()));
            }
            ToSwitch::Hosts(news) => self.0.hosts.receive(news, now),
            ToSwitch::Install(rules) => {
                self.change(|state| rules.into_iter().for_each(|rule| state.install(Ok(rule), now)))
            }
        }
    }

    /// What the switch tells a controller on connecting. Its latest reports will follow again.
    pub fn hello(&self) -> Hello {
        let mut state = self.state();
        state.contents.dynamic.repeat_reports();
        let cached = state.contents.cache.rules().map(|rule| rule.version).max();
        let (generation, config) = (state.generation, state.contents.given.clone());
        drop(state);
        Hello {
            boot: self.0.boot,
            generation,
            digest: config.digest(),
            lineage: config.lineage,
            version: config.version().max(cached.unwrap_or_default()),
        }
    }

    /// The hosts' addresses that workers have seen since the last call, with their ports.
    pub fn take_sightings(&self) -> Vec<(PortId, IpAddr)> {
        self.0.sightings.1.try_iter().take(SIGHTINGS).collect()
    }

    /// The messages for the controller since the last call.
    pub fn take_messages(&self) -> Vec<ToController> {
        let mut state = self.state();
        let mut messages = std::mem::take(&mut state.to_controller);
        messages.extend(state.contents.dynamic.take_reports().map(ToController::Changed));
        messages.extend(self.0.hosts.take_news().into_iter().map(ToController::Hosts));
        messages
    }

    /// Takes the routes to the switches that can be reached. A partition rule whose authority is not
    /// among them gives way to its backup.
    pub fn set_routes(&self, routes: Vec<Route>) {
        let mut routing = lock(&self.0.routing);
        routing.is_live = true;
        routing.set_routes(by_destination(routes));
    }

    /// Notes that a host has appeared on a port, whatever the controller last said of it.
    pub fn host_arrived(&self, port: PortId, now: Duration) {
        lock(&self.0.locator).host_arrived(port, now);
    }

    /// Takes the routes of a network whose links are all up, and notes that the rules so far came
    /// from files with this hash.
    pub fn loaded(&self, source: u64, routes: Vec<Route>) {
        self.state().contents.source = Some(source);
        lock(&self.0.routing).set_routes(by_destination(routes));
    }

    /// Takes the limits and the channels of `fresh`, which no worker has read, and its rules if they
    /// come from other files. `fresh` is left with what was replaced. Returns false, having changed
    /// nothing, where it would have to wait.
    pub fn adopt(&self, fresh: &Self) -> bool {
        let Ok(mut state) = self.0.state.try_lock() else { return false };
        let (state, new) = (&mut *state, &mut *fresh.state());
        if state.contents.source != new.contents.source {
            let (Ok(mut authority), Ok(mut routing)) =
                (self.0.authority.try_lock(), self.0.routing.try_lock())
            else {
                return false;
            };
            new.contents.store.succeed(&state.contents.store);
            std::mem::swap(&mut state.contents, &mut new.contents);
            std::mem::swap(&mut *authority, &mut *lock(&fresh.0.authority));
            routing.redirects = lock(&fresh.0.routing).redirects.take();
            let routes = if routing.is_live { self.routes() } else { fresh.routes() };
            routing.set_routes(Routes::clone(&routes));
            lock(&self.0.locator).configure(&state.contents.given);
            self.0.hosts.configure(state.contents.given.address, &state.contents.given.campus);
            state.exchange.seals.configure(&state.contents.given);
            state.overrides = new.overrides.clone();
        } else if state.overrides != new.overrides {
            (state.overrides, state.has_new_overrides) = (new.overrides.clone(), true);
            // Shrinking a cache takes time, and is left to the manager.
            if state.contents.cache.rules().len() == 0 {
                state.apply_overrides();
            }
        }
        if state.channels.length != new.channels.length {
            std::mem::swap(&mut state.channels, &mut new.channels);
            state.channel_publisher.publish(state.channels.clone());
        } else if state.channels.merge != new.channels.merge {
            state.channels.merge = new.channels.merge;
            state.channel_publisher.publish(state.channels.clone());
        }
        self.publish(state);
        true
    }
}

/// The narrow handles that elements keep. None of these waits.
impl Agent {
    /// The rules.
    pub fn rules(&self) -> Reader<Rules> {
        self.0.rules.reader()
    }

    /// The routes.
    pub fn routes(&self) -> Reader<Routes> {
        self.0.routes.reader()
    }

    /// The switch's identity and hosts.
    pub fn places(&self) -> Reader<Places> {
        self.0.places.reader()
    }

    /// The channels of the cache manager.
    pub fn channels(&self) -> Reader<Channels> {
        self.0.channels.reader()
    }

    /// The switch's side of safe updates.
    pub fn gate(&self) -> SharedGate {
        self.0.gate.clone()
    }

    /// Where to report a host's address and port.
    pub fn sightings(&self) -> Sender<(PortId, IpAddr)> {
        self.0.sightings.0.clone()
    }

    /// Where to report a key that matches only the fixed fields of a dynamic rule.
    pub fn novelties(&self) -> Sender<(LiveId, Key)> {
        self.0.novelties.0.clone()
    }

    /// Where rules log.
    pub fn log(&self) -> Arc<RuleLog> {
        self.0.log.clone()
    }
}

/// Figures and listings. The figures wait for nothing, and the listings for no build.
impl Agent {
    /// All figures at one moment.
    pub fn statistics(&self) -> Arc<Statistics> {
        self.0.statistics.load_full()
    }

    /// The configuration in force.
    pub fn config(&self) -> Arc<SwitchConfig> {
        self.statistics().config.clone()
    }

    /// Its generation.
    pub fn generation(&self) -> Generation {
        self.statistics().generation
    }

    /// How many cache rules there are.
    pub fn cache_size(&self) -> usize {
        self.statistics().cache_size
    }

    /// What has become of cache rules.
    pub fn cache_counts(&self) -> CacheCounts {
        self.statistics().cache
    }

    /// The cache messages that changed nothing.
    pub fn ignored(&self) -> Ignored {
        self.statistics().ignored
    }

    /// What the cache manager has sent, and left out.
    pub fn exchange_counts(&self) -> ExchangeCounts {
        self.statistics().exchange
    }

    /// What its dynamic rules have done.
    pub fn dynamic_counts(&self) -> DynamicCounts {
        self.statistics().dynamic
    }

    /// What each policy rule has matched on this switch, as an authority rule or through the cache.
    pub fn counters(&self) -> FxHashMap<CounterId, Counts> {
        self.state().counters()
    }

    /// The cache rules, oldest first.
    pub fn cache_rules(&self) -> Vec<CacheRule> {
        self.state().contents.cache.rules().cloned().collect()
    }

    /// The newest cache rules, newest first.
    pub fn newest_cache_rules(&self, most: usize) -> Vec<CacheRule> {
        let state = self.state();
        let rules = state.contents.cache.rules();
        let older = rules.len().saturating_sub(most);
        let mut newest: Vec<CacheRule> = rules.skip(older).cloned().collect();
        newest.reverse();
        newest
    }

    /// The dynamic rules as they now stand, one a line, from the best rank down.
    pub fn dynamic_rules(&self) -> String {
        self.state().contents.dynamic.listing()
    }

    /// A line for each of their definitions: its name or else its text, packets, bytes.
    pub fn dynamic_counters(&self) -> String {
        let state = self.state();
        state.contents.dynamic.counters(&state.contents.store)
    }

    /// Their latest reports, one a line.
    pub fn dynamic_reports(&self) -> String {
        self.state().contents.dynamic.reports()
    }
}
