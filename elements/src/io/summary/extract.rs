//! From a packet to the values of its fields.

use engine::{Packet, Time, anno};
use md5::{Digest, Md5};
use wire::{ethernet, ipv4, tcp, udp};

use super::Value;
use super::field::{Bits, Carrier, Field, IP_FRAGMENT, IP_PROTOCOL, Place, TCP_WORDS, UDP_LITE};

const IP_LENGTH: Bits = Bits::bytes(2, 2);

/// A packet's headers, each as far as it is there and sound.
pub struct Headers<'a> {
    packet: &'a Packet,
    time: Time,
    extra_length: usize,
    /// From the IP header to the end; empty if that header is missing or bad.
    ip: &'a [u8],
    /// From the transport header to the end, in a first fragment.
    transport: &'a [u8],
    fault: Option<Fault>,
}

#[derive(Clone, Copy)]
enum Fault {
    NoIp,
    Version(u8),
    HeaderLength(u8),
    Length(u64),
}

impl<'a> Headers<'a> {
    pub fn new(packet: &'a Packet, counts_extra_length: bool) -> Self {
        let network = packet.network();
        let fault = match (network.first(), IP_LENGTH.get(network)) {
            (None, _) => Some(Fault::NoIp),
            (Some(first), _) if first >> 4 != 4 => Some(Fault::Version(first >> 4)),
            (Some(first), _) if first & 0xf < 5 => Some(Fault::HeaderLength(first & 0xf)),
            (Some(first), Some(length)) if length < u64::from(first & 0xf) * 4 => {
                Some(Fault::Length(length))
            }
            _ => None,
        };
        let extra_length =
            if counts_extra_length { packet.anno::<u32>(anno::EXTRA_LENGTH) } else { 0 };
        let ip = if fault.is_none() { network } else { &[] };
        let mut headers = Self {
            packet,
            time: packet.timestamp(),
            extra_length: extra_length as usize,
            ip,
            transport: &[],
            fault,
        };
        if headers.protocol().is_some() {
            headers.transport = ip.get(headers.ip_header_len()..).unwrap_or_default();
        }
        headers
    }

    /// What is wrong with the packet, in the words of a `!bad` line.
    pub fn complaint(&self, minds_truncation: bool) -> Option<String> {
        let missing = self.ip_len().unwrap_or(0).saturating_sub(self.ip.len() + self.extra_length);
        Some(match (self.fault, self.tcp_header_len()) {
            (Some(Fault::NoIp), _) => "no IP header".into(),
            (Some(Fault::Version(version)), _) => format!("IP version {version}"),
            (Some(Fault::HeaderLength(words)), _) => format!("IP header length {words}"),
            (Some(Fault::Length(length)), _) => format!("IP length {length}"),
            _ if missing > 0 && minds_truncation => format!("truncated IP missing {missing}"),
            (_, Some(length)) if !self.is_sound_tcp() => {
                format!("TCP header length {}", length / 4)
            }
            _ => return None,
        })
    }

    /// Takes the time of one of the `count` packets that this one stands for.
    pub fn stand_for(&mut self, part: u32, count: u32) {
        let first = Time(self.packet.anno(anno::FIRST_TIMESTAMP));
        self.time = super::time_of_part(first, self.packet.timestamp(), part, count);
    }

    pub fn icmp_type(&self) -> u8 {
        self.transport.first().copied().unwrap_or(0)
    }

    fn ip_header_len(&self) -> usize {
        self.ip.first().map_or(0, |first| usize::from(first & 0xf) * 4)
    }

    fn ip_len(&self) -> Option<usize> {
        IP_LENGTH.get(self.ip).map(|length| length as usize)
    }

    /// The protocol, unless this is a later fragment.
    fn protocol(&self) -> Option<u8> {
        let is_first = IP_FRAGMENT.get(self.ip)? as u16 & ipv4::OFFSET_MASK == 0;
        IP_PROTOCOL.get(self.ip).filter(|_| is_first).map(|protocol| protocol as u8)
    }

    fn tcp_header_len(&self) -> Option<usize> {
        let words = TCP_WORDS.get(self.transport).filter(|_| self.protocol() == Some(ipv4::TCP))?;
        Some(words as usize * 4)
    }

    fn is_sound_tcp(&self) -> bool {
        self.tcp_header_len().is_none_or(|length| length >= tcp::HEADER)
    }

    /// Where the payload starts, from the IP header.
    fn payload_offset(&self) -> usize {
        self.ip_header_len()
            + match self.protocol() {
                Some(ipv4::TCP) => self.tcp_header_len().unwrap_or(0).max(tcp::HEADER),
                Some(ipv4::UDP | UDP_LITE) => udp::HEADER,
                _ => 0,
            }
    }

    fn payload(&self) -> &'a [u8] {
        match self.ip_len() {
            Some(length) => {
                self.ip.get(self.payload_offset()..length.min(self.ip.len())).unwrap_or_default()
            }
            None => self.packet.data(),
        }
    }

    fn link(&self) -> Option<&'a [u8]> {
        let network = self.packet.network_offset();
        let (start, bytes) = match self.packet.mac_offset() {
            Some(offset) => (offset, self.packet.mac()),
            None => (network.and(Some(0))?, self.packet.data()),
        };
        let has_room = network.is_none_or(|network| network - start >= ethernet::HEADER as isize);
        bytes.get(..ethernet::HEADER).filter(|_| has_room)
    }

    /// The value of a field, if the packet has it.
    pub fn get(&self, field: &Field) -> Option<Value<'a>> {
        let packet = self.packet;
        let time = self.time.since_epoch();
        let whole_length = packet.len() + self.extra_length;
        let options = |header: &'a [u8], fixed: usize, length: usize| {
            let bytes = if length == fixed { &[] } else { header.get(fixed..length)? };
            Some(Value::Bytes(bytes.into()))
        };
        Some(Value::Number(match field.place {
            Place::Timestamp => self.time.0,
            Place::Seconds => time.as_secs(),
            Place::Microseconds => time.subsec_micros().into(),
            Place::TotalMicroseconds => time.as_micros() as u64,
            Place::FirstTimestamp => packet.anno(anno::FIRST_TIMESTAMP),
            Place::Count => u64::from(packet.anno::<u32>(anno::EXTRA_PACKETS)) + 1,
            Place::Annotation(offset, 1) => packet.anno::<u8>(offset).into(),
            Place::Annotation(offset, _) => packet.anno::<u32>(offset).into(),
            Place::WireLength => packet.len() as u64,
            Place::Link(bits) => bits.get(self.link()?)?,
            Place::Ip(bits) => bits.get(self.ip)?,
            Place::IpHeaderLength => self.ip.first().map(|_| self.ip_header_len() as u64)?,
            Place::IpLength => self.ip_len().unwrap_or(whole_length) as u64,
            Place::IpCaptureLength => {
                self.ip_len().map_or(packet.len(), |length| length.min(self.ip.len())) as u64
            }
            Place::IpOptions => return options(self.ip, ipv4::HEADER, self.ip_header_len()),
            Place::Transport(Carrier::Tcp, _) if !self.is_sound_tcp() => return None,
            Place::Transport(carrier, bits) => {
                carrier.is(self.protocol()?, self.transport).then(|| bits.get(self.transport))??
            }
            Place::TcpHeaderLength => self.tcp_header_len().filter(|_| self.is_sound_tcp())? as u64,
            Place::TcpOptions => {
                return options(self.transport, tcp::HEADER, self.tcp_header_len()?);
            }
            Place::Payload => return Some(Value::Bytes(self.payload().into())),
            Place::PayloadLength => self
                .ip_len()
                .map_or(whole_length, |length| length.saturating_sub(self.payload_offset()))
                as u64,
            Place::PayloadDigest => {
                return Some(Value::Bytes(Md5::digest(self.payload()).to_vec().into()));
            }
        }))
    }
}
