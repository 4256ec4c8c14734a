//! Stateless translation between IPv4 and IPv6 (RFC 7915). `icmp` maps the messages.

mod icmp;

use std::net::{Ipv4Addr, Ipv6Addr};

use engine::prelude::*;
use wire::checksum::{self, Sum};
use wire::ipv6::UpperLayer;
use wire::{Ipv4, Ipv6, icmpv6, ipv4, ipv6, udp};

use super::fragment_header;
use crate::edit::grow_to;

const MALFORMED: Reason = Reason("malformed packet");
const FOREIGN_ADDRESS: Reason = Reason("address has no IPv4 form");
const NO_EQUIVALENT: Reason = Reason("no equivalent in the other version");
/// The longest packet, and the headers that it may gain.
const LONGEST: usize = (1 << 16) + 128;

/// Whether a packet stands alone, or is the start of one that an ICMP error quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Whole,
    Quoted,
}

fn sum_of(source: &[u8], destination: &[u8]) -> u16 {
    !Sum::default().bytes(source).bytes(destination).finish()
}

/// Makes the checksum of TCP or UDP suit addresses that add up to `new`, and no longer to `old`.
fn readdress(protocol: u8, segment: &mut [u8], old: u16, new: u16) {
    let offset = match protocol {
        ipv4::TCP => 16,
        ipv4::UDP => 6,
        _ => return,
    };
    let Some(field) = segment.get_mut(offset..).and_then(<[u8]>::first_chunk_mut) else { return };
    *field = match (protocol, u16::from_be_bytes(*field)) {
        (ipv4::UDP, 0) => 0,
        (ipv4::UDP, sum) => udp::sent_checksum(checksum::update(sum, old, new)),
        (_, sum) => checksum::update(sum, old, new),
    }
    .to_be_bytes();
}

/// Appends the IPv6 form of an IPv4 packet to `out`.
fn to_v6(bytes: &[u8], role: Role, out: &mut Vec<u8>) -> Result<(), Reason> {
    let ip = if role == Role::Whole { Ipv4::checked(bytes) } else { Ipv4::new(bytes) };
    let ip = ip.map_err(|_| MALFORMED)?;
    let [source, destination] = [ip.source(), ip.destination()].map(|it| it.to_ipv6_mapped());
    let protocol = if ip.protocol() == ipv4::ICMP { ipv6::ICMP } else { ip.protocol() };
    let (start, is_fragment, payload) = (out.len(), ip.is_fragment(), ip.payload());
    let lacks_checksum =
        protocol == ipv4::UDP && ip.fragment_offset() == 0 && payload.get(6..8) == Some(&[0, 0]);
    // These need a sum over all the data, which no one fragment has.
    if is_fragment && (protocol == ipv6::ICMP || lacks_checksum && role == Role::Whole)
        || ipv6::is_extension(protocol)
    {
        return Err(NO_EQUIVALENT);
    }
    let next = if is_fragment { fragment_header::PROTOCOL } else { protocol };
    out.extend(ipv6::header(source, destination, next, ip.ttl(), 0));
    if is_fragment {
        let has_more = ip.fragment() & ipv4::MORE_FRAGMENTS != 0;
        out.extend(fragment_header::header(
            protocol,
            ip.fragment_offset(),
            has_more,
            ip.id().into(),
        ));
    }
    let upper = out.len();
    if protocol == ipv6::ICMP {
        if let Some(quoted) = icmp::to_v6(payload, role, out)? {
            to_v6(quoted, Role::Quoted, out)?;
        }
        let sum = icmpv6::checksum(source, destination, &out[upper..]);
        out[upper + 2..][..2].copy_from_slice(&sum.to_be_bytes());
    } else {
        // The prefix of a mapped address adds nothing to a checksum.
        out.extend(payload);
        if lacks_checksum && role == Role::Whole {
            let pseudo = Sum::pseudo_v6(source, destination, protocol, payload.len() as u32);
            out[upper + 6..][..2]
                .copy_from_slice(&udp::sent_checksum(pseudo.bytes(payload).finish()).to_be_bytes());
        }
    }
    let missing = usize::from(ip.total_len()).saturating_sub(ip.header_len() + payload.len());
    let length =
        u16::try_from(out.len() - start - ipv6::HEADER + missing).map_err(|_| MALFORMED)?;
    Ipv6::new(&mut out[start..]).map_err(|_| MALFORMED)?.set_payload_len(length);
    Ok(())
}

fn embedded(address: Ipv6Addr) -> Result<Ipv4Addr, Reason> {
    address
        .to_ipv4()
        .filter(|it| it.octets()[0] != 0 || address.to_ipv4_mapped().is_some())
        .ok_or(FOREIGN_ADDRESS)
}

/// The identifier of the fragment header in a sound chain of headers, and whether more fragments follow.
fn fragment_of(mut protocol: u8, mut rest: &[u8]) -> Option<(u16, bool)> {
    while protocol != fragment_header::PROTOCOL {
        (protocol, rest) = (*rest.first()?, rest.get(8 * (usize::from(*rest.get(1)?) + 1)..)?);
    }
    let &[_, _, _, flags, _, _, high, low] = rest.first_chunk()?;
    Some((u16::from_be_bytes([high, low]), flags & 1 != 0))
}

/// Appends the IPv4 form of an IPv6 packet to `out`.
fn to_v4(bytes: &[u8], role: Role, out: &mut Vec<u8>) -> Result<(), Reason> {
    let ip = if role == Role::Whole { Ipv6::checked(bytes) } else { Ipv6::new(bytes) };
    let ip = ip.map_err(|_| MALFORMED)?;
    let (source, destination) = (embedded(ip.source())?, embedded(ip.destination())?);
    let upper = UpperLayer::of(ip.next_header(), ip.payload()).ok_or(MALFORMED)?;
    let is_icmp = upper.protocol == ipv6::ICMP;
    if ip.has_route_left() || upper.is_fragment && (is_icmp || ipv6::is_extension(upper.protocol)) {
        return Err(NO_EQUIVALENT);
    }
    let start = out.len();
    let protocol = if is_icmp { ipv4::ICMP } else { upper.protocol };
    out.extend(ipv4::header(source, destination, protocol, 0, ip.hop_limit(), 0));
    let segment = out.len();
    if is_icmp {
        if let Some(quoted) = icmp::to_v4(upper.bytes, role, out)? {
            to_v4(quoted, Role::Quoted, out)?;
        }
        let sum = checksum::of(&out[segment..]);
        out[segment + 2..][..2].copy_from_slice(&sum.to_be_bytes());
    } else {
        out.extend(upper.bytes);
        if upper.offset == 0 {
            let old = sum_of(&ip.source().octets(), &ip.destination().octets());
            readdress(
                protocol,
                &mut out[segment..],
                old,
                sum_of(&source.octets(), &destination.octets()),
            );
        }
    }
    let missing = usize::from(ip.payload_len()) - ip.payload().len();
    let length = u16::try_from(out.len() - start + missing).map_err(|_| MALFORMED)?;
    let mut header = Ipv4::new(&mut out[start..]).map_err(|_| MALFORMED)?;
    header.set_total_len(length);
    if upper.is_fragment {
        let (id, has_more) = fragment_of(ip.next_header(), ip.payload()).ok_or(MALFORMED)?;
        header.set_id(id);
        header.set_fragment(
            (upper.offset / 8) as u16 | if has_more { ipv4::MORE_FRAGMENTS } else { 0 },
        );
    }
    header.fill_checksum();
    Ok(())
}

#[derive(Clone)]
pub struct ProtocolTranslator<const TO_V6: bool> {
    translated: Vec<u8>,
}

impl<const TO_V6: bool> Element for ProtocolTranslator<TO_V6> {
    type Args = ();

    fn declare() -> Declaration<Self> {
        let (name, summary) = match TO_V6 {
            true => (
                "ProtocolTranslator46",
                "Turns IPv4 packets into IPv6, between addresses of the form ::ffff:a.b.c.d.",
            ),
            false => (
                "ProtocolTranslator64",
                "Turns IPv6 packets between addresses of the form ::ffff:a.b.c.d or ::a.b.c.d into IPv4.",
            ),
        };
        Declaration::new(name, summary)
            .manual("The data must start with the IP header. It follows RFC 7915: fragments, pings, ICMP errors and the packets that they quote are translated, and checksums stay right. The hop limit is kept; options and the traffic class are not. The new header is marked, and its destination becomes the next-hop annotation. Other ICMP messages, and fragments of any, are dropped.")
            .drops(&[MALFORMED, FOREIGN_ADDRESS, NO_EQUIVALENT])
            .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { translated: Vec::new() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        self.translated.reserve(LONGEST);
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let translate = if TO_V6 { to_v6 } else { to_v4 };
        let (header, destination) = if TO_V6 { (ipv6::HEADER, 24) } else { (ipv4::HEADER, 16) };
        let translated = &mut self.translated;
        cx.filter(batch, |packet| {
            translated.clear();
            translate(packet.data(), Role::Whole, translated)?;
            grow_to(packet, translated.len())?;
            packet.truncate(translated.len());
            packet.data_mut().copy_from_slice(translated);
            packet.mark_network(0, header);
            let address = &translated[destination..header];
            packet.annotations_mut()[anno::DST_IP..][..address.len()].copy_from_slice(address);
            Ok(())
        });
    }
}
