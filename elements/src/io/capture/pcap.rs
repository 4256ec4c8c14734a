//! The records of a pcap file.
//!
//! They are framed here, since `pcap_file`'s reader gives no positions, and refuses the wrong
//! lengths and fractions that real captures have.

use engine::Time;
use pcap_file::pcap::PcapHeader;
use pcap_file::{Endianness, TsResolution};
use text::Diagnostic;

use super::{ByteOrder, Entry, Found, Input, LinkType, MAX_RECORD};

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;

pub(super) struct Header {
    pub link: LinkType,
    order: ByteOrder,
    nanos_per_tick: u64,
}

impl Header {
    /// Reads the rest of the file header, whose start is in `buffer`.
    pub fn read(input: &mut Input, buffer: &mut Vec<u8>) -> Result<Option<Self>, Diagnostic> {
        input.append_to(buffer, FILE_HEADER - buffer.len())?;
        Ok(PcapHeader::from_slice(buffer).ok().map(|(_, header)| Self {
            // The high bits describe the frame check sequence.
            link: LinkType::from_file(u32::from(header.datalink) as u16),
            order: ByteOrder { is_big: header.endianness == Endianness::Big },
            nanos_per_tick: if header.ts_resolution == TsResolution::NanoSecond { 1 } else { 1000 },
        }))
    }

    pub fn next(&self, input: &mut Input, buffer: &mut Vec<u8>) -> Result<Found, Diagnostic> {
        if !input.append_to(buffer, RECORD_HEADER)? {
            return Ok(Found::CutShort);
        }
        let [seconds, ticks, length, original_len] =
            [0, 4, 8, 12].map(|at| self.order.number(buffer, at, 4));
        if length > MAX_RECORD as u64 {
            return Ok(Found::Damage(format!("a packet claims {length} bytes")));
        }
        if !input.append_to(buffer, length as usize)? {
            return Ok(Found::CutShort);
        }
        Ok(Found::Packet(Entry {
            time: Time(seconds * 1_000_000_000 + ticks * self.nanos_per_tick),
            data: RECORD_HEADER..buffer.len(),
            original_len: original_len as usize,
            link: self.link,
        }))
    }
}
