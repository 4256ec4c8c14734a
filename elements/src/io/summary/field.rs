//! The fields: where each lies in a packet, and how it is written.

use engine::anno;
use engine::lang::words::{unquote, words};
use engine::value::{FromArg, Scope};
use text::Diagnostic;

/// Some bits of a header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bits {
    offset: usize,
    size: usize,
    mask: u64,
}

impl Bits {
    pub const fn bytes(offset: usize, size: usize) -> Self {
        Self { offset, size, mask: (1 << (8 * size)) - 1 }
    }

    const fn masked(self, mask: u64) -> Self {
        Self { mask, ..self }
    }

    /// The value, if the header is long enough to hold it.
    pub fn get(self, header: &[u8]) -> Option<u64> {
        let bytes = header.get(self.offset..self.offset + self.size)?;
        Some((super::number(bytes) & self.mask) >> self.mask.trailing_zeros())
    }

    /// Stores the value, if the header is long enough to hold it.
    pub fn set(self, header: &mut [u8], value: u64) {
        if let Some(bytes) = header.get_mut(self.offset..self.offset + self.size) {
            let merged =
                super::number(bytes) & !self.mask | value << self.mask.trailing_zeros() & self.mask;
            bytes.copy_from_slice(&merged.to_be_bytes()[8 - self.size..]);
        }
    }
}

/// The transport headers that have a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Carrier {
    /// TCP, UDP, DCCP and UDP-Lite.
    Ports,
    Tcp,
    Udp,
    Icmp,
    /// ICMP messages with an identifier and a sequence number.
    IcmpQuery,
    /// ICMP's "fragmentation needed".
    IcmpTooBig,
}

pub const DCCP: u8 = 33;
pub const UDP_LITE: u8 = 136;

impl Carrier {
    pub fn is(self, protocol: u8, header: &[u8]) -> bool {
        use wire::ipv4::{ICMP, TCP, UDP};
        match self {
            Self::Ports => matches!(protocol, TCP | UDP | DCCP | UDP_LITE),
            Self::Tcp => protocol == TCP,
            Self::Udp => protocol == UDP,
            Self::Icmp => protocol == ICMP,
            Self::IcmpQuery => protocol == ICMP && matches!(header, [0 | 8 | 13..=16, ..]),
            Self::IcmpTooBig => protocol == ICMP && matches!(header, [3, 4, ..]),
        }
    }
}

/// Where a field's value comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Timestamp,
    Seconds,
    /// The fraction of the timestamp.
    Microseconds,
    TotalMicroseconds,
    FirstTimestamp,
    Count,
    /// An offset and a size in the annotation area.
    Annotation(usize, usize),
    WireLength,
    Link(Bits),
    Ip(Bits),
    IpHeaderLength,
    IpLength,
    IpCaptureLength,
    IpOptions,
    Transport(Carrier, Bits),
    TcpHeaderLength,
    TcpOptions,
    Payload,
    PayloadLength,
    PayloadDigest,
}

/// Which TCP options a field shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shown {
    All,
    NoTimestamp,
    Sack,
}

/// How a field is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Decimal,
    /// Binary in microseconds.
    Time,
    /// Binary in nanoseconds.
    NanoTime,
    Direction,
    EtherAddress,
    EtherType,
    IpAddress,
    Protocol,
    Ecn,
    FragmentLetter,
    FragmentOffset,
    TcpFlags,
    IcmpType {
        by_name: bool,
    },
    IcmpCode {
        by_name: bool,
    },
    IpOptions,
    TcpOptions(Shown),
    Quoted,
    ShortDigest,
    HexDigest,
}

/// One column of a dump.
#[derive(Debug, PartialEq, Eq)]
pub struct Field {
    /// The name, then its synonyms.
    names: &'static [&'static str],
    pub place: Place,
    pub form: Form,
    /// Bytes in a binary record; zero where the length varies.
    pub width: usize,
}

pub const ETHER_TYPE: Bits = Bits::bytes(12, 2);
pub const IP_FRAGMENT: Bits = Bits::bytes(6, 2);
pub const IP_PROTOCOL: Bits = Bits::bytes(9, 1);
pub const UDP_LENGTH: Bits = Bits::bytes(4, 2);
pub const TCP_WORDS: Bits = Bits::bytes(12, 1).masked(0xf0);

#[rustfmt::skip]
static FIELDS: &[Field] = {
    use Carrier::{Icmp, IcmpQuery, IcmpTooBig, Ports, Tcp, Udp};
    use Form::Decimal;
    use Place::{Annotation, Ip, Link, Transport};
    const fn field(names: &'static [&'static str], place: Place, form: Form, width: usize) -> Field {
        Field { names, place, form, width }
    }
    const fn at(offset: usize, size: usize) -> Bits {
        Bits::bytes(offset, size)
    }
    &[
        field(&["timestamp", "utimestamp", "ts"], Place::Timestamp, Form::Time, 8),
        field(&["ntimestamp"], Place::Timestamp, Form::NanoTime, 8),
        field(&["ts_sec", "sec"], Place::Seconds, Decimal, 4),
        field(&["ts_usec", "usec"], Place::Microseconds, Decimal, 4),
        field(&["ts_usec1", "usec1"], Place::TotalMicroseconds, Decimal, 8),
        field(&["first_timestamp", "first_utimestamp", "first_ts"], Place::FirstTimestamp, Form::Time, 8),
        field(&["first_ntimestamp"], Place::FirstTimestamp, Form::NanoTime, 8),
        field(&["count", "pkt_count", "packet_count"], Place::Count, Decimal, 4),
        field(&["direction"], Annotation(anno::PAINT, 1), Form::Direction, 1),
        field(&["link"], Annotation(anno::PAINT, 1), Decimal, 1),
        field(&["paint"], Annotation(anno::PAINT, 1), Decimal, 1),
        field(&["aggregate", "agg"], Annotation(anno::AGGREGATE, 4), Decimal, 4),
        field(&["wire_len"], Place::WireLength, Decimal, 4),
        field(&["eth_dst"], Link(at(0, 6)), Form::EtherAddress, 6),
        field(&["eth_src"], Link(at(6, 6)), Form::EtherAddress, 6),
        field(&["eth_type"], Link(ETHER_TYPE), Form::EtherType, 2),
        field(&["ip_hl"], Place::IpHeaderLength, Decimal, 1),
        field(&["ip_tos", "tos"], Ip(at(1, 1)), Decimal, 1),
        field(&["ip_dscp", "dscp"], Ip(at(1, 1).masked(0xfc)), Decimal, 1),
        field(&["ip_ecn", "ecn"], Ip(at(1, 1).masked(3)), Form::Ecn, 1),
        field(&["ip_len", "len", "length"], Place::IpLength, Decimal, 4),
        field(&["ip_capture_len"], Place::IpCaptureLength, Decimal, 4),
        field(&["ip_id", "id"], Ip(at(4, 2)), Decimal, 2),
        field(&["ip_frag", "frag"], Ip(IP_FRAGMENT), Form::FragmentLetter, 1),
        field(&["ip_fragoff", "fragoff"], Ip(IP_FRAGMENT), Form::FragmentOffset, 2),
        field(&["ip_ttl", "ttl"], Ip(at(8, 1)), Decimal, 1),
        field(&["ip_proto", "proto", "ip_p"], Ip(IP_PROTOCOL), Form::Protocol, 1),
        field(&["ip_sum"], Ip(at(10, 2)), Decimal, 2),
        field(&["ip_src", "src"], Ip(at(12, 4)), Form::IpAddress, 4),
        field(&["ip_dst", "dst"], Ip(at(16, 4)), Form::IpAddress, 4),
        field(&["ip_opt"], Place::IpOptions, Form::IpOptions, 0),
        field(&["sport"], Transport(Ports, at(0, 2)), Decimal, 2),
        field(&["dport"], Transport(Ports, at(2, 2)), Decimal, 2),
        field(&["tcp_seq", "tcp_seqno"], Transport(Tcp, at(4, 4)), Decimal, 4),
        field(&["tcp_ack", "tcp_ackno"], Transport(Tcp, at(8, 4)), Decimal, 4),
        field(&["tcp_off"], Place::TcpHeaderLength, Decimal, 1),
        field(&["tcp_flags"], Transport(Tcp, at(12, 2).masked(0x1ff)), Form::TcpFlags, 1),
        field(&["tcp_window", "tcp_win"], Transport(Tcp, at(14, 2)), Decimal, 2),
        field(&["tcp_urp"], Transport(Tcp, at(18, 2)), Decimal, 2),
        field(&["tcp_opt"], Place::TcpOptions, Form::TcpOptions(Shown::All), 0),
        field(&["tcp_ntopt"], Place::TcpOptions, Form::TcpOptions(Shown::NoTimestamp), 0),
        field(&["tcp_sack"], Place::TcpOptions, Form::TcpOptions(Shown::Sack), 0),
        field(&["udp_len"], Transport(Udp, UDP_LENGTH), Decimal, 4),
        field(&["icmp_type"], Transport(Icmp, at(0, 1)), Form::IcmpType { by_name: false }, 1),
        field(&["icmp_type_name"], Transport(Icmp, at(0, 1)), Form::IcmpType { by_name: true }, 1),
        field(&["icmp_code"], Transport(Icmp, at(1, 1)), Form::IcmpCode { by_name: false }, 1),
        field(&["icmp_code_name"], Transport(Icmp, at(1, 1)), Form::IcmpCode { by_name: true }, 1),
        field(&["icmp_flowid"], Transport(IcmpQuery, at(4, 2)), Decimal, 2),
        field(&["icmp_seq"], Transport(IcmpQuery, at(6, 2)), Decimal, 2),
        field(&["icmp_nextmtu"], Transport(IcmpTooBig, at(6, 2)), Decimal, 2),
        field(&["payload"], Place::Payload, Form::Quoted, 0),
        field(&["payload_len", "payload_length"], Place::PayloadLength, Decimal, 4),
        field(&["payload_md5"], Place::PayloadDigest, Form::ShortDigest, 16),
        field(&["payload_md5_hex"], Place::PayloadDigest, Form::HexDigest, 16),
    ]
};

impl Field {
    /// The field called `word`, which may be quoted and have spaces for underscores.
    pub fn named(word: &str) -> Result<&'static Self, Diagnostic> {
        let name = String::from_utf8_lossy(&unquote(word)).replace(' ', "_").to_ascii_lowercase();
        FIELDS.iter().find(|field| field.names.contains(&name.as_str())).ok_or_else(|| {
            Diagnostic::new(format!("`{name}` is not a field of a summary dump"))
                .suggest(&name, FIELDS.iter().map(Self::name))
                .help("`detent doc ToIPSummaryDump` lists the fields")
        })
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }
}

/// The columns of a dump, in order.
#[derive(Debug, Clone, Default)]
pub struct Fields(pub Vec<&'static Field>);

impl Fields {
    /// The `!data` line. In text, a timestamp has all its digits under either name.
    pub fn directive(&self, is_binary: bool) -> String {
        let name = |field: &&Field| match (field.form, is_binary) {
            (Form::NanoTime, false) => field.name().replace("ntimestamp", "timestamp"),
            _ => field.name().into(),
        };
        format!("!data {}", self.0.iter().map(name).collect::<Vec<_>>().join(" "))
    }

    /// Whether one of them is called `name`.
    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|field| field.name() == name)
    }
}

impl FromArg for Fields {
    const TYPE: &'static str = "field names";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        words(text).map(Field::named).collect::<Result<_, _>>().map(Self)
    }
}
