//! The token bucket behind every element that has a rate.
//!
//! It counts billionths of a token, so that a nanosecond adds a whole number of them and no rate
//! drifts, however often it is asked.

use std::time::Duration;

use engine::{Context, Diagnostic, Result, Time};

const TOKEN: i128 = 1_000_000_000;
/// Beyond any link, and small enough that no product here overflows.
const MAX_RATE: u64 = 1 << 48;

/// How many tokens a bucket can save up. It is never less than one.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Depth {
    Tokens(u64),
    /// What the rate gives in this time.
    Lasting(Duration),
}

impl Depth {
    /// Enough to make up for a worker that was kept from running.
    pub const USUAL: Self = Self::Lasting(Duration::from_millis(20));

    /// From the arguments BURST_SIZE and BURST_DURATION.
    pub fn of(size: Option<u32>, duration: Option<Duration>) -> Result<Self> {
        match (size, duration) {
            (Some(_), Some(_)) => {
                Err(Diagnostic::new("BURST_SIZE and BURST_DURATION exclude each other")
                    .help("remove one of them"))
            }
            (Some(size), None) => Ok(Self::Tokens(size.into())),
            (None, duration) => Ok(duration.map_or(Self::USUAL, Self::Lasting)),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct TokenBucket {
    /// Tokens a second.
    rate: u64,
    depth: Depth,
    capacity: i128,
    /// Negative after spending more than there was.
    level: i128,
    /// `None` until first use: a bucket does not fill while the graph is being built.
    filled_at: Option<Time>,
}

impl TokenBucket {
    /// A bucket that paces from its first token on, with no burst at the start.
    pub fn pacing(rate: u64) -> Self {
        let mut bucket = Self::new(rate, Depth::USUAL);
        bucket.restart_with(1);
        bucket
    }

    /// A full bucket.
    pub fn new(rate: u64, depth: Depth) -> Self {
        let mut bucket = Self { rate, depth, capacity: 0, level: i128::MAX, filled_at: None };
        bucket.resize(rate);
        bucket
    }

    fn resize(&mut self, rate: u64) {
        self.rate = rate.min(MAX_RATE);
        let capacity = match self.depth {
            Depth::Tokens(count) => i128::from(count) * TOKEN,
            Depth::Lasting(time) => time.as_nanos() as i128 * i128::from(self.rate),
        };
        self.capacity = capacity.max(TOKEN);
        self.level = self.level.min(self.capacity);
    }

    pub fn rate(&self) -> u64 {
        self.rate
    }

    /// Changes the rate from now on, as a write handler.
    pub fn set_rate(&mut self, rate: u64, cx: &mut Context) -> Result<()> {
        self.fill(cx.now());
        self.resize(rate);
        Ok(())
    }

    /// Starts afresh, holding `tokens`; or none, if the rate is zero.
    pub fn restart_with(&mut self, tokens: u64) {
        let tokens = if self.rate == 0 { 0 } else { tokens };
        (self.level, self.filled_at) = (self.capacity.min(i128::from(tokens) * TOKEN), None);
    }

    /// Goes on from where `old` was, so that a reload grants no extra burst.
    pub fn continue_from(&mut self, old: &Self) {
        (self.level, self.filled_at) = (old.level.min(self.capacity), old.filled_at);
    }

    fn fill(&mut self, now: Time) {
        let elapsed = now.0.saturating_sub(self.filled_at.replace(now).unwrap_or(now).0);
        self.level = self.capacity.min(self.level + i128::from(elapsed) * i128::from(self.rate));
    }

    /// The whole tokens that there are at `now`.
    pub fn tokens(&mut self, now: Time) -> usize {
        self.fill(now);
        (self.level.clamp(0, u64::MAX.into()) as u64 / TOKEN as u64) as usize
    }

    /// As [`Self::tokens`]. If there are none, sets the element's timer for the next.
    pub fn tokens_or_wake(&mut self, cx: &mut Context) -> usize {
        let tokens = self.tokens(cx.now());
        if tokens == 0 && self.rate > 0 {
            let nanos = ((TOKEN - self.level) as u128).div_ceil(self.rate.into());
            cx.wake_after(Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX)));
        }
        tokens
    }

    /// Takes tokens, going into debt if need be.
    pub fn spend(&mut self, tokens: usize) {
        self.level -= tokens as i128 * TOKEN;
    }
}
