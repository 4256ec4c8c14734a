//! The agent's own work: answering misses, installing the answers of other switches, and timeouts.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use control::CacheSource;
use control::message::{CacheRule, ToController};
use control::seal::Rejection;

use crate::state::State;
use crate::{Agent, CacheMessage, Trigger};

/// The most messages of each kind between two editions.
const ROUND: usize = 256;
const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(2);
/// For a switch with no cache and no dynamic rules, which has only its log to write.
const IDLE_SLEEP: Duration = Duration::from_millis(20);

impl State {
    /// Takes no more than there is room to answer, so that work is shed where it is counted: at the
    /// trigger.
    fn take_triggers(&self) -> Vec<Trigger> {
        let waiting = self.ends.to_send.len().max(self.to_controller.len());
        let room = self.ends.to_send.capacity().unwrap_or(0).saturating_sub(waiting);
        self.ends.triggers.try_iter().take(room.min(ROUND)).collect()
    }

    fn send(&mut self, answers: impl Iterator<Item = (CacheRule, Trigger)>) {
        let (mut bytes, mut sealed) = (Vec::new(), Vec::new());
        for (rule, Trigger { ingress, .. }) in answers {
            rule.encode(&mut bytes);
            if self.seals.seal(ingress, &bytes, &mut sealed).is_some() {
                // There is room, and the receiver lives as long as the switch.
                let _ = self.ends.to_send.try_send(CacheMessage::new(ingress, &sealed));
            }
        }
    }

    fn serve_received(&mut self, now: Duration) -> usize {
        for served in 0..ROUND {
            let Ok(message) = self.ends.received.try_recv() else { return served };
            let opened = self.seals.open(message.bytes());
            let rule =
                opened.and_then(|bytes| CacheRule::decode(bytes).ok_or(Rejection::Malformed));
            self.install(rule, now);
        }
        ROUND
    }
}

impl Agent {
    /// Serves the channels and the timeouts. Returns whether the channels had anything, and when a
    /// timeout is next due. Under virtual time a worker calls it, in place of the thread.
    pub fn poll(&self, now: Duration) -> (bool, Option<Duration>) {
        self.0.log.flush();
        let (triggers, served, next) = self.change(|state| {
            if state.has_new_overrides {
                state.apply_overrides();
            }
            state.contents.cache.expire(now, &mut state.contents.store);
            let (triggers, received) = (state.take_triggers(), state.serve_received(now));
            let own = &mut state.contents;
            let news = own.dynamic.serve(&self.0.novelties.1, now, &mut own.store);
            let next = own.cache.next_expiry().into_iter().chain(own.dynamic.next_expiry()).min();
            let served = triggers.len() + received + news;
            if own.config.cache_source == CacheSource::Controller {
                let misses = triggers.iter().map(|it| ToController::Miss(it.module, it.key));
                state.to_controller.extend(misses);
                return (None, served, next);
            }
            ((!triggers.is_empty()).then(|| (triggers, own.store.origins().clone())), served, next)
        });
        // The first cover of a range builds its index, so covers are computed outside the lock.
        if let Some((triggers, origins)) = triggers {
            let answer = |it: Trigger| Some((origins.cache_rule(it.slot, &it.key)?, it));
            let answers: Vec<_> = triggers.into_iter().filter_map(answer).collect();
            self.state().send(answers.into_iter());
        }
        (served > 0, next)
    }

    /// Starts the cache manager's thread, unless it runs. That first calls `prepare`, takes the time
    /// from `clock`, and ends when nobody holds the agent any longer.
    pub fn start_manager(
        &self,
        prepare: impl FnOnce() + Send + 'static,
        clock: impl Fn() -> Duration + Send + 'static,
    ) -> std::io::Result<()> {
        if self.0.has_manager.swap(true, Relaxed) {
            return Ok(());
        }
        let service = Arc::downgrade(&self.0);
        let serve = move || {
            prepare();
            let mut sleep = SHORTEST_SLEEP;
            while let Some(agent) = service.upgrade().map(Agent) {
                if agent.poll(clock()).0 {
                    sleep = SHORTEST_SLEEP;
                    continue;
                }
                let config = agent.config();
                let is_idle = config.cache.capacity == 0 && config.dynamic.is_none();
                drop((agent, config));
                std::thread::sleep(sleep);
                sleep = (sleep + sleep / 8).min(if is_idle { IDLE_SLEEP } else { LONGEST_SLEEP });
            }
        };
        let thread = std::thread::Builder::new().name("cache-manager".into()).spawn(serve);
        thread.map(drop).inspect_err(|_| self.0.has_manager.store(false, Relaxed))
    }
}
