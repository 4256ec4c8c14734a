//! The blocks of a pcapng file.
//!
//! They are parsed here, since `pcap_file` ignores an interface's timestamp resolution, and refuses
//! a whole file for one option that it cannot parse.

use engine::Time;
use text::Diagnostic;

use super::{ByteOrder, Entry, Found, Input, LinkType, MAX_RECORD};

/// The type of a section header, which reads the same in both byte orders.
pub(super) const MAGIC: [u8; 4] = *b"\n\r\r\n";
const BYTE_ORDER_MARK: u64 = 0x1a2b_3c4d;
/// A block's type and length, and the length again.
const FRAMING: usize = 12;
const MAX_INTERFACES: usize = 1 << 16;

const INTERFACE: u64 = 1;
const OLD_PACKET: u64 = 2;
const SIMPLE_PACKET: u64 = 3;
const ENHANCED_PACKET: u64 = 6;

const OPTION_RESOLUTION: u64 = 9;
const OPTION_OFFSET: u64 = 14;

struct Interface {
    link: LinkType,
    /// Zero for no limit.
    snap_length: usize,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl Interface {
    fn parse(block: &[u8], order: ByteOrder) -> Self {
        let mut interface = Self {
            link: LinkType::from_file(order.number(block, 8, 2) as u16),
            snap_length: order.number(block, 12, 4) as usize,
            ticks_per_second: 1_000_000,
            offset_seconds: 0,
        };
        let mut at = 16;
        while at + 4 < block.len() {
            match order.number(block, at, 2) {
                0 => break,
                OPTION_RESOLUTION => {
                    let base: u128 = if block[at + 4] & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((block[at + 4] & 0x7f).into());
                }
                OPTION_OFFSET => interface.offset_seconds = order.number(block, at + 4, 8) as i64,
                _ => {}
            }
            at += 4 + order.number(block, at + 2, 2).next_multiple_of(4) as usize;
        }
        interface
    }

    fn time(&self, ticks: u64) -> Time {
        let nanos = (u128::from(ticks) * 1_000_000_000 / self.ticks_per_second) as i128;
        let nanos = nanos + i128::from(self.offset_seconds) * 1_000_000_000;
        Time(nanos.clamp(0, u64::MAX.into()) as u64)
    }
}

pub(super) struct Section {
    order: ByteOrder,
    interfaces: Vec<Interface>,
}

impl Section {
    /// Reads the first section header, whose start is in `buffer`, and on to the first interface.
    pub fn open(input: &mut Input, buffer: &mut Vec<u8>) -> Result<Option<Self>, Diagnostic> {
        let mut section = Self { order: ByteOrder { is_big: false }, interfaces: Vec::new() };
        loop {
            if !matches!(section.next(input, buffer)?, Found::Other) {
                return Ok(None);
            }
            if !section.interfaces.is_empty() || input.peek()?.is_empty() {
                return Ok(Some(section));
            }
            buffer.clear();
        }
    }

    pub fn first_link(&self) -> LinkType {
        self.interfaces.first().map_or(LinkType::ETHERNET, |interface| interface.link)
    }

    pub fn next(&mut self, input: &mut Input, buffer: &mut Vec<u8>) -> Result<Found, Diagnostic> {
        if !input.append_to(buffer, FRAMING - buffer.len())? {
            return Ok(Found::CutShort);
        }
        if buffer.starts_with(&MAGIC) {
            self.order = ByteOrder { is_big: buffer[8] == 0x1a };
            self.interfaces.clear();
            if self.order.number(buffer, 8, 4) != BYTE_ORDER_MARK {
                return Ok(Found::Damage("a section has no byte-order mark".into()));
            }
        }
        let (kind, length) =
            (self.order.number(buffer, 0, 4), self.order.number(buffer, 4, 4) as usize);
        let is_wanted = matches!(kind, INTERFACE | OLD_PACKET | SIMPLE_PACKET | ENHANCED_PACKET);
        if length < FRAMING || (is_wanted && length > MAX_RECORD) {
            return Ok(Found::Damage(format!("a block claims {length} bytes")));
        }
        let rest = length.next_multiple_of(4) - FRAMING;
        if !is_wanted {
            return Ok(if input.skip(rest as u64)? { Found::Other } else { Found::CutShort });
        }
        if !input.append_to(buffer, rest)? {
            return Ok(Found::CutShort);
        }
        let (block, trailer) = buffer.split_at(buffer.len() - 4);
        Ok(match kind {
            _ if self.order.number(trailer, 0, 4) != length as u64 => {
                Found::Damage("a block's two lengths differ".into())
            }
            INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                Found::Damage(format!("it has over {MAX_INTERFACES} interfaces"))
            }
            INTERFACE => {
                self.interfaces.push(Interface::parse(block, self.order));
                Found::Other
            }
            _ => self.packet(kind, block),
        })
    }

    fn packet(&self, kind: u64, block: &[u8]) -> Found {
        let word = |at| self.order.number(block, at, 4);
        let index = match kind {
            ENHANCED_PACKET => word(8),
            OLD_PACKET => self.order.number(block, 8, 2),
            _ => 0,
        };
        let Some(interface) = self.interfaces.get(index as usize) else {
            return Found::Damage(format!(
                "a packet names interface {index}, which is not described"
            ));
        };
        let (time, start, length, original_len) = if kind == SIMPLE_PACKET {
            let limit = if interface.snap_length == 0 { usize::MAX } else { interface.snap_length };
            (Time::ZERO, 12, limit.min(word(8) as usize), word(8))
        } else {
            (interface.time(word(12) << 32 | word(16)), 28, word(20) as usize, word(24))
        };
        if start + length > block.len() {
            return Found::Damage("a packet is longer than its block".into());
        }
        let (data, original_len) = (start..start + length, original_len as usize);
        Found::Packet(Entry { time, data, original_len, link: interface.link })
    }
}
