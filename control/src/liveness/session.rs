//! One BFD session (RFC 5880), in asynchronous mode and the active role, without echo or
//! authentication.

use std::time::Duration;

use fastrand::Rng;
use wire::bfd::{self, Control, State};

use crate::settings::Timers;

/// The shortest interval that a session may ask for while it is not up.
const SLOW: Duration = Duration::from_secs(1);
/// The longest that data can stand in for the peer's packets, which may be queued behind it.
const MOST_VOUCHING: Duration = Duration::from_secs(10);

/// One end of a session.
#[derive(Debug, Clone)]
pub struct Session {
    timers: Timers,
    random: Rng,
    state: State,
    diagnostic: u8,
    mine: u32,
    yours: u32,
    remote_min_rx: Duration,
    remote_demands: bool,
    is_polling: bool,
    owes_final: bool,
    has_news: bool,
    /// When the last periodic packet went, and the share of an interval to wait after it.
    last_sent: (Duration, f64),
    /// When the peer's silence means failure.
    deadline: Option<Duration>,
    /// For how long a sign of life puts that off, and up to when.
    vouching: Option<(Duration, Duration)>,
}

impl Session {
    /// A session that is down. `seed` should differ between sessions, and between runs.
    pub fn new(timers: Timers, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        Self {
            timers,
            state: State::Down,
            diagnostic: bfd::NO_DIAGNOSTIC,
            mine: random.u32(1..),
            yours: 0,
            remote_min_rx: Duration::from_micros(1),
            remote_demands: false,
            is_polling: false,
            owes_final: false,
            has_news: true,
            last_sent: (Duration::ZERO, 1.0),
            deadline: None,
            vouching: None,
            random,
        }
    }

    /// The state of this end.
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether each end hears the other.
    pub fn is_up(&self) -> bool {
        self.state == State::Up
    }

    fn desired_tx(&self) -> Duration {
        if self.is_up() { self.timers.interval } else { self.timers.interval.max(SLOW) }
    }

    fn enter(&mut self, state: State, diagnostic: u8) {
        let before = self.desired_tx();
        (self.state, self.diagnostic, self.has_news) = (state, diagnostic, true);
        self.is_polling |= self.desired_tx() != before;
    }

    /// Takes a packet from the peer. False if it is for another session.
    pub fn receive(&mut self, packet: &Control, now: Duration) -> bool {
        if ![0, self.mine].contains(&packet.yours) {
            return false;
        }
        (self.yours, self.remote_min_rx) = (packet.mine, packet.required_rx);
        self.remote_demands = packet.demand && packet.state == State::Up;
        self.is_polling &= !packet.is_final;
        self.owes_final |= packet.poll;
        let interval = self.timers.interval.max(packet.desired_tx);
        self.deadline = Some(now + interval * packet.multiplier.into());
        // An interval less, since data comes up to the moment of a failure, and packets do not.
        let intervals = packet.multiplier.saturating_sub(1).max(1);
        self.vouching = Some((interval * intervals.into(), now + MOST_VOUCHING));
        match (self.state, packet.state) {
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(State::Down, bfd::NEIGHBOR_DOWN)
            }
            (State::Down, State::Down) => self.enter(State::Init, self.diagnostic),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(State::Up, bfd::NO_DIAGNOSTIC)
            }
            _ => {}
        }
        true
    }

    /// Does not hold against the peer a time in which this end was not listening.
    pub fn excuse(&mut self, absence: Duration) {
        self.deadline = self.deadline.map(|deadline| deadline + absence);
    }

    /// Takes data that came from the peer at `time` in place of a packet that congestion may have
    /// cost. It keeps a session up for a bounded time, and never brings one up.
    pub fn vouch(&mut self, time: Duration) {
        if let Some((span, end)) = self.vouching.filter(|_| self.is_up()) {
            self.deadline = self.deadline.map(|deadline| deadline.max(end.min(time + span)));
        }
    }

    /// Lets no data [vouch](Session::vouch) for the peer until its next packet.
    pub fn doubt(&mut self) {
        self.vouching = None;
    }

    fn next_periodic(&self) -> Option<Duration> {
        let is_unwanted =
            self.remote_min_rx.is_zero() || self.remote_demands && self.is_up() && !self.is_polling;
        let (time, share) = self.last_sent;
        (!is_unwanted).then(|| time + self.desired_tx().max(self.remote_min_rx).mul_f64(share))
    }

    /// Lets time pass, and gives a packet to send. Call it until it gives none.
    pub fn poll(&mut self, now: Duration) -> Option<Control> {
        if self.deadline.take_if(|deadline| *deadline <= now).is_some() {
            (self.yours, self.remote_min_rx) = (0, Duration::from_micros(1));
            if self.state != State::Down {
                self.enter(State::Down, bfd::TIME_EXPIRED);
            }
        }
        let is_final = std::mem::take(&mut self.owes_final);
        if !is_final {
            let is_due = self.next_periodic().is_some_and(|time| time <= now);
            if !(std::mem::take(&mut self.has_news) || is_due) {
                return None;
            }
            // Jitter keeps sessions from falling into step, and is within both of the RFC's ranges.
            self.last_sent = (now, 0.75 + 0.15 * self.random.f64());
        }
        Some(Control {
            state: self.state,
            diagnostic: self.diagnostic,
            poll: self.is_polling && !is_final,
            is_final,
            demand: false,
            multiplier: self.timers.multiplier,
            mine: self.mine,
            yours: self.yours,
            desired_tx: self.desired_tx(),
            required_rx: self.timers.interval,
        })
    }

    /// When [`Session::poll`] next has work, unless a packet comes first.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.next_periodic().into_iter().chain(self.deadline).min()
    }
}
