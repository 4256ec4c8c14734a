//! Where packets are made, and where they end.

mod benchmark;
mod discard;
mod emitter;
mod fast_tcp_flows;
mod fast_udp_flows;
mod fast_udp_source;
mod idle;
mod infinite_source;
mod random_source;
mod rated_source;
mod ticker;
mod timed_sink;
mod timed_source;
mod web_gen;

use engine::{Reason, Registry};

use self::benchmark::Benchmark;

const DISCARDED: Reason = Reason("discarded");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<discard::Discard>();
    registry.add::<Benchmark<fast_tcp_flows::TcpFlows>>();
    registry.add::<Benchmark<fast_udp_flows::UdpFlows>>();
    registry.add::<Benchmark<fast_udp_source::UdpSource>>();
    registry.add::<idle::Idle>();
    registry.add::<infinite_source::InfiniteSource>();
    registry.add::<random_source::RandomSource>();
    registry.add::<rated_source::RatedSource>();
    registry.add::<timed_sink::TimedSink>();
    registry.add::<timed_source::TimedSource>();
    registry.add::<web_gen::WebGen>();
}
