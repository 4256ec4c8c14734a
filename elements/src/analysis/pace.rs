//! When the packets of a trace fall due, at its own speed or another.

use std::time::Duration;

use engine::prelude::*;

use super::formula::Formula;

/// How often a formula is evaluated.
const STEP: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Due {
    Now,
    /// The element's timer is set.
    Later,
    /// The formula has fallen to zero.
    Never,
}

pub struct Pace {
    /// Of the trace's own speed.
    percent: f64,
    formula: Option<Formula>,
    /// When the formula was first evaluated, and when it next is.
    evaluated: Option<(Time, Time)>,
    /// A timestamp, and when it was due.
    origin: Option<(Time, Time)>,
}

impl Pace {
    /// `formula` is the argument TIMING_FNT.
    pub fn new(percent: u32, formula: &str, setup: &Setup) -> Result<Self> {
        let formula = (!formula.is_empty()).then(|| Formula::parse(formula)).transpose();
        let formula = formula.map_err(|error| error.at(setup.at("TIMING_FNT")))?;
        Ok(Self { percent: percent.into(), formula, evaluated: None, origin: None })
    }

    /// Changes the speed, from the present place in the trace on.
    pub fn set_percent(&mut self, percent: f64, now: Time) {
        if let Some((timestamp, due)) = self.origin {
            let played = (now - due).as_nanos() as f64 * self.percent / 100.0;
            self.origin = Some((timestamp + Duration::from_nanos(played as u64), now));
        }
        self.percent = percent;
    }

    /// Lets the next packet leave at once, and times the others from it.
    pub fn restart(&mut self) {
        self.origin = None;
    }

    pub fn due(&mut self, timestamp: Time, cx: &mut Context) -> Due {
        let now = cx.now();
        let mut change = Time::NEVER;
        if let Some(formula) = &self.formula {
            let (began, next) = self.evaluated.get_or_insert((now, now));
            let percent = (now >= *next).then(|| formula.at((now - *began).as_secs_f64()));
            if percent.is_some() {
                *next = now + STEP;
            }
            change = *next;
            percent.into_iter().for_each(|percent| self.set_percent(percent, now));
        }
        if self.percent.is_nan() || self.percent <= 0.0 {
            (self.evaluated, self.origin) = (None, None);
            return Due::Never;
        }
        let (first, left_at) = *self.origin.get_or_insert((timestamp, now));
        let mut gap = timestamp - first;
        if self.percent != 100.0 {
            gap = Duration::from_nanos((gap.as_nanos() as f64 * 100.0 / self.percent) as u64);
        }
        if left_at + gap <= now {
            return Due::Now;
        }
        cx.wake_at(change.min(left_at + gap));
        Due::Later
    }
}
