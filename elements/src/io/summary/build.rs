//! From the values of some fields to a packet that has them.

use std::net::Ipv4Addr;

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::checksum::Sum;
use wire::{Ipv4, ethernet, icmp, ipv4, tcp, udp};

use super::field::{
    Bits, Carrier, DCCP, ETHER_TYPE, Form, IP_FRAGMENT, IP_PROTOCOL, Place, TCP_WORDS, UDP_LENGTH,
    UDP_LITE,
};
use super::{Record, Value, ip_options, notation};

const DEFAULT_TTL: u8 = 100;
/// The most bytes in an IP or TCP header.
const MAX_HEADER: usize = 60;

/// The addresses and ports of records that give none.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    ends: [(Ipv4Addr, u16); 2],
    pub protocol: Option<u8>,
}

impl Flow {
    pub fn parse(text: &str) -> Result<Self> {
        let words: Vec<&str> = words(text).collect();
        let end =
            |at: usize| Some((words.get(at)?.parse().ok()?, words.get(at + 1)?.parse().ok()?));
        let protocol = words.get(4).map(|word| notation::protocol(word));
        match (end(0), end(2)) {
            (Some(from), Some(to)) if protocol != Some(None) && words.len() <= 5 => {
                Ok(Self { ends: [from, to], protocol: protocol.flatten() })
            }
            _ => Err(Diagnostic::new(format!("`{text}` is not a flow"))
                .help("write two addresses with their ports, and perhaps a protocol: `10.0.0.1 5000 10.0.0.2 53 U`")),
        }
    }
}

impl FromArg for Flow {
    const TYPE: &'static str = "flow";

    fn from_arg(text: &str, _: &Scope) -> Result<Self> {
        Self::parse(text.trim_matches('"'))
    }
}

/// What stands in for fields that a record lacks.
#[derive(Debug, Clone, Copy)]
pub struct Defaults {
    pub protocol: u8,
    pub flow: Option<Flow>,
}

/// The values of one record, by place.
struct Given<'a>(&'a Record);

impl<'a> Given<'a> {
    fn numbers(&self) -> impl Iterator<Item = (Place, u64)> {
        self.0.iter().filter_map(|(field, value)| match value {
            Value::Number(number) => Some((field.place, *number)),
            Value::Bytes(_) => None,
        })
    }

    fn number(&self, place: Place) -> Option<u64> {
        self.numbers().filter(|given| given.0 == place).last().map(|given| given.1)
    }

    fn size(&self, place: Place) -> Option<usize> {
        self.number(place).map(|size| size as usize)
    }

    fn bytes(&self, place: Place) -> Option<&'a [u8]> {
        self.0.iter().rev().find_map(|(field, value)| match value {
            Value::Bytes(bytes) if field.place == place => Some(&**bytes),
            _ => None,
        })
    }

    /// Appends a header of zeros with its options, as long as either of two fields says.
    fn header(&self, fixed: usize, options: Place, length: Place, data: &mut Vec<u8>) -> usize {
        let (start, options) = (data.len(), self.bytes(options).unwrap_or_default());
        let length = (fixed + options.len()).max(self.size(length).unwrap_or(0));
        let length = length.next_multiple_of(4).min(MAX_HEADER);
        data.resize(start + fixed, 0);
        data.extend_from_slice(options);
        data.resize(start + length, 0);
        length
    }
}

/// A packet in the making. A record that stands for several gives each of them from here.
#[derive(Default)]
pub struct Draft {
    data: Vec<u8>,
    annotations: Vec<(usize, usize, u64)>,
    has_link: bool,
    /// The offset and the length of the IP header.
    network: Option<(usize, usize)>,
    /// The length that the packets stand for together, which `data` may fall short of.
    length: usize,
    times: (Time, Time),
    /// How many packets it stands for.
    pub count: u32,
}

impl Draft {
    /// Starts again, from `record`.
    pub fn describe(&mut self, record: &Record, defaults: Defaults) {
        let given = Given(record);
        self.data.clear();
        self.annotations.clear();
        (self.times, self.count, self.has_link, self.network) =
            (Default::default(), 1, false, None);
        let mut has_ip = defaults.flow.is_some();
        for (field, value) in record {
            let number = if let Value::Number(number) = value { *number } else { 0 };
            let time = &mut self.times.1.0;
            match field.place {
                Place::Timestamp => *time = number,
                Place::Seconds => *time = number * 1_000_000_000 + *time % 1_000_000_000,
                Place::Microseconds => {
                    *time = (*time - *time % 1_000_000_000).saturating_add(number * 1000)
                }
                Place::TotalMicroseconds => *time = number.saturating_mul(1000),
                Place::FirstTimestamp => self.times.0 = Time(number),
                Place::Count => self.count = (number as u32).max(1),
                Place::Annotation(offset, size) => self.annotations.push((offset, size, number)),
                Place::Link(bits) => {
                    if !std::mem::replace(&mut self.has_link, true) {
                        self.data.resize(ethernet::HEADER, 0);
                        ETHER_TYPE.set(&mut self.data, ethernet::IPV4.into());
                    }
                    bits.set(&mut self.data, number);
                }
                Place::WireLength | Place::PayloadDigest => {}
                _ => has_ip = true,
            }
        }
        self.length = self.data.len();
        if has_ip && ETHER_TYPE.get(&self.data).is_none_or(|kind| kind == u64::from(ethernet::IPV4))
        {
            self.add_ip(&given, defaults);
        } else if let Some(payload) = given.bytes(Place::Payload) {
            self.data.extend_from_slice(payload);
        }
        self.length = self.length.max(given.size(Place::WireLength).unwrap_or(0));
    }

    fn add_ip(&mut self, given: &Given, defaults: Defaults) {
        let start = self.data.len();
        let header_len =
            given.header(ipv4::HEADER, Place::IpOptions, Place::IpHeaderLength, &mut self.data);
        self.network = Some((start, header_len));
        let is_reply =
            given.number(Place::Annotation(anno::PAINT, 1)).is_some_and(|paint| paint & 1 == 1);
        let ends = defaults
            .flow
            .map(|Flow { ends: [from, to], .. }| if is_reply { [to, from] } else { [from, to] });

        let header = &mut self.data[start..];
        header[0] = 0x40 | (header_len / 4) as u8;
        (header[8], header[9]) = (DEFAULT_TTL, defaults.protocol);
        for (at, (address, _)) in [12, 16].into_iter().zip(ends.into_iter().flatten()) {
            Bits::bytes(at, 4).set(header, address.to_bits().into());
        }
        // An offset says more than a letter, so it is stored after it.
        for is_letter in [true, false] {
            for (field, value) in given
                .0
                .iter()
                .filter(|(field, _)| (field.form == Form::FragmentLetter) == is_letter)
            {
                if let (Place::Ip(bits), Value::Number(number)) = (field.place, value) {
                    bits.set(header, *number);
                }
            }
        }
        let is_first = IP_FRAGMENT.get(header).unwrap_or(0) as u16 & ipv4::OFFSET_MASK == 0;
        let protocol = IP_PROTOCOL.get(header).filter(|_| is_first).map(|protocol| protocol as u8);

        let transport = self.data.len();
        let payload_at =
            transport + protocol.map_or(0, |protocol| self.add_transport(given, protocol, ends));
        let payload = given.bytes(Place::Payload);
        let stated = given.size(Place::IpLength);
        let payload_len = payload.map(<[u8]>::len).or(given.size(Place::PayloadLength));
        let ip_len = stated
            .unwrap_or(payload_len.map_or(self.data.len(), |length| payload_at + length) - start);
        if stated.is_some() {
            self.data.truncate(transport.max(start + ip_len));
        }
        if let Some(payload) = payload {
            self.data.resize(self.data.len().max(payload_at + payload.len()), 0);
            self.data[payload_at..][..payload.len()].copy_from_slice(payload);
        }
        self.length = start + ip_len;
        set_lengths(&mut self.data[start..], header_len, ip_len);
        if let Some(length) = given
            .number(Place::Transport(Carrier::Udp, UDP_LENGTH))
            .filter(|_| protocol == Some(ipv4::UDP))
        {
            UDP_LENGTH.set(&mut self.data[transport..], length);
        }
    }

    /// Appends the transport header, and returns how much of it is not payload.
    fn add_transport(
        &mut self,
        given: &Given,
        protocol: u8,
        ends: Option<[(Ipv4Addr, u16); 2]>,
    ) -> usize {
        let start = self.data.len();
        let icmp_type =
            given.number(Place::Transport(Carrier::Icmp, Bits::bytes(0, 1))).unwrap_or(0);
        let (length, before_payload) = match protocol {
            ipv4::TCP => {
                let length = given.header(
                    tcp::HEADER,
                    Place::TcpOptions,
                    Place::TcpHeaderLength,
                    &mut self.data,
                );
                TCP_WORDS.set(&mut self.data[start..], length as u64 / 4);
                (length, length)
            }
            ipv4::UDP | UDP_LITE => (udp::HEADER, udp::HEADER),
            // Timestamp messages carry three times.
            ipv4::ICMP if matches!(icmp_type, 13 | 14) => (icmp::HEADER + 12, 0),
            ipv4::ICMP => (icmp::HEADER, 0),
            DCCP => (12, 0),
            _ => (0, 0),
        };
        self.data.resize(start + length, 0);
        let header = &mut self.data[start..];
        if let Some([(_, from), (_, to)]) = ends.filter(|_| Carrier::Ports.is(protocol, header)) {
            Bits::bytes(0, 4).set(header, u64::from(from) << 16 | u64::from(to));
        }
        // The type and code of an ICMP message decide which other fields it has.
        for is_early in [true, false] {
            for (place, number) in given.numbers() {
                if let Place::Transport(carrier, bits) = place
                    && (carrier == Carrier::Icmp) == is_early
                    && carrier.is(protocol, header)
                {
                    bits.set(header, number);
                }
            }
        }
        before_payload
    }

    /// The packet for the whole record or, with `part`, that one of its `count` packets.
    pub fn packet(
        &self,
        part: Option<u32>,
        with_checksums: bool,
        cx: &mut Context,
    ) -> Option<Packet> {
        let (mut length, (first, mut time)) = (self.length, self.times);
        let part = part.filter(|_| self.count > 1);
        if let Some(part) = part {
            let count = self.count as usize;
            let remainder = if part == self.count - 1 { length % count } else { 0 };
            length = (length / count + remainder).max(self.data.len());
            time = super::time_of_part(first, time, part, self.count);
        }
        let is_filled = with_checksums && self.network.is_some();
        let mut packet = cx.alloc(self.data.len().max(if is_filled { length } else { 0 }))?;
        let (described, filler) = packet.data_mut().split_at_mut(self.data.len());
        described.copy_from_slice(&self.data);
        filler.fill(0);

        packet.set_timestamp(time);
        packet.set_anno(anno::FIRST_TIMESTAMP, first.0);
        packet.set_anno(anno::EXTRA_PACKETS, if part.is_some() { 0 } else { self.count - 1 });
        packet.set_anno(anno::EXTRA_LENGTH, length.saturating_sub(packet.len()) as u32);
        for &(offset, size, value) in &self.annotations {
            if size == 1 {
                packet.set_anno(offset, value as u8)
            } else {
                packet.set_anno(offset, value as u32)
            }
        }
        if self.has_link {
            packet.set_mac(0);
        }
        if let Some((start, header_len)) = self.network {
            packet.mark_network(start, header_len);
            packet.set_dst_ip(
                Ipv4::new(packet.network()).map_or(Ipv4Addr::UNSPECIFIED, |ip| ip.destination()),
            );
            if part.is_some() {
                set_lengths(packet.network_mut(), header_len, length - start);
            }
            if with_checksums {
                fill_checksums(packet.network_mut(), header_len);
            }
        }
        Some(packet)
    }
}

/// Sets the IP length and, in a first fragment of UDP, the UDP length.
fn set_lengths(bytes: &mut [u8], header_len: usize, length: usize) {
    let (header, transport) = bytes.split_at_mut(header_len);
    let Ok(mut ip) = Ipv4::new(header) else { return };
    ip.set_total_len(length.min(0xffff) as u16);
    if ip.protocol() == ipv4::UDP && ip.fragment_offset() == 0 {
        UDP_LENGTH.set(transport, length.min(0xffff).saturating_sub(header_len) as u64);
    }
}

fn fill_checksums(bytes: &mut [u8], header_len: usize) {
    let (header, transport) = bytes.split_at_mut(header_len);
    let Ok(mut ip) = Ipv4::new(header) else { return };
    ip.fill_checksum();
    let destination = ip_options::final_hop(ip.options()).unwrap_or(ip.destination());
    let pseudo = Sum::pseudo_v4(ip.source(), destination, ip.protocol(), transport.len() as u16);
    let (at, sum) = match ip.protocol() {
        _ if ip.is_fragment() => return,
        ipv4::TCP => (16, pseudo),
        ipv4::UDP => (6, pseudo),
        ipv4::ICMP => (2, Sum::default()),
        _ => return,
    };
    Bits::bytes(at, 2).set(transport, 0);
    let checksum = sum.bytes(transport).finish();
    Bits::bytes(at, 2).set(transport, checksum.into());
}
