//! The annotation WIFI_EXTRA: how a frame was received, or is to be sent.

use engine::Packet;

pub const EXTRA: std::ops::Range<usize> = 16..40;
pub const FLAGS: usize = 20;
pub const SIGNAL: usize = 24;
pub const NOISE: usize = 25;
pub const POWER: usize = 26;
pub const RATE: usize = 28;
pub const TRIES: usize = 32;
pub const RETRIES: usize = 37;
/// What the annotation starts with, once it is set.
pub const MAGIC: u32 = 0x0749_2001;

pub const SENT: u32 = 1;
pub const SEND_FAILED: u32 = 1 << 1;
pub const DAMAGED: u32 = 1 << 3;
pub const NO_ACK: u32 = 1 << 9;

pub fn clear(packet: &mut Packet) {
    packet.annotations_mut()[EXTRA].fill(0);
    packet.set_anno(EXTRA.start, MAGIC);
}

/// Other annotations share these bytes, so they count only after the magic number.
pub fn has_flag(packet: &Packet, flag: u32) -> bool {
    packet.anno::<u32>(EXTRA.start) == MAGIC && packet.anno::<u32>(FLAGS) & flag != 0
}
