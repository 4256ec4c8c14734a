//! Gets control frames across a link whose queues are overflowing with data.
//!
//! A full ring takes whatever comes just after its reader has made room, which is a run of frames
//! as long as that reader's burst. So a frame that is repeated after each few data packets gets in,
//! however much of the data is lost. It is repeated until its receipt comes, and taken only once.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use rustc_hash::FxBuildHasher;
use wire::EtherAddr;
use wire::bfd::{Control, State};
use wire::repeat::Repeat;

/// How long a frame is repeated. After that it is left to its own protocol.
const LIFETIME: Duration = Duration::from_millis(500);
/// How long a frame that has come is known again. It outlasts the copies, but not OSPF's retry.
const MEMORY: Duration = Duration::from_millis(900);
const MOST_WAITING: usize = 64;
const MOST_REMEMBERED: usize = 4 * MOST_WAITING;
/// The least time between two receipts for one frame.
const RECEIPT_GAP: Duration = Duration::from_millis(2);
/// A neighbour is sent copies for this long after its last receipt.
const TRUST: Duration = Duration::from_secs(60);

#[derive(Debug, Clone)]
struct Waiting {
    number: u32,
    frame: Vec<u8>,
    until: Duration,
}

#[derive(Debug, Clone)]
struct Remembered {
    hash: u64,
    until: Duration,
    next_receipt: Duration,
}

/// What a frame from the neighbour turned out to be.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Arrival {
    /// An ordinary control frame.
    Original,
    /// A copy of one, which follows [`wire::repeat::OVERHEAD`] bytes.
    Copy {
        /// Whether it should be taken, since the original was lost.
        is_new: bool,
        /// The answer, if one is due.
        receipt: Option<Vec<u8>>,
    },
    /// A receipt.
    Receipt,
}

/// One end of a link: the frames that it has yet to see a receipt for, and those that it has had.
#[derive(Debug, Clone, Default)]
pub struct Repeats {
    own: EtherAddr,
    neighbour: EtherAddr,
    waiting: VecDeque<Waiting>,
    last_number: u32,
    remembered: VecDeque<Remembered>,
    understood_until: Duration,
}

fn bfd_state(frame: &[u8]) -> Option<State> {
    Control::in_frame(frame).ok().map(|(packet, _)| packet.state)
}

impl Repeats {
    /// Gives the addresses of its frames.
    pub fn set_addresses(&mut self, own: EtherAddr, neighbour: EtherAddr) {
        (self.own, self.neighbour) = (own, neighbour);
    }

    /// The frame that tells the neighbour that it may send copies.
    pub fn greeting(&self) -> Vec<u8> {
        Repeat::Receipt(0).to_frame(self.own, self.neighbour)
    }

    /// Notes a control frame that is being sent.
    pub fn sent(&mut self, frame: &[u8], now: Duration) {
        if now >= self.understood_until {
            return;
        }
        let until = now + LIFETIME;
        if let Some(same) = self.waiting.iter_mut().find(|it| it.frame == frame) {
            return same.until = until;
        }
        // Only the latest BFD packet is true.
        let is_bfd = bfd_state(frame).is_some();
        self.waiting.retain(|it| it.until > now && !(is_bfd && bfd_state(&it.frame).is_some()));
        if self.waiting.len() == MOST_WAITING {
            self.waiting.pop_back();
        }
        self.last_number = self.last_number.checked_add(1).unwrap_or(1);
        self.waiting.push_back(Waiting { number: self.last_number, frame: frame.into(), until });
    }

    /// Whether [`Repeats::next_copy`] may have one.
    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// A copy of a frame that has no receipt. Such frames take turns.
    pub fn next_copy(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.waiting.retain(|it| it.until > now);
        let next = self.waiting.pop_front()?;
        let copy = Repeat::Copy(next.number, &next.frame).to_frame(self.own, self.neighbour);
        self.waiting.push_back(next);
        Some(copy)
    }

    /// Notes that a frame has come, and says whether it is new.
    fn remember(&mut self, frame: &[u8], now: Duration) -> (bool, &mut Remembered) {
        self.remembered.retain(|it| it.until > now);
        let hash = FxBuildHasher.hash_one(frame);
        if let Some(position) = self.remembered.iter().position(|it| it.hash == hash) {
            return (false, &mut self.remembered[position]);
        }
        if self.remembered.len() == MOST_REMEMBERED {
            self.remembered.pop_front();
        }
        let position = self.remembered.len();
        self.remembered.push_back(Remembered { hash, until: now + MEMORY, next_receipt: now });
        (true, &mut self.remembered[position])
    }

    /// Takes a frame from the link that is no tunnel.
    pub fn receive(&mut self, frame: &[u8], now: Duration) -> Arrival {
        match Repeat::read(frame) {
            None => {
                self.remember(frame, now).1.until = now + MEMORY;
                Arrival::Original
            }
            Some(Repeat::Receipt(number)) => {
                self.understood_until = now + TRUST;
                self.waiting.retain(|it| it.number != number);
                Arrival::Receipt
            }
            Some(Repeat::Copy(number, original)) => {
                let (is_new, known) = self.remember(original, now);
                let is_due = known.next_receipt <= now;
                if is_due {
                    known.next_receipt = now + RECEIPT_GAP;
                }
                Arrival::Copy {
                    // The packets of a session that is up are all alike, and each is news.
                    is_new: is_new || is_due && bfd_state(original) == Some(State::Up),
                    receipt: is_due
                        .then(|| Repeat::Receipt(number).to_frame(self.own, self.neighbour)),
                }
            }
        }
    }
}
