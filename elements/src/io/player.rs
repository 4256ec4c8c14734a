//! What the elements that play a trace share: pace, sampling and the end.

use engine::prelude::*;

use crate::analysis::pace::{Due, Pace};

/// The most records to pass over in one turn, so that other tasks get theirs.
const MAX_SKIPPED: usize = 1024;

/// What a trace holds next.
pub(super) enum Item {
    Packet(Packet),
    /// A record that gives no packet.
    Skip,
    End,
}

/// What one turn came to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    Idle,
    Busy,
    /// The trace is over. This is said once.
    Ended,
}

pub(super) struct Player {
    pub active: bool,
    /// The probability that a packet is kept.
    pub sample: f64,
    /// Set if it keeps the trace's timing.
    pace: Option<Pace>,
    /// A packet whose time has not come.
    waiting: Option<Packet>,
    has_ended: bool,
}

impl Player {
    pub fn new(active: bool, pace: Option<Pace>, sample: f64, setup: &mut Setup) -> Result<Self> {
        if !(0.0..=1.0).contains(&sample) {
            return Err(setup
                .at("SAMPLE")
                .error("SAMPLE is a probability")
                .help("write a number from 0 to 1"));
        }
        if !setup.output_is_pull(0) {
            setup.task();
        }
        Ok(Self { active, sample, pace, waiting: None, has_ended: false })
    }

    /// Draws whether the next packet is in the sample.
    pub fn samples(sample: f64, cx: &mut Context) -> bool {
        sample >= 1.0 || cx.random().f64() < sample
    }

    /// Fills `batch` with up to `most` of the packets that `read` gives, as they fall due. An error
    /// fails the run.
    pub fn play(
        &mut self,
        most: usize,
        batch: &mut Batch,
        cx: &mut Context,
        mut read: impl FnMut(&mut Context) -> Result<Item>,
    ) -> Turn {
        let mut skipped = 0;
        while self.active && !self.has_ended && batch.len() < most {
            let step = self.waiting.take().map(Item::Packet).map_or_else(|| read(cx), Ok);
            match step.map_err(|error| cx.fail(error)).unwrap_or(Item::End) {
                Item::Packet(packet) => {
                    let due =
                        self.pace.as_mut().map_or(Due::Now, |it| it.due(packet.timestamp(), cx));
                    if due == Due::Now {
                        batch.push(packet);
                        continue;
                    }
                    self.waiting = Some(packet);
                    self.has_ended = due == Due::Never;
                    if self.has_ended {
                        return Turn::Ended;
                    }
                    break;
                }
                Item::Skip if skipped < MAX_SKIPPED => skipped += 1,
                Item::Skip => {
                    // Whoever pulls sees nothing, and must not take that for a time to rest.
                    cx.wake_at(Time::ZERO);
                    return Turn::Busy;
                }
                Item::End if batch.is_empty() => {
                    self.has_ended = true;
                    return Turn::Ended;
                }
                Item::End => break,
            }
        }
        if batch.is_empty() { Turn::Idle } else { Turn::Busy }
    }

    /// Lets the next packet leave at once, and times the others from it.
    pub fn reset_timing(&mut self) {
        self.pace.iter_mut().for_each(Pace::restart);
    }

    /// Reads on after the end, since the trace may now have more.
    pub fn resume(&mut self) {
        self.has_ended = false;
    }

    pub fn held(&self) -> usize {
        self.waiting.iter().len()
    }
}
