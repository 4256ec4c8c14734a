//! Choosing outputs, and copying to several.

mod bypass;
mod check_length;
mod classifier;
mod cpu_switch;
mod hash_switch;
mod hub;
mod input_switch;
mod null;
pub(crate) mod paint;
mod paint_switch;
mod pull_switch;
mod random_sample;
mod random_switch;
mod round_robin_switch;
pub(crate) mod suppressor;
mod switch;
pub(crate) mod tee;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<check_length::CheckLength>();
    registry.add::<classifier::Classifier>();
    registry.add::<hash_switch::HashSwitch>();
    registry.add::<null::Null<{ null::EITHER }>>();
    registry.add::<null::Null<{ null::PUSH }>>();
    registry.add::<null::Null<{ null::PULL }>>();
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
    registry.add::<bypass::Bypass>();
    registry.add::<cpu_switch::CpuSwitch<false>>();
    registry.add::<cpu_switch::CpuSwitch<true>>();
    registry.add::<hub::Hub>();
    registry.add::<input_switch::InputSwitch>();
    registry.add::<random_switch::RandomSwitch>();
    registry.add::<suppressor::Suppressor>();
}
