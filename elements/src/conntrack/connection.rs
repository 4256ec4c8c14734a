//! One connection's state, and how long it lasts.

use std::time::Duration;

use engine::flows::Lifetime;

use super::tcp::{self, Stage};

/// It fills a cache line, with an IPv4 key.
#[derive(Debug, Clone, Copy, Default)]
pub struct Connection {
    /// For other protocols, `SynSent` until there is an answer and `Established` after.
    pub state: tcp::State,
    /// The end of the key that opened it.
    pub opener: u8,
    /// The input that it was opened by.
    pub input: u16,
}

/// How long an idle connection lasts.
pub struct Timeouts {
    pub opening: Duration,
    pub established: Duration,
    pub closing: Duration,
    pub reset: Duration,
    pub unanswered: Duration,
    pub answered: Duration,
    pub ping: Duration,
}

/// Only a connection that both ends are using is safe from eviction.
#[derive(Clone, Copy)]
pub struct Lifetimes {
    /// By stage.
    tcp: [Lifetime; 6],
    /// By whether there was an answer.
    others: [Lifetime; 2],
    pub ping: Lifetime,
}

impl Lifetimes {
    pub fn new(timeouts: Timeouts) -> Self {
        let Timeouts { opening, established, closing, reset, unanswered, answered, ping } =
            timeouts;
        let (firm, weak) =
            (Lifetime::new, |timeout| Lifetime::with_guarantee(timeout, Duration::ZERO));
        Self {
            tcp: [
                weak(opening),
                weak(opening),
                firm(established),
                firm(closing),
                weak(closing),
                weak(reset),
            ],
            others: [weak(unanswered), firm(answered)],
            ping: weak(ping),
        }
    }

    #[inline(always)]
    pub fn of_tcp(&self, stage: Stage) -> Lifetime {
        self.tcp[stage as usize]
    }

    #[inline(always)]
    pub fn of_others(&self, stage: Stage) -> Lifetime {
        self.others[usize::from(stage == Stage::Established)]
    }
}
