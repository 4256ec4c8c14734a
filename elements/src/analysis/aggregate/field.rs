//! Up to 32 bits of an IPv4 packet, by name or by position.

use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::ipv4::{ICMP, TCP, UDP};
use wire::{Ipv4, Tcp};

/// What a field's offset counts from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Header {
    Ip,
    /// Of this protocol, or of any.
    Transport(Option<u8>),
    TcpOrUdp,
    Payload,
}

/// Name, first bit and bits.
type Named = (&'static str, u32, u32);

#[rustfmt::skip]
const IP_FIELDS: &[Named] = &[
    ("vers", 0, 4), ("hl", 4, 4), ("tos", 8, 8), ("dscp", 8, 6), ("ecn", 14, 2), ("len", 16, 16),
    ("id", 32, 16), ("off", 48, 16), ("rf", 48, 1), ("df", 49, 1), ("mf", 50, 1), ("fragoff", 51, 13),
    ("ttl", 64, 8), ("proto", 72, 8), ("sum", 80, 16), ("src", 96, 32), ("dst", 128, 32),
];
#[rustfmt::skip]
const TCP_FIELDS: &[Named] = &[
    ("sport", 0, 16), ("dport", 16, 16), ("seq", 32, 32), ("ack", 64, 32), ("hl", 96, 4),
    ("flags", 104, 8), ("urg", 106, 1), ("ackf", 107, 1), ("psh", 108, 1), ("rst", 109, 1),
    ("syn", 110, 1), ("fin", 111, 1), ("win", 112, 16), ("sum", 128, 16), ("urp", 144, 16),
];
const UDP_FIELDS: &[Named] =
    &[("sport", 0, 16), ("dport", 16, 16), ("len", 32, 16), ("sum", 48, 16)];
const ICMP_FIELDS: &[Named] = &[("type", 0, 8), ("code", 8, 8), ("sum", 16, 16)];

#[derive(Clone, Copy)]
pub struct Field {
    pub header: Header,
    pub offset: u32,
    pub bits: u32,
}

impl Field {
    /// `ip src`, `sport` or `tcp[4:2]`.
    fn unmasked(text: &str, scope: &Scope) -> Option<Self> {
        let (word, rest) = text.split_at(text.find([' ', '\t', '[', '{']).unwrap_or(text.len()));
        let (header, names, rest) = match word {
            "ip" => (Header::Ip, IP_FIELDS, rest.trim()),
            "tcp" => (Header::Transport(Some(TCP)), TCP_FIELDS, rest.trim()),
            "udp" => (Header::Transport(Some(UDP)), UDP_FIELDS, rest.trim()),
            "icmp" => (Header::Transport(Some(ICMP)), ICMP_FIELDS, rest.trim()),
            "transp" => (Header::Transport(None), &[][..], rest.trim()),
            "data" => (Header::Payload, &[][..], rest.trim()),
            "sport" | "dport" => (Header::TcpOrUdp, UDP_FIELDS, text),
            _ => (Header::Ip, IP_FIELDS, text),
        };
        if let Some(&(_, offset, bits)) = names.iter().find(|named| named.0 == rest) {
            return Some(Self { header, offset, bits });
        }
        let inside = |open, close| rest.strip_prefix(open)?.strip_suffix(close);
        let (unit, range) =
            inside('[', ']').map(|it| (8, it)).or(inside('{', '}').map(|it| (1, it)))?;
        let number = |text: &str| scope.parse::<u16>(text).ok().map(u32::from);
        let (first, count) = match (range.split_once([':', ',']), range.split_once('-')) {
            (Some((first, count)), _) => (number(first)?, number(count)?),
            (_, Some((first, last))) => {
                (number(first)?, (number(last)? + 1).checked_sub(number(first)?)?)
            }
            _ => (number(range)?, 1),
        };
        Some(Self { header, offset: first * unit, bits: count * unit })
    }

    pub fn read(self, packet: &Packet) -> Option<u32> {
        let ip = Ipv4::new(packet.network()).ok().filter(|ip| ip.version_and_length() >> 4 == 4)?;
        let transport =
            packet.network().get(ip.header_len()..).filter(|_| ip.fragment_offset() == 0);
        let bytes = match (self.header, ip.protocol()) {
            (Header::Ip, _) => packet.network(),
            (Header::Transport(wanted), protocol) if wanted.is_none_or(|it| it == protocol) => {
                transport?
            }
            (Header::TcpOrUdp, TCP | UDP) => transport?,
            (Header::Payload, TCP) => transport?.get(Tcp::new(transport?).ok()?.header_len()..)?,
            (Header::Payload, UDP) => transport?.get(wire::udp::HEADER..)?,
            _ => return None,
        };
        let end = self.offset + self.bits;
        let bytes = bytes.get(self.offset as usize / 8..end.div_ceil(8) as usize)?;
        let word = bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        Some((word >> (end.next_multiple_of(8) - end) & ((1 << self.bits) - 1)) as u32)
    }
}

impl FromArg for Field {
    const TYPE: &'static str = "field";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let text: String = scope.parse(text)?;
        let (name, mask) = text.split_at(text.find(['/', '&']).unwrap_or(text.len()));
        let field = Self::unmasked(name.trim(), scope).filter(|it| (1..=32).contains(&it.bits));
        let field = field.ok_or_else(|| {
            Diagnostic::new(format!("`{}` is not a field of 1 to 32 bits", name.trim()))
                .help("write it as in `ip src`, `tcp dport`, `ip[8:2]` or `udp{0-3}`")
        })?;
        let (skipped, bits) = match mask.split_at_checked(1) {
            None => (Some(0), field.bits),
            Some(("/", bits)) => (Some(0), scope.parse(bits)?),
            Some((_, mask)) => {
                let mask: u32 = scope.parse(mask)?;
                let is_one_run =
                    mask.leading_zeros() + mask.count_ones() + mask.trailing_zeros() == 32;
                let skipped = field.bits.checked_sub(32 - mask.leading_zeros());
                (skipped.filter(|_| is_one_run), mask.count_ones())
            }
        };
        match skipped.filter(|_| (1..=field.bits).contains(&bits)) {
            Some(skipped) => Ok(Self { offset: field.offset + skipped, bits, ..field }),
            None => {
                Err(format!("`{mask}` is not one run of the field's {} bits", field.bits).into())
            }
        }
    }
}
