//! Authentic cache messages, each of which counts once.
//!
//! A key belongs to one sender, one receiver, and one [`Boot`] of each. So a message means nothing
//! to a third switch, to its own sender, or after either has restarted, and a switch needs to
//! remember nothing across a restart. Within a key's life, messages are numbered, and the receiver
//! keeps a window of the numbers that it has seen.
//!
//! Only a request for a pause goes the other way under the same key. Its action, which the seal
//! covers, says so: such a key never opens a rule at the authority, nor a pause at the ingress.

use std::net::Ipv4Addr;

use ring::hmac;
use rustc_hash::FxHashMap;
use wire::cache_message::{CacheMessage, SEAL, Seal, TAG, is_request};

pub use crate::keys::{Boot, Keyring, Secret};
use crate::{Signing, SwitchConfig};

/// How many later messages may overtake one.
pub const WINDOW: u64 = 4096;

/// Why a cache message is ignored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rejection {
    /// It is cut short, or no rule.
    Malformed,
    /// It was not sealed for this run of this switch by an authority, or was altered since.
    Forged,
    /// It has been here before, or is too old to tell.
    Replayed,
}

/// The numbers that have been seen, among the last [`WINDOW`].
struct Window {
    newest: u64,
    seen: [u64; WINDOW as usize / 64],
}

impl Window {
    fn place(number: u64) -> (usize, u64) {
        ((number % WINDOW / 64) as usize, 1 << (number % 64))
    }

    /// Notes a number, and says whether it is new.
    fn admit(&mut self, number: u64) -> bool {
        if self.newest.saturating_sub(number) >= WINDOW {
            return false;
        }
        for passed in (self.newest..number).rev().take(WINDOW as usize) {
            let (word, bit) = Self::place(passed + 1);
            self.seen[word] &= !bit;
        }
        self.newest = self.newest.max(number);
        let (word, bit) = Self::place(number);
        let is_new = self.seen[word] & bit == 0;
        self.seen[word] |= bit;
        is_new
    }
}

/// Keys by the tunnel address of the other switch, each with the position of its window.
type Keys = FxHashMap<Ipv4Addr, (hmac::Key, usize)>;

/// Seals and opens the cache messages of one run of one switch.
#[derive(Default)]
pub struct Seals {
    address: Option<Ipv4Addr>,
    signing: Signing,
    /// For the rules that it sends, and the requests that it gets.
    to: Keys,
    /// For the rules that it receives, and the requests that it makes.
    from: Keys,
    /// The last number sent to each switch.
    sent: FxHashMap<Ipv4Addr, u64>,
    /// A window outlasts its key, which an old state file could bring back.
    windows: Vec<Window>,
    window_of: FxHashMap<Secret, usize>,
}

impl Seals {
    /// Takes a configuration's keys.
    pub fn configure(&mut self, config: &SwitchConfig) {
        (self.address, self.signing) = (Some(config.address), config.signing);
        let mut prepare = |(&other, key): (&Ipv4Addr, &Secret)| {
            let window = *self.window_of.entry(*key).or_insert_with(|| {
                self.windows.push(Window { newest: 0, seen: [0; _] });
                self.windows.len() - 1
            });
            (other, (key.prepared(), window))
        };
        self.to = config.keys.to.iter().map(&mut prepare).collect();
        self.from = config.keys.from.iter().map(&mut prepare).collect();
    }

    /// Whether it can seal rules for this switch.
    #[inline]
    pub fn can_seal(&self, to: Ipv4Addr) -> bool {
        self.signing == Signing::Unsigned || self.to.contains_key(&to)
    }

    /// Replaces `sealed` by a [`CacheMessage`] under its seal. `None` if there is no key for `to`.
    pub fn seal(&mut self, to: Ipv4Addr, message: &[u8], sealed: &mut Vec<u8>) -> Option<()> {
        sealed.clear();
        self.append_sealed(to, [message, &[]], sealed)
    }

    /// Appends a message, given in two parts, under its seal.
    pub(crate) fn append_sealed(
        &mut self,
        to: Ipv4Addr,
        parts: [&[u8]; 2],
        packet: &mut Vec<u8>,
    ) -> Option<()> {
        let asks = CacheMessage::new(parts[0]).is_ok_and(|message| is_request(message.action()));
        let keys = if asks { &self.from } else { &self.to };
        let key = if self.signing == Signing::Signed { Some(&keys.get(&to)?.0) } else { None };
        let (number, start) = (self.sent.entry(to).or_default(), packet.len());
        *number += 1;
        packet.extend([0; SEAL]);
        parts.into_iter().for_each(|part| packet.extend_from_slice(part));
        let mut seal = Seal::new(&mut packet[start..]).ok()?;
        seal.set_sender(self.address?);
        seal.set_receiver(to);
        seal.set_number(*number);
        if let Some(key) = key {
            let (tag, signed) = packet[start..].split_at_mut(TAG);
            tag.copy_from_slice(hmac::sign(key, signed).as_ref());
        }
        Some(())
    }

    /// The [`CacheMessage`] under a seal, without any padding. A rejection changes nothing here.
    pub fn open<'a>(&mut self, sealed: &'a [u8]) -> Result<&'a [u8], Rejection> {
        let seal = Seal::new(sealed).map_err(|_| Rejection::Malformed)?;
        let message = CacheMessage::new(&sealed[SEAL..]).map_err(|_| Rejection::Malformed)?;
        let length = usize::from(message.length());
        let sealed = sealed.get(..SEAL + length).ok_or(Rejection::Malformed)?;
        if Some(seal.receiver()) != self.address {
            return Err(Rejection::Forged);
        }
        if self.signing == Signing::Signed {
            let keys = if is_request(message.action()) { &self.to } else { &self.from };
            let (key, window) = keys.get(&seal.sender()).ok_or(Rejection::Forged)?;
            hmac::verify(key, &sealed[TAG..], &sealed[..TAG]).map_err(|_| Rejection::Forged)?;
            if !self.windows[*window].admit(seal.number()) {
                return Err(Rejection::Replayed);
            }
        }
        Ok(&sealed[SEAL..])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_window_admits_what_a_set_of_all_numbers_would() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut window = Window { newest: 0, seen: [0; _] };
        let (mut seen, mut newest) = (BTreeSet::new(), 0u64);
        for _ in 0..20_000 {
            let reach = [3, 70, WINDOW + 2, 3 * WINDOW][random.usize(..4)];
            let number = match random.u8(..50) {
                0 => newest + random.u64(..reach),
                _ => (newest + 2).saturating_sub(random.u64(..reach)),
            };
            let expected = number + WINDOW > newest && seen.insert(number);
            assert_eq!(window.admit(number), expected, "{number} after {newest}");
            newest = newest.max(number);
        }
    }
}
