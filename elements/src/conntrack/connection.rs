//! One connection's state, and how long it lasts.

use std::time::Duration;

use engine::flows::{Family, Lifetime};
use wire::ipv4::TCP;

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
    /// By stage: those of TCP, and then those of other protocols, which have only two stages.
    by_stage: [[Lifetime; 8]; 2],
    ping: Lifetime,
}

impl Lifetimes {
    pub fn new(timeouts: Timeouts) -> Self {
        let Timeouts { opening, established, closing, reset, unanswered, answered, ping } =
            timeouts;
        let (firm, weak) =
            (Lifetime::new, |timeout| Lifetime::with_guarantee(timeout, Duration::ZERO));
        let (mut tcp, mut others) = ([weak(opening); 8], [weak(unanswered); 8]);
        tcp[Stage::Established as usize] = firm(established);
        tcp[Stage::Closing as usize] = firm(closing);
        tcp[Stage::Finished as usize] = weak(closing);
        tcp[Stage::Reset as usize] = weak(reset);
        others[Stage::Established as usize] = firm(answered);
        Self { by_stage: [tcp, others], ping: weak(ping) }
    }

    /// That of anything but a ping. Traffic mixes protocols unpredictably, so it takes no branch.
    #[inline(always)]
    pub fn of_transport(&self, protocol: u8, stage: Stage) -> Lifetime {
        self.by_stage[usize::from(protocol != TCP)][stage as usize]
    }

    pub fn of<A: Family<W>, const W: usize>(&self, protocol: u8, stage: Stage) -> Lifetime {
        if protocol == A::ICMP { self.ping } else { self.of_transport(protocol, stage) }
    }
}
