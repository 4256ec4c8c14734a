//! Frames built from their fields, with every checksum computed from its definition. This shares no
//! code with the product.

use detent_rules::generate::Rng;

pub const ICMP: u8 = 1;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const GRE: u8 = 47;
pub const ICMPV6: u8 = 58;
pub const SCTP: u8 = 132;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    V4,
    V6,
    Arp,
    Rarp,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Piece {
    Whole,
    First,
    Later,
}

/// Each number is cut to its field's width.
#[derive(Clone, Debug)]
pub struct Packet {
    /// The source and the destination, as in each pair here.
    pub macs: [u128; 2],
    /// The EtherType and control word of each, outermost first.
    pub tags: Vec<(u16, u16)>,
    pub kind: Kind,
    pub addresses: [u128; 2],
    /// The last address of an IPv6 routing header that has one left.
    pub route: Option<u128>,
    /// IPv4 options, or IPv6 destination options, in units of eight bytes.
    pub options: usize,
    pub dscp: u128,
    pub ecn: u128,
    pub label: u128,
    pub ttl: u128,
    pub protocol: u8,
    pub piece: Piece,
    pub ports: [u128; 2],
    /// ICMP's type and code.
    pub icmp: [u128; 2],
    /// TCP's sequence and acknowledgment numbers.
    pub numbers: [u128; 2],
    pub flags: u8,
    pub has_udp_checksum: bool,
    pub arp_op: u128,
    pub arp_macs: [u128; 2],
    pub payload: Vec<u8>,
    pub padding: usize,
}

fn be(number: u128, bytes: usize) -> Vec<u8> {
    number.to_be_bytes()[16 - bytes..].to_vec()
}

pub fn checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u64 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

pub fn crc32c(bytes: &[u8]) -> u32 {
    let bits = bytes.iter().flat_map(|byte| (0..8).map(move |bit| u32::from(byte >> bit & 1)));
    let step = |crc: u32, bit| if crc >> 31 == bit { crc << 1 } else { crc << 1 ^ 0x1edc_6f41 };
    !bits.fold(!0, step).reverse_bits()
}

impl Packet {
    /// A whole packet between two hosts.
    pub fn plain(kind: Kind, protocol: u8) -> Self {
        let prefix = if kind == Kind::V6 { 0x2001_0db8 << 96 } else { 0xc000_0200 };
        Self {
            macs: [0x0200_0000_0001, 0x0200_0000_0002],
            tags: Vec::new(),
            kind,
            addresses: [prefix + 1, prefix + 2],
            route: None,
            options: 0,
            dscp: 0,
            ecn: 0,
            label: 0,
            ttl: 64,
            protocol,
            piece: Piece::Whole,
            ports: [4000, 80],
            icmp: [if kind == Kind::V6 { 128 } else { 8 }, 0],
            numbers: [1000, 0],
            flags: 0x02,
            has_udp_checksum: true,
            arp_op: 1,
            arp_macs: [0x0200_0000_0001, 0],
            payload: b"some payload".to_vec(),
            padding: 0,
        }
    }

    pub fn random(rng: &mut Rng) -> Self {
        use Kind::*;
        let kind = rng.choice([V4, V4, V4, V6, V6, V6, Arp, Rarp, Other]).unwrap();
        let protocol = rng.choice([TCP, TCP, UDP, UDP, SCTP, ICMP, ICMPV6, GRE]).unwrap();
        let piece = rng.choice([Piece::Whole, Piece::Whole, Piece::First, Piece::Later]).unwrap();
        let pair = |rng: &mut Rng| [rng.u128(..), rng.u128(..)];
        let tag = |rng: &mut Rng| (if rng.bool() { 0x8100 } else { 0x88a8 }, rng.u16(..));
        Self {
            macs: pair(rng),
            tags: (0..rng.usize(..5) / 2).map(|_| tag(rng)).collect(),
            kind,
            addresses: pair(rng),
            route: (kind == V6 && rng.u8(..4) == 0).then(|| rng.u128(..)),
            options: rng.usize(..3),
            dscp: rng.u128(..64),
            ecn: rng.u128(..4),
            label: rng.u128(..1 << 20),
            ttl: rng.u128(..256) >> rng.u8(..8),
            protocol,
            // No first fragment holds all that SCTP's checksum covers.
            piece: if (protocol, piece) == (SCTP, Piece::First) { Piece::Whole } else { piece },
            ports: pair(rng),
            icmp: pair(rng),
            numbers: pair(rng),
            flags: rng.u8(..),
            has_udp_checksum: rng.u8(..4) > 0,
            arp_op: rng.u128(..5),
            arp_macs: pair(rng),
            payload: (0..rng.usize(24..70)).map(|_| rng.u8(..)).collect(),
            padding: rng.usize(..6),
        }
    }

    pub fn is_ip(&self) -> bool {
        matches!(self.kind, Kind::V4 | Kind::V6)
    }

    /// Whether it has a header of this protocol.
    pub fn has(&self, protocol: u8) -> bool {
        let fits = !matches!((protocol, self.kind), (ICMP, Kind::V6) | (ICMPV6, Kind::V4));
        self.is_ip() && self.protocol == protocol && self.piece != Piece::Later && fits
    }

    fn segment(&self) -> Vec<u8> {
        let ports = [be(self.ports[0], 2), be(self.ports[1], 2)].concat();
        let (header, at) = match self.protocol {
            protocol if !self.has(protocol) => return self.payload.clone(),
            TCP => {
                let numbers = self.numbers.map(|it| be(it, 4)).concat();
                ([ports, numbers, vec![0x50, self.flags, 0, 0, 0, 0, 0, 0]].concat(), 16)
            }
            UDP => ([ports, be(8 + self.payload.len() as u128, 2), vec![0; 2]].concat(), 6),
            SCTP => ([ports, be(self.numbers[0], 4), vec![0; 4]].concat(), 8),
            ICMP | ICMPV6 => (vec![self.icmp[0] as u8, self.icmp[1] as u8, 0, 0, 0, 0, 0, 0], 2),
            _ => return self.payload.clone(),
        };
        let mut bytes = [header, self.payload.clone()].concat();
        let width = if self.kind == Kind::V4 { 4 } else { 16 };
        let ends = [self.addresses[0], self.route.unwrap_or(self.addresses[1])];
        let rest = [be(self.protocol.into(), 2), be(bytes.len() as u128, 2), bytes.clone()];
        let covered = checksum(&[ends.map(|it| be(it, width)).concat(), rest.concat()].concat());
        let sum = match self.protocol {
            SCTP => crc32c(&bytes).to_le_bytes().to_vec(),
            ICMP => be(checksum(&bytes).into(), 2),
            UDP if !self.has_udp_checksum => vec![0; 2],
            UDP if covered == 0 => vec![0xff; 2],
            _ => be(covered.into(), 2),
        };
        bytes[at..at + sum.len()].copy_from_slice(&sum);
        bytes.truncate(if self.piece == Piece::First { 24 } else { usize::MAX });
        bytes
    }

    /// What follows the tags, without padding.
    pub fn network(&self) -> Vec<u8> {
        let (class, mut body) = (self.dscp << 2 | self.ecn, self.segment());
        let [source, destination] = self.addresses;
        match self.kind {
            Kind::V4 => {
                let length = 20 + 8 * self.options;
                let mut header = vec![0x40 | (length as u8 / 4), class as u8];
                header.extend(be((length + body.len()) as u128, 2));
                header.extend(be([0x4000, 0x2000, 3][self.piece as usize], 4));
                header.extend([self.ttl as u8, self.protocol, 0, 0]);
                header.extend([be(source, 4), be(destination, 4)].concat());
                header.resize(length, 1);
                let sum = checksum(&header).to_be_bytes();
                header[10..12].copy_from_slice(&sum);
                [header, body].concat()
            }
            Kind::V6 => {
                let mut next = self.protocol;
                let mut prepend = |kind: u8, rest: Vec<u8>| {
                    body = [&[std::mem::replace(&mut next, kind)], &rest[..], &body].concat();
                };
                if self.piece != Piece::Whole {
                    prepend(44, vec![0, 0, [0, 1, 24][self.piece as usize], 0, 0, 0, 7]);
                }
                if let Some(last) = self.route {
                    prepend(43, [vec![2, 2, 1, 0, 0, 0, 0], be(last, 16)].concat());
                }
                (0..self.options).for_each(|_| prepend(60, vec![0; 7]));
                let start = be(6 << 28 | class << 20 | self.label, 4);
                let (length, hops) = (be(body.len() as u128, 2), vec![next, self.ttl as u8]);
                [start, length, hops, be(source, 16), be(destination, 16), body].concat()
            }
            Kind::Arp | Kind::Rarp => {
                let [sender, target] = self.arp_macs.map(|it| be(it, 6));
                let start = [vec![0, 1, 8, 0, 6, 4], be(self.arp_op, 2)].concat();
                [start, sender, be(source, 4), target, be(destination, 4)].concat()
            }
            Kind::Other => self.payload.clone(),
        }
    }

    pub fn frame(&self) -> Vec<u8> {
        let mut frame = [be(self.macs[1], 6), be(self.macs[0], 6)].concat();
        for &(kind, control) in &self.tags {
            frame.extend([kind, control].map(u16::to_be_bytes).concat());
        }
        frame.extend(be([0x0800, 0x86dd, 0x0806, 0x8035, 0x88b5][self.kind as usize], 2));
        [frame, self.network(), vec![0xee; self.padding]].concat()
    }
}
