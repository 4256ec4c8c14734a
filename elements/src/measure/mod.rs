//! A traffic generator, and the receiver that reads what it sent.
//!
//! The two share nothing but the `stamp` in each frame, so anything may lie between
//! them: elements, a cable, another process. `frames` prepares what `generator` sends on its `schedule`; `receiver`
//! follows each generator's numbers in a `window`, and gives a [`Reading`].

mod frames;
mod generator;
mod reading;
mod receiver;
mod schedule;
mod stamp;
mod window;

use engine::Registry;
pub use frames::CRC;
pub use reading::{Latency, Reading, decode_histogram, encode_histogram};
pub use receiver::Receiver;
pub use schedule::FRAMING;

/// The former name of [`Receiver`].
#[deprecated(note = "renamed to `Receiver`")]
pub type Meter = Receiver;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<generator::Generator>();
    registry.add::<Receiver>();
}
