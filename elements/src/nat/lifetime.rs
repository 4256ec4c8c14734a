//! How long a mapping lasts, which depends on what its packets have shown.

use std::time::Duration;

pub use engine::flows::Direction;
use engine::flows::Lifetime;
use wire::{Ipv4, Tcp, tcp};

/// The stages of a conversation, each with its own [`Lifetime`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// TCP that has not carried data both ways.
    Opening,
    Established,
    /// TCP after a reset, or a FIN each way.
    Closed,
    /// Anything else, until it is a stream.
    Exchange,
    /// At least three datagrams, one of them an answer.
    Stream,
}

impl Phase {
    pub const COUNT: usize = 5;
}

/// A timeout and a guarantee for each [`Phase`].
#[derive(Debug, Clone, Copy, Default)]
pub struct Lifetimes([(Duration, Duration); Phase::COUNT]);

impl Lifetimes {
    /// Where timeouts are exact, no guarantee outlasts one.
    pub fn settled(self, are_exact: bool) -> [Lifetime; Phase::COUNT] {
        self.0.map(|(timeout, guarantee)| {
            Lifetime::with_guarantee(
                timeout,
                if are_exact { guarantee.min(timeout) } else { guarantee },
            )
        })
    }

    pub fn tcp(
        mut self,
        [opening, established, closed]: [Duration; 3],
        guarantee: Duration,
    ) -> Self {
        self.0[Phase::Opening as usize] = (opening, guarantee);
        self.0[Phase::Established as usize] = (established, guarantee);
        self.0[Phase::Closed as usize] = (closed, guarantee);
        self
    }

    pub fn datagrams(
        mut self,
        timeout: Duration,
        stream: Option<Duration>,
        guarantee: Duration,
    ) -> Self {
        self.0[Phase::Exchange as usize] = (timeout, guarantee);
        self.0[Phase::Stream as usize] = (stream.unwrap_or(timeout), guarantee);
        self
    }
}

/// What a mapping's packets have shown, and the phase that follows from it.
#[derive(Debug, Clone, Copy)]
pub struct History {
    pub phase: Phase,
    /// For TCP, [`DATA`] and [`FINISHED`], each shifted by a direction. Otherwise a count of up to three packets,
    /// and [`ANSWERED`].
    seen: u8,
}

const DATA: u8 = 1;
const FINISHED: u8 = 4;
const ANSWERED: u8 = 4;

impl Default for History {
    fn default() -> Self {
        Self::new(false)
    }
}

impl History {
    pub fn new(is_tcp: bool) -> Self {
        Self { phase: if is_tcp { Phase::Opening } else { Phase::Exchange }, seen: 0 }
    }

    #[inline(always)]
    pub fn record(&mut self, direction: Direction, ip: Ipv4<&[u8]>, transport: &[u8]) {
        let (side, seen) = (direction as u8, &mut self.seen);
        if matches!(self.phase, Phase::Exchange | Phase::Stream) {
            *seen = (*seen + u8::from(*seen & 3 != 3)) | (side * ANSWERED);
            self.phase = if *seen == 3 | ANSWERED { Phase::Stream } else { Phase::Exchange };
            return;
        }
        let Ok(segment) = Tcp::new(transport) else { return };
        let has_data = usize::from(ip.total_len()) > ip.header_len() + segment.header_len();
        let has = |flag: u8| segment.flags() & flag != 0;
        *seen |= (u8::from(has_data) * DATA) << side;
        if has(tcp::RST) {
            *seen |= 3 * FINISHED;
        } else if has(tcp::FIN | tcp::SYN) | has_data {
            // A new connection may reuse the ports of one that has closed.
            *seen = *seen & !(FINISHED << side) | (u8::from(has(tcp::FIN)) * FINISHED) << side;
        }
        self.phase = match (*seen / FINISHED, *seen % FINISHED) {
            (3, _) => Phase::Closed,
            (_, 3) => Phase::Established,
            _ => Phase::Opening,
        };
    }
}
