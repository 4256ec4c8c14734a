//! Changing a packet's bytes, length and marks, whatever its protocol.

mod align;
mod clipboard;
mod crc32;
mod ensure_dpdk_buffer;
mod ensure_headroom;
mod mark_mac_header;
mod move_data;
mod pad;
mod random_bit_errors;
mod resize;
mod search;
mod set_anno_byte;
mod set_packet_type;
mod set_timestamp;
mod store_data;
mod store_timestamp;
pub(crate) mod strip;
mod strip_to_network_header;
pub(crate) mod truncate;
mod work_package;

use engine::{Packet, Reason, Registry};

/// Lengthens a packet with zeros, if it has less than `length` bytes.
pub(crate) fn grow_to(packet: &mut Packet, length: usize) -> Result<(), Reason> {
    packet.append(length.saturating_sub(packet.len())).ok_or(Reason::NO_BUFFER)?.fill(0);
    Ok(())
}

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
    registry.add::<clipboard::Clipboard>();
    registry.add::<crc32::CheckCrc32>();
    registry.add::<crc32::SetCrc32>();
    registry.add::<ensure_headroom::EnsureHeadroom>();
    registry.add::<move_data::MoveData>();
    registry.add::<random_bit_errors::RandomBitErrors>();
    registry.add::<resize::Resize>();
    registry.add::<search::Search>();
    registry.add::<search::UnstripAnno>();
    registry.add::<set_anno_byte::SetAnnoByte>();
    registry.add::<set_packet_type::SetPacketType>();
    registry.add::<store_timestamp::StoreTimestamp>();
    registry.add::<truncate::TruncateFcs>();
    registry.add::<work_package::WorkPackage>();
}
