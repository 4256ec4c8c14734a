//! Instants, and the clock that gives them: the real one or a virtual one.

use std::fmt;
use std::ops::{Add, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

const NANOS: u64 = 1_000_000_000;

/// Nanoseconds since the Unix epoch. Arithmetic saturates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

impl Time {
    /// The epoch, which is also the timestamp of a packet that has none.
    pub const ZERO: Self = Self(0);
    /// A time that never comes.
    pub const NEVER: Self = Self(u64::MAX);
    /// Where `--simtime` starts, as in Click.
    pub const SIMULATION_START: Self = Self(NANOS * NANOS);

    /// The time since the epoch.
    pub fn since_epoch(self) -> Duration {
        Duration::from_nanos(self.0)
    }
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)))
    }
}

impl Sub for Time {
    type Output = Duration;
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl fmt::Display for Time {
    /// Seconds with six decimals, or nine where they are needed.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, nanos) = (self.0 / NANOS, self.0 % NANOS);
        if nanos % 1000 == 0 {
            write!(f, "{seconds}.{:06}", nanos / 1000)
        } else {
            write!(f, "{seconds}.{nanos:09}")
        }
    }
}

/// A source of time that never runs backwards. Clones share it.
#[derive(Debug, Clone)]
pub struct Clock(Kind);

#[derive(Debug, Clone)]
enum Kind {
    Real { origin: Instant, at_origin: Time },
    Virtual(Arc<AtomicU64>),
}

impl Clock {
    /// The wall clock as it is now, advancing steadily from here on.
    pub fn real() -> Self {
        // Latency is measured between processes, so the quickest of a few readings is taken.
        let read = |_| {
            let (before, wall, origin) = (Instant::now(), SystemTime::now(), Instant::now());
            (origin - before, origin, wall)
        };
        let (_, origin, wall) = (0..4).map(read).fold(read(0), Ord::min);
        let since_epoch = wall.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self(Kind::Real { origin, at_origin: Time::ZERO + since_epoch })
    }

    /// A clock that moves only by [`Clock::advance_to`].
    pub fn virtual_from(start: Time) -> Self {
        Self(Kind::Virtual(Arc::new(AtomicU64::new(start.0))))
    }

    /// The time.
    pub fn now(&self) -> Time {
        match &self.0 {
            Kind::Real { origin, at_origin } => *at_origin + origin.elapsed(),
            Kind::Virtual(nanos) => Time(nanos.load(Ordering::Relaxed)),
        }
    }

    /// Whether the clock is virtual.
    pub fn is_virtual(&self) -> bool {
        matches!(self.0, Kind::Virtual(_))
    }

    /// Moves a virtual clock forward. The real clock, and an earlier time, are ignored.
    pub fn advance_to(&self, time: Time) {
        if let Kind::Virtual(nanos) = &self.0 {
            nanos.fetch_max(time.0, Ordering::Relaxed);
        }
    }
}
