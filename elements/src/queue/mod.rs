//! Holding, scheduling and pacing packets.

mod backlog;
mod delay_unqueue;
mod drr_sched;
mod fifo;
mod pipeliner;
mod prio_sched;
mod rated;
mod red;
mod round_robin_sched;
mod shaper;
mod store;
mod stride_sched;
mod unqueue;

use engine::{Reason, Registry};

const FULL: Reason = Reason("queue full");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<delay_unqueue::DelayUnqueue>();
    registry.add::<drr_sched::DrrSched>();
    registry.add::<fifo::Fifo<{ fifo::QUEUE }>>();
    registry.add::<fifo::Fifo<{ fifo::THREAD_SAFE }>>();
    registry.add::<fifo::Fifo<{ fifo::SIMPLE }>>();
    registry.add::<fifo::Fifo<{ fifo::FRONT_DROP }>>();
    registry.add::<pipeliner::Pipeliner>();
    registry.add::<prio_sched::PrioSched>();
    registry.add::<rated::RatedSplitter>();
    registry.add::<rated::RatedUnqueue>();
    registry.add::<red::Red>();
    registry.add::<round_robin_sched::RoundRobinSched>();
    registry.add::<shaper::BandwidthShaper>();
    registry.add::<shaper::Shaper>();
    registry.add::<stride_sched::StrideSched>();
    registry.add::<unqueue::Unqueue>();
}
