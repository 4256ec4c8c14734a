//! The agent's own work: answering misses, installing the answers of other switches, and timeouts.
//!
//! One thread does all of it in rounds, with one edition for each. Any further threads only answer
//! misses: they take triggers and seal rules under the agent's lock, and compute covers outside it.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use control::CacheSource;
use control::cache_packet::{self, Content};
use control::message::{CacheRule, ToController};
use control::seal::Rejection;

use crate::state::State;
use crate::{Agent, Origins, Trigger};

/// About the most triggers that a thread takes at once.
const TRIGGERS: usize = 512;
/// About the most rules that are installed between two editions.
const RULES: usize = 1024;
const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
/// While work keeps coming, it gathers for this long, to share a seal, an edition and a waking.
const GATHERING: Duration = Duration::from_micros(400);
const LONGEST_SLEEP: Duration = Duration::from_millis(2);
/// For a thread with no cache and no dynamic rules to serve, which has at most a log to write.
const IDLE_SLEEP: Duration = Duration::from_millis(20);

/// How much a round found to do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Load {
    Idle,
    /// A few items.
    Light,
    /// More, but it emptied the channels.
    Steady,
    Full,
}

impl Load {
    fn of(served: usize, most: usize) -> Self {
        match served {
            0 => Self::Idle,
            _ if served >= most => Self::Full,
            1..8 => Self::Light,
            _ => Self::Steady,
        }
    }
}

/// Triggers that are to be answered, and the rules that their slots stand for.
type Misses = Option<(Vec<Trigger>, Arc<Origins>)>;

impl State {
    /// Takes none while there is no room to answer, so that work is shed at the trigger.
    fn take_triggers(&mut self, now: Duration) -> (Misses, Load) {
        let (channels, has_room) = (&self.channels, self.exchange.flush(&self.channels));
        let (cache, config) = (&mut self.contents.cache, &self.contents.config);
        if config.cache_source == CacheSource::Controller {
            let room = channels.length.saturating_sub(self.to_controller.len());
            let report = |it: Trigger| {
                cache.note_miss(&it.key, now);
                self.to_controller.push(ToController::Miss(it.module, it.key));
            };
            return (None, Load::of(channels.take_triggers(room.min(TRIGGERS), report), TRIGGERS));
        }
        let mut triggers = Vec::new();
        let taken = channels.take_triggers(if has_room { TRIGGERS } else { 0 }, |trigger| {
            if trigger.ingress == config.address && !config.replacement.scheduled_flows().is_empty()
            {
                cache.note_miss(&trigger.key, now);
            } else if self.exchange.accepts(trigger.ingress, now) {
                triggers.push(trigger);
            }
        });
        let misses =
            (!triggers.is_empty()).then(|| (triggers, self.contents.store.origins().clone()));
        (misses, Load::of(taken, TRIGGERS.min(channels.length)))
    }

    /// Acts on a packet from another switch, and returns how many messages it held.
    fn open(&mut self, packet: &[u8], now: Duration) -> usize {
        let decode = |bytes| CacheRule::decode(bytes).ok_or(Rejection::Malformed);
        let mut count = 0;
        for content in self.exchange.seals.unpack(packet) {
            count += 1;
            let is_known = |switch| self.contents.given.switches.contains_key(&switch);
            match content {
                Ok(Content::Rule(bytes)) => self.install(decode(bytes), now),
                Ok(Content::Batch { from, rules }) => {
                    if is_known(from) {
                        self.exchange.heard(from);
                    }
                    for bytes in cache_packet::split(rules) {
                        self.install(decode(bytes), now);
                        count += 1;
                    }
                }
                Ok(Content::Pause { from, length }) if is_known(from) => {
                    self.exchange.pause(from, length, now)
                }
                Ok(Content::Renewal { from, rule }) if is_known(from) => self.renew(from, rule),
                Ok(Content::Pause { .. } | Content::Renewal { .. }) => {
                    self.install(Err(Rejection::Forged), now)
                }
                Err(rejection) => self.install(Err(rejection), now),
            }
        }
        count
    }

    /// A rule still holds if the range around it is at the version that it came from.
    fn renew(&mut self, ingress: Ipv4Addr, bytes: &[u8]) {
        let Some(rule) = CacheRule::decode(bytes) else { return self.ignored.refused += 1 };
        let mut ranges = self.contents.given.ranges.iter();
        if ranges.any(|it| it.version == rule.version && it.region.contains(&rule.pattern)) {
            self.exchange.renew(ingress, bytes);
        }
    }

    /// Each further attempt goes to the rule's next authority.
    fn ask_for_renewals(&mut self, now: Duration) {
        let mut bytes = Vec::new();
        while let Some((rule, attempts)) = self.contents.cache.next_renewal(now) {
            let mut parts = self.contents.given.partition.iter();
            let part = parts.find(|part| part.region.intersects(&rule.pattern));
            if let Some(&to) = part.and_then(|it| it.authorities.iter().cycle().nth(attempts)) {
                rule.encode(&mut bytes);
                self.exchange.ask_renewal(to, &bytes);
            }
        }
    }

    fn serve_received(&mut self, now: Duration) -> Load {
        let channels = self.channels.clone();
        let served = channels.take_received(RULES, |packet| self.open(packet, now));
        self.exchange.regulate(&channels, now);
        Load::of(served, RULES.min(channels.length))
    }
}

impl Agent {
    /// Serves the channels and the timeouts. Returns whether the channels had anything, and when a
    /// timeout is next due. Under virtual time a worker calls it, in place of the threads.
    pub fn poll(&self, now: Duration) -> (bool, Option<Duration>) {
        let (load, next) = self.round(now);
        (load != Load::Idle, next)
    }

    fn round(&self, now: Duration) -> (Load, Option<Duration>) {
        self.0.log.flush();
        let (noticed, next_probe) = self.0.hosts.serve(now);
        let (misses, load, next) = self.change(|state| {
            if state.has_new_overrides {
                state.apply_overrides();
            }
            state.contents.cache.expire(now, &mut state.contents.store);
            state.ask_for_renewals(now);
            // Messages come first, so that a pause spares the triggers that wait. But a periodic
            // flow's miss must be noted before its answer is installed.
            let has_schedule = !state.contents.config.replacement.scheduled_flows().is_empty();
            let early = has_schedule.then(|| state.take_triggers(now));
            let received = state.serve_received(now);
            let (misses, triggered) = early.unwrap_or_else(|| state.take_triggers(now));
            state.exchange.flush(&state.channels);
            let own = &mut state.contents;
            let news = own.dynamic.serve(&self.0.novelties.1, now, &mut own.store);
            let next = own.cache.next_expiry().into_iter().chain(own.dynamic.next_expiry()).min();
            (misses, received.max(triggered).max(Load::of(news, 1)), next)
        });
        self.answer(misses, now);
        (load.max(Load::of(noticed, TRIGGERS)), next.into_iter().chain(next_probe).min())
    }

    fn answer(&self, misses: Misses, now: Duration) {
        let Some((triggers, origins)) = misses else { return };
        let mut answers = BTreeMap::<Ipv4Addr, Vec<u8>>::new();
        for Trigger { key, slot, ingress, .. } in &triggers {
            if let Some(rule) = origins.cache_rule(*slot, key) {
                rule.append(answers.entry(*ingress).or_default());
            }
        }
        let is_virtual = self.0.threads.load(Relaxed) == 0;
        self.change(|state| {
            state.exchange.send(&answers, now, state.channels.hold(is_virtual));
            state.exchange.flush(&state.channels);
        });
    }

    /// One round of the thread with this number. `None` if the thread has no use at present.
    fn serve(&self, thread: usize, now: Duration) -> Option<Load> {
        if thread == 0 {
            let (load, config) = (self.round(now).0, self.config());
            let has_use =
                config.cache.capacity > 0 || config.dynamic.is_some() || !config.campus.is_empty();
            return (has_use || load != Load::Idle).then_some(load);
        }
        let (misses, load) = self.change(|state| {
            let has_use =
                thread < state.overrides.threads && !state.contents.given.ranges.is_empty();
            has_use.then(|| state.take_triggers(now))
        })?;
        self.answer(misses, now);
        Some(load)
    }

    /// Starts those of the cache manager's first `threads` that do not run yet. Each first calls
    /// `prepare`, takes the time from `clock`, and ends when nobody holds the agent any longer.
    pub fn start_manager(
        &self,
        threads: usize,
        prepare: impl FnOnce() + Clone + Send + 'static,
        clock: impl Fn() -> Duration + Clone + Send + 'static,
    ) -> std::io::Result<()> {
        let one_more = |running| (running < threads).then_some(running + 1);
        while let Ok(number) = self.0.threads.fetch_update(Relaxed, Relaxed, one_more) {
            let (service, prepare, clock) =
                (Arc::downgrade(&self.0), prepare.clone(), clock.clone());
            let run = move || {
                prepare();
                let mut sleep = SHORTEST_SLEEP;
                while let Some(load) = service.upgrade().map(|it| Agent(it).serve(number, clock()))
                {
                    sleep = match load {
                        Some(Load::Full | Load::Light) => SHORTEST_SLEEP,
                        Some(Load::Steady) => GATHERING,
                        Some(Load::Idle) => (sleep + sleep / 8).min(LONGEST_SLEEP),
                        None => (sleep + sleep / 8).min(IDLE_SLEEP),
                    };
                    if load != Some(Load::Full) {
                        std::thread::sleep(sleep);
                    }
                }
            };
            let thread = std::thread::Builder::new().name("cache-manager".into()).spawn(run);
            thread.inspect_err(|_| _ = self.0.threads.fetch_sub(1, Relaxed))?;
        }
        Ok(())
    }
}
