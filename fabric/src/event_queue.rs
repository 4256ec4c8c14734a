//! Messages and news that are on their way, and the faults that befall them.

use std::collections::BTreeMap;
use std::time::Duration;

use engine::Time;

/// What goes wrong between the controller and the switches. The default is nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Faults {
    /// Each message takes a random time up to this, so messages overtake each other.
    pub delay: Duration,
    /// The share of messages that are lost; below 1.
    pub loss: f64,
    /// The share that arrive twice.
    pub duplication: f64,
    /// The seed of all those choices.
    pub seed: u64,
}

/// Items in order of their times, and of their posting among equal times.
pub(crate) struct EventQueue<T> {
    items: BTreeMap<(Time, u64), T>,
    posted: u64,
    faults: Faults,
    random: fastrand::Rng,
}

impl<T: Clone> EventQueue<T> {
    pub fn new(faults: Faults) -> Self {
        Self {
            items: BTreeMap::new(),
            posted: 0,
            faults,
            random: fastrand::Rng::with_seed(faults.seed),
        }
    }

    pub fn post(&mut self, time: Time, item: T) {
        self.posted += 1;
        self.items.insert((time, self.posted), item);
    }

    /// Posts an item that was sent `now` over the faulty channel.
    pub fn send(&mut self, now: Time, item: T) {
        for _ in 0..=usize::from(self.random.f64() < self.faults.duplication) {
            if self.random.f64() >= self.faults.loss {
                let delay = self.delay();
                self.post(now + delay, item.clone());
            }
        }
    }

    /// How long one message takes.
    pub fn delay(&mut self) -> Duration {
        self.faults.delay.mul_f64(self.random.f64())
    }

    pub fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        self.items.retain(|_, item| keep(item));
    }

    pub fn next_time(&self) -> Time {
        self.items.first_key_value().map_or(Time::NEVER, |((time, _), _)| *time)
    }

    pub fn take_due(&mut self, now: Time) -> Option<T> {
        self.items.first_entry().filter(|entry| entry.key().0 <= now).map(|entry| entry.remove())
    }
}
