//! Counting and printing. For those who watch a graph from outside, `selection` chooses packets and
//! `status` gathers counts.

mod arp_print;
mod average_counter;
mod counter;
mod ip_print;
mod ip_summary;
mod print;
mod rate;
mod selection;
mod status;
mod trigger;

use engine::Registry;
pub(crate) use selection::Provenance;
pub use selection::{Selection, carried, is_bare_ip, summary};
pub use status::{CacheStatus, DeniedPacket, Status};

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<average_counter::AverageCounter>();
    registry.add::<arp_print::ArpPrint>();
    registry.add::<counter::Counter>();
    registry.add::<print::Print>();
    registry.add::<ip_print::IpPrint>();
}
