//! Authentic cache messages, each of which counts once.
//!
//! A key belongs to one sender, one receiver, and one [`Boot`] of each. So a message means nothing
//! to a third switch, to its own sender, or after either has restarted, and a switch needs to
//! remember nothing across a restart. Within a key's life, messages are numbered, and the receiver
//! keeps a window of the numbers that it has seen.

use std::net::Ipv4Addr;

use ring::hmac;
use rustc_hash::FxHashMap;
use wire::cache_message::{CacheMessage, SEAL, Seal, TAG};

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

/// Seals and opens the cache messages of one run of one switch.
#[derive(Default)]
pub struct Seals {
    address: Option<Ipv4Addr>,
    signing: Signing,
    to: FxHashMap<Ipv4Addr, hmac::Key>,
    /// With the position of the key's window.
    from: FxHashMap<Ipv4Addr, (hmac::Key, usize)>,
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
        self.to = config.keys.to.iter().map(|(&to, key)| (to, key.prepared())).collect();
        self.from.clear();
        for (&sender, key) in &config.keys.from {
            let window = *self.window_of.entry(*key).or_insert_with(|| {
                self.windows.push(Window { newest: 0, seen: [0; _] });
                self.windows.len() - 1
            });
            self.from.insert(sender, (key.prepared(), window));
        }
    }

    /// Replaces `sealed` by a [`CacheMessage`] under its seal. `None` if there is no key for `to`.
    pub fn seal(&mut self, to: Ipv4Addr, message: &[u8], sealed: &mut Vec<u8>) -> Option<()> {
        let key = if self.signing == Signing::Signed { Some(self.to.get(&to)?) } else { None };
        let number = self.sent.entry(to).or_default();
        *number += 1;
        sealed.clear();
        sealed.resize(SEAL, 0);
        sealed.extend_from_slice(message);
        let mut seal = Seal::new(&mut *sealed).ok()?;
        seal.set_sender(self.address?);
        seal.set_receiver(to);
        seal.set_number(*number);
        if let Some(key) = key {
            let (tag, signed) = sealed.split_at_mut(TAG);
            tag.copy_from_slice(hmac::sign(key, signed).as_ref());
        }
        Some(())
    }

    /// The [`CacheMessage`] under a seal, without any padding. A rejection changes nothing here.
    pub fn open<'a>(&mut self, sealed: &'a [u8]) -> Result<&'a [u8], Rejection> {
        let seal = Seal::new(sealed).map_err(|_| Rejection::Malformed)?;
        let length = CacheMessage::new(&sealed[SEAL..]).map_err(|_| Rejection::Malformed)?.length();
        let sealed = sealed.get(..SEAL + usize::from(length)).ok_or(Rejection::Malformed)?;
        if Some(seal.receiver()) != self.address {
            return Err(Rejection::Forged);
        }
        if self.signing == Signing::Signed {
            let (key, window) = self.from.get(&seal.sender()).ok_or(Rejection::Forged)?;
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
