//! The token bucket behind every element that has a rate.
//!
//! It counts billionths of a token, so that a nanosecond adds a whole number of them and no rate
//! drifts, however often it is asked.
//!
//! Workers share a bucket through one atomic word: the time at which it was empty, or will be out of debt.
//! Two of them may spend the same tokens at once; that is a debt, which the next packets pay.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use engine::{Context, Diagnostic, Result, Time};

const TOKEN: i128 = 1_000_000_000;
/// Beyond any link, and small enough that no product here overflows.
const MAX_RATE: u64 = 1 << 48;

/// The shared word of a bucket that no worker has used yet.
const UNUSED: u64 = 0;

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
    /// What the capacity has beyond the depth.
    margin: i128,
    /// When it was empty, if workers share it. `level` is then what this one last saw.
    empty_at: Option<Arc<AtomicU64>>,
    /// What this worker has spent that did not make up a whole nanosecond of `empty_at`.
    remainder: i128,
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
        Self::with_margin(rate, depth, 0)
    }

    /// A full bucket for bytes. It has a token whenever it is out of debt, and that admits a whole packet.
    pub fn on_credit(rate: u64, depth: Depth) -> Self {
        Self::with_margin(rate, depth, TOKEN)
    }

    fn with_margin(rate: u64, depth: Depth, margin: i128) -> Self {
        let mut bucket = Self {
            rate,
            depth,
            capacity: 0,
            level: i128::MAX,
            filled_at: None,
            margin,
            empty_at: None,
            remainder: 0,
        };
        bucket.resize(rate);
        bucket
    }

    /// The same bucket, for one more worker.
    pub fn share(&mut self) -> Self {
        self.empty_at.get_or_insert_default();
        self.clone()
    }

    /// When a bucket that holds `level` at `now` was empty.
    fn emptied(&self, level: i128, now: Time) -> u64 {
        let rate = i128::from(self.rate.max(1));
        (i128::from(now.0) + (-level).div_euclid(rate)).clamp(1, u64::MAX.into()) as u64
    }

    /// Makes this worker's level that of all.
    fn publish(&self, now: Time) {
        if let Some(empty_at) = &self.empty_at {
            empty_at.store(self.emptied(self.level, now), Relaxed);
        }
    }

    fn resize(&mut self, rate: u64) {
        self.rate = rate.min(MAX_RATE);
        let capacity = match self.depth {
            Depth::Tokens(count) => i128::from(count) * TOKEN,
            Depth::Lasting(time) => time.as_nanos() as i128 * i128::from(self.rate),
        };
        self.capacity = (capacity + self.margin).max(TOKEN);
        self.level = self.level.min(self.capacity);
    }

    pub fn rate(&self) -> u64 {
        self.rate
    }

    /// Changes the rate from now on, as a write handler.
    pub fn set_rate(&mut self, rate: u64, cx: &mut Context) -> Result<()> {
        self.fill(cx.now());
        self.resize(rate);
        if cx.is_first_replica() {
            self.publish(cx.now());
        }
        Ok(())
    }

    /// Starts afresh, holding `tokens`; or none, if the rate is zero.
    pub fn restart_with(&mut self, tokens: u64) {
        let tokens = if self.rate == 0 { 0 } else { tokens };
        (self.level, self.filled_at) = (self.capacity.min(i128::from(tokens) * TOKEN), None);
        self.empty_at.iter().for_each(|empty_at| empty_at.store(UNUSED, Relaxed));
    }

    /// Goes on from where `old` was, so that a reload grants no extra burst.
    pub fn continue_from(&mut self, old: &Self) {
        (self.level, self.filled_at) = (old.level.min(self.capacity), old.filled_at);
    }

    /// As [`Self::continue_from`], where either bucket may be shared.
    pub fn inherit(&mut self, old: &mut Self, now: Time) {
        old.fill(now);
        self.continue_from(old);
        self.publish(now);
    }

    fn fill(&mut self, now: Time) {
        if let Some(shared) = &self.empty_at {
            let mut empty_at = shared.load(Relaxed);
            if empty_at == UNUSED {
                let first = self.emptied(self.level, now);
                empty_at =
                    shared.compare_exchange(UNUSED, first, Relaxed, Relaxed).err().unwrap_or(first);
            }
            let earned = (i128::from(now.0) - i128::from(empty_at)) * i128::from(self.rate);
            (self.level, self.filled_at) = (earned.min(self.capacity), Some(now));
            return;
        }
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
        let cost = tokens as i128 * TOKEN;
        self.level -= cost;
        if let (Some(shared), Some(now), 1..) = (&self.empty_at, self.filled_at, tokens) {
            let (owed, rate) = (cost + self.remainder, i128::from(self.rate.max(1)));
            let (nanos, if_full) =
                (u64::try_from(owed / rate).unwrap_or(u64::MAX), self.emptied(self.capacity, now));
            _ = shared
                .fetch_update(Relaxed, Relaxed, |at| Some(at.max(if_full).saturating_add(nanos)));
            self.remainder = owed % rate;
        }
    }
}
