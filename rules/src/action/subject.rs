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

impl Frame for Vec<u8> {
    fn bytes(&self) -> &[u8] {
        self
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        self
    }

    fn grow_front(&mut self, count: usize) -> bool {
        self.splice(..0, std::iter::repeat_n(0, count));
        true
    }

    fn shrink_front(&mut self, count: usize) {
        self.drain(..count);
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
    /// Adds a switch to those that the frame passes before its egress.
    fn via(&mut self, switch: &T) {}
    /// Sends a copy to an OpenFlow port. A controller gets at most `max_length` bytes.
    fn output(&mut self, port: PortNumber, max_length: u16) {}
    /// Hands a copy to an OpenFlow group.
    fn group(&mut self, group: u32) {}
}

/// A bare frame takes only the edits.
impl<T> Subject<T> for Vec<u8> {}
