//! Reading a host's frame, changing its tag, and making the fabric's own.

use std::net::IpAddr;

use control::Endpoint;
use control::campus::{Campus, Member};
use engine::prelude::*;
use switch::{Decision, Kind};
use wire::vlan::{self, Tci};
use wire::{Arp, EtherAddr, Ipv4, Ipv6, ethernet, ipv4, ipv6, udp};

use crate::difane::packet_state::{Flags, PacketState, Phase};

pub const HOPS: u8 = 64;

#[inline(always)]
fn word(frame: &[u8], at: usize) -> Option<u16> {
    frame.get(at..)?.first_chunk().map(|bytes| u16::from_be_bytes(*bytes))
}

/// A frame's Ethernet header and tags.
#[derive(Clone, Copy)]
pub struct Link {
    pub to: EtherAddr,
    pub from: EtherAddr,
    /// That of the outer tag, or 0.
    pub tci: Tci,
    /// The EtherType behind the tags, and where that packet starts.
    pub kind: u16,
    pub start: usize,
}

impl Link {
    #[inline(always)]
    pub fn of(frame: &[u8]) -> Option<Self> {
        let header = wire::Ethernet::new(frame).ok()?;
        let (to, from, kind) = (header.destination(), header.source(), header.ether_type());
        let mut link = Self { to, from, tci: Tci(0), kind, start: ethernet::HEADER };
        while matches!(link.kind, ethernet::VLAN | ethernet::QINQ) {
            link.tci = Tci(word(frame, ethernet::HEADER)?);
            link.kind = word(frame, link.start + 2)?;
            link.start += vlan::TAG;
        }
        Some(link)
    }

    /// That of one version of IP, with no tag and no options. In code that is inlined after this, all fields have fixed places.
    #[inline(always)]
    pub fn plain<const IS_IPV6: bool>(frame: &[u8]) -> Option<Self> {
        let (kind, header) =
            if IS_IPV6 { (ethernet::IPV6, ipv6::HEADER) } else { (ethernet::IPV4, ipv4::HEADER) };
        let head = frame.get(..ethernet::HEADER + header + udp::HEADER)?;
        // The EtherType, and for IPv4 the length of its header.
        let (start, [high, low]) =
            (u32::from_le_bytes(*head[vlan::OFFSET..].first_chunk()?), kind.to_be_bytes());
        let counted = if IS_IPV6 { 0xffff } else { 0xff_ffff };
        (start & counted == u32::from_le_bytes([high, low, 0x45, 0]) & counted).then_some(())?;
        let header = wire::Ethernet::new(head).ok()?;
        let (to, from) = (header.destination(), header.source());
        Some(Self { to, from, tci: Tci(0), kind, start: ethernet::HEADER })
    }

    /// Whether it has at most one tag. A second could take it into another VLAN beyond a trunk.
    #[inline(always)]
    pub fn is_plain(self) -> bool {
        self.start <= ethernet::HEADER + vlan::TAG
    }

    /// Where IP's TTL or hop limit is.
    #[inline(always)]
    pub fn ttl(self) -> usize {
        self.start + if self.kind == ethernet::IPV4 { 8 } else { 7 }
    }

    /// The source and the destination of IP or ARP.
    #[inline(always)]
    pub fn addresses(self, frame: &[u8]) -> Option<(IpAddr, IpAddr)> {
        let packet = frame.get(self.start..)?;
        match self.kind {
            ethernet::IPV4 => {
                Ipv4::new(packet).map(|it| (it.source().into(), it.destination().into()))
            }
            ethernet::IPV6 => {
                Ipv6::new(packet).map(|it| (it.source().into(), it.destination().into()))
            }
            ethernet::ARP => {
                Arp::new(packet).map(|it| (it.sender_ip().into(), it.target_ip().into()))
            }
            _ => return None,
        }
        .ok()
    }

    /// The protocol and the bytes that IP carries, unless this is a later fragment.
    pub fn transport(self, frame: &[u8]) -> Option<(u8, &[u8])> {
        let packet = frame.get(self.start..)?;
        match self.kind {
            ethernet::IPV4 => {
                let ip = Ipv4::checked(packet).ok().filter(|ip| ip.fragment_offset() == 0)?;
                Some((ip.protocol(), &packet[ip.header_len()..ip.total_len().into()]))
            }
            ethernet::IPV6 => {
                let ip = Ipv6::checked(packet).ok()?;
                let (protocol, upper) = ip.upper_layer()?;
                Some((protocol, &packet[ip.total_len() - upper.len()..ip.total_len()]))
            }
            _ => None,
        }
    }

    /// Whether it is TCP, or UDP other than DHCP: what a gateway never has to look into. Traffic mixes the two
    /// unpredictably, so no branch tells them apart.
    #[inline(always)]
    pub fn is_data(self, frame: &[u8]) -> bool {
        /// For each protocol, how many ports from DHCP's first on are not data.
        static SPECIAL: [u32; 256] = {
            let mut all = [u32::MAX; 256];
            (all[ipv4::TCP as usize], all[ipv4::UDP as usize]) = (0, 2);
            all
        };
        let at = |offset: usize| frame.get(self.start + offset).copied().unwrap_or(0);
        let (protocol, header, dhcp) = match self.kind {
            ethernet::IPV4 if at(0) == 0x45 => (at(9), ipv4::HEADER, wire::dhcp::SERVER_PORT),
            ethernet::IPV6 => (at(6), ipv6::HEADER, wire::dhcpv6::CLIENT_PORT),
            kind => return kind == ethernet::IPV4 && at(9) == ipv4::TCP,
        };
        let port = word(frame, self.start + header + 2).unwrap_or(dhcp);
        u32::from(port.wrapping_sub(dhcp)) >= SPECIAL[usize::from(protocol)]
    }

    /// Leaves the packet with this tag alone, or with none. It keeps its priority.
    #[inline(always)]
    pub fn retag(self, packet: &mut Packet, tag: Option<u16>) -> Result<(), Reason> {
        if tag.is_none() && self.start == ethernet::HEADER {
            return Ok(());
        }
        self.replace_tags(packet, tag).ok_or(Reason::NO_BUFFER)
    }

    fn replace_tags(self, packet: &mut Packet, tag: Option<u16>) -> Option<()> {
        let addresses: [u8; vlan::OFFSET] = *packet.data().first_chunk()?;
        let wanted = ethernet::HEADER + tag.map_or(0, |_| vlan::TAG);
        match wanted.checked_sub(self.start) {
            Some(more) => drop(packet.prepend(more)?),
            None => packet.strip(self.start - wanted),
        }
        let frame = packet.data_mut();
        frame[..vlan::OFFSET].copy_from_slice(&addresses);
        if let Some(id) = tag {
            let tag = [ethernet::VLAN, self.tci.with_id(id).0].map(u16::to_be_bytes);
            frame[vlan::OFFSET..][..vlan::TAG].copy_from_slice(tag.as_flattened());
        }
        Some(())
    }
}

/// Has a packet of the fabric's own go somewhere, past the policy.
pub fn address(packet: &mut Packet, kind: Kind, to: Endpoint) {
    let state = PacketState::begin(packet, Phase::Leaving, Flags::FROM_HOST, Campus::OWN_PORT.0);
    (state.decision, state.hash) = (Decision::tunnel(kind, to), 0);
}

/// As [`address`], for a packet that is handed on.
pub fn addressed(mut packet: Packet, kind: Kind, to: Endpoint) -> Packet {
    address(&mut packet, kind, to);
    packet
}

/// A packet of the fabric's own, from the parts of a frame with no tag.
pub fn make(parts: &[&[u8]], tag: Option<u16>, cx: &mut Context) -> Option<Packet> {
    let mut packet = cx.alloc(parts.iter().map(|part| part.len()).sum())?;
    let mut rest = packet.data_mut();
    for part in parts {
        rest.split_off_mut(..part.len())?.copy_from_slice(part);
    }
    match Link::of(packet.data()).map(|link| link.retag(&mut packet, tag)) {
        Some(Ok(())) => Some(packet),
        _ => {
            cx.drop(packet, Reason::NO_BUFFER);
            None
        }
    }
}

/// As [`make`], for one port.
pub fn make_for(to: Member, parts: &[&[u8]], cx: &mut Context) -> Option<Packet> {
    make(parts, to.tag, cx).map(|packet| addressed(packet, Kind::Output, to.at))
}
