//! UDP (RFC 768).

/// Bytes in the header.
pub const HEADER: usize = 8;

/// What a datagram carries for a checksum that was computed. Zero would say that it has none, so
/// that is sent in its other spelling.
#[inline]
pub const fn sent_checksum(computed: u16) -> u16 {
    if computed == 0 { u16::MAX } else { computed }
}

view! {
    /// A UDP datagram.
    Udp, HEADER;
    /// The source port.
    source_port, set_source_port: u16 = 0;
    /// The destination port.
    destination_port, set_destination_port: u16 = 2;
    /// The stated length of header and payload.
    length, set_length: u16 = 4;
    /// The checksum; zero means none.
    checksum, set_checksum: u16 = 6;
}
