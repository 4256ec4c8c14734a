//! TCP (RFC 9293).

/// Bytes in a header without options.
pub const HEADER: usize = 20;
/// The flag that ends a direction, in [`Tcp::flags`].
pub const FIN: u8 = 0x01;
/// The flag that opens a direction.
pub const SYN: u8 = 0x02;
/// The flag that resets the connection.
pub const RST: u8 = 0x04;
/// The push flag.
pub const PSH: u8 = 0x08;
/// The flag that makes [`Tcp::acknowledgment`] valid.
pub const ACK: u8 = 0x10;
/// The flag that makes [`Tcp::urgent_pointer`] valid.
pub const URG: u8 = 0x20;
/// The ECN echo flag.
pub const ECE: u8 = 0x40;
/// The flag that says the congestion window was reduced.
pub const CWR: u8 = 0x80;

view! {
    /// A TCP segment.
    Tcp, HEADER;
    /// The source port.
    source_port, set_source_port: u16 = 0;
    /// The destination port.
    destination_port, set_destination_port: u16 = 2;
    /// The sequence number.
    sequence, set_sequence: u32 = 4;
    /// The acknowledgment number.
    acknowledgment, set_acknowledgment: u32 = 8;
    /// The header's length in words in the high half, and reserved bits in the low half.
    data_offset, set_data_offset: u8 = 12;
    /// The flags.
    flags, set_flags: u8 = 13;
    /// The receive window.
    window, set_window: u16 = 14;
    /// The checksum.
    checksum, set_checksum: u16 = 16;
    /// The urgent pointer.
    urgent_pointer, set_urgent_pointer: u16 = 18;
}

impl<B: AsRef<[u8]>> Tcp<B> {
    /// The stated length of the header, in bytes.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.data_offset() >> 4) * 4
    }

    /// The options, or nothing if the stated length is unsound.
    #[inline]
    pub fn options(&self) -> &[u8] {
        self.bytes().get(HEADER..self.header_len()).unwrap_or_default()
    }
}
