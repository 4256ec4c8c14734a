//! Holding, scheduling and pacing packets.

mod fifo;
mod store;
mod unqueue;

use engine::{Reason, Registry};

const FULL: Reason = Reason("queue full");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<fifo::Fifo<{ fifo::QUEUE }>>();
    registry.add::<fifo::Fifo<{ fifo::THREAD_SAFE }>>();
    registry.add::<fifo::Fifo<{ fifo::SIMPLE }>>();
    registry.add::<fifo::Fifo<{ fifo::FRONT_DROP }>>();
    registry.add::<unqueue::Unqueue>();
}
