//! The records of a pcap file.
//!
//! They are framed here, since `pcap_file`'s reader gives no positions, and refuses the wrong
//! lengths and fractions that real captures have.

use engine::Time;
use text::Diagnostic;

use super::{ByteOrder, Entry, Found, Input, LinkType, MAX_RECORD};

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;

/// Each variant's magic number, the nanoseconds of its ticks, and the length of a record's header.
/// The "modified" one, of Linux's old tcpdump and of some home routers, adds an interface and a type.
const VARIANTS: [(u64, u64, usize); 3] = [
    (0xa1b2_c3d4, 1000, RECORD_HEADER),
    (0xa1b2_3c4d, 1, RECORD_HEADER),
    (0xa1b2_cd34, 1000, RECORD_HEADER + 8),
];

pub(super) struct Header {
    pub link: LinkType,
    order: ByteOrder,
    nanos_per_tick: u64,
    record_header: usize,
    /// Before version 2.4, a record's two lengths may stand in either order.
    is_old: bool,
    /// The magic number and the version, which stand again where files were joined.
    start: [u8; 8],
}

impl Header {
    /// Reads the rest of the file header, whose start is in `buffer`.
    pub fn read(input: &mut Input, buffer: &mut Vec<u8>) -> Result<Option<Self>, Diagnostic> {
        let is_whole = input.append_to(buffer, FILE_HEADER - buffer.len())?;
        Ok(Self::parse(buffer).filter(|_| is_whole))
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let order = ByteOrder { is_big: bytes.first() == Some(&0xa1) };
        let (_, nanos_per_tick, record_header) =
            VARIANTS.into_iter().find(|variant| variant.0 == order.number(bytes, 0, 4))?;
        Some(Self {
            // The high bits describe the frame check sequence.
            link: LinkType::from_file(order.number(bytes, 20, 4) as u16),
            order,
            nanos_per_tick,
            record_header,
            is_old: [4, 6].map(|at| order.number(bytes, at, 2)) < [2, 4],
            start: *bytes.first_chunk()?,
        })
    }

    pub fn next(&mut self, input: &mut Input, buffer: &mut Vec<u8>) -> Result<Found, Diagnostic> {
        if !input.append_to(buffer, self.record_header)? {
            return Ok(Found::CutShort);
        }
        if buffer.starts_with(&self.start) {
            let Some(header) = Self::read(input, buffer)? else { return Ok(Found::CutShort) };
            *self = header;
            return Ok(Found::Other);
        }
        let [seconds, ticks, mut length, mut original_len] =
            [0, 4, 8, 12].map(|at| self.order.number(buffer, at, 4));
        if self.is_old && length > original_len {
            (length, original_len) = (original_len, length);
        }
        if length > MAX_RECORD as u64 {
            return Ok(Found::Damage(format!("a packet claims {length} bytes")));
        }
        if !input.append_to(buffer, length as usize)? {
            return Ok(Found::CutShort);
        }
        Ok(Found::Packet(Entry {
            time: Time(seconds * 1_000_000_000 + ticks * self.nanos_per_tick),
            data: self.record_header..buffer.len(),
            original_len: original_len as usize,
            link: self.link,
        }))
    }
}
