//! Ports and files: DPDK ports, Linux interfaces (`linux`) and sockets (`socket`), captures ([`capture`]) and summary
//! dumps (`summary`).

pub mod capture;
mod checksum_offload;
mod dpdk_info;
mod dpdk_ring;
mod excerpt;
mod force_ip;
mod from_dpdk_device;
mod from_dump;
mod from_ip_summary_dump;
mod input;
mod layout;
pub(crate) mod linux;
pub(crate) mod output;
mod player;
mod port_handlers;
mod rss;
mod rss_switch;
mod rx_annotations;
mod sender;
mod socket;
mod summary;
mod to_dpdk_device;
mod to_dump;
mod to_ip_summary_dump;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<from_dpdk_device::FromDpdkDevice>();
    registry.add::<to_dpdk_device::ToDpdkDevice>();
    registry.add::<dpdk_info::DpdkInfo>();
    registry.add::<rss_switch::RssSwitch>();
    registry.add::<dpdk_ring::FromDpdkRing>();
    registry.add::<dpdk_ring::ToDpdkRing>();
    linux::register(registry);
    socket::register(registry);
    registry.add::<from_dump::FromDump>();
    registry.add::<to_dump::ToDump>();
    registry.add::<from_ip_summary_dump::FromIpSummaryDump>();
    registry.add::<to_ip_summary_dump::ToIpSummaryDump>();
}
