//! From a frame to its key. This runs for every packet, and never panics or allocates.

use wire::ipv6::UpperLayer;

use super::ether_type::{ARP, IPV4, IPV6, NONE, RARP};
use super::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use super::vector::{Shape, Shuffle, Transport, Wide};
use super::{Field, Key, VLAN_PRESENT, frag};
use crate::{PortId, SwitchId};

const ETHERNET: usize = 14;
const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;
const TCP_HEADER: usize = 20;
const UDP_HEADER: usize = 8;
const TAGS: [u16; 2] = [0x8100, 0x88a8];
/// Smaller values in the place of the EtherType are 802.3 lengths.
const LEAST_ETHER_TYPE: u16 = 0x0600;
const MORE_FRAGMENTS: u16 = 0x2000;
const FRAGMENT_OFFSET: u16 = 0x1fff;
/// Ethernet and IPv4, with their address lengths.
const ARP_FOR_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];

/// The EtherType of an LLC frame that is too long to state its length.
const JUMBO_LLC: u16 = 0x8870;

/// Why a frame has no key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Malformed {
    /// The frame ends within its Ethernet header or tags.
    #[error("truncated Ethernet header")]
    Ethernet,
    /// The frame ends within its ARP message.
    #[error("truncated ARP message")]
    Arp,
    /// The IP header is cut short, or has a wrong version or header length.
    #[error("bad IP header")]
    IpHeader,
    /// The IP length is more than the frame holds, or less than the header.
    #[error("bad IP length")]
    IpLength,
    /// The packet ends within an IPv6 extension header.
    #[error("truncated IPv6 extension header")]
    Extension,
    /// The packet ends within its TCP, UDP, SCTP or ICMP header.
    #[error("truncated transport header")]
    Transport,
    /// A later fragment would overwrite part of the TCP header that the policy saw (RFC 1858).
    #[error("fragment that overlaps the TCP header")]
    Overlap,
    /// IP or a tag stands behind an LLC or SNAP header, where few hosts and no rule look for it.
    #[error("IP in an LLC frame")]
    Llc,
}

#[inline(always)]
fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

#[inline(always)]
fn be32(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

fn header<const N: usize>(bytes: &[u8], short: Malformed) -> Result<&[u8; N], Malformed> {
    bytes.first_chunk().ok_or(short)
}

fn fragment_state(is_fragment: bool, is_later: bool) -> u128 {
    (u8::from(is_fragment) * frag::ANY + u8::from(is_later) * frag::LATER).into()
}

/// Whether an LLC payload is IP, by its service access point or by SNAP's EtherType.
fn hides_ip(llc: &[u8]) -> bool {
    match *llc {
        [0x06 | 0x07, 0x06 | 0x07, ..] => true,
        // RFC 1042 and IEEE 802.1H give these two organisation codes to EtherTypes.
        [0xaa | 0xab, _, _, 0, 0, 0 | 0xf8, high, low, ..] => {
            let ether_type = u16::from_be_bytes([high, low]);
            matches!(ether_type, IPV4 | IPV6) || TAGS.contains(&ether_type)
        }
        _ => false,
    }
}

/// The first fragment must hold the whole fixed header, so no honest one starts within it.
fn check_later_fragment(protocol: u8, offset: usize) -> Result<(), Malformed> {
    if protocol == TCP && offset < TCP_HEADER { Err(Malformed::Overlap) } else { Ok(()) }
}

/// The first 16 words of a key, but for its ingress, its mark of a tag, and IPv6's word 3.
const fn shuffle(shape: Shape) -> Shuffle {
    let (mut key, ip) = (Shuffle::BLANK, ETHERNET + shape.tag());
    key.number(24, 0, 4);
    key.number(28, 4, 4);
    key.number(32, 8, 4);
    key.number(18, ip - 2, 2);
    if shape.tag() > 0 {
        key.number(16, ETHERNET, 2);
    }
    let transport = if shape.is_ipv6() {
        key.copy(38, ip + 7, 1);
        let mut word = 0;
        while word < 6 {
            key.number(4 * (Key::SHORT_WORDS + word), ip + 8 + 4 * word, 4);
            word += 1;
        }
        ip + IPV6_HEADER
    } else {
        key.number(0, ip + 12, 4);
        key.number(4, ip + 16, 4);
        key.bits(14, ip + 1, 0xfc);
        key.copy(15, ip + 9, 1);
        key.copy(38, ip + 8, 1);
        ip + IPV4_HEADER
    };
    match shape.transport() {
        Transport::Other => {}
        Transport::Icmp => key.number(36, transport, 2),
        Transport::Ports | Transport::Tcp => key.number(8, transport, 4),
    }
    if matches!(shape.transport(), Transport::Tcp) && !shape.is_ipv6() {
        key.copy(12, transport + 13, 1);
        key.bits(13, transport + 12, 0x0f);
    }
    key
}

const SHUFFLES: &[Shuffle; Shape::COUNT] = &crate::for_each_shape!(shuffle);

impl Key {
    /// [`Key::parse_into`], for the usual frames alone: false for any other. It makes no call.
    #[inline(always)]
    pub fn parse_usual(
        &mut self,
        frame: &[u8],
        switch: SwitchId,
        port: PortId,
        wide: Option<Wide>,
    ) -> bool {
        let Some(wide) = wide else {
            return self.parse_plain(frame, u32::from(switch.0) << 16 | u32::from(port.0));
        };
        Shape::read(
            frame,
            #[inline(always)]
            |shape| self.shuffle(frame, shape, switch, port, wide),
        )
        .is_some()
    }

    /// [`Key::parse_into`], for a frame of this shape.
    #[inline(always)]
    pub fn shuffle(
        &mut self,
        frame: &[u8],
        shape: Shape,
        switch: SwitchId,
        port: PortId,
        wide: Wide,
    ) -> Option<()> {
        let ingress = u32::from(switch.0) << 16 | u32::from(port.0);
        let extra =
            u64::from(ingress) << 32 | if shape.tag() > 0 { VLAN_PRESENT as u64 } else { 0 };
        let (head, rest) = self.words.split_first_chunk_mut::<16>()?;
        rest.fill(0);
        if !shape.is_ipv6() {
            *head = wide.shuffle::<54, 16>(frame.first_chunk()?, &SHUFFLES[shape.number()], extra);
            return Some(());
        }
        *head = wide.shuffle::<62, 16>(frame.first_chunk()?, &SHUFFLES[shape.number()], extra);
        let ip: &[u8; IPV6_HEADER] = frame[ETHERNET + shape.tag()..].first_chunk()?;
        // Without a branch on the protocol, any two bytes of the frame will do for the others.
        let at = (shape.tag() + ETHERNET + IPV6_HEADER + 12).min(frame.len() - 2);
        let flags = be16(frame, at)
            & 0x0fff
            & u16::from(shape.transport() == Transport::Tcp).wrapping_neg();
        head[3] =
            u32::from(ip[6]) << 24 | u32::from(be16(ip, 0) >> 4 & 0xfc) << 16 | u32::from(flags);
        (rest[0], rest[1]) = (be32(ip, 32), be32(ip, 36));
        Some(())
    }

    /// The key of a frame that arrived at this switch and port.
    ///
    /// A later fragment has no ports, flags or ICMP type. In IPv6, its protocol is the one that its
    /// fragment header names. The metadata is 0.
    #[inline]
    pub fn parse(frame: &[u8], switch: SwitchId, port: PortId) -> Result<Key, Malformed> {
        let mut key = Key::default();
        key.parse_into(frame, switch, port)?;
        Ok(key)
    }

    /// [`Key::parse`], overwriting this key. After an error the key's contents mean nothing.
    #[inline]
    pub fn parse_into(
        &mut self,
        frame: &[u8],
        switch: SwitchId,
        port: PortId,
    ) -> Result<(), Malformed> {
        let ingress = u32::from(switch.0) << 16 | u32::from(port.0);
        if self.parse_plain(frame, ingress) { Ok(()) } else { self.parse_any(frame, ingress) }
    }

    /// The fast path: a whole, untagged IPv4 packet without options. Real traffic mixes protocols
    /// unpredictably, so they are told apart by masks and not by branches.
    #[inline(always)]
    fn parse_plain(&mut self, frame: &[u8], ingress: u32) -> bool {
        const IP: usize = ETHERNET;
        const TRANSPORT: usize = IP + IPV4_HEADER;
        /// The header length of each protocol with ports, and 0 for the others.
        const PORTED: [u8; 256] = {
            let mut lengths = [0; 256];
            lengths[TCP as usize] = TCP_HEADER as u8;
            lengths[UDP as usize] = UDP_HEADER as u8;
            lengths[SCTP as usize] = 12;
            lengths
        };
        let Some(head) = frame.first_chunk::<{ TRANSPORT + TCP_HEADER }>() else { return false };
        let (length, protocol) = (usize::from(be16(head, IP + 2)), head[IP + 9]);
        let transport = usize::from(PORTED[usize::from(protocol)]);
        let start = be32(head, IP - 2);
        let plain = (start >> 8 == u32::from(IPV4) << 8 | 0x45)
            & (be16(head, IP + 6) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) == 0)
            & (length <= frame.len() - IP)
            & (length >= IPV4_HEADER + transport.max(UDP_HEADER));
        if !plain {
            return false;
        }
        let all_if = |condition: bool| u32::from(condition).wrapping_neg();
        let ports = be32(head, TRANSPORT);
        let flags = u32::from(be16(head, TRANSPORT + 12) & 0x0fff) & all_if(protocol == TCP);
        self.words[..Key::SHORT_WORDS].copy_from_slice(&[
            be32(head, IP + 12),
            be32(head, IP + 16),
            ports & all_if(transport != 0),
            u32::from(protocol) << 24 | (start & 0xfc) << 16 | flags,
            u32::from(IPV4) << 16,
            ingress,
            be32(head, 0),
            be32(head, 4),
            be32(head, 8),
            u32::from(head[IP + 8]) << 16 | ports >> 16 & all_if(protocol == ICMP),
        ]);
        self.words[Key::SHORT_WORDS..].fill(0);
        true
    }

    #[inline(never)]
    fn parse_any(&mut self, frame: &[u8], ingress: u32) -> Result<(), Malformed> {
        let ethernet = header::<ETHERNET>(frame, Malformed::Ethernet)?;
        *self = Key::default();
        let link = [ingress, be32(ethernet, 0), be32(ethernet, 4), be32(ethernet, 8)];
        self.words[5..9].copy_from_slice(&link);
        let (mut ether_type, mut rest) = (be16(ethernet, 12), &frame[ETHERNET..]);
        while TAGS.contains(&ether_type) {
            let tag = header::<4>(rest, Malformed::Ethernet)?;
            if self.get(Field::Vlan) == 0 {
                self.set(Field::Vlan, VLAN_PRESENT | u128::from(be16(tag, 0) & 0x0fff));
                self.set(Field::VlanPcp, (tag[0] >> 5).into());
            }
            (ether_type, rest) = (be16(tag, 2), &rest[4..]);
        }
        let dl_type = if ether_type < LEAST_ETHER_TYPE { NONE } else { ether_type };
        self.set(Field::DlType, dl_type.into());
        match ether_type {
            IPV4 => self.parse_ipv4(rest),
            IPV6 => self.parse_ipv6(rest),
            ARP | RARP => self.parse_arp(rest),
            ..LEAST_ETHER_TYPE | JUMBO_LLC if hides_ip(rest) => Err(Malformed::Llc),
            _ => Ok(()),
        }
    }

    fn parse_arp(&mut self, packet: &[u8]) -> Result<(), Malformed> {
        if header::<8>(packet, Malformed::Arp)?.starts_with(&ARP_FOR_IPV4) {
            let arp = header::<28>(packet, Malformed::Arp)?;
            self.set(Field::NwProto, u8::try_from(be16(arp, 6)).unwrap_or(0).into());
            self.set(Field::NwSrc, be32(arp, 14).into());
            self.set(Field::NwDst, be32(arp, 24).into());
        }
        Ok(())
    }

    fn parse_ipv4(&mut self, packet: &[u8]) -> Result<(), Malformed> {
        let ip = header::<IPV4_HEADER>(packet, Malformed::IpHeader)?;
        let header_length = usize::from(ip[0] & 0x0f) * 4;
        if ip[0] >> 4 != 4 || header_length < IPV4_HEADER {
            return Err(Malformed::IpHeader);
        }
        let payload = packet.get(header_length..be16(ip, 2).into()).ok_or(Malformed::IpLength)?;
        let offset = 8 * usize::from(be16(ip, 6) & FRAGMENT_OFFSET);
        let later = offset > 0;
        self.set(Field::Frag, fragment_state(later || be16(ip, 6) & MORE_FRAGMENTS != 0, later));
        self.set(Field::Dscp, (ip[1] >> 2).into());
        self.set(Field::NwTtl, ip[8].into());
        self.set(Field::NwProto, ip[9].into());
        self.set(Field::NwSrc, be32(ip, 12).into());
        self.set(Field::NwDst, be32(ip, 16).into());
        if later {
            return check_later_fragment(ip[9], offset);
        }
        self.parse_transport(ip[9], ICMP, payload)
    }

    fn parse_ipv6(&mut self, packet: &[u8]) -> Result<(), Malformed> {
        let ip = header::<IPV6_HEADER>(packet, Malformed::IpHeader)?;
        if ip[0] >> 4 != 6 {
            return Err(Malformed::IpHeader);
        }
        let end = IPV6_HEADER + usize::from(be16(ip, 4));
        let payload = packet.get(IPV6_HEADER..end).ok_or(Malformed::IpLength)?;
        self.set(Field::Dscp, (be16(ip, 0) >> 6).into());
        self.set(Field::NwTtl, ip[7].into());
        for (index, word) in self.words[Key::SHORT_WORDS..][..8].iter_mut().enumerate() {
            *word = be32(ip, 8 + 4 * index);
        }
        let upper = UpperLayer::of(ip[6], payload).ok_or(Malformed::Extension)?;
        self.set(Field::Frag, fragment_state(upper.is_fragment, upper.offset > 0));
        self.set(Field::NwProto, upper.protocol.into());
        if upper.offset > 0 {
            return check_later_fragment(upper.protocol, upper.offset);
        }
        self.parse_transport(upper.protocol, ICMPV6, upper.bytes)
    }

    /// `icmp` is the protocol number of ICMP in the packet's version of IP.
    fn parse_transport(&mut self, protocol: u8, icmp: u8, bytes: &[u8]) -> Result<(), Malformed> {
        let short = Malformed::Transport;
        match protocol {
            TCP => {
                let tcp = header::<TCP_HEADER>(bytes, short)?;
                self.words[2] = be32(tcp, 0);
                self.set(Field::TcpFlags, be16(tcp, 12).into());
            }
            UDP => self.words[2] = be32(header::<UDP_HEADER>(bytes, short)?, 0),
            SCTP => self.words[2] = be32(header::<12>(bytes, short)?, 0),
            _ if protocol == icmp => {
                self.words[9] |= u32::from(be16(header::<4>(bytes, short)?, 0))
            }
            _ => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate;

    #[test]
    fn the_fast_path_agrees_with_the_general_one_on_damaged_frames() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut fast = 0;
        for _ in 0..50_000 {
            let mut frame = generate::frame(&generate::dense_key(&mut rng), rng.usize(40..90));
            for _ in 0..rng.usize(..3) {
                let at = rng.usize(12..frame.len());
                frame[at] = rng.u8(..) >> rng.u8(..8);
            }
            frame.truncate(rng.usize(..400));
            let (mut plain, mut general) = (Key { words: [!0; Key::WORDS] }, Key::default());
            let outcome = general.parse_any(&frame, 7);
            if plain.parse_plain(&frame, 7) {
                assert_eq!((Ok(()), plain), (outcome, general));
                fast += 1;
            }
        }
        assert!(fast > 5_000);
    }

    #[test]
    fn the_shuffles_agree_with_the_general_path_on_damaged_frames() {
        let (mut rng, mut shapes) = (fastrand::Rng::with_seed(2), [0; Shape::COUNT]);
        for _ in 0..100_000 {
            let mut frame = generate::frame(&generate::dense_key(&mut rng), rng.usize(40..90));
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..frame.len());
                frame[at] = rng.u8(..) >> rng.u8(..8);
            }
            frame.truncate(rng.usize(..400));
            let (mut key, switch, port) =
                (Key { words: [!0; Key::WORDS] }, SwitchId(300), PortId(7));
            let general = Key::parse(&frame, switch, port);
            if crate::space::vector::dispatch(|wide| key.parse_usual(&frame, switch, port, wide)) {
                assert_eq!(Ok(key), general, "{frame:02x?}");
            }
            if let Some(shape) = Shape::read(&frame, Some) {
                assert!(general.is_ok(), "{frame:02x?}");
                shapes[shape.number()] += 1;
            }
        }
        // IPv6 with an unknown protocol has no shape, tagged or not.
        assert_eq!(
            shapes.iter().filter(|&&count| count > 20).count(),
            Shape::COUNT - 2,
            "{shapes:?}"
        );
    }
}
