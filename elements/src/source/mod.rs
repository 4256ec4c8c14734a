//! Where packets are made, and where they end.

mod discard;
mod emitter;
mod fast_udp_flows;
mod idle;
mod infinite_source;
mod rated_source;
mod ticker;
mod timed_sink;
mod timed_source;

use engine::{Reason, Registry};

const DISCARDED: Reason = Reason("discarded");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<discard::Discard>();
    registry.add::<fast_udp_flows::FastUdpFlows>();
    registry.add::<idle::Idle>();
    registry.add::<infinite_source::InfiniteSource>();
    registry.add::<rated_source::RatedSource>();
    registry.add::<timed_sink::TimedSink>();
    registry.add::<timed_source::TimedSource>();
}
