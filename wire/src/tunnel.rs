//! The tunnel between DIFANE switches: Ethernet, IPv4, UDP and Geneve (RFC 8926) with one option.
//!
//! The option is in the experimental class 0xff00, and is critical. Its eight bytes are the kind,
//! the module ID, the port (2 bytes) and the policy version (4 bytes). A second option
//! may follow, with [extras](crate::extras). The top four bits of the kind are the packet's [`state`].

use std::net::Ipv4Addr;

use crate::{Error, EtherAddr, Ethernet, Ipv4, Udp, checksum, ethernet, ipv4, udp};

const IP: usize = ethernet::HEADER;
const UDP: usize = IP + ipv4::HEADER;
const GENEVE: usize = UDP + udp::HEADER;

/// Bytes that the tunnel adds to a frame.
pub const OVERHEAD: usize = GENEVE + GENEVE_SIZE;
/// The longest frame that the outer IPv4 length can describe.
pub const MAX_PAYLOAD: usize = u16::MAX as usize - (OVERHEAD - IP);
/// The hops that a new tunnel may take.
pub const MAX_HOPS: u8 = u8::MAX;
/// Geneve's UDP port.
pub const PORT: u16 = 6081;

const GENEVE_SIZE: usize = 20;
/// Version 4, with no options.
const PLAIN_IPV4: u8 = 0x45;
/// Version 0, with three words of options.
const VERSION_AND_LENGTH: u8 = 3;
/// The same, with the extras too.
const WITH_EXTRAS: u8 = VERSION_AND_LENGTH + (crate::extras::SIZE / 4) as u8;
/// RFC 8926 lets the hash pick any source port; the dynamic range keeps clear of services.
const DYNAMIC_PORTS: u16 = 0xc000;
const KIND_BITS: u8 = 0x0f;
const CONTROL_FLAG: u8 = 0x80;
const CRITICAL_FLAG: u8 = 0x40;
const ETHERNET_PAYLOAD: u16 = 0x6558;
/// IEEE 802's first local experimental EtherType.
const MESSAGE_PAYLOAD: u16 = 0x88b5;
/// Class 0xff00, critical type 1, two words of data.
const OPTION_HEADER: u32 = 0xff00_8102;

/// What a tunnel carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    /// A frame that missed the cache. The authority resumes at `module`; `port` is where it came in.
    Redirect = 1,
    /// A frame that has passed the policy, to leave by `port`.
    Deliver = 2,
    /// A message for the receiver's rule cache.
    Cache = 3,
}

/// The contents of the Geneve option.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tag {
    /// What follows.
    pub kind: Kind,
    /// The module to resume at. In a delivery, [`Tag::TO_PORT`], [`Tag::TO_ALL`] or 0.
    pub module: u8,
    /// A port of the ingress or of the egress, by kind.
    pub port: u16,
    /// The version of the sender's policy.
    pub version: u32,
}

impl Tag {
    /// Says that a delivery is for the port itself, and does not follow a host that has left it.
    pub const TO_PORT: u8 = 1;
    /// Says that a delivery is for every host of the switch. Its port is where it came in.
    pub const TO_ALL: u8 = 2;
}

/// The outer headers of a tunnelled packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// The packet's ingress switch, or a message's sender.
    pub source: Ipv4Addr,
    /// The switch that ends the tunnel.
    pub destination: Ipv4Addr,
    /// The time to live. A packet that is tunnelled again keeps it, so that no packet can circle.
    pub hops_left: u8,
    /// A hash of the inner flow, which spreads flows over paths and queues. 14 bits are carried.
    pub hash: u16,
    /// The option.
    pub tag: Tag,
}

view! {
    /// A Geneve header with room for our option.
    Geneve, GENEVE_SIZE;
    /// The version, and the length of the options in words.
    version_and_length, set_version_and_length: u8 = 0;
    /// The control and critical flags.
    flags, set_flags: u8 = 1;
    /// The EtherType of the payload.
    protocol, set_protocol: u16 = 2;
    /// The first option's class, type and length.
    option_header, set_option_header: u32 = 8;
    /// The option's [`Kind`].
    kind, set_kind: u8 = 12;
    /// The option's module ID.
    module, set_module: u8 = 13;
    /// The option's port.
    port, set_port: u16 = 14;
    /// The option's policy version.
    version, set_version: u32 = 16;
}

impl Header {
    /// Reads the outer headers, and the length of the payload that starts at [`OVERHEAD`]. If the
    /// frame [has extras](has_extras), they are the first part of that.
    #[inline(always)]
    pub fn parse(frame: &[u8]) -> Result<(Self, usize), Error> {
        // With one check of the length, every field lies at a constant offset.
        let outer = frame.first_chunk::<OVERHEAD>().ok_or(Error::Truncated)?;
        let (ip, udp) = (Ipv4::new(&outer[IP..UDP])?, Udp::new(&outer[UDP..GENEVE])?);
        let geneve = Geneve(&outer[GENEVE..]);
        let is_ours = (Ethernet::new(outer)?.ether_type() == ethernet::IPV4)
            & (ip.version_and_length() == PLAIN_IPV4)
            & (ip.protocol() == ipv4::UDP)
            & !ip.is_fragment()
            & (udp.destination_port() == PORT);
        if !is_ours {
            return Err(Error::Protocol);
        }
        if checksum::of(ip.bytes()) != 0 {
            return Err(Error::Checksum);
        }
        let end = IP + usize::from(ip.total_len());
        if end < OVERHEAD || end > frame.len() || UDP + usize::from(udp.length()) != end {
            return Err(Error::Length);
        }
        if !matches!(geneve.version_and_length(), VERSION_AND_LENGTH | WITH_EXTRAS)
            || geneve.option_header() != OPTION_HEADER
        {
            return Err(Error::Protocol);
        }
        let kind = match (geneve.kind() & KIND_BITS, geneve.protocol()) {
            (1, ETHERNET_PAYLOAD) => Kind::Redirect,
            (2, ETHERNET_PAYLOAD) => Kind::Deliver,
            (3, MESSAGE_PAYLOAD) => Kind::Cache,
            _ => return Err(Error::Protocol),
        };
        let tag =
            Tag { kind, module: geneve.module(), port: geneve.port(), version: geneve.version() };
        let (source, destination, hash) =
            (ip.source(), ip.destination(), udp.source_port() & !DYNAMIC_PORTS);
        Ok((Self { source, destination, hops_left: ip.ttl(), hash, tag }, end - OVERHEAD))
    }
}

/// Outer headers with all that one sender's packets of one kind share already in place.
#[derive(Debug, Clone)]
pub struct Template {
    bytes: [u8; OVERHEAD],
    /// The IPv4 header's sum, without the fields that each packet sets.
    sum: checksum::Sum,
}

impl Template {
    /// Headers in Ethernet frames between the given addresses.
    pub fn new(kind: Kind, from: EtherAddr, to: EtherAddr) -> Self {
        let mut bytes = [0; OVERHEAD];
        bytes[..IP].copy_from_slice(&ethernet::header(to, from, ethernet::IPV4));
        let mut ip = Ipv4::new(&mut bytes[IP..]).expect("the array holds every header");
        ip.set_version_and_length(PLAIN_IPV4);
        ip.set_fragment(ipv4::DONT_FRAGMENT);
        ip.set_protocol(ipv4::UDP);
        Udp::new(&mut bytes[UDP..])
            .expect("the array holds every header")
            .set_destination_port(PORT);
        let mut geneve = Geneve(&mut bytes[GENEVE..]);
        let is_message = kind == Kind::Cache;
        geneve.set_version_and_length(VERSION_AND_LENGTH);
        geneve.set_flags(if is_message { CONTROL_FLAG | CRITICAL_FLAG } else { CRITICAL_FLAG });
        geneve.set_protocol(if is_message { MESSAGE_PAYLOAD } else { ETHERNET_PAYLOAD });
        geneve.set_option_header(OPTION_HEADER);
        geneve.set_kind(kind as u8);
        Self { sum: checksum::Sum::default().bytes(&bytes[IP..UDP]), bytes }
    }

    /// The headers for one sender, whose packets then need only their own fields written.
    #[inline]
    pub fn sender(&self, source: Ipv4Addr, hops_left: u8, version: u32) -> Sender {
        let mut bytes = self.bytes;
        let sum = write_sender(&mut bytes, self.sum, source, hops_left, version);
        Sender { bytes, sum }
    }

    /// Writes the headers of one packet of the template's kind, with `payload` bytes after them: at
    /// most [`MAX_PAYLOAD`].
    #[inline(always)]
    pub fn write(&self, outer: &mut [u8; OVERHEAD], header: &Header, payload: u16) {
        self.write_with_class(outer, header, payload, 0);
    }

    /// The same, with this [traffic class](crate::traffic_class).
    #[inline(always)]
    pub fn write_with_class(
        &self,
        outer: &mut [u8; OVERHEAD],
        header: &Header,
        payload: u16,
        class: u8,
    ) {
        *outer = self.bytes;
        let sum =
            write_sender(outer, self.sum, header.source, header.hops_left, header.tag.version);
        write_packet(outer, sum, header, payload, class);
    }
}

/// A [`Template`] with its source, hops and version in place.
#[derive(Debug, Clone)]
pub struct Sender {
    bytes: [u8; OVERHEAD],
    sum: checksum::Sum,
}

impl Sender {
    /// As [`Template::write`], but the header's source, hops and version are not looked at.
    #[inline(always)]
    pub fn write(&self, outer: &mut [u8; OVERHEAD], header: &Header, payload: u16) {
        self.write_with_class(outer, header, payload, 0);
    }

    /// The same, with this [traffic class](crate::traffic_class).
    #[inline(always)]
    pub fn write_with_class(
        &self,
        outer: &mut [u8; OVERHEAD],
        header: &Header,
        payload: u16,
        class: u8,
    ) {
        // Two halves that overlap are two vector stores.
        outer[..32].copy_from_slice(&self.bytes[..32]);
        outer[OVERHEAD - 32..].copy_from_slice(&self.bytes[OVERHEAD - 32..]);
        write_packet(outer, self.sum, header, payload, class);
    }
}

/// Writes the fields that one sender's packets share, and adds them to the IPv4 header's sum.
#[inline(always)]
fn write_sender(
    outer: &mut [u8; OVERHEAD],
    sum: checksum::Sum,
    source: Ipv4Addr,
    hops_left: u8,
    version: u32,
) -> checksum::Sum {
    if let Ok(mut ip) = Ipv4::new(&mut outer[IP..]) {
        ip.set_ttl(hops_left);
        ip.set_source(source);
    }
    Geneve(&mut outer[GENEVE..]).set_version(version);
    sum.bytes(&source.octets()).word(u16::from(hops_left) << 8)
}

/// Writes the other fields.
#[inline(always)]
fn write_packet(
    outer: &mut [u8; OVERHEAD],
    sum: checksum::Sum,
    header: &Header,
    payload: u16,
    class: u8,
) {
    let length = payload.wrapping_add((OVERHEAD - IP) as u16);
    if let Ok(mut ip) = Ipv4::new(&mut outer[IP..]) {
        ip.set_tos(class);
        ip.set_total_len(length);
        ip.set_destination(header.destination);
        let sum = sum.bytes(&header.destination.octets()).word(length).word(class.into());
        ip.set_checksum(sum.finish());
    }
    if let Ok(mut udp) = Udp::new(&mut outer[UDP..]) {
        udp.set_source_port(header.hash | DYNAMIC_PORTS);
        udp.set_length(length.wrapping_sub(ipv4::HEADER as u16));
    }
    let mut geneve = Geneve(&mut outer[GENEVE..]);
    geneve.set_module(header.tag.module);
    geneve.set_port(header.tag.port);
}

/// Gives a tunnel's headers, of this kind, four bits for the state of the packet's connection.
#[inline(always)]
pub fn set_state(outer: &mut [u8; OVERHEAD], kind: Kind, state: u8) {
    Geneve(&mut outer[GENEVE..]).set_kind(state << 4 | kind as u8);
}

/// Those of a tunnelled frame. They are zero unless its network tracks connections.
#[inline(always)]
pub fn state(frame: &[u8]) -> u8 {
    frame.first_chunk::<OVERHEAD>().map_or(0, |outer| Geneve(&outer[GENEVE..]).kind() >> 4)
}

/// Says in a tunnel's headers that [extras](crate::extras) follow them.
pub fn announce_extras(outer: &mut [u8; OVERHEAD]) {
    Geneve(&mut outer[GENEVE..]).set_version_and_length(WITH_EXTRAS);
}

/// Whether the headers of a tunnelled frame say so.
#[inline(always)]
pub fn has_extras(frame: &[u8]) -> bool {
    frame.get(GENEVE) == Some(&WITH_EXTRAS)
}

/// The [traffic class](crate::traffic_class) in the headers of a tunnelled frame.
#[inline(always)]
pub fn class(frame: &[u8]) -> u8 {
    frame.get(IP..).and_then(|outer| Ipv4::new(outer).ok()).map_or(0, |ip| ip.tos())
}

/// The Ethernet address of the switch with this tunnel address.
#[inline(always)]
pub fn ether_address(switch: Ipv4Addr) -> EtherAddr {
    let [a, b, c, d] = switch.octets();
    EtherAddr([0x02, 0xde, a, b, c, d])
}

/// Takes one from the hops left of a tunnelled frame.
#[inline(always)]
pub fn count_hop(frame: &mut [u8]) {
    if let Some(Ok(mut ip)) = frame.get_mut(IP..).map(Ipv4::new) {
        ip.set_ttl(ip.ttl().wrapping_sub(1));
        ip.set_checksum(checksum::update(ip.checksum(), 0x0100, 0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(kind: Kind) -> Header {
        let (source, destination) =
            (Ipv4Addr::new(198, 18, 0, 1), Ipv4Addr::new(198, 18, 255, 254));
        Header {
            source,
            destination,
            hops_left: 200,
            hash: 9,
            tag: Tag { kind, module: 2, port: 300, version: 70_000 },
        }
    }

    fn frame(kind: Kind) -> Vec<u8> {
        let mut outer = [0; OVERHEAD];
        Template::new(kind, EtherAddr::default(), EtherAddr::BROADCAST).write(
            &mut outer,
            &header(kind),
            5,
        );
        [&outer[..], b"inner"].concat()
    }

    #[test]
    fn headers_read_back_after_a_hop_and_padding_is_not_payload() {
        for kind in [Kind::Redirect, Kind::Deliver, Kind::Cache] {
            let mut padded = [frame(kind), vec![0; 3]].concat();
            count_hop(&mut padded);
            assert_eq!(Header::parse(&padded), Ok((Header { hops_left: 199, ..header(kind) }, 5)));
        }
    }

    #[test]
    fn cut_or_damaged_headers_are_refused() {
        let whole = frame(Kind::Redirect);
        assert!((0..whole.len()).all(|length| Header::parse(&whole[..length]).is_err()));
        for index in
            (12..UDP).chain(UDP + 2..UDP + 6).chain([GENEVE, GENEVE + 2, GENEVE + 8, GENEVE + 12])
        {
            let mut damaged = whole.clone();
            // The top half of the kind's byte is the connection's state.
            damaged[index] ^= if index == GENEVE + 12 { 0x08 } else { 0x10 };
            assert!(Header::parse(&damaged).is_err(), "byte {index}");
        }
    }
}
