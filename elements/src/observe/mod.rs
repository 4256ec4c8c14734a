//! Counting and printing.

mod average_counter;
mod counter;
mod meter;
mod print;
mod trigger;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<average_counter::AverageCounter>();
    registry.add::<counter::Counter>();
    registry.add::<print::Print>();
}
