//! What a program runs on.

use wire::openflow::PortNumber;

use super::Meter;
use crate::Target;

/// An Ethernet frame that can be edited.
pub trait Frame {
    /// Its bytes.
    fn bytes(&self) -> &[u8];
    /// Its bytes, to write.
    fn bytes_mut(&mut self) -> &mut [u8];
    /// Adds `count` bytes, of any value, in front. False if there is no room.
    fn grow_front(&mut self, count: usize) -> bool;
    /// Removes the first `count` bytes, which are there.
    fn shrink_front(&mut self, count: usize);
}

/// What holds its frame in a vector, and so is a [`Frame`].
pub trait OwnsBytes {
    /// The frame.
    fn vector(&self) -> &Vec<u8>;
    /// The frame, to write.
    fn vector_mut(&mut self) -> &mut Vec<u8>;
}

impl OwnsBytes for Vec<u8> {
    fn vector(&self) -> &Vec<u8> {
        self
    }

    fn vector_mut(&mut self) -> &mut Vec<u8> {
        self
    }
}

impl<T: OwnsBytes> Frame for T {
    fn bytes(&self) -> &[u8] {
        self.vector()
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        self.vector_mut()
    }

    fn grow_front(&mut self, count: usize) -> bool {
        self.vector_mut().splice(..0, std::iter::repeat_n(0, count));
        true
    }

    fn shrink_front(&mut self, count: usize) {
        self.vector_mut().drain(..count);
    }
}

/// A frame, and whatever takes the effects that are not edits. Each effect does nothing unless it is
/// implemented, since flow files and OpenFlow each make only some of them. `T` names a target.
#[allow(unused_variables)]
pub trait Subject<T = Target>: Frame {
    /// Sets the bits of `mask` in the metadata. `value` has no others.
    fn write_metadata(&mut self, value: u64, mask: u64) {}
    /// Sets the paint annotation.
    fn paint(&mut self, color: u8) {}
    /// Takes the frame's tokens from a meter. False if it is over the rate.
    fn police(&mut self, meter: &Meter) -> bool {
        true
    }
    /// Sends a copy of the frame, as it now is, to a host.
    fn mirror(&mut self, to: &T) {}
    /// Writes a record of the frame.
    fn log(&mut self, label: &str) {}
    /// Adds a switch to those that the frame passes before its egress. False, which drops it, if it
    /// has [`MAX_VIAS`](super::MAX_VIAS) already.
    fn via(&mut self, switch: &T) -> bool {
        true
    }
    /// Sends a copy to an OpenFlow port. A controller gets at most `max_length` bytes.
    fn output(&mut self, port: PortNumber, max_length: u16) {}
    /// Hands a copy to an OpenFlow group.
    fn group(&mut self, group: u32) {}
}

/// A bare frame takes only the edits.
impl<T> Subject<T> for Vec<u8> {}
