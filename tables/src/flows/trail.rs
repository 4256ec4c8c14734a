//! The rules that one packet has met.

use bytemuck::{Pod, Zeroable};
use wire::ethernet::{IPV4, IPV6, QINQ, VLAN};

use super::Signature;
use super::signature::Addresses;

const ACTS: u32 = 1;
const SPOILED: u32 = 2;
const EDITABLE: u32 = 4;

/// A packet's header as it arrived, and the slots of the rules that it has met since.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Trail {
    pub(super) addresses: Addresses,
    pub(super) epoch: u64,
    pub(super) signature: Signature,
    length: u32,
    flags: u32,
    slots: [u32; Trail::MAX_RULES],
}

/// Whether the frame's signature decides what any edit makes of its key. A second tag, or a header
/// that is not IP, can hold more than the key does.
pub(super) fn is_editable(frame: &[u8]) -> bool {
    let kind = |at: usize| frame.get(at..at + 2).map(|it| u16::from_be_bytes([it[0], it[1]]));
    let inner = if matches!(kind(12), Some(VLAN | QINQ)) { kind(16) } else { kind(12) };
    matches!(inner, Some(IPV4 | IPV6))
}

impl Trail {
    /// The most rules that an entry can stand for.
    pub const MAX_RULES: usize = 11;

    #[inline]
    pub(super) fn new(
        signature: Signature,
        addresses: Addresses,
        epoch: u64,
        frame: &[u8],
    ) -> Self {
        let flags = if is_editable(frame) { EDITABLE } else { 0 };
        Self { addresses, epoch, signature, flags, ..Self::zeroed() }
    }

    /// A trail of the same header that has met no rule, for a client that cannot use this one.
    #[must_use]
    pub fn restarted(&self) -> Self {
        Self { length: 0, flags: self.flags & EDITABLE, ..*self }
    }

    /// The header.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// The epoch in which the table was asked.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Adds the rule that the packet has just met. It must not be a blank slot.
    #[inline(always)]
    pub fn push(&mut self, slot: u32) {
        match self.slots.get_mut(self.length as usize) {
            Some(place) => (*place, self.length) = (slot, self.length + 1),
            None => self.spoil(),
        }
    }

    /// The rules so far.
    pub fn slots(&self) -> &[u32] {
        &self.slots[..Self::MAX_RULES.min(self.length as usize)]
    }

    /// Notes that a rule acts on the packet, so that a hit must be [replayed](super::Client::replay).
    pub fn note_program(&mut self) {
        self.flags |= ACTS;
    }

    /// Notes that the packet has met something that cannot be replayed.
    pub fn spoil(&mut self) {
        self.flags |= SPOILED;
    }

    /// Whether a hit would be replayed.
    pub fn acts(&self) -> bool {
        self.flags & ACTS != 0
    }

    pub(super) fn is_fit(&self) -> bool {
        self.flags & SPOILED == 0 && (!self.acts() || self.flags & EDITABLE != 0)
    }
}
