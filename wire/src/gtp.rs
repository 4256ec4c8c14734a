//! GTP-U, version 1 (3GPP TS 29.281).

use std::ops::Range;

use crate::Error;

/// Bytes in the header, without options.
pub const HEADER: usize = 8;
/// The UDP port.
pub const PORT: u16 = 2152;
/// The type of a message that asks whether a peer is alive.
pub const ECHO_REQUEST: u8 = 1;
/// The type of a message that carries a user's packet.
pub const DATA: u8 = 255;
/// The greatest identifier of a QoS flow.
pub const MAX_QFI: u8 = 63;

const ECHO_RESPONSE: u8 = 2;
/// Version 1, and GTP rather than GTP'.
const VERSION: u8 = 0x30;
const HAS_EXTENSION: u8 = 0x04;
const HAS_SEQUENCE: u8 = 0x02;
const HAS_OPTIONS: u8 = 0x07;
const SESSION_CONTAINER: u8 = 0x85;
const RECOVERY: u8 = 14;

/// A message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Its type.
    pub kind: u8,
    /// The receiver's identifier of the tunnel.
    pub teid: u32,
    /// Zero if it has none.
    pub sequence: u16,
    /// Where it goes on after all extension headers, up to its stated end.
    pub payload: Range<usize>,
}

impl Message {
    /// Reads the message that `bytes` start with.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let &[flags, kind, high, low, a, b, c, d] = bytes.first_chunk().ok_or(Error::Truncated)?;
        if flags & 0xf0 != VERSION {
            return Err(Error::Version);
        }
        let end = HEADER + usize::from(u16::from_be_bytes([high, low]));
        let bytes = bytes.get(..end).ok_or(Error::Length)?;
        let (mut start, mut sequence) = (HEADER, 0);
        if flags & HAS_OPTIONS != 0 {
            let &[high, low, _, next] = bytes[HEADER..].first_chunk().ok_or(Error::Truncated)?;
            sequence = if flags & HAS_SEQUENCE == 0 { 0 } else { u16::from_be_bytes([high, low]) };
            start += 4;
            let mut goes_on = flags & HAS_EXTENSION != 0 && next != 0;
            while goes_on {
                let words = bytes.get(start).filter(|&&words| words > 0);
                start += 4 * usize::from(*words.ok_or(Error::HeaderLength)?);
                goes_on = *bytes.get(start - 1).ok_or(Error::HeaderLength)? != 0;
            }
        }
        Ok(Self { kind, teid: u32::from_be_bytes([a, b, c, d]), sequence, payload: start..end })
    }
}

/// What 5G says of a packet, in an extension header (3GPP TS 38.415).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Session {
    /// The QoS flow.
    pub qfi: u8,
    /// Whether the packet comes from the user's device.
    pub is_uplink: bool,
}

/// The bytes that [`write_data`] writes.
#[inline(always)]
pub fn data_header_size(has_session: bool) -> usize {
    if has_session { HEADER + 8 } else { HEADER }
}

/// Writes the header at the start of `message`, in front of the user's packet.
#[inline(always)]
pub fn write_data(message: &mut [u8], teid: u32, session: Option<Session>) {
    let Some((header, rest)) = message.split_first_chunk_mut() else { return };
    let ([high, low], [a, b, c, d]) = ((rest.len() as u16).to_be_bytes(), teid.to_be_bytes());
    let flags = if session.is_some() { VERSION | HAS_EXTENSION } else { VERSION };
    *header = [flags, DATA, high, low, a, b, c, d];
    if let Some((Session { qfi, is_uplink }, place)) = session.zip(rest.first_chunk_mut()) {
        *place = [0, 0, 0, SESSION_CONTAINER, 1, u8::from(is_uplink) << 4, qfi & MAX_QFI, 0];
    }
}

/// The answer to an echo request.
pub fn echo_response(sequence: u16) -> [u8; 14] {
    let [high, low] = sequence.to_be_bytes();
    [VERSION | HAS_SEQUENCE, ECHO_RESPONSE, 0, 6, 0, 0, 0, 0, high, low, 0, 0, RECOVERY, 0]
}
