//! The aggregate annotation puts packets in groups. Some elements set it, and others count or choose by it.
//!
//! Those that remember aggregates or flows keep them in a [`FlowTable`], by the packets' time and not the
//! clock's. So no entry expires by itself.

mod counter;
mod field;
mod filter;
mod first;
mod ip;
mod ip_addr_pair;
mod ip_flows;
mod last;
mod length;
mod numbering;
mod paint;
mod report;
mod trace_info;

use std::time::Duration;

use engine::Registry;
use engine::flows::{FlowTable, Lifetime, Refusal, Slot};
use engine::prelude::*;

const NOT_IP: Reason = Reason("not IPv4");
const REPEATED: Reason = Reason("another of its aggregate is kept");

pub(super) fn register(registry: &mut Registry) {
    registry
        .add::<counter::AggregateCounter>()
        .add::<filter::AggregateFilter>()
        .add::<first::AggregateFirst>()
        .add::<ip::AggregateIp>()
        .add::<ip_addr_pair::AggregateIpAddrPair>()
        .add::<ip_flows::AggregateIpFlows>()
        .add::<last::AggregateLast>()
        .add::<length::AggregateLength>()
        .add::<paint::AggregatePaint>();
}

fn aggregate(packet: &Packet) -> u32 {
    packet.anno(anno::AGGREGATE)
}

/// Sets the annotation to `value`, or appends that to it as `bits` more bits.
fn set_aggregate(packet: &mut Packet, value: u32, bits: u32, is_incremental: bool) {
    let before = if is_incremental { aggregate(packet).checked_shl(bits) } else { None };
    packet.set_anno(anno::AGGREGATE, before.unwrap_or(0).wrapping_add(value));
}

fn for_ever() -> Lifetime {
    Lifetime::new(Duration::MAX)
}

/// The entry, or `None` if no worker has it.
fn find<V: Default, const W: usize>(
    table: &FlowTable<V, W>,
    key: [u64; W],
    cx: &Context,
) -> Result<Option<Slot>, Refusal> {
    match table.find(&key, Time::ZERO) {
        Some(found) => Ok(Some(found.slot)),
        None => table.owner(&key, cx).map_or(Ok(None), |worker| Err(Refusal::Elsewhere(worker))),
    }
}

fn find_or_add<V: Default, const W: usize>(
    table: &mut FlowTable<V, W>,
    key: [u64; W],
    cx: &mut Context,
) -> Result<Slot, Refusal> {
    find(table, key, cx)?.map_or_else(|| table.insert([key], V::default(), for_ever(), cx), Ok)
}
