//! ICMPv6 (RFC 4443), and the part of Neighbor Discovery (RFC 4861) that resolves addresses.

use std::net::Ipv6Addr;

use crate::checksum::Sum;
use crate::ipv6::{self, Ipv6};
use crate::{Error, EtherAddr, Ethernet, ethernet};

/// Bytes in the header.
pub const HEADER: usize = 8;
/// The type of Packet Too Big.
pub const TOO_BIG: u8 = 2;
/// The type of Parameter Problem.
pub const PARAMETER_PROBLEM: u8 = 4;
/// Types below this one are errors.
pub const FIRST_INFORMATIONAL: u8 = 128;
/// The type of a Neighbor Solicitation.
pub const SOLICITATION: u8 = 135;
/// The type of a Neighbor Advertisement.
pub const ADVERTISEMENT: u8 = 136;
/// The type of Redirect.
pub const REDIRECT: u8 = 137;
/// The flag of an advertisement that a router sends.
pub const ROUTER: u8 = 0x80;
/// The flag of an advertisement that answers a solicitation.
pub const SOLICITED: u8 = 0x40;
/// The hop limit that proves that a message was not forwarded.
pub const ON_LINK: u8 = 255;
/// The group of all nodes on a link.
pub const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

const NEIGHBOR: usize = 24;
const ETHER_OPTION: usize = 8;
const BEFORE_MESSAGE: usize = ethernet::HEADER + ipv6::HEADER;

/// Bytes in a frame of [`Neighbor::to_frame`].
pub const NEIGHBOR_FRAME: usize = BEFORE_MESSAGE + NEIGHBOR + ETHER_OPTION;

view! {
    /// A solicitation or an advertisement, before its options.
    Message, NEIGHBOR;
    /// The ICMPv6 type.
    kind, set_kind: u8 = 0;
    /// The ICMPv6 code.
    code, set_code: u8 = 1;
    /// The ICMPv6 checksum.
    checksum, set_checksum: u16 = 2;
    /// The flags of an advertisement.
    flags, set_flags: u8 = 4;
    /// The address that the message is about.
    target, set_target: Ipv6Addr = 8;
}

/// The checksum of a whole `message`: zero if its field was right.
pub fn checksum(source: Ipv6Addr, destination: Ipv6Addr, message: &[u8]) -> u16 {
    Sum::pseudo_v6(source, destination, ipv6::ICMP, message.len() as u32).bytes(message).finish()
}

/// The group that hears solicitations for `target`.
pub fn solicited_node(target: Ipv6Addr) -> Ipv6Addr {
    Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0) | target & Ipv6Addr::from_bits(0xff_ffff)
}

/// A solicitation or an advertisement, as a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Neighbor {
    /// [`SOLICITATION`] or [`ADVERTISEMENT`].
    pub kind: u8,
    /// [`ROUTER`], [`SOLICITED`] and so on.
    pub flags: u8,
    /// The frame's source.
    pub from: EtherAddr,
    /// The packet's source.
    pub source: Ipv6Addr,
    /// The packet's destination.
    pub destination: Ipv6Addr,
    /// The address that the message is about.
    pub target: Ipv6Addr,
    /// The sender's link address in a solicitation, and the target's in an advertisement.
    pub ether: Option<EtherAddr>,
}

/// The option in which a message of this kind carries its link address.
fn option_type(kind: u8) -> u8 {
    if kind == SOLICITATION { 1 } else { 2 }
}

impl Neighbor {
    /// Reads a valid message of this kind from an untagged Ethernet frame.
    pub fn in_frame(frame: &[u8], kind: u8) -> Result<Self, Error> {
        let link = Ethernet::new(frame)?;
        let ip = Ipv6::checked(&frame[ethernet::HEADER..])?;
        let message = Message::new(ip.payload())?;
        let (source, destination, target) = (ip.source(), ip.destination(), message.target());
        if (link.ether_type(), ip.next_header()) != (ethernet::IPV6, ipv6::ICMP)
            || (ip.hop_limit(), message.kind(), message.code()) != (ON_LINK, kind, 0)
            || target.is_multicast()
        {
            return Err(Error::Protocol);
        }
        if checksum(source, destination, message.bytes()) != 0 {
            return Err(Error::Checksum);
        }
        let (mut options, mut ether) = (&message.bytes()[NEIGHBOR..], None);
        while let [option, units, ..] = *options {
            let split = options.split_at_checked(usize::from(units) * 8).filter(|_| units != 0);
            let (whole, rest) = split.ok_or(Error::Length)?;
            if option == option_type(kind) {
                ether = whole[2..].try_into().ok().map(EtherAddr);
            }
            options = rest;
        }
        let (flags, from) = (message.flags(), link.source());
        Ok(Self { kind, flags, from, source, destination, target, ether })
    }

    /// A whole frame to the link address `to`. Its option holds `ether`, or else `from`.
    pub fn to_frame(&self, to: EtherAddr) -> [u8; NEIGHBOR_FRAME] {
        let mut frame = [0; NEIGHBOR_FRAME];
        let (headers, body) = frame.split_at_mut(BEFORE_MESSAGE);
        let (link, ip) = headers.split_at_mut(ethernet::HEADER);
        let Self { source, destination, .. } = *self;
        link.copy_from_slice(&ethernet::header(to, self.from, ethernet::IPV6));
        ip.copy_from_slice(&ipv6::header(
            source,
            destination,
            ipv6::ICMP,
            ON_LINK,
            body.len() as u16,
        ));
        body[NEIGHBOR..][..2].copy_from_slice(&[option_type(self.kind), 1]);
        body[NEIGHBOR + 2..].copy_from_slice(&self.ether.unwrap_or(self.from).0);
        let mut message = Message(body);
        message.set_kind(self.kind);
        message.set_flags(self.flags);
        message.set_target(self.target);
        message.set_checksum(checksum(source, destination, message.bytes()));
        frame
    }
}
