//! Choosing outputs, and copying to several.

mod check_length;
mod classifier;
mod hash_switch;
mod null;
pub(crate) mod paint;
mod paint_switch;
mod pull_switch;
mod random_sample;
mod round_robin_switch;
mod switch;
mod tee;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<check_length::CheckLength>();
    registry.add::<classifier::Classifier>();
    registry.add::<hash_switch::HashSwitch>();
    registry.add::<null::Null>();
    registry.add::<paint::CheckPaint>();
    registry.add::<paint::Paint>();
    registry.add::<paint::PaintTee>();
    registry.add::<paint_switch::PaintSwitch>();
    registry.add::<pull_switch::PullSwitch>();
    registry.add::<random_sample::RandomSample>();
    registry.add::<round_robin_switch::RoundRobinSwitch>();
    registry.add::<switch::Switch<false>>();
    registry.add::<switch::Switch<true>>();
    registry.add::<tee::Tee<false>>();
    registry.add::<tee::Tee<true>>();
}
