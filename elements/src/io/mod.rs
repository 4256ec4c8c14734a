//! Ports and files.

pub mod capture;
mod force_ip;
mod from_dpdk_device;
mod from_dump;
mod from_ip_summary_dump;
mod input;
pub(crate) mod output;
mod player;
mod summary;
mod to_dpdk_device;
mod to_dump;
mod to_ip_summary_dump;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<from_dpdk_device::FromDpdkDevice>();
    registry.add::<to_dpdk_device::ToDpdkDevice>();
    registry.add::<from_dump::FromDump>();
    registry.add::<to_dump::ToDump>();
    registry.add::<from_ip_summary_dump::FromIpSummaryDump>();
    registry.add::<to_ip_summary_dump::ToIpSummaryDump>();
}
