//! Matches, and the type-length-value fields that they are made of.

use super::codec::{Reader, Result, Wire, read_padded, write_padded};
use super::{ErrorCode, PortNumber};

const BASIC: u16 = 0x8000;
const EXPERIMENTER: u16 = 0xffff;
const EXTENSIBLE_MATCH: u16 = 1;

/// Set in [`OxmField::VlanVid`] when the packet has a tag.
pub const VLAN_PRESENT: u16 = 0x1000;

macro_rules! fields {
    ($($name:ident $bits:literal $maskable:literal $text:literal,)*) => {
        /// A field of the basic class. Its discriminant is its number.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum OxmField {
            $(#[doc = $text] $name,)*
        }

        impl OxmField {
            /// Every field, by number.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            /// How many bits its values have.
            pub const fn bits(self) -> u32 {
                match self { $(Self::$name => $bits,)* }
            }

            /// Whether the specification lets it have a mask.
            pub const fn is_maskable(self) -> bool {
                match self { $(Self::$name => $maskable,)* }
            }
        }
    };
}

fields! {
    InPort 32 false "The input port.",
    InPhyPort 32 false "The physical input port.",
    Metadata 64 true "What earlier tables wrote.",
    EthDst 48 true "The Ethernet destination.",
    EthSrc 48 true "The Ethernet source.",
    EthType 16 false "The EtherType after any tags.",
    VlanVid 13 true "The outer VLAN ID, with [`VLAN_PRESENT`].",
    VlanPcp 3 false "The outer VLAN priority.",
    IpDscp 6 false "The DSCP.",
    IpEcn 2 false "The ECN bits.",
    IpProto 8 false "The IP protocol.",
    Ipv4Src 32 true "The IPv4 source.",
    Ipv4Dst 32 true "The IPv4 destination.",
    TcpSrc 16 false "The TCP source port.",
    TcpDst 16 false "The TCP destination port.",
    UdpSrc 16 false "The UDP source port.",
    UdpDst 16 false "The UDP destination port.",
    SctpSrc 16 false "The SCTP source port.",
    SctpDst 16 false "The SCTP destination port.",
    Icmpv4Type 8 false "The ICMP type.",
    Icmpv4Code 8 false "The ICMP code.",
    ArpOp 16 false "The ARP operation.",
    ArpSpa 32 true "The ARP sender's IPv4 address.",
    ArpTpa 32 true "The ARP target's IPv4 address.",
    ArpSha 48 true "The ARP sender's Ethernet address.",
    ArpTha 48 true "The ARP target's Ethernet address.",
    Ipv6Src 128 true "The IPv6 source.",
    Ipv6Dst 128 true "The IPv6 destination.",
    Ipv6Flabel 20 true "The IPv6 flow label.",
    Icmpv6Type 8 false "The ICMPv6 type.",
    Icmpv6Code 8 false "The ICMPv6 code.",
    Ipv6NdTarget 128 false "The target of neighbour discovery.",
    Ipv6NdSll 48 false "The source link address of neighbour discovery.",
    Ipv6NdTll 48 false "The target link address of neighbour discovery.",
    MplsLabel 20 false "The MPLS label.",
    MplsTc 3 false "The MPLS traffic class.",
    MplsBos 1 false "The MPLS bottom-of-stack bit.",
    PbbIsid 24 true "The PBB service instance.",
    TunnelId 64 true "A logical port's metadata.",
    Ipv6Exthdr 9 true "Which IPv6 extension headers there are.",
}

impl OxmField {
    /// How many bytes its values take.
    pub const fn size(self) -> usize {
        if self.bits() == 20 { 4 } else { self.bits().div_ceil(8) as usize }
    }

    /// Its largest value.
    pub const fn max(self) -> u128 {
        u128::MAX >> (128 - self.bits())
    }

    /// The four bytes that begin it.
    pub const fn header(self, masked: bool) -> [u8; 4] {
        let [high, low] = BASIC.to_be_bytes();
        [high, low, (self as u8) << 1 | masked as u8, (self.size() as u8) << masked as u8]
    }

    fn write(self, value: u128, mask: Option<u128>, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.header(mask.is_some()));
        for number in [value].into_iter().chain(mask) {
            out.extend_from_slice(&number.to_be_bytes()[16 - self.size()..]);
        }
    }
}

/// One field of any class: a whole header, and as many bytes as it states.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Oxm<B = Vec<u8>>(B);

impl Oxm {
    /// A basic field with no mask, as a set-field action has it.
    pub fn new(field: OxmField, value: impl Into<u128>) -> Self {
        let mut bytes = Vec::new();
        field.write(value.into(), None, &mut bytes);
        Self(bytes)
    }
}

impl<'a> Oxm<&'a [u8]> {
    fn split(bytes: &mut &'a [u8]) -> Option<Self> {
        bytes.split_off(..4 + usize::from(*bytes.get(3)?)).map(Self)
    }
}

impl<B: AsRef<[u8]>> Oxm<B> {
    fn class(&self) -> u16 {
        u16::from_be_bytes([self.0.as_ref()[0], self.0.as_ref()[1]])
    }

    /// The field's number within its class.
    pub fn number(&self) -> u8 {
        self.0.as_ref()[2] >> 1
    }

    /// The field, value and mask, if it is of the basic class and has the right length.
    pub fn basic(&self) -> Result<(OxmField, u128, Option<u128>)> {
        let field = OxmField::ALL.get(usize::from(self.number()));
        let field = *field.filter(|_| self.class() == BASIC).ok_or(ErrorCode::BAD_FIELD)?;
        let (masked, payload) = (self.0.as_ref()[2] & 1, &self.0.as_ref()[4..]);
        if payload.len() != field.size() << masked {
            return Err(ErrorCode::BAD_MATCH_LENGTH);
        }
        let number = |bytes: &[u8]| bytes.iter().fold(0, |all, &byte| all << 8 | u128::from(byte));
        let (value, mask) = payload.split_at(field.size());
        Ok((field, number(value), (masked == 1).then(|| number(mask))))
    }

    /// The experimenter's ID and the bytes after it, if it is of the experimenter class.
    pub fn experimenter(&self) -> Option<(u32, &[u8])> {
        let (id, bytes) = self.0.as_ref()[4..].split_first_chunk()?;
        (self.class() == EXPERIMENTER).then_some((u32::from_be_bytes(*id), bytes))
    }
}

/// As the argument of a set-field action, which padding follows.
impl Wire for Oxm {
    fn read(reader: &mut Reader) -> Result<Self> {
        let mut rest = reader.rest();
        let oxm = Oxm::split(&mut rest).filter(|_| rest.len() < 8);
        oxm.map(|oxm| Self(oxm.0.to_vec())).ok_or(ErrorCode::BAD_SET_LENGTH)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0);
    }
}

/// A list of whole fields. The empty list matches everything.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Match(Vec<u8>);

impl Match {
    /// Adds a basic field that must equal `value`.
    pub fn with(mut self, field: OxmField, value: impl Into<u128>) -> Self {
        self.push(field, value.into(), None);
        self
    }

    /// Removes every field, and keeps the memory.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds a basic field.
    pub fn push(&mut self, field: OxmField, value: u128, mask: Option<u128>) {
        field.write(value, mask, &mut self.0);
    }

    /// Adds an experimenter's field. Its number is below 128, and it has at most 251 bytes.
    pub fn push_experimenter(&mut self, experimenter: u32, number: u8, bytes: &[u8]) -> Result<()> {
        let length = u8::try_from(4 + bytes.len()).map_err(|_| ErrorCode::BAD_MATCH_LENGTH)?;
        let number = number.checked_mul(2).ok_or(ErrorCode::BAD_FIELD)?;
        EXPERIMENTER.write(&mut self.0);
        [number, length].write(&mut self.0);
        experimenter.write(&mut self.0);
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    /// The fields, in order.
    pub fn iter(&self) -> impl Iterator<Item = Oxm<&[u8]>> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || Oxm::split(&mut rest))
    }

    /// The value of a basic field.
    pub fn get(&self, field: OxmField) -> Option<u128> {
        self.iter().flat_map(|oxm| oxm.basic()).find(|found| found.0 == field).map(|found| found.1)
    }

    /// The input port.
    pub fn in_port(&self) -> Option<PortNumber> {
        self.get(OxmField::InPort).map(|port| PortNumber(port as u32))
    }
}

impl Wire for Match {
    fn read(reader: &mut Reader) -> Result<Self> {
        let (kind, mut value) = read_padded(reader, ErrorCode::BAD_MATCH_LENGTH)?;
        if kind != EXTENSIBLE_MATCH {
            return Err(ErrorCode::BAD_MATCH_TYPE);
        }
        let all = Self(value.get()?);
        let whole = all.iter().map(|oxm| oxm.0.len()).sum::<usize>() == all.0.len();
        if whole { Ok(all) } else { Err(ErrorCode::BAD_MATCH_LENGTH) }
    }

    fn write(&self, out: &mut Vec<u8>) {
        write_padded(out, EXTENSIBLE_MATCH, |out| self.0.write(out));
    }
}
