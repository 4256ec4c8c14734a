//! A periodic timer that does not drift.

use std::time::Duration;

use engine::prelude::*;

pub struct Ticker {
    pub interval: Duration,
    /// `None` while it is stopped.
    due: Option<Time>,
}

impl Ticker {
    pub fn new(interval: Duration) -> Self {
        Self { interval, due: None }
    }

    /// Starts it, unless it is running.
    pub fn start(&mut self, cx: &mut Context) {
        let due = *self.due.get_or_insert(cx.now() + self.interval);
        cx.wake_at(due);
    }

    pub fn stop(&mut self) {
        self.due = None;
    }

    /// For `on_timer`: says whether a tick is due, and sets the timer for the next.
    pub fn tick(&mut self, cx: &mut Context) -> bool {
        let Some(due) = &mut self.due else { return false };
        let is_due = *due <= cx.now();
        if is_due {
            *due = *due + self.interval;
        }
        cx.wake_at(*due);
        is_due
    }
}
