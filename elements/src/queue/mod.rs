//! Holding, scheduling and pacing packets.

mod backlog;
mod bandwidth_rated;
mod codel;
mod delay;
mod drr_sched;
mod fifo;
mod link_unqueue;
mod meter;
mod min_batch;
mod mixed_queue;
mod pipeliner;
mod prio_sched;
mod rated;
mod red;
mod round_robin_sched;
mod shaper;
mod store;
mod stride_sched;
mod time_sorted_sched;
mod timed_unqueue;
mod unqueue;
mod unqueue2;
mod watched;

use engine::{Reason, Registry};

const FULL: Reason = Reason("queue full");
const CLEARED: Reason = Reason("queue reset");
const OVER_RATE: Reason = Reason("over the rate");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<bandwidth_rated::BandwidthRatedSplitter>();
    registry.add::<bandwidth_rated::BandwidthRatedUnqueue>();
    registry.add::<codel::CoDel>();
    registry.add::<delay::Delay<false>>();
    registry.add::<delay::Delay<true>>();
    registry.add::<link_unqueue::LinkUnqueue>();
    registry.add::<meter::Meter<meter::PacketArgs>>();
    registry.add::<meter::Meter<meter::ByteArgs>>();
    registry.add::<min_batch::MinBatch>();
    registry.add::<mixed_queue::MixedQueue>();
    registry.add::<time_sorted_sched::TimeSortedSched>();
    registry.add::<timed_unqueue::TimedUnqueue<1>>();
    registry.add::<timed_unqueue::TimedUnqueue<8>>();
    registry.add::<drr_sched::DrrSched>();
    registry.add::<fifo::Fifo<{ fifo::QUEUE }>>();
    registry.add::<fifo::Fifo<{ fifo::THREAD_SAFE }>>();
    registry.add::<fifo::Fifo<{ fifo::SIMPLE }>>();
    registry.add::<fifo::Fifo<{ fifo::FRONT_DROP }>>();
    registry.add::<pipeliner::Pipeliner>();
    registry.add::<prio_sched::PrioSched>();
    registry.add::<rated::RatedSplitter>();
    registry.add::<rated::RatedUnqueue>();
    registry.add::<red::Red<red::Args>>();
    registry.add::<red::Red<red::AdaptiveArgs>>();
    registry.add::<round_robin_sched::RoundRobinSched>();
    registry.add::<shaper::BandwidthShaper>();
    registry.add::<shaper::Shaper>();
    registry.add::<stride_sched::Stride<false>>();
    registry.add::<stride_sched::Stride<true>>();
    registry.add::<unqueue::Unqueue>();
    registry.add::<unqueue2::Unqueue2>();
}
