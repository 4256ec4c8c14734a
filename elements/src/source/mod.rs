//! Where packets are made, and where they end.

mod discard;
mod infinite_source;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<discard::Discard>();
    registry.add::<infinite_source::InfiniteSource>();
}
