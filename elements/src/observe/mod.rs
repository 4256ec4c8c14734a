//! Counting and printing.

mod counter;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<counter::Counter>();
}
