//! FDRC's timer: the expected time to an entry's next hit.
//!
//! Nothing ticks. The value at any time follows from the last hit and the interval before it.

use super::Schedule;

/// What is known of one entry's packets.
#[derive(Clone, Debug)]
pub struct Timer {
    t_max: u64,
    last_hit: u64,
    /// From 1 to `t_max`.
    interval: u64,
    schedules: Vec<Schedule>,
}

/// A timer at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// It runs down to this time.
    Running(u64),
    /// It stays at T_max.
    Frozen,
    /// It stays at 0, since its flow is sending, at least until this time.
    Active(u64),
}

impl Timer {
    /// The timer of an entry whose first packet came at `now`.
    pub fn new(t_max: u64, schedules: &[Schedule], now: u64) -> Self {
        let begun =
            |schedule: &Schedule| Schedule { start: schedule.start.or(Some(now)), ..*schedule };
        let (t_max, schedules) = (t_max.max(1), schedules.iter().map(begun).collect());
        Self { t_max, last_hit: now, interval: t_max, schedules }
    }

    /// The timer of the same rule when it returns at `now`. A flow with no declared start keeps the
    /// one it had, as long as that explains the miss.
    pub(super) fn resumed(mut self, schedules: &[Schedule], now: u64) -> Self {
        self.hit(1, now);
        if !self.keeps_schedule() {
            self.schedules = Self::new(self.t_max, schedules, now).schedules;
        }
        self
    }

    /// Takes in `packets` hits, of which the last was at `time`. The interval is their mean.
    pub fn hit(&mut self, packets: u64, time: u64) {
        if let Some(interval) = time.saturating_sub(self.last_hit).checked_div(packets) {
            self.interval = interval.clamp(1, self.t_max);
            self.last_hit = self.last_hit.max(time);
        }
    }

    /// The expected time from `now` to the next hit.
    pub fn value(&self, now: u64) -> u64 {
        match self.state(now) {
            State::Running(end) => end - now,
            State::Frozen => self.t_max,
            State::Active(_) => 0,
        }
    }

    /// Whether a schedule explains the last hit. If none does, other traffic shares the entry or
    /// the declaration is wrong, and intervals are the better guide.
    pub(super) fn keeps_schedule(&self) -> bool {
        self.schedules.iter().any(|schedule| schedule.is_active(self.last_hit))
    }

    /// The longest time for which its schedules foretell no packet; 0 if it has none.
    pub(super) fn silence(&self) -> u64 {
        self.schedules.iter().map(|it| it.period - it.active).min().unwrap_or(0)
    }

    /// Without a schedule, the value at any time is at most that time plus T_max, less this.
    pub(super) fn origin(&self) -> u64 {
        self.last_hit.saturating_add(self.t_max - self.interval)
    }

    pub(super) fn state(&self, now: u64) -> State {
        if self.keeps_schedule() {
            return self.scheduled(now);
        }
        let (mut length, mut end) = (self.interval, self.last_hit.saturating_add(self.interval));
        while end <= now {
            if length == self.t_max {
                return State::Frozen;
            }
            length = length.saturating_mul(2).min(self.t_max);
            end = end.saturating_add(length);
        }
        State::Running(end)
    }

    fn scheduled(&self, now: u64) -> State {
        let mut wait = u64::MAX;
        for schedule in &self.schedules {
            let phase = schedule.phase(now);
            if phase < schedule.active {
                return State::Active(now.saturating_add(schedule.active - phase));
            }
            wait = wait.min(schedule.period - phase);
        }
        State::Running(now.saturating_add(wait))
    }
}
