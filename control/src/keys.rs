//! Random identities, and the keys of cache messages.

use std::collections::BTreeMap;
use std::fmt;
use std::net::Ipv4Addr;

use ring::hmac::{self, HMAC_SHA256};
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("Linux always has random bytes");
    bytes
}

/// Names one run of a switch's process.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Boot(#[serde(with = "hex")] [u8; 16]);

impl Boot {
    /// One that no other run has.
    pub fn random() -> Self {
        Self(random())
    }
}

/// Names a line of controllers, each of which went on from the state of the one before. Counters,
/// versions and keys mean nothing outside their lineage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lineage(Boot);

impl Lineage {
    pub(crate) fn random() -> Self {
        Self(Boot::random())
    }
}

/// A key. It is never printed.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Secret(#[serde(with = "hex")] [u8; 32]);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl Secret {
    pub(crate) fn random() -> Self {
        Self(random())
    }

    pub(crate) fn prepared(&self) -> hmac::Key {
        hmac::Key::new(HMAC_SHA256, &self.0)
    }

    /// The key for messages between these runs of two switches, in this direction.
    pub(crate) fn between(&self, sender: (Ipv4Addr, Boot), receiver: (Ipv4Addr, Boot)) -> Self {
        let mut context = hmac::Context::with_key(&self.prepared());
        for (address, boot) in [sender, receiver] {
            context.update(&address.octets());
            context.update(&boot.0);
        }
        Self(context.sign().as_ref().try_into().expect("SHA-256 gives 32 bytes"))
    }
}

/// One switch's keys, by the tunnel address of the other end.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Keyring {
    /// For the messages that it sends, as an authority.
    pub to: BTreeMap<Ipv4Addr, Secret>,
    /// For those that it receives.
    pub from: BTreeMap<Ipv4Addr, Secret>,
}
