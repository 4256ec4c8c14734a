//! Choosing outputs, and copying to several.

mod tee;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<tee::Tee>();
}
