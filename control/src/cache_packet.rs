//! What one tunnel packet carries between two cache managers.
//!
//! From an authority, that is a rule under its own seal, and then perhaps a batch of further rules
//! under a second. A switch that knows no batches takes the second part for padding, and so still
//! caches a rule from every packet. From an ingress, it is a request for a pause or a renewal.

use std::net::Ipv4Addr;
use std::time::Duration;

use wire::cache_message::{
    BATCH, CacheMessage, HEADER, MAX_PACKET, PAUSE, RENEWAL, SEAL, Seal, is_request,
};

use crate::seal::{Rejection, Seals};

/// What was under one seal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content<'a> {
    /// An encoded [rule](crate::message::CacheRule).
    Rule(&'a [u8]),
    /// Several.
    Batch {
        /// The authority.
        from: Ipv4Addr,
        /// The rules, for [`split`].
        rules: &'a [u8],
    },
    /// A request to send no rules for a while.
    Pause {
        /// The ingress.
        from: Ipv4Addr,
        /// For how long; zero ends a pause.
        length: Duration,
    },
    /// A request to send a rule again, if it still holds.
    Renewal {
        /// The ingress.
        from: Ipv4Addr,
        /// The encoded rule.
        rule: &'a [u8],
    },
}

/// The encoded rules that stand one after another in `bytes`. From an unsound length on, the rest
/// comes as one piece, which is no rule.
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let stated = CacheMessage::new(bytes).map_or(0, |message| message.length().into());
        let length = if (HEADER..=bytes.len()).contains(&stated) { stated } else { bytes.len() };
        bytes.split_off(..length).filter(|rule| !rule.is_empty())
    })
}

fn action(sealed: &[u8]) -> Option<u8> {
    Some(CacheMessage::new(sealed.get(SEAL..)?).ok()?.action())
}

/// The sealed batch that follows a packet's first message.
fn batch_of(packet: &[u8]) -> Option<&[u8]> {
    let first = CacheMessage::new(packet.get(SEAL..)?).ok()?;
    packet.get(SEAL + usize::from(first.length())..).filter(|rest| action(rest) == Some(BATCH))
}

/// How many rules a packet claims to hold. No seal is checked.
pub fn rule_count(packet: &[u8]) -> usize {
    let batch = batch_of(packet).map_or(0, |batch| split(&batch[SEAL + HEADER..]).count());
    usize::from(action(packet).is_some_and(|action| !is_request(action))) + batch
}

/// The header of a message that is no rule.
fn header(action: u8, operand: u16, body: usize) -> [u8; HEADER] {
    let mut bytes = [0; HEADER];
    let mut message = CacheMessage::new(&mut bytes[..]).expect("the header is there");
    message.set_length((HEADER + body) as u16);
    message.set_action(action);
    message.set_operand(operand);
    bytes
}

impl Seals {
    /// A packet of as many encoded rules as fit, which it takes from the front of `rules`, and their
    /// number. `None` if there is no rule, or no key for `to`.
    pub fn pack(&mut self, to: Ipv4Addr, rules: &mut &[u8]) -> Option<(Vec<u8>, usize)> {
        let (mut each, mut packet) = (split(rules), Vec::with_capacity(MAX_PACKET));
        let first = each.next()?;
        self.append_sealed(to, [first, &[]], &mut packet)?;
        let room = MAX_PACKET.saturating_sub(packet.len() + SEAL + HEADER);
        let (mut length, mut count) = (0, 1);
        while let Some(rule) = each.next().filter(|rule| length + rule.len() <= room) {
            (length, count) = (length + rule.len(), count + 1);
        }
        let (batch, rest) = rules[first.len()..].split_at(length);
        if length > 0 {
            self.append_sealed(to, [&header(BATCH, 0, length), batch], &mut packet)?;
        }
        *rules = rest;
        Some((packet, count))
    }

    /// A packet that asks an authority for a pause. `None` if there is no key for its rules.
    pub fn pack_pause(&mut self, to: Ipv4Addr, length: Duration) -> Option<Vec<u8>> {
        let (millis, mut packet) = (length.as_millis().try_into().unwrap_or(u16::MAX), Vec::new());
        self.append_sealed(to, [&header(PAUSE, millis, 0), &[]], &mut packet).map(|()| packet)
    }

    /// A packet that asks an authority to renew an encoded rule. `None` as for a pause.
    pub fn pack_renewal(&mut self, to: Ipv4Addr, rule: &[u8]) -> Option<Vec<u8>> {
        let mut packet = Vec::new();
        self.append_sealed(to, [&header(RENEWAL, 0, rule.len()), rule], &mut packet)
            .map(|()| packet)
    }

    /// What is under each of a packet's seals, as far as the first that is rejected.
    pub fn unpack<'a>(
        &mut self,
        packet: &'a [u8],
    ) -> impl Iterator<Item = Result<Content<'a>, Rejection>> + use<'a> {
        let first = self.content(packet);
        let batch = batch_of(packet).filter(|_| first.is_ok()).map(|batch| self.content(batch));
        [first].into_iter().chain(batch)
    }

    fn content<'a>(&mut self, sealed: &'a [u8]) -> Result<Content<'a>, Rejection> {
        let bytes = self.open(sealed)?;
        let (Ok(seal), Ok(message)) = (Seal::new(sealed), CacheMessage::new(bytes)) else {
            return Err(Rejection::Malformed);
        };
        let from = seal.sender();
        Ok(match message.action() {
            BATCH => Content::Batch { from, rules: &bytes[HEADER..] },
            RENEWAL => Content::Renewal { from, rule: bytes.get(HEADER..).unwrap_or_default() },
            PAUSE => {
                Content::Pause { from, length: Duration::from_millis(message.operand().into()) }
            }
            _ => Content::Rule(bytes),
        })
    }
}
