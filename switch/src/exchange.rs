//! The cache messages between a switch and the others: whom to answer, what to leave out, and when
//! to ask for a pause.
//!
//! An authority makes rules faster than an ingress installs them. So an ingress that falls behind
//! asks the authorities that send it batches to pause, and tells them when it has caught up.
//! Meanwhile they decline its triggers, before any cover is computed. A pause ends by itself, so a
//! lost message costs no more than its length.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use control::cache_packet;
use control::seal::Seals;
use rustc_hash::FxHashMap;

use crate::{Channels, Recent};

/// How long a pause lasts. An ingress that is still behind asks again half way through.
const PAUSE: Duration = Duration::from_millis(20);
/// A switch is behind from when one part in so many of a channel is full, until half that is. The
/// rest is for the rules that are made before the authorities hear of it.
const BEHIND: usize = 8;
/// No renewal is granted while this many packets wait to be sent.
const MOST_UNSENT: usize = 4096;

/// What a cache manager has done with triggers, and with rules that it was sent in vain.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ExchangeCounts {
    /// Cache rules sent to ingresses.
    pub rules_sent: u64,
    /// Triggers whose rule was already on its way.
    pub merged: u64,
    /// Triggers from an ingress that had asked for a pause, or for which there was no key.
    pub declined: u64,
    /// Pauses that this switch has asked for.
    pub pauses: u64,
    /// Cache rules that came while the cache held them already.
    pub duplicates: u64,
}

pub(crate) struct Exchange {
    pub seals: Seals,
    pub counts: ExchangeCounts,
    on_the_way: Recent,
    /// Sealed packets that wait for room in the channel. No trigger is taken meanwhile.
    unsent: VecDeque<(Ipv4Addr, Vec<u8>)>,
    /// The ingresses that have asked for a pause, and when each ends.
    paused: FxHashMap<Ipv4Addr, Duration>,
    /// The authorities that have sent batches since this switch was last not behind, and when each
    /// was last asked to pause. One that sends no batches may not know of pauses.
    senders: BTreeMap<Ipv4Addr, Option<Duration>>,
    is_behind: bool,
}

impl Exchange {
    pub fn new() -> Self {
        let (seals, counts, unsent, paused, senders, is_behind) = Default::default();
        Self { seals, counts, on_the_way: Recent::new(), unsent, paused, senders, is_behind }
    }

    /// Moves waiting packets to the channel, and says whether there is then room to answer triggers.
    pub fn flush(&mut self, channels: &Channels) -> bool {
        let mut writer = channels.to_send.writer();
        while self.unsent.front().is_some_and(|(to, packet)| writer.push(to.to_bits(), packet)) {
            self.unsent.pop_front();
        }
        drop(writer);
        self.unsent.is_empty() && !channels.to_send.is_fuller_than(BEHIND)
    }

    /// Whether a rule for this ingress is worth making. If not, its trigger is counted.
    #[inline]
    pub fn accepts(&mut self, ingress: Ipv4Addr, now: Duration) -> bool {
        let is_paused = self.paused.get(&ingress).is_some_and(|&end| now < end);
        let accepts = !is_paused && self.seals.can_seal(ingress);
        self.counts.declined += u64::from(!accepts);
        accepts
    }

    /// Seals the encoded rules for each ingress, but for those that were sent within `hold`.
    pub fn send(&mut self, answers: &BTreeMap<Ipv4Addr, Vec<u8>>, now: Duration, hold: Duration) {
        self.on_the_way.begin(now, hold);
        let mut fresh = Vec::new();
        for (&to, rules) in answers {
            fresh.clear();
            for rule in cache_packet::split(rules) {
                if self.on_the_way.is_repeat((to.to_bits(), rule)) {
                    self.counts.merged += 1;
                } else {
                    fresh.extend_from_slice(rule);
                }
            }
            let mut rest = &fresh[..];
            while let Some((packet, count)) = self.seals.pack(to, &mut rest) {
                self.counts.rules_sent += count as u64;
                self.unsent.push_back((to, packet));
            }
        }
    }

    /// Asks an authority whether an encoded rule still holds.
    pub fn ask_renewal(&mut self, to: Ipv4Addr, rule: &[u8]) {
        self.unsent.extend(self.seals.pack_renewal(to, rule).map(|packet| (to, packet)));
    }

    /// Tells an ingress that it does.
    pub fn renew(&mut self, to: Ipv4Addr, mut rule: &[u8]) {
        if self.unsent.len() < MOST_UNSENT {
            self.unsent.extend(self.seals.pack(to, &mut rule).map(|(packet, _)| (to, packet)));
        }
    }

    /// Notes an ingress's request for a pause, which replaces its last.
    pub fn pause(&mut self, ingress: Ipv4Addr, length: Duration, now: Duration) {
        self.paused.insert(ingress, now + length.min(PAUSE));
    }

    /// Notes that an authority has sent a batch.
    pub fn heard(&mut self, authority: Ipv4Addr) {
        self.senders.entry(authority).or_default();
    }

    /// Asks authorities to pause or to go on, by what still waits in the channels.
    pub fn regulate(&mut self, channels: &Channels, now: Duration) {
        self.is_behind = channels.has_backlog(if self.is_behind { 2 * BEHIND } else { BEHIND });
        let mut ask = |to, length| {
            self.unsent.extend(self.seals.pack_pause(to, length).map(|packet| (to, packet)));
        };
        if self.is_behind {
            for (&to, asked) in &mut self.senders {
                if asked.is_none_or(|time| now >= time + PAUSE / 2) {
                    ask(to, PAUSE);
                    *asked = Some(now);
                    self.counts.pauses += 1;
                }
            }
        } else {
            let senders = std::mem::take(&mut self.senders).into_iter();
            senders
                .filter(|(_, asked)| asked.is_some())
                .for_each(|(to, _)| ask(to, Duration::ZERO));
        }
    }
}
