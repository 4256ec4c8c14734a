//! What an operator says about replacement.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use text::Diagnostic;

use super::nanos;
use crate::{Key, Match};

/// Which entry of a full cache goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// The oldest.
    Fifo,
    /// The least recently used.
    Lru,
    /// The one whose next hit is expected last.
    Fdrc,
    /// The least recently used, but during a scan the least used.
    #[default]
    Adaptive,
}

impl Kind {
    /// All kinds.
    pub const ALL: [Self; 4] = [Self::Fifo, Self::Lru, Self::Fdrc, Self::Adaptive];

    /// Its name in files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fifo => "fifo",
            Self::Lru => "lru",
            Self::Fdrc => "fdrc",
            Self::Adaptive => "adaptive",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Kind {
    type Err = Diagnostic;

    fn from_str(text: &str) -> Result<Self, Diagnostic> {
        Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(text)).ok_or_else(|| {
            Diagnostic::new(format!("there is no replacement named `{text}`"))
                .suggest(text, Self::ALL.map(Self::name))
                .help("use adaptive, fifo, lru or fdrc")
        })
    }
}

/// When a periodic flow sends: for the first part of each period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    pub(super) period: u64,
    pub(super) active: u64,
    pub(super) start: Option<u64>,
}

impl Schedule {
    /// `start` is the beginning of any one period. Without it, a period begins with a miss.
    pub fn new(
        period: Duration,
        active: Duration,
        start: Option<Duration>,
    ) -> Result<Self, Diagnostic> {
        if !Strategy::TIMES.contains(&period) {
            return Err(Diagnostic::new("the period is out of range").help(Strategy::TIMES_HELP));
        }
        if active.is_zero() || active > period {
            return Err(Diagnostic::new("a flow must be active for a part of its period")
                .help("give a time above 0 and no longer than the period"));
        }
        Ok(Self { period: nanos(period), active: nanos(active), start: start.map(nanos) })
    }

    /// The arguments of [`Schedule::new`].
    pub fn parts(&self) -> (Duration, Duration, Option<Duration>) {
        let time = Duration::from_nanos;
        (time(self.period), time(self.active), self.start.map(time))
    }

    /// How long the flow is silent in each period.
    pub fn silence(&self) -> Duration {
        Duration::from_nanos(self.period - self.active)
    }

    /// How far into its period `time` is.
    pub(super) fn phase(&self, time: u64) -> u64 {
        let start = self.start.unwrap_or(0) % self.period;
        (time % self.period + self.period - start) % self.period
    }

    pub(super) fn is_active(&self, time: u64) -> bool {
        self.phase(time) <= self.active
    }
}

/// A flow that is declared periodic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Periodic {
    /// Its packets.
    pub pattern: Match,
    /// When they come.
    pub schedule: Schedule,
}

/// How a full cache makes room.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Strategy {
    /// Which entry goes.
    pub kind: Kind,
    /// For FDRC, the longest wait that is expected of a flow with no schedule.
    pub t_max: Duration,
    /// For FDRC, the flows that have one.
    pub periodic: Vec<Periodic>,
}

/// The parts of a [`Strategy`] that one switch sets for itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Preferences {
    /// See [`Strategy::kind`].
    pub kind: Option<Kind>,
    /// See [`Strategy::t_max`].
    pub t_max: Option<Duration>,
    /// More periodic flows.
    pub periodic: Vec<Periodic>,
}

impl Preferences {
    /// `base`, with these choices in place of its own, and these flows as well.
    pub fn over(&self, base: &Strategy) -> Strategy {
        Strategy {
            kind: self.kind.unwrap_or(base.kind),
            t_max: self.t_max.unwrap_or(base.t_max),
            periodic: [&base.periodic[..], &self.periodic].concat(),
        }
    }
}

impl Default for Strategy {
    fn default() -> Self {
        Self { kind: Kind::default(), t_max: Duration::from_secs(100), periodic: Vec::new() }
    }
}

impl Strategy {
    /// What a period and T_max may be.
    pub const TIMES: RangeInclusive<Duration> =
        Duration::from_millis(1)..=Duration::from_secs(1_000_000_000);
    /// [`Strategy::TIMES`], as advice.
    pub const TIMES_HELP: &str = "use a time from 0.001 to 1000000000 seconds";
    /// The most periodic flows. Each new rule is compared with all.
    pub const MAX_PERIODIC: usize = 1024;

    /// The default, with this kind.
    pub fn of(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    /// The periodic flows, if it has a use for them.
    pub fn scheduled_flows(&self) -> &[Periodic] {
        if self.kind == Kind::Fdrc { &self.periodic } else { &[] }
    }

    /// The schedules of the periodic flows that a packet belongs to.
    pub fn schedules_of(&self, key: &Key) -> Vec<Schedule> {
        let flows = self.scheduled_flows().iter().filter(|flow| flow.pattern.matches(key));
        flows.map(|flow| flow.schedule).collect()
    }

    /// The schedules of the periodic flows that hold all of a rule, or lie wholly within it. A mere
    /// overlap says too little: nearly every rule about addresses overlaps a flow about ports.
    pub fn schedules(&self, rule: &Match) -> Vec<Schedule> {
        let is_nested =
            |flow: &&Periodic| flow.pattern.contains(rule) || rule.contains(&flow.pattern);
        self.scheduled_flows().iter().filter(is_nested).map(|flow| flow.schedule).collect()
    }
}
