//! VXLAN (RFC 7348).

use crate::Error;

/// Bytes in the header.
pub const HEADER: usize = 8;
/// The UDP port.
pub const PORT: u16 = 4789;
/// The greatest network identifier.
pub const MAX_VNI: u32 = 0xff_ffff;
/// The flag that says that there is one.
const HAS_VNI: u8 = 0x08;

/// The header for a network.
#[inline(always)]
pub fn header(vni: u32) -> [u8; HEADER] {
    let [_, high, middle, low] = vni.to_be_bytes();
    [HAS_VNI, 0, 0, 0, high, middle, low, 0]
}

/// The network of the header that `bytes` start with. Reserved bits are ignored, as the RFC says.
#[inline(always)]
pub fn parse(bytes: &[u8]) -> Result<u32, Error> {
    let &[flags, _, _, _, high, middle, low, _] = bytes.first_chunk().ok_or(Error::Truncated)?;
    if flags & HAS_VNI == 0 {
        return Err(Error::Version);
    }
    Ok(u32::from_be_bytes([0, high, middle, low]))
}
