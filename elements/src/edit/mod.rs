//! Changing a packet's bytes, length and marks, whatever its protocol.

mod align;
mod ensure_dpdk_buffer;
mod mark_mac_header;
mod pad;
mod set_timestamp;
mod store_data;
pub(crate) mod strip;
mod strip_to_network_header;
mod truncate;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<align::Align>();
    registry.add::<ensure_dpdk_buffer::EnsureDpdkBuffer>();
    registry.add::<mark_mac_header::MarkMacHeader>();
    registry.add::<pad::Pad>();
    registry.add::<set_timestamp::SetTimestamp>();
    registry.add::<store_data::StoreData>();
    registry.add::<strip::Strip>();
    registry.add::<strip::Unstrip>();
    registry.add::<strip_to_network_header::StripToNetworkHeader>();
    registry.add::<truncate::Truncate>();
}
