//! Asking for hosts that have not been heard, while their packets wait.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Duration;

use control::Endpoint;
use control::campus::Campus;
use engine::prelude::*;
use rustc_hash::FxBuildHasher;
use switch::Kind;

use super::allowance::{Allowance, SHARES, share};
use super::next_hop::{Heading, Sought};
use super::{answers, frame};
use crate::difane::reason::SEARCH_FULL;

/// The most packets that wait on one worker, and for one destination.
pub const MAX_WAITING: usize = 256;
const FOR_ONE: usize = 64;
const PATIENCE: Duration = Duration::from_secs(3);
/// How often one address is asked for: at first, and at last.
pub const INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_INTERVAL: Duration = Duration::from_millis(500);
/// How long an answer may take, from a host that is there.
const PROMPT: Duration = Duration::from_millis(500);
/// The most floods a second for one port, since a scan would ask without end.
const RATE: u64 = 500;
const REMEMBERED: usize = 256;
/// A question this long after the last one begins a new search.
const PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
struct Search {
    address: IpAddr,
    began: Time,
    last: Time,
}

impl Search {
    /// When it is next asked.
    fn next(self) -> Time {
        let lasted = self.last.since_epoch() - self.began.since_epoch();
        self.last + lasted.clamp(INTERVAL, LONGEST_INTERVAL)
    }
}

/// Listed hosts have places of their own, which no scan disturbs.
fn place(sought: Sought) -> usize {
    let hash = FxBuildHasher.hash_one(sought.address) as usize;
    hash % REMEMBERED + usize::from(sought.at.is_some()) * REMEMBERED
}

pub struct Waiting {
    pub packet: Packet,
    pub heading: Heading,
    pub until: Time,
}

pub struct Searches {
    /// Oldest first.
    pub waiting: VecDeque<Waiting>,
    asked: Vec<Option<Search>>,
    allowance: Allowance,
}

impl Default for Searches {
    fn default() -> Self {
        Self {
            waiting: VecDeque::with_capacity(MAX_WAITING),
            asked: vec![None; 2 * REMEMBERED],
            allowance: Allowance::new(RATE),
        }
    }
}

impl Searches {
    /// The question for an address that a packet from this port needs, if one is due.
    pub fn ask(
        &mut self,
        campus: &Campus,
        (sought, from): (Sought, Endpoint),
        cx: &mut Context,
    ) -> Option<Packet> {
        let Sought { address, subnet, at } = sought;
        let (entry, now) = (&mut self.asked[place(sought)], cx.now());
        let pause = PAUSE.min(campus.host_timeout());
        let earlier = entry.filter(|it| it.address == address && now < it.last + pause);
        if earlier.is_some_and(|it| now < it.next())
            || at.is_none() && !self.allowance.take(from, now)
        {
            return None;
        }
        *entry = Some(Search { address, began: earlier.map_or(now, |it| it.began), last: now });
        let (tag, kind, to) = match at {
            Some(at) => (None, Kind::Output, at),
            None => (Some(subnet.0 + 1), Kind::Deliver, Endpoint::switch(Endpoint::EVERYONE)),
        };
        let question = answers::question(campus, (subnet, tag), address, None, cx)?;
        Some(frame::addressed(question, kind, to))
    }

    /// Whether a search has only just begun, so that its answer may well come.
    pub fn is_fresh(&self, sought: Sought, now: Time) -> bool {
        self.asked[place(sought)]
            .is_some_and(|it| it.address == sought.address && now < it.began + PROMPT)
    }

    /// Has a packet wait. The port with the most gives up its oldest, so that a scan keeps nobody out.
    pub fn hold(&mut self, packet: Packet, heading: Heading, cx: &mut Context) {
        let (mut counts, mut alike) = ([0u16; SHARES], 0);
        for Waiting { heading: other, .. } in &self.waiting {
            counts[share(other.from)] += 1;
            alike += usize::from(other.destination == heading.destination);
        }
        if alike >= FOR_ONE {
            return cx.drop(packet, SEARCH_FULL);
        }
        if self.waiting.is_empty() {
            cx.wake_after(INTERVAL);
        } else if self.waiting.len() == MAX_WAITING {
            let most = counts.into_iter().max();
            let oldest =
                self.waiting.iter().position(|it| Some(counts[share(it.heading.from)]) == most);
            let oldest = oldest.and_then(|it| self.waiting.remove(it));
            oldest.into_iter().for_each(|it| cx.drop(it.packet, SEARCH_FULL));
        }
        self.waiting.push_back(Waiting { packet, heading, until: cx.now() + PATIENCE });
    }
}
