//! How long a mapping lasts, which depends on what its packets have shown.

use std::time::Duration;

use wire::{Ipv4, Tcp, tcp};

/// Which of a mapping's two flows a packet is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// That of the packet that made the mapping.
    Forward,
    Reply,
}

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

/// Both times count from a mapping's last packet.
#[derive(Debug, Clone, Copy, Default)]
pub struct Lifetime {
    /// After this, the mapping may be reaped.
    pub timeout: Duration,
    /// Until this, it is neither reaped nor evicted.
    pub guarantee: Duration,
}

/// A [`Lifetime`] for each [`Phase`].
#[derive(Debug, Clone, Copy, Default)]
pub struct Lifetimes(pub [Lifetime; Phase::COUNT]);

impl Lifetimes {
    pub fn tcp(
        mut self,
        [opening, established, closed]: [Duration; 3],
        guarantee: Duration,
    ) -> Self {
        self.0[Phase::Opening as usize] = Lifetime { timeout: opening, guarantee };
        self.0[Phase::Established as usize] = Lifetime { timeout: established, guarantee };
        self.0[Phase::Closed as usize] = Lifetime { timeout: closed, guarantee };
        self
    }

    pub fn datagrams(
        mut self,
        timeout: Duration,
        stream: Option<Duration>,
        guarantee: Duration,
    ) -> Self {
        self.0[Phase::Exchange as usize] = Lifetime { timeout, guarantee };
        self.0[Phase::Stream as usize] = Lifetime { timeout: stream.unwrap_or(timeout), guarantee };
        self
    }
}

/// What a mapping's packets have shown. The arrays are by [`Direction`].
#[derive(Debug, Clone, Copy)]
pub enum History {
    Tcp { sent_data: [bool; 2], finished: [bool; 2] },
    Datagrams { count: u8, answered: bool },
}

impl History {
    pub fn new(is_tcp: bool) -> Self {
        match is_tcp {
            true => Self::Tcp { sent_data: [false; 2], finished: [false; 2] },
            false => Self::Datagrams { count: 0, answered: false },
        }
    }

    #[inline(always)]
    pub fn record(&mut self, direction: Direction, ip: Ipv4<&[u8]>, transport: &[u8]) {
        match self {
            Self::Datagrams { count, answered } => {
                *count = count.saturating_add(1);
                *answered |= direction == Direction::Reply;
            }
            Self::Tcp { sent_data, finished } => {
                let Ok(segment) = Tcp::new(transport) else { return };
                let has_data = usize::from(ip.total_len()) > ip.header_len() + segment.header_len();
                let has = |flag: u8| segment.flags() & flag != 0;
                sent_data[direction as usize] |= has_data;
                if has(tcp::RST) {
                    *finished = [true; 2];
                } else if has(tcp::FIN | tcp::SYN) || has_data {
                    // A new connection may reuse the ports of one that has closed.
                    finished[direction as usize] = has(tcp::FIN);
                }
            }
        }
    }

    #[inline(always)]
    pub fn phase(self) -> Phase {
        match self {
            Self::Tcp { finished: [true, true], .. } => Phase::Closed,
            Self::Tcp { sent_data: [true, true], .. } => Phase::Established,
            Self::Tcp { .. } => Phase::Opening,
            Self::Datagrams { count: 3.., answered: true } => Phase::Stream,
            Self::Datagrams { .. } => Phase::Exchange,
        }
    }
}
