//! Fusing: an element does the work of those behind it too, in one pass over the batch.

use std::any::Any;

use super::dispatch::Link;
use super::{Context, Node};
use crate::{Element, Packet};

/// A smaller batch gains too little to pay for the asking.
const FEWEST_PACKETS: usize = 8;
/// The most elements that are fused, the first included.
pub(super) const MOST_FUSED: u32 = 16;

/// The elements that a batch will meet next, if each sends it on by output 0.
/// See [`Element::fuse`].
pub struct Ahead<'a> {
    nodes: &'a mut [Node],
    /// The last element that was taken.
    last: usize,
    length: u32,
}

/// How far an element has taken a batch; [`Ahead::here`] makes one.
#[derive(Debug, Clone, Copy)]
pub struct Fused {
    pub(super) last: usize,
    pub(super) length: u32,
}

impl Ahead<'_> {
    /// Steps to the next element, if it is an `E` and the batch would enter it by input 0.
    #[inline]
    pub fn take<E: Element>(&mut self) -> Option<&mut E> {
        let &Link { element, port } = self.nodes[self.last].outputs.first()?;
        let is_open = port == 0 && self.length < MOST_FUSED;
        let node = self.nodes.get_mut(element as usize).filter(|it| is_open && !it.has_stand_in)?;
        let next = (node.instance.as_deref_mut()? as &mut dyn Any).downcast_mut()?;
        (self.last, self.length) = (element as usize, self.length + 1);
        Some(next)
    }

    /// Says that the batch has been through every element taken so far.
    #[inline]
    pub fn here(&self) -> Fused {
        Fused { last: self.last, length: self.length }
    }
}

impl Context {
    /// Offers the packets on an element's input to its [`Element::fuse`].
    #[inline(always)]
    pub(super) fn fuse(&mut self, to: Link, packets: &mut [Packet]) -> Option<Fused> {
        if packets.len() < FEWEST_PACKETS || to.port != 0 {
            return None;
        }
        let last = to.element as usize;
        self.enter(last, |element, cx| {
            element.fuse(packets, &mut Ahead { nodes: &mut cx.nodes, last, length: 1 })
        })?
    }
}
