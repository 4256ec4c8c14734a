//! Digests, by which a controller and a switch find that they hold the same without sending it.

use std::fmt;

use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};

/// The first half of a SHA-256.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Digest(#[serde(with = "hex")] pub [u8; 16]);

impl Digest {
    /// The digest of some bytes.
    pub fn of(bytes: &[u8]) -> Self {
        let mut digester = Digester::default();
        digester.context.update(bytes);
        digester.finish()
    }
}

/// Takes the bytes of a digest bit by bit.
pub(crate) struct Digester {
    context: Context,
    pending: Vec<u8>,
}

impl Default for Digester {
    fn default() -> Self {
        Self { context: Context::new(&SHA256), pending: Vec::new() }
    }
}

impl Digester {
    /// Where to append the next bytes.
    pub fn bytes(&mut self) -> &mut Vec<u8> {
        if self.pending.len() >= 1 << 16 {
            self.context.update(&self.pending);
            self.pending.clear();
        }
        &mut self.pending
    }

    pub fn finish(mut self) -> Digest {
        self.context.update(&self.pending);
        Digest(*self.context.finish().as_ref().first_chunk().expect("SHA-256 gives 32 bytes"))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
