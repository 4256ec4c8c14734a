//! The payload of a datagram that is being reassembled.

use engine::prelude::*;

pub const BAD_FRAGMENT: Reason = Reason("bad fragment");
/// Fragments start at multiples of this.
const BLOCK: usize = 8;

#[derive(Default)]
pub struct Payload {
    /// Up to the furthest byte seen. Gaps are zero.
    bytes: Vec<u8>,
    /// Whether each block has come.
    blocks: Vec<bool>,
    missing: usize,
    has_end: bool,
}

impl Payload {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn is_complete(&self) -> bool {
        self.has_end && self.missing == 0
    }

    pub fn has_end(&self) -> bool {
        self.has_end
    }

    /// Empties it, and keeps its memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.blocks.clear();
        (self.missing, self.has_end) = (0, false);
    }

    /// Bytes of memory, which may be up to twice the length.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Whether a fragment could be part of any datagram.
    pub fn is_sound(piece: &[u8], is_last: bool) -> bool {
        !piece.is_empty() && (is_last || piece.len().is_multiple_of(BLOCK))
    }

    /// Writes a [sound](Self::is_sound) fragment over whatever is there, unless it disagrees with
    /// earlier ones about where the datagram ends.
    pub fn insert(&mut self, offset: usize, piece: &[u8], is_last: bool) -> Result<(), Reason> {
        let end = offset + piece.len();
        if self.has_end && end > self.bytes.len() || is_last && end < self.bytes.len() {
            return Err(BAD_FRAGMENT);
        }
        let blocks = end.div_ceil(BLOCK);
        if end > self.bytes.len() {
            self.missing += blocks - self.blocks.len();
            self.bytes.resize(end, 0);
            self.blocks.resize(blocks, false);
        }
        self.bytes[offset..end].copy_from_slice(piece);
        for block in &mut self.blocks[offset / BLOCK..blocks] {
            self.missing -= usize::from(!std::mem::replace(block, true));
        }
        self.has_end |= is_last;
        Ok(())
    }
}
