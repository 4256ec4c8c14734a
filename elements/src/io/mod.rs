//! Ports and files.

mod from_dpdk_device;
mod to_dpdk_device;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<from_dpdk_device::FromDpdkDevice>();
    registry.add::<to_dpdk_device::ToDpdkDevice>();
}
