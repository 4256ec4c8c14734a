//! A packet as the frame that a rule's program edits.

/// Implements `Frame` for a type with a field `packet`. Neither the trait nor `Packet` is of this
/// crate, so no one implementation can serve all such types.
macro_rules! frame_in_packet {
    ($holder:ty) => {
        impl rules::action::Frame for $holder {
            fn bytes(&self) -> &[u8] {
                self.packet.data()
            }

            fn bytes_mut(&mut self) -> &mut [u8] {
                self.packet.data_mut()
            }

            fn grow_front(&mut self, count: usize) -> bool {
                self.packet.prepend(count).is_some()
            }

            fn shrink_front(&mut self, count: usize) {
                self.packet.strip(count);
            }
        }
    };
}

pub(crate) use frame_in_packet;
