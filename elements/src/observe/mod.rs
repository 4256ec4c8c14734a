//! Counting and printing.

mod arp_print;
mod average_counter;
mod counter;
mod ip_print;
mod ip_summary;
mod meter;
mod print;
mod trigger;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<average_counter::AverageCounter>();
    registry.add::<arp_print::ArpPrint>();
    registry.add::<counter::Counter>();
    registry.add::<print::Print>();
    registry.add::<ip_print::IpPrint>();
}
