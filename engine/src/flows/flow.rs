//! A flow, and the ways to refer to one.

use crate::{Next, Reason, Time};

/// A flow's place in its shard, until it is removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot(pub(super) u32);

/// The result of a lookup.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Found {
    /// The flow.
    pub slot: Slot,
    /// Which of its keys was looked up.
    pub key: usize,
}

/// Where a key probably is; see [`FlowTable::prefetch`](super::FlowTable::prefetch).
#[derive(Debug, Clone, Copy, Default)]
pub struct Hint(pub(super) u64);

/// Why a flow was not added.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// The table is full of flows that may not be evicted.
    Full,
    /// This worker has one of the keys.
    Elsewhere(usize),
}

impl Refusal {
    /// What to do with the packet, which came by `input`.
    pub fn next(self, input: usize) -> Next {
        match self {
            Self::Full => Next::Drop(Reason::FLOW_TABLE_FULL),
            Self::Elsewhere(worker) => Next::hand_over(worker, input),
        }
    }
}

/// A flow: `N` keys of `W` words, and a value. It starts a cache line.
#[derive(Debug, Clone)]
#[repr(C, align(64))]
pub struct Flow<V, const W: usize, const N: usize = 1> {
    pub(super) keys: [[u64; W]; N],
    /// Zero in a free slot.
    pub(super) expires: Time,
    pub(super) guaranteed: Time,
    /// Its state.
    pub value: V,
}

impl<V, const W: usize, const N: usize> Flow<V, W, N> {
    /// The keys that lead to it.
    #[inline(always)]
    pub fn keys(&self) -> &[[u64; W]; N] {
        &self.keys
    }

    /// When its timeout runs out.
    pub fn expires(&self) -> Time {
        self.expires
    }

    /// Has it last, and never be evicted, until `end`; unless that would bring a deadline forward, as only
    /// [`FlowTable::refresh`](super::FlowTable::refresh) may. Says whether it did.
    #[inline(always)]
    pub fn prolong(&mut self, end: Time) -> bool {
        let is_later = end >= self.expires && end >= self.guaranteed;
        if is_later {
            (self.expires, self.guaranteed) = (end, end);
        }
        is_later
    }
}

/// Is told of each flow that enters or leaves a shard, for whatever reason.
pub trait Ledger<F>: Default {
    /// The flow is new here.
    fn enter(&mut self, _flow: &F) {}
    /// The flow is about to go.
    fn leave(&mut self, _flow: &F) {}
}

impl<F> Ledger<F> for () {}

/// See [`FlowTable::hinted`](super::FlowTable::hinted).
pub struct Hinted<'a, V, const W: usize, const N: usize>(pub(super) &'a mut [Flow<V, W, N>]);

impl<V, const W: usize, const N: usize> Hinted<'_, V, W, N> {
    /// The flow that has `key`, if the hint is right and the flow has not expired by `now`.
    #[inline(always)]
    pub fn get(&mut self, hint: Hint, key: &[u64; W], now: Time) -> Option<&mut Flow<V, W, N>> {
        let flow = self.0.get_mut(hint.0 as usize / N)?;
        (same(&flow.keys[hint.0 as usize % N], key) && now < flow.expires).then_some(flow)
    }
}

/// Equality with one branch, and no call.
#[inline(always)]
pub(super) fn same<const W: usize>(a: &[u64; W], b: &[u64; W]) -> bool {
    a.iter().zip(b).fold(0, |unlike, (a, b)| unlike | (a ^ b)) == 0
}
