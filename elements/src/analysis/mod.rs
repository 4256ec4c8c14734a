//! Testers and trace analysis: replay from memory, numbered packets and their delays, timestamps,
//! and [aggregates](aggregate).

mod adjust_timestamp;
mod aggregate;
mod anonymize_ip_addr;
mod check_number_packet;
mod compare_packets;
mod delays;
mod formula;
mod number_packet;
pub(crate) mod pace;
mod record_timestamp;
mod recording;
mod replay;
mod set_timestamp_delta;
mod time_filter;
mod time_range;
mod timestamp_accum;
mod timestamp_diff;

use engine::{Reason, Registry};

const TOO_SHORT: Reason = Reason("too short");

pub(crate) fn register(registry: &mut Registry) {
    registry
        .add::<adjust_timestamp::AdjustTimestamp>()
        .add::<anonymize_ip_addr::AnonymizeIpAddr>()
        .add::<check_number_packet::CheckNumberPacket>()
        .add::<compare_packets::ComparePackets>()
        .add::<number_packet::NumberPacket>()
        .add::<record_timestamp::RecordTimestamp>()
        .add::<replay::Replay<false, false>>()
        .add::<replay::Replay<false, true>>()
        .add::<replay::Replay<true, false>>()
        .add::<replay::Replay<true, true>>()
        .add::<set_timestamp_delta::SetTimestampDelta>()
        .add::<time_filter::TimeFilter>()
        .add::<time_range::TimeRange>()
        .add::<timestamp_accum::TimestampAccum>()
        .add::<timestamp_diff::TimestampDiff>();
    aggregate::register(registry);
}

/// Twelve significant digits, as Click prints.
pub(crate) fn show_real(number: f64) -> String {
    fish_printf::sprintf!("%.12g", number)
}
