//! IPv6's fragment header (RFC 8200, section 4.5).

pub const PROTOCOL: u8 = 44;
pub const LENGTH: usize = 8;

/// `offset` is in bytes, and a multiple of 8.
pub fn header(next: u8, offset: usize, has_more: bool, id: u32) -> [u8; LENGTH] {
    let ([high, low], [a, b, c, d]) =
        ((offset as u16 | u16::from(has_more)).to_be_bytes(), id.to_be_bytes());
    [next, 0, high, low, a, b, c, d]
}
