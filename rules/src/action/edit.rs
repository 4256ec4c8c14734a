//! Changing a frame's headers. Checksums are adjusted, not recomputed, so a wrong one stays wrong.
//! A frame that lacks the header is left alone.

use wire::ethernet::{self, ARP, IPV4, IPV6};
use wire::openflow::OxmField;
use wire::{Ipv4, Ipv6, checksum, vlan};

use super::{Frame, SetField, Stop};
use crate::space::ether_type::RARP;
use crate::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};

/// Bytes in both Ethernet addresses.
const ADDRESSES: usize = vlan::OFFSET;
const IPV4_CHECKSUM: usize = 10;
/// The priority and the ID, but not the drop bit.
const INHERITED: u16 = 0xefff;
/// How an ARP message for Ethernet and IPv4 begins, and its length.
const ARP_FOR_IPV4: ([u8; 6], usize) = ([0, 1, 8, 0, 6, 4], 28);
const SCTP_HEADER: usize = 12;

/// The EtherType behind a frame's tags, and where its payload begins.
#[inline]
pub(super) fn network_layer(frame: &[u8]) -> Option<(u16, usize)> {
    let mut at = ADDRESSES;
    while matches!(word(frame, at)?, ethernet::VLAN | ethernet::QINQ) {
        at += vlan::TAG;
    }
    Some((word(frame, at)?, at + 2))
}

/// Where a frame's headers are.
struct Layers {
    kind: u16,
    network: usize,
    /// The protocol, its offset, and the end of the IP packet. A later fragment has none.
    transport: Option<(u8, usize, usize)>,
    /// Whether the transport checksum covers a destination other than the header's.
    is_routed: bool,
}

impl Layers {
    fn of(frame: &[u8]) -> Option<Self> {
        let (kind, network) = network_layer(frame)?;
        let mut layers = Self { kind, network, transport: None, is_routed: false };
        if kind == IPV4 {
            let ip = Ipv4::checked(&frame[network..]).ok()?;
            let start = network + ip.header_len();
            layers.transport = (ip.fragment_offset() == 0)
                .then(|| (ip.protocol(), start, start + ip.payload().len()));
        } else if kind == IPV6 {
            let ip = Ipv6::checked(&frame[network..]).ok()?;
            let end = network + ip.total_len();
            layers.transport =
                ip.upper_layer().map(|(protocol, rest)| (protocol, end - rest.len(), end));
            layers.is_routed = ip.has_route_left();
        } else if kind == ARP || kind == RARP {
            let message = frame.get(network..network + ARP_FOR_IPV4.1)?;
            layers.kind = message.starts_with(&ARP_FOR_IPV4.0).then_some(ARP)?;
        }
        Some(layers)
    }

    /// Where the transport checksum is, and its protocol.
    fn checksum(&self) -> Option<(usize, u8)> {
        let (protocol, start, end) = self.transport?;
        let offset = match (protocol, self.kind) {
            (TCP, _) => 16,
            (UDP, _) => 6,
            (ICMP, IPV4) | (ICMPV6, IPV6) => 2,
            _ => return None,
        };
        (start + offset + 2 <= end).then_some((start + offset, protocol))
    }
}

fn word(frame: &[u8], at: usize) -> Option<u16> {
    frame.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// Sets the bits of `mask` among `bits` bits that end `shift` bits above the end of the words from `at`, and adjusts the
/// checksums: each is an offset, and the protocol whose rules it follows.
fn store(
    frame: &mut [u8],
    (at, shift, bits): (usize, u32, u32),
    (value, mask): (u128, u128),
    checksums: [Option<(usize, u8)>; 2],
) -> Option<()> {
    let (words, mask) = ((shift + bits).div_ceil(16), (mask & u128::MAX >> (128 - bits)) << shift);
    frame.get(at..at + 2 * words as usize)?;
    for (at, above) in (at..).step_by(2).zip((0..words).rev()) {
        let [value, mask] = [value << shift, mask].map(|number| (number >> (16 * above)) as u16);
        let old = word(frame, at)?;
        let new = old & !mask | value & mask;
        frame[at..at + 2].copy_from_slice(&new.to_be_bytes());
        for (at, protocol) in checksums.into_iter().flatten().filter(|_| old != new) {
            // In UDP, zero says that there is no checksum.
            let sum = match (protocol, word(frame, at)?) {
                (UDP, 0) => 0,
                (UDP, sum) => {
                    Some(checksum::update(sum, old, new)).filter(|&sum| sum != 0).unwrap_or(!0)
                }
                (_, sum) => checksum::update(sum, old, new),
            };
            frame[at..at + 2].copy_from_slice(&sum.to_be_bytes());
        }
    }
    Some(())
}

fn set_above_link(frame: &mut [u8], field: OxmField, value: (u128, u128)) -> Option<()> {
    use OxmField::*;
    let layers = Layers::of(frame)?;
    let (ip, upper) = (layers.network, layers.checksum());
    let header = (layers.kind == IPV4).then_some((ip + IPV4_CHECKSUM, 0));
    let pseudo = upper.filter(|&(_, protocol)| protocol != ICMP);
    let transport = |wanted: u8, offset: usize, shift: u32| {
        let start = layers.transport?.1;
        (upper?.1 == wanted).then_some((start + offset, shift, [upper, None]))
    };
    let (at, shift, checksums) = match (field, layers.kind) {
        (IpDscp, IPV4) => (ip, 2, [header, None]),
        (IpEcn, IPV4) => (ip, 0, [header, None]),
        (Ipv4Src, IPV4) => (ip + 12, 0, [header, pseudo]),
        (Ipv4Dst, IPV4) => (ip + 16, 0, [header, pseudo]),
        (IpDscp, IPV6) => (ip, 6, [None; 2]),
        (IpEcn, IPV6) => (ip, 4, [None; 2]),
        (Ipv6Flabel, IPV6) => (ip, 0, [None; 2]),
        (Ipv6Src, IPV6) => (ip + 8, 0, [pseudo, None]),
        (Ipv6Dst, IPV6) => (ip + 24, 0, [pseudo.filter(|_| !layers.is_routed), None]),
        (ArpOp, ARP) => (ip + 6, 0, [None; 2]),
        (ArpSha, ARP) => (ip + 8, 0, [None; 2]),
        (ArpSpa, ARP) => (ip + 14, 0, [None; 2]),
        (ArpTha, ARP) => (ip + 18, 0, [None; 2]),
        (ArpTpa, ARP) => (ip + 24, 0, [None; 2]),
        (TcpSrc, _) => transport(TCP, 0, 0)?,
        (TcpDst, _) => transport(TCP, 2, 0)?,
        (UdpSrc, _) => transport(UDP, 0, 0)?,
        (UdpDst, _) => transport(UDP, 2, 0)?,
        (SctpSrc | SctpDst, _) => {
            let (SCTP, start, end) = layers.transport? else { return None };
            return set_sctp_port(&mut frame[start..end], 2 * usize::from(field == SctpDst), value);
        }
        (Icmpv4Type, _) => transport(ICMP, 0, 8)?,
        (Icmpv4Code, _) => transport(ICMP, 0, 0)?,
        (Icmpv6Type, _) => transport(ICMPV6, 0, 8)?,
        (Icmpv6Code, _) => transport(ICMPV6, 0, 0)?,
        _ => return None,
    };
    store(frame, (at, shift, field.bits()), value, checksums)
}

/// SCTP's checksum is a CRC-32C, which is linear: it changes by the CRC of the bits that changed.
fn set_sctp_port(packet: &mut [u8], at: usize, value: (u128, u128)) -> Option<()> {
    const TABLE: [u32; 256] = {
        let (mut table, mut step) = ([0; 256], 0);
        while step < 256 * 8 {
            let crc = if step % 8 == 0 { step as u32 / 8 } else { table[step / 8] };
            table[step / 8] = crc >> 1 ^ ((crc & 1) * 0x82f6_3b78);
            step += 1;
        }
        table
    };
    let old = word(packet.get(..SCTP_HEADER)?, at)?;
    store(packet, (at, 0, 16), value, [None; 2])?;
    let flipped = (old ^ word(packet, at)?).to_be_bytes();
    let bytes = flipped.into_iter().chain(std::iter::repeat_n(0, packet.len() - at - 2));
    let change = bytes.fold(0, |crc: u32, byte| crc >> 8 ^ TABLE[usize::from(crc as u8 ^ byte)]);
    packet[8..SCTP_HEADER].iter_mut().zip(change.to_le_bytes()).for_each(|(sum, by)| *sum ^= by);
    Some(())
}

/// The outer tag's priority, drop bit and ID.
fn tag(frame: &[u8]) -> Option<u16> {
    let is_tagged = matches!(word(frame, ADDRESSES)?, ethernet::VLAN | ethernet::QINQ);
    word(frame, ADDRESSES + 2).filter(|_| is_tagged && frame.len() >= ethernet::HEADER + vlan::TAG)
}

/// Setting a field of the tag gives an untagged frame one.
pub(super) fn set_field(frame: &mut impl Frame, set: &SetField) -> Result<(), Stop> {
    let (field, value) = (set.field(), (set.value(), set.mask()));
    let place = match field {
        OxmField::EthDst => (0, 0, 48),
        OxmField::EthSrc => (6, 0, 48),
        OxmField::VlanVid => (ADDRESSES + 2, 0, 12),
        OxmField::VlanPcp => (ADDRESSES + 2, 13, 3),
        _ => {
            set_above_link(frame.bytes_mut(), field, value);
            return Ok(());
        }
    };
    if place.0 > ADDRESSES && tag(frame.bytes()).is_none() {
        push_vlan(frame, ethernet::VLAN)?;
    }
    store(frame.bytes_mut(), place, value, [None; 2]);
    Ok(())
}

pub(super) fn push_vlan(frame: &mut impl Frame, kind: u16) -> Result<(), Stop> {
    let Some(&addresses) = frame.bytes().first_chunk::<ADDRESSES>() else { return Ok(()) };
    let tci = tag(frame.bytes()).unwrap_or(0) & INHERITED;
    frame.grow_front(vlan::TAG).then_some(()).ok_or(Stop::NoBuffer)?;
    let (front, rest) = frame.bytes_mut().split_at_mut(ADDRESSES);
    front.copy_from_slice(&addresses);
    rest[..vlan::TAG].copy_from_slice(&(u32::from(kind) << 16 | u32::from(tci)).to_be_bytes());
    Ok(())
}

pub(super) fn pop_vlan(frame: &mut impl Frame) {
    if tag(frame.bytes()).is_some() {
        frame.bytes_mut().copy_within(..ADDRESSES, vlan::TAG);
        frame.shrink_front(vlan::TAG);
    }
}

/// Gives an IP packet the TTL that `change` makes of its own. If that makes none, returns false.
pub(super) fn change_ttl(frame: &mut [u8], change: impl FnOnce(u8) -> Option<u8>) -> bool {
    let (at, shift, header) = match Layers::of(frame) {
        Some(Layers { kind: IPV4, network, .. }) => {
            (network + 8, 8, Some((network + IPV4_CHECKSUM, 0)))
        }
        Some(Layers { kind: IPV6, network, .. }) => (network + 6, 0, None),
        _ => return true,
    };
    let ttl = word(frame, at).and_then(|word| change((word >> shift) as u8));
    ttl.and_then(|ttl| store(frame, (at, shift, 8), (ttl.into(), !0), [header, None])).is_some()
}
