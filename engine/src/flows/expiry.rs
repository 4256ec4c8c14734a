//! How flows end: by their timeout, or to make room.
//!
//! A flow's time in [`Deadlines`](super::deadlines::Deadlines) is never later than its true one. A packet that
//! puts a deadline off leaves the queues alone, and the flow is queued anew when it comes first.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::deadlines::Queue::{Expiring, Guaranteed};
use super::{Flow, FlowTable, Ledger, Refusal, Slot};
use crate::{Context, Time};

/// Packets get their turn after a timer, or a new flow, has dealt with this many others.
const STEPS: usize = 256;

/// How long a flow lasts. Both times count from its last packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Lifetime {
    timeout: u64,
    guarantee: u64,
}

impl Lifetime {
    /// The flow ends after `timeout`, and is never evicted.
    pub fn new(timeout: Duration) -> Self {
        Self::with_guarantee(timeout, timeout)
    }

    /// The flow ends after `timeout`, and may be evicted after `guarantee`. Under a longer guarantee it keeps
    /// its place until then.
    pub fn with_guarantee(timeout: Duration, guarantee: Duration) -> Self {
        let nanos = |time: Duration| time.as_nanos().min(i64::MAX as u128) as u64;
        Self { timeout: nanos(timeout).max(1), guarantee: nanos(guarantee) }
    }

    /// The timeout.
    pub fn timeout(self) -> Duration {
        Duration::from_nanos(self.timeout)
    }

    #[inline(always)]
    pub(super) fn deadlines(self, now: Time) -> (Time, Time) {
        (Time(now.0.wrapping_add(self.timeout)), Time(now.0.wrapping_add(self.guarantee)))
    }
}

/// What a look at the queues has brought.
enum Candidate {
    /// Of the flows whose guarantee has run out, this one expires first.
    Flow(Slot),
    /// A flow was queued anew, so look again.
    Unsettled,
    None,
}

impl<V: Default, const W: usize, const N: usize, L: Ledger<Flow<V, W, N>>> FlowTable<V, W, N, L> {
    /// Notes that the flow had a packet at `now`.
    #[inline(always)]
    pub fn refresh(&mut self, slot: Slot, lifetime: Lifetime, now: Time) {
        let (flow, (expires, guaranteed)) = (&mut self[slot], lifetime.deadlines(now));
        let is_sooner = (expires < flow.expires) | (guaranteed < flow.guaranteed);
        (flow.expires, flow.guaranteed) = (expires, guaranteed);
        if is_sooner {
            self.hasten(slot);
        }
    }

    #[cold]
    fn hasten(&mut self, slot: Slot) {
        // A short connection is still queued by the time that it had as it opened.
        let (queue, time) = self.deadlines.place_of(slot);
        if queue == Guaranteed || time > self[slot].expires {
            self.deadlines.requeue(Expiring, slot, self[slot].expires);
        }
    }

    /// Looks only at flows that may expire by `horizon`.
    fn candidate(&mut self, now: Time, horizon: Time) -> Candidate {
        let released = self.deadlines.first(Guaranteed).filter(|&(time, _)| time <= now);
        let expiring = self.deadlines.first(Expiring).filter(|&(time, _)| time <= horizon);
        let Some((time, slot)) = released.or(expiring) else { return Candidate::None };
        let Flow { expires, guaranteed, .. } = self[slot];
        if released.is_some() || time < expires {
            self.deadlines.requeue(Expiring, slot, expires);
        } else if guaranteed > now {
            self.deadlines.requeue(Guaranteed, slot, guaranteed);
        } else {
            return Candidate::Flow(slot);
        }
        Candidate::Unsettled
    }

    /// Removes some flows that have expired, and says whether that was all of them.
    pub fn remove_expired(&mut self, now: Time) -> bool {
        for _ in 0..STEPS {
            match self.candidate(now, now) {
                Candidate::Flow(slot) => self.remove(slot),
                Candidate::Unsettled => {}
                Candidate::None => return true,
            }
        }
        false
    }

    /// For the element's `on_timer`: removes flows that have expired, and sets the timer again.
    pub fn expire(&mut self, cx: &mut Context) {
        self.remove_expired(cx.now());
        self.set_timer(cx);
    }

    /// No flow of this shard expires before this.
    #[inline]
    pub fn next_expiry(&self) -> Time {
        let first = |queue| self.deadlines.first(queue).map_or(Time::NEVER, |(time, _)| time);
        first(Expiring).min(first(Guaranteed))
    }

    /// Has the running element's timer fire then.
    #[inline]
    pub fn set_timer(&self, cx: &mut Context) {
        cx.wake_at(self.next_expiry());
    }

    /// Counts `new` in, if need be in another's place.
    pub(super) fn make_room(&mut self, new: &Flow<V, W, N>, now: Time) -> Result<(), Refusal> {
        for _ in 0..STEPS {
            let one_more = |count| (count < self.capacity).then_some(count + 1);
            if self.shared.count.fetch_update(Relaxed, Relaxed, one_more).is_ok() {
                return Ok(());
            }
            let horizon = if new.guaranteed > now { Time::NEVER } else { new.expires };
            match self.candidate(now, horizon) {
                Candidate::Flow(slot) => self.remove(slot),
                Candidate::Unsettled => {}
                Candidate::None => break,
            }
        }
        Err(Refusal::Full)
    }

    /// Evicts down to the capacity, guaranteed flows last.
    pub(super) fn shrink(&mut self, now: Time) {
        while self.shared.count.load(Relaxed) > self.capacity {
            match (self.candidate(now, Time::NEVER), self.deadlines.first(Guaranteed)) {
                (Candidate::Flow(slot), _) | (Candidate::None, Some((_, slot))) => {
                    self.remove(slot)
                }
                (Candidate::Unsettled, _) => {}
                (Candidate::None, None) => return,
            }
        }
    }
}
