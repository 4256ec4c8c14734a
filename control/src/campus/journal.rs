//! How a switch and the controller tell each other which hosts have changed.
//!
//! Each numbers its changes, and keeps only the last for each address. It sends those after the
//! last that was acknowledged, a batch at a time, until they are. A new session starts from the
//! first, and what it has not repeated by its end is gone. So messages may be lost, repeated and
//! reordered, and neither side stores anything.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::directory::Binding;
use crate::Boot;

/// With the doubts, they fit one OpenFlow message.
const BATCH: usize = 400;
const DOUBTS: usize = 200;
/// The most removals that are kept for a reader. Its session then starts over.
pub(super) const MAX_REMOVALS: usize = 16_384;
const FIRST_RESEND: Duration = Duration::from_millis(100);
const LAST_RESEND: Duration = Duration::from_secs(60);

/// An address's new binding, or `None` if it is free.
pub(super) type Change = (IpAddr, Option<Binding>);

/// The controller begins a session, and a switch follows only a higher number than it has had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Session {
    pub number: u64,
    pub controller: Boot,
}

/// The changes whose numbers lie after one, up to another.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Batch {
    after: u64,
    up_to: u64,
    pub changes: Vec<Change>,
    /// Whether the session has now told of every host.
    pub is_whole: bool,
}

/// A message about learnt hosts, in either direction.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct News {
    pub(super) session: Session,
    acknowledged: u64,
    batch: Option<Batch>,
    /// Addresses that some other host claims. Their holders are to be asked whether they are still there.
    pub(super) doubts: Vec<IpAddr>,
}

impl News {
    /// How many hosts it tells of.
    pub fn changes(&self) -> usize {
        self.batch.as_ref().map_or(0, |batch| batch.changes.len())
    }
}

#[derive(Default)]
pub(super) struct Journal {
    changes: BTreeMap<u64, Change>,
    numbers: FxHashMap<IpAddr, u64>,
    /// The numbers of removals, which are kept only until everybody has them.
    removals: VecDeque<u64>,
    last: u64,
    is_whole: bool,
}

impl Journal {
    /// The number of the latest change.
    pub fn last(&self) -> u64 {
        self.last
    }

    /// Whether some reader lags so far that its removals must not be kept.
    pub fn overflows(&self) -> bool {
        self.removals.len() > MAX_REMOVALS
    }

    pub fn record(&mut self, address: IpAddr, binding: Option<Binding>) {
        self.last += 1;
        if let Some(earlier) = self.numbers.insert(address, self.last) {
            self.changes.remove(&earlier);
        }
        self.changes.insert(self.last, (address, binding));
        self.removals.extend(binding.is_none().then_some(self.last));
    }

    /// Says whether it holds every host that there is. That is news too.
    pub fn set_whole(&mut self, is_whole: bool) {
        self.last += u64::from(self.is_whole != is_whole || self.last == 0);
        self.is_whole = is_whole;
    }

    /// Forgets the removals that these have all had.
    pub fn prune<'a>(&mut self, readers: impl Iterator<Item = &'a Peer>) {
        if self.removals.is_empty() {
            return;
        }
        let known = readers.map(|peer| peer.acknowledged).min().unwrap_or(self.last);
        while let Some(&number) = self.removals.front().filter(|&&number| number <= known) {
            self.removals.pop_front();
            if let Some((address, _)) = self.changes.remove(&number) {
                self.numbers.remove(&address);
            }
        }
    }

    fn batch(&self, after: u64) -> Batch {
        let mut rest = self.changes.range(after + 1..);
        let changes = rest.by_ref().take(BATCH).map(|(_, change)| *change).collect();
        let up_to = rest.next().map_or(self.last, |(next, _)| next - 1);
        Batch { after, up_to, changes, is_whole: self.is_whole && up_to == self.last }
    }
}

/// One end of a session.
pub(super) struct Peer {
    pub session: Session,
    /// The last number that the other end has had, and that this end has.
    acknowledged: u64,
    received: u64,
    /// When the batch that is on its way is sent again, and how long the last waited.
    resend: Option<(Duration, Duration)>,
    owes_answer: bool,
    doubts: Vec<IpAddr>,
    /// Whether the other end has told of all its hosts.
    pub has_told_all: bool,
}

impl Peer {
    pub fn new(session: Session) -> Self {
        Self {
            session,
            acknowledged: 0,
            received: 0,
            resend: None,
            owes_answer: false,
            doubts: Vec::new(),
            has_told_all: false,
        }
    }

    /// A doubt may be lost: the host that raised it goes on sending.
    pub fn doubt(&mut self, address: IpAddr) {
        if self.doubts.len() < DOUBTS && !self.doubts.contains(&address) {
            self.doubts.push(address);
        }
    }

    /// Has the next poll say something, if only which session this is.
    pub fn answer(&mut self) {
        self.owes_answer = true;
    }

    /// Takes a message of this session, and gives its batch if that is the next.
    pub fn receive(&mut self, news: &mut News, journal: &Journal) -> Option<Batch> {
        if (self.acknowledged + 1..=journal.last).contains(&news.acknowledged) {
            (self.acknowledged, self.resend) = (news.acknowledged, None);
        }
        self.owes_answer |= news.batch.is_some();
        let batch = news.batch.take().filter(|batch| batch.after == self.received)?;
        self.received = batch.up_to;
        Some(batch)
    }

    /// Whether the other end has acknowledged the change with this number.
    pub fn has_had(&self, number: u64) -> bool {
        self.acknowledged >= number
    }

    pub fn is_current(&self, journal: &Journal) -> bool {
        self.acknowledged == journal.last
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.resend.map(|(due, _)| due)
    }

    pub fn poll(&mut self, journal: &Journal, now: Duration) -> Option<News> {
        let is_due = !self.is_current(journal) && self.resend.is_none_or(|(due, _)| due <= now);
        if is_due {
            let wait = self.resend.map_or(FIRST_RESEND, |(_, last)| LAST_RESEND.min(2 * last));
            self.resend = Some((now + wait, wait));
        }
        (std::mem::take(&mut self.owes_answer) || is_due || !self.doubts.is_empty()).then(|| News {
            session: self.session,
            acknowledged: self.received,
            batch: is_due.then(|| journal.batch(self.acknowledged)),
            doubts: std::mem::take(&mut self.doubts),
        })
    }
}
