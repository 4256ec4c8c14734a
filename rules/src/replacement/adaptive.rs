//! LRU until a scan comes, and then the least used rule first.
//!
//! Under LRU every new rule pushes an old one out, so a scan empties the cache. S3-FIFO (Yang and
//! others) and TinyLFU (Einziger, Friedman and Manes) make a rule earn its place by being used
//! again. But flows are short, and doing that all the time fills a cache with flows that have
//! ended, at the cost of those that have just begun. So here rules always earn a *grade*, and
//! grades count only while hardly any new rule turns out to be of use.
//!
//! - A rule's grade is the number of its hits, up to [`STEADY`], which is more than a probe and its
//!   retransmissions reach. Each grade is a queue by last use, as lazy as [`Lru`](super::Lru).
//! - A rule that [has left](Departed) returns one grade higher, since its miss would have been a
//!   hit. That is how a slow flow gets in during a scan.
//! - The last few rules are *young*. They are kept whatever their grade, so that all the rules of
//!   one packet fit. One or two hits on a young rule are packets in flight, and earn nothing.
//! - Each rule is *reviewed* once, shortly before it could be evicted, so a scan is noticed before
//!   it has done harm. A rule that is of use adds to the *trust* in new rules, and a stranger that is
//!   not takes from it. While there is trust, the victim is exactly LRU's.
//!
//! A rule is read for its review, for its eviction, and otherwise only if it has been hit.

use std::collections::VecDeque;

use super::Usage;
use super::departed::Departed;
use super::queues::Queues;

/// The highest grade.
const STEADY: u8 = 3;
const GRADES: usize = STEADY as usize + 1;
/// Beside a departed rule's grade: it was steady, and went only because new rules were trusted.
const DISPLACED: u8 = 4;
/// This many useless rules in a row are a scan.
const FULL_TRUST: u64 = 256;
/// One useful rule makes up for this many useless ones.
const REWARD: u64 = 20;

/// What was known of a rule when it came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    /// Nothing.
    Stranger,
    /// With this miss it was steady, and it had not been displaced.
    Steady,
    /// It says nothing about the traffic. Were displaced rules to earn trust by returning, the harm
    /// of a scan would keep the scan trusted.
    Other,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    name: u64,
    /// Its position among all the rules that have come.
    serial: u64,
    /// The packets that its grade has taken in.
    packets: u64,
    /// When it ceased to be young.
    settled: u64,
    grade: u8,
    origin: Origin,
}

/// The first slot of a grade's queue.
#[derive(Clone, Copy)]
struct Head {
    used: u64,
    slot: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Adaptive {
    /// By slot.
    entries: Vec<Option<Entry>>,
    grades: Queues<GRADES>,
    departed: Departed,
    /// The slots of the rules that await their review, oldest first. Some may have left.
    unreviewed: VecDeque<u32>,
    /// The serials of the first of those, and of the first young rule.
    next_review: u64,
    first_young: u64,
    trust: u64,
}

impl Adaptive {
    pub fn new() -> Self {
        let (entries, grades, departed, unreviewed) = Default::default();
        let trust = FULL_TRUST;
        Self { entries, grades, departed, unreviewed, next_review: 0, first_young: 0, trust }
    }

    pub fn insert(&mut self, slot: u32, name: u64, now: u64) {
        self.remove(slot);
        let (grade, origin) = match self.departed.take(name) {
            None => (0, Origin::Stranger),
            Some(note) if note & DISPLACED != 0 => (STEADY, Origin::Other),
            Some(grade) if grade + 1 >= STEADY => (STEADY, Origin::Steady),
            Some(grade) => (grade + 1, Origin::Other),
        };
        if self.entries.len() <= slot as usize {
            self.entries.resize(slot as usize + 1, None);
        }
        let serial = self.next_serial();
        self.entries[slot as usize] =
            Some(Entry { name, serial, packets: 0, settled: 0, grade, origin });
        self.grades.push(grade.into(), slot, now);
        self.unreviewed.push_back(slot);

        let present = self.len();
        let young = (present / 64).max(present.div_ceil(4).min(16));
        while self.next_serial() - self.first_young > young {
            if let Some((_, entry)) = self.awaiting(self.first_young) {
                entry.settled = now;
            }
            self.first_young += 1;
        }
        // A cache that is never full reviews nothing.
        while self.unreviewed.len() as u64 > present {
            self.end_review();
        }
    }

    pub fn remove(&mut self, slot: u32) {
        self.depart(slot, false);
    }

    /// Removes and returns the slot that should make room.
    pub fn victim(&mut self, usage: impl Fn(u32) -> Usage) -> Option<u32> {
        // One round is enough for counters that stand still, and bounds the work if they do not.
        let (mut readings, reviewed) = (self.len(), self.next_review);
        loop {
            let lowest = (0..GRADES).find_map(|grade| self.head(grade))?;
            self.review_until(self.due_for_review(self.entry(lowest.slot)?), &usage);
            let (head, is_displaced) = self.choose(lowest);
            if readings == 0 || !self.take_in(head, usage(head.slot)) {
                self.depart(head.slot, is_displaced);
                // While others go in its place, the lowest rule stays and makes no review due.
                self.review_until(reviewed + u64::from(is_displaced), &usage);
                return Some(head.slot);
            }
            readings -= 1;
        }
    }

    fn len(&self) -> u64 {
        self.grades.len() as u64
    }

    fn next_serial(&self) -> u64 {
        self.next_review + self.unreviewed.len() as u64
    }

    fn entry(&self, slot: u32) -> Option<&Entry> {
        self.entries.get(slot as usize)?.as_ref()
    }

    fn head(&self, grade: usize) -> Option<Head> {
        self.grades.first(grade).map(|(used, slot)| Head { used, slot })
    }

    /// The unreviewed rule with this serial and its slot, unless it has left.
    fn awaiting(&mut self, serial: u64) -> Option<(u32, &mut Entry)> {
        let slot = *self.unreviewed.get(serial.checked_sub(self.next_review)? as usize)?;
        let entry = self.entries[slot as usize].as_mut()?;
        (entry.serial == serial).then_some((slot, entry))
    }

    fn end_review(&mut self) {
        self.unreviewed.pop_front();
        self.next_review += 1;
    }

    /// The serial after the rules that came until a little after `lowest`, or have waited long.
    /// Looking further ahead would judge rules that have had no time to be hit.
    fn due_for_review(&self, lowest: &Entry) -> u64 {
        let ahead = lowest.serial + FULL_TRUST.min(self.len() / 8) + 1;
        ahead.max(self.next_serial().saturating_sub(self.len() / 2 + 1))
    }

    fn review_until(&mut self, serial: u64, usage: impl Fn(u32) -> Usage) {
        while self.next_review < serial.min(self.first_young) {
            if let Some((slot, &mut Entry { origin, .. })) = self.awaiting(self.next_review) {
                let is_useful = match origin {
                    Origin::Stranger => usage(slot).packets >= STEADY.into(),
                    Origin::Steady => usage(slot).packets > 0,
                    Origin::Other => false,
                };
                if is_useful {
                    self.trust = FULL_TRUST.min(self.trust + REWARD);
                } else if origin == Origin::Stranger {
                    self.trust = self.trust.saturating_sub(1);
                }
            }
            self.end_review();
        }
    }

    /// The head that should go unless it has been hit, and whether only trust makes it so.
    fn choose(&self, lowest: Head) -> (Head, bool) {
        let mut chosen = (lowest, false);
        for head in (1..GRADES).filter_map(|grade| self.head(grade)) {
            if head.used < chosen.0.used {
                let is_young =
                    self.entry(chosen.0.slot).is_some_and(|it| it.serial >= self.first_young);
                if is_young || self.trust > 0 {
                    chosen = (head, !is_young);
                }
            }
        }
        chosen
    }

    /// Queues a rule again if it has been hit since it was queued, and says whether it has.
    fn take_in(&mut self, Head { used, slot }: Head, Usage { packets, last_hit }: Usage) -> bool {
        let Some(entry) = &mut self.entries[slot as usize] else { return false };
        let hits = packets.saturating_sub(entry.packets);
        if hits == 0 && last_hit <= used {
            return false;
        }
        let were_in_flight = packets < STEADY.into() && last_hit < entry.settled;
        if !were_in_flight {
            entry.grade = hits.saturating_add(entry.grade.into()).min(STEADY.into()) as u8;
        }
        entry.packets = packets;
        self.grades.push(entry.grade.into(), slot, last_hit.max(used));
        true
    }

    fn depart(&mut self, slot: u32, is_displaced: bool) {
        let entry = self.entries.get_mut(slot as usize).and_then(Option::take);
        if let Some(Entry { name, grade, .. }) = entry {
            let note = if is_displaced && grade == STEADY { grade | DISPLACED } else { grade };
            self.departed.remember(name, note, self.grades.len());
            self.grades.remove(slot);
        }
    }
}
