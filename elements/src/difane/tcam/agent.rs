//! The control plane of one switch: its cache manager, and the only writer of its TCAM.
//!
//! Workers reach it through bounded channels, and never wait for it. It polls them rather than
//! blocking, since waking a blocked thread would cost the sender a system call.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use control::message::{CacheRule, Generation, Hello, ToController, ToSwitch};
use control::routing::Route;
use control::seal::{Rejection, Seals};
use control::{Boot, Cache, CacheCounts, CacheSource, CounterId, SwitchConfig};
use crossbeam_channel::{Receiver, Sender, bounded};
use rules::{Key, ModuleId, PortId};
use rustc_hash::FxHashMap;
use wire::cache_message::SEAL;

use super::dynamic::{self, DynamicCounts, Keeper};
use super::slots::Counts;
use super::tables::Board;
use super::writer::Writer;
use crate::difane::SharedGate;

/// The most messages of each kind between two postings of tables.
const ROUND: usize = 256;
const MAX_LETTER: usize = SEAL + CacheRule::MAX_BYTES;

/// A packet's word to the cache manager.
pub struct Trigger {
    pub key: Key,
    /// The rule that it matched.
    pub slot: u32,
    pub module: ModuleId,
    pub ingress: Ipv4Addr,
}

/// A cache message, in a form that a worker can take and give without allocating.
pub struct Letter {
    /// Where it goes.
    pub to: Ipv4Addr,
    length: usize,
    bytes: [u8; MAX_LETTER],
}

impl Letter {
    /// Bytes beyond the longest message can only be padding.
    pub fn new(to: Ipv4Addr, message: &[u8]) -> Self {
        let mut letter = Self { to, length: message.len().min(MAX_LETTER), bytes: [0; MAX_LETTER] };
        letter.bytes[..letter.length].copy_from_slice(&message[..letter.length]);
        letter
    }

    pub fn message(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// The workers' ends of the channels.
#[derive(Clone)]
pub struct Mail {
    pub triggers: Sender<Trigger>,
    pub received: Sender<Letter>,
    pub to_send: Receiver<Letter>,
    pub sightings: Sender<(PortId, IpAddr)>,
    /// Keys that match only the fixed fields of a dynamic rule.
    pub novelties: Sender<(rules::dynamic::LiveId, Key)>,
    pub gate: SharedGate,
}

/// The cache messages that a switch has ignored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Ignored {
    /// Those that were malformed, or named a module that the switch lacks.
    pub refused: u64,
    /// Those that no authority had sealed for this run of the switch.
    pub forged: u64,
    /// Those that had come before.
    pub replayed: u64,
}

/// Limits that the graph sets, whatever the controller says.
pub(super) struct Overrides {
    pub capacity: Option<usize>,
    pub idle: Option<Duration>,
    pub max_age: Option<Duration>,
    pub replacement: crate::replacement::Choices,
}

struct State {
    writer: Writer,
    cache: Cache,
    overrides: Overrides,
    boot: Boot,
    generation: Generation,
    /// The configuration as it was given, before the overrides.
    given: Arc<SwitchConfig>,
    seals: Seals,
    dynamic: Keeper,
    gate: SharedGate,
    /// The counts of earlier lineages, whose counters stood for other rules.
    baseline: FxHashMap<CounterId, Counts>,
    sightings: Receiver<(PortId, IpAddr)>,
    arrivals: FxHashMap<PortId, Duration>,
    triggers: Receiver<Trigger>,
    received: Receiver<Letter>,
    to_send: Sender<Letter>,
    to_controller: Vec<ToController>,
    ignored: Ignored,
}

/// A handle on a switch's control plane, for any thread.
#[derive(Clone)]
pub struct Agent(Arc<Mutex<State>>);

impl Agent {
    pub(super) fn new(
        workers: usize,
        queue: usize,
        overrides: Overrides,
    ) -> (Self, Mail, Arc<Board>) {
        let [(send_received, received), (to_send, take_to_send)] = [bounded(queue), bounded(queue)];
        let (send_triggers, triggers) = bounded(queue);
        let (send_sightings, sightings) = bounded(ROUND);
        let (send_novelties, novelties) = bounded(dynamic::BACKLOG);
        let writer = Writer::new(workers);
        let board = writer.board.clone();
        let gate = SharedGate::default();
        let state = State {
            writer,
            cache: Cache::default(),
            overrides,
            boot: Boot::random(),
            generation: Generation::default(),
            given: Arc::default(),
            seals: Seals::default(),
            dynamic: Keeper::new(novelties),
            gate: gate.clone(),
            baseline: FxHashMap::default(),
            sightings,
            arrivals: FxHashMap::default(),
            triggers,
            received,
            to_send,
            to_controller: Vec::new(),
            ignored: Ignored::default(),
        };
        (
            Self(Arc::new(Mutex::new(state))),
            Mail {
                triggers: send_triggers,
                received: send_received,
                to_send: take_to_send,
                sightings: send_sightings,
                novelties: send_novelties,
                gate,
            },
            board,
        )
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a change that workers see whole, from their next batch on.
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let result = change(&mut state);
        state.writer.publish();
        result
    }

    /// Takes a configuration directly, for a switch that has no controller.
    pub fn configure(&self, config: Arc<SwitchConfig>) {
        self.change(|state| state.configure(config));
    }

    /// Takes a message from the controller.
    pub fn receive(&self, message: ToSwitch, now: Duration) {
        self.change(|state| match message {
            ToSwitch::Configure(generation, config) => {
                if generation > state.generation {
                    state.generation = generation;
                    state.configure(config);
                }
                state.to_controller.push(ToController::Configured(state.generation));
            }
            ToSwitch::Install(rules) => {
                rules.into_iter().for_each(|rule| state.install(Ok(rule), now))
            }
        });
    }

    /// The switch's side of safe updates.
    pub fn gate(&self) -> SharedGate {
        self.lock().gate.clone()
    }

    /// The generation of the configuration in force.
    pub fn generation(&self) -> Generation {
        self.lock().generation
    }

    /// What the switch tells a controller on connecting. Its latest reports will follow again.
    pub fn hello(&self) -> Hello {
        let mut state = self.lock();
        state.dynamic.repeat_reports();
        let cached = state.cache.rules().map(|rule| rule.version).max().unwrap_or_default();
        let (boot, generation, config) = (state.boot, state.generation, state.given.clone());
        drop(state);
        Hello {
            boot,
            generation,
            digest: config.digest(),
            lineage: config.lineage,
            version: config.version().max(cached),
        }
    }

    /// The hosts' addresses that `HostWatch` has seen since the last call, with their ports.
    pub fn take_sightings(&self) -> Vec<(PortId, IpAddr)> {
        self.lock().sightings.try_iter().take(ROUND).collect()
    }

    /// The messages for the controller since the last call.
    pub fn take_messages(&self) -> Vec<ToController> {
        let mut state = self.lock();
        let mut messages = std::mem::take(&mut state.to_controller);
        messages.extend(state.dynamic.take_reports().map(ToController::Changed));
        messages
    }

    /// Takes the routes to the switches that can be reached. A partition rule whose authority is not
    /// among them gives way to its backup.
    pub fn set_routes(&self, routes: Vec<Route>) {
        self.change(|state| {
            let routes = routes.into_iter().map(|route| (route.destination, route)).collect();
            state.writer.arrange(state.writer.surroundings.config.clone(), routes, &state.arrivals);
        });
    }

    /// Notes that a host has appeared on a port, whatever the controller last said of it.
    pub fn host_arrived(&self, port: PortId, now: Duration) {
        self.change(|state| {
            state.arrivals.insert(port, now);
            state.configure(state.given.clone());
        });
    }

    /// Serves the channels and the timeouts. Returns whether there was mail, and when a timeout is next due.
    pub(super) fn poll(&self, now: Duration) -> (bool, Option<Duration>) {
        self.change(|state| {
            state.cache.expire(now, &mut state.writer);
            let served = state.serve_triggers() + state.serve_received(now);
            let served = served + state.dynamic.serve(now, &mut state.writer);
            (
                served > 0,
                state.cache.next_expiry().into_iter().chain(state.dynamic.next_expiry()).min(),
            )
        })
    }

    /// What each policy rule has matched on this switch, as an authority rule or through the cache.
    pub fn counters(&self) -> FxHashMap<CounterId, Counts> {
        let state = self.lock();
        let mut totals = state.writer.slots.totals();
        totals.retain(|counter, counts| {
            let earlier = state.baseline.get(counter).copied().unwrap_or_default();
            counts.packets = counts.packets.saturating_sub(earlier.packets);
            counts.bytes = counts.bytes.saturating_sub(earlier.bytes);
            counts.packets > 0
        });
        totals
    }

    /// The cache rules, oldest first.
    pub fn cache_rules(&self) -> Vec<CacheRule> {
        self.lock().cache.rules().cloned().collect()
    }

    /// The newest cache rules, newest first.
    pub fn newest_cache_rules(&self, most: usize) -> Vec<CacheRule> {
        let state = self.lock();
        let rules = state.cache.rules();
        let older = rules.len().saturating_sub(most);
        let mut newest: Vec<CacheRule> = rules.skip(older).cloned().collect();
        newest.reverse();
        newest
    }

    /// Looks at the TCAM, for a trace.
    pub(super) fn inspect<T>(&self, look: impl FnOnce(&Writer) -> T) -> T {
        look(&self.lock().writer)
    }

    /// How many cache rules there are.
    pub fn cache_size(&self) -> usize {
        self.lock().cache.rules().len()
    }

    /// What has become of cache rules.
    pub fn cache_counts(&self) -> CacheCounts {
        self.lock().cache.counts()
    }

    /// The cache messages that changed nothing.
    pub fn ignored(&self) -> Ignored {
        self.lock().ignored
    }

    /// What its dynamic rules have done.
    pub fn dynamic_counts(&self) -> DynamicCounts {
        self.lock().dynamic.counts()
    }

    /// Reads the dynamic rules, and the slots in which they count.
    pub(super) fn with_dynamic<T>(&self, read: impl FnOnce(&Keeper, &super::Slots) -> T) -> T {
        let state = self.lock();
        read(&state.dynamic, &state.writer.slots)
    }

    /// The configuration in force.
    pub fn config(&self) -> Arc<SwitchConfig> {
        self.lock().writer.surroundings.config.clone()
    }
}

impl State {
    fn configure(&mut self, mut config: Arc<SwitchConfig>) {
        if self.given.lineage.is_some() && self.given.lineage != config.lineage {
            self.cache.clear(&mut self.writer);
            self.baseline = self.writer.slots.totals();
        }
        self.seals.configure(&config);
        self.dynamic.configure(&config, &mut self.writer);
        self.given = config.clone();
        let Overrides { capacity, idle, max_age, ref replacement } = self.overrides;
        Arc::make_mut(&mut config).replacement = replacement.over(&config.replacement).into();
        let limits = &mut Arc::make_mut(&mut config).cache;
        limits.capacity = capacity.unwrap_or(limits.capacity);
        limits.idle = idle.unwrap_or(limits.idle);
        limits.max_age = max_age.unwrap_or(limits.max_age);
        self.cache.configure(&config, &mut self.writer);
        self.writer.arrange(config, self.writer.surroundings.routes.clone(), &self.arrivals);
    }

    fn install(&mut self, rule: Result<CacheRule, Rejection>, now: Duration) {
        match rule {
            Ok(rule) if self.given.modules.contains(&rule.module) => {
                self.cache.install(rule, now, &mut self.writer)
            }
            Ok(_) | Err(Rejection::Malformed) => self.ignored.refused += 1,
            Err(Rejection::Forged) => self.ignored.forged += 1,
            Err(Rejection::Replayed) => self.ignored.replayed += 1,
        }
    }

    /// Stops while the outgoing channel is full, so that work is shed where it is counted: at the trigger.
    fn serve_triggers(&mut self) -> usize {
        let (mut served, mut bytes, mut sealed) = (0, Vec::new(), Vec::new());
        let room = self.to_send.capacity().unwrap_or(0);
        while served < ROUND && !self.to_send.is_full() && self.to_controller.len() < room {
            let Ok(trigger) = self.triggers.try_recv() else { break };
            served += 1;
            if self.writer.surroundings.config.cache_source == CacheSource::Controller {
                self.to_controller.push(ToController::Miss(trigger.module, trigger.key));
            } else if let Some(rule) = self.writer.cache_rule(trigger.slot, &trigger.key) {
                rule.encode(&mut bytes);
                if self.seals.seal(trigger.ingress, &bytes, &mut sealed).is_some() {
                    // There is room, and the receiver lives as long as the switch.
                    let _ = self.to_send.try_send(Letter::new(trigger.ingress, &sealed));
                }
            }
        }
        served
    }

    fn serve_received(&mut self, now: Duration) -> usize {
        for served in 0..ROUND {
            let Ok(letter) = self.received.try_recv() else { return served };
            let message = self.seals.open(letter.message());
            self.install(
                message.and_then(|bytes| CacheRule::decode(bytes).ok_or(Rejection::Malformed)),
                now,
            );
        }
        ROUND
    }
}
