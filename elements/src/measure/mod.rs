//! A traffic generator, and the meter that reads what it sent.
//!
//! The two share nothing but the `stamp` at the end of each frame, so anything may lie between
//! them: elements, a cable, another process. `frames` prepares what `generator` sends; `meter`
//! follows each generator's numbers in a `window`, and gives a [`Reading`].

mod frames;
mod generator;
mod meter;
mod reading;
mod stamp;
mod window;

use engine::Registry;
pub use frames::CRC;
pub use meter::Meter;
pub use reading::{Latency, Reading, decode_histogram, encode_histogram};

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<generator::Generator>();
    registry.add::<Meter>();
}
