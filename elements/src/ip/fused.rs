//! The two halves of an IP router's path, each in one pass over a batch of usual packets.
//!
//! The chains are those before and after the route lookup in Click's standard router. What is done
//! here must equal what the elements do one by one, as the test `ip::fused` checks.

use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::{Ahead, Fused, PacketType};
use wire::{Ipv4, checksum, ethernet};

use super::check_ip_header::{CheckIpHeader, accept_plain};
use super::dec_ip_ttl::DecIpTtl;
use super::fix_ip_src::FixIpSrc;
use super::ip_fragmenter::IpFragmenter;
use super::ip_gw_options::IpGwOptions;
use crate::ethernet::ether_encap::EtherEncap;
use crate::steer::paint::PaintTee;

/// `Strip(14) -> CheckIPHeader`, with `paint` done to each packet first. `ahead` is at a `Strip` of
/// `length`.
#[inline(always)]
pub(crate) fn input(
    packets: &mut [Packet],
    paint: impl Fn(&mut Packet),
    length: u16,
    ahead: &mut Ahead,
) -> Option<Fused> {
    // With a length that is not a constant the loop runs out of registers, and gains nothing.
    let stripped = (usize::from(length) == ethernet::HEADER).then(|| ahead.here())?;
    let checker = ahead.take::<CheckIpHeader>().filter(|checker| checker.offset == 0)?;
    let unusual = match checker.bad_sources.as_slice() {
        [] => accept_usual(packets, &paint, &[]),
        bad_sources => accept_usual(packets, &paint, bad_sources),
    };
    let Some(unusual) = unusual else {
        checker.passed += packets.len() as u64;
        return Some(ahead.here());
    };
    // `CheckIPHeader` gets the whole batch. Accepting a packet twice does no harm.
    for packet in &mut packets[unusual..] {
        paint(packet);
        packet.strip(ethernet::HEADER);
    }
    Some(stripped)
}

/// Stops at the first packet that needs the full check, and returns its position.
#[inline(always)]
fn accept_usual(
    packets: &mut [Packet],
    paint: &impl Fn(&mut Packet),
    bad_sources: &[Ipv4Addr],
) -> Option<usize> {
    for (position, packet) in packets.iter_mut().enumerate() {
        if !accept_plain(packet, ethernet::HEADER, bad_sources) {
            return Some(position);
        }
        packet.strip(ethernet::HEADER);
        paint(packet);
    }
    None
}

/// Lowers the TTL of a header that has no options, unless it runs out.
#[inline(always)]
fn lower_ttl(data: &mut [u8]) -> bool {
    let Ok(mut ip) = Ipv4::new(data) else { return false };
    let is_usual = ip.version_and_length() == 0x45 && ip.ttl() > 1;
    if is_usual {
        ip.lower_ttl();
    }
    is_usual
}

/// `DecIPTTL -> EtherEncap`, with `ahead` at the first.
pub(super) fn last_hop(packets: &mut [Packet], ahead: &mut Ahead) -> Option<Fused> {
    let header = ahead.take::<EtherEncap>()?.header();
    let unusual = packets.iter_mut().position(|packet| !packet.encapsulate_if(&header, lower_ttl));
    unusual
        .map(|position| undo(&mut packets[..position], header.len()))
        .is_none()
        .then(|| ahead.here())
}

/// So that the chain sees the whole batch, and keeps its order. What stays of the Ethernet
/// header, `EtherEncap` will write again.
#[cold]
fn undo(packets: &mut [Packet], header: usize) {
    for packet in packets {
        packet.strip(header);
        if let Ok(mut ip) = Ipv4::new(packet.data_mut()) {
            ip.set_ttl(ip.ttl() + 1);
            ip.set_checksum(checksum::update(ip.checksum(), 0, 0x0100));
        }
    }
}

/// `DropBroadcasts -> PaintTee -> IPGWOptions -> FixIPSrc -> DecIPTTL -> IPFragmenter -> EtherEncap`,
/// of which only the first and `DecIPTTL` need be there.
pub(crate) struct Output {
    /// The color that `PaintTee` copies; above 255 for none.
    color: u16,
    mtu: usize,
    header: Option<[u8; ethernet::HEADER]>,
}

impl Output {
    /// `ahead` is at `DropBroadcasts`.
    pub fn of(ahead: &mut Ahead) -> Option<Self> {
        let color = match ahead.take::<PaintTee>() {
            Some(tee) => tee.paint()?.into(),
            None => u16::MAX,
        };
        ahead.take::<IpGwOptions>();
        ahead.take::<FixIpSrc>();
        ahead.take::<DecIpTtl>().filter(|it| it.active && it.multicast)?;
        let mtu = ahead.take::<IpFragmenter>().map_or(usize::MAX, |it| it.mtu);
        Some(Self { color, mtu, header: ahead.take::<EtherEncap>().map(|it| it.header()) })
    }

    /// Forwards all the packets, if all are usual. Otherwise they must still go through the chain.
    pub fn forward(&self, packets: &mut [Packet]) -> bool {
        let unusual = match self.header {
            Some(header) => self.forward_usual(packets, Some(header)),
            None => self.forward_usual(packets, None),
        };
        let added = self.header.map_or(0, |header| header.len());
        unusual.map(|position| undo(&mut packets[..position], added)).is_none()
    }

    /// Stops at the first packet for which some element has more to do, and returns its position.
    #[inline(always)]
    fn forward_usual(
        &self,
        packets: &mut [Packet],
        header: Option<[u8; ethernet::HEADER]>,
    ) -> Option<usize> {
        let &Self { color, mtu, .. } = self;
        for (position, packet) in packets.iter_mut().enumerate() {
            let is_done = packet.packet_type() == PacketType::Host
                && packet.anno::<u8>(anno::FIX_IP_SRC) == 0
                && u16::from(packet.anno::<u8>(anno::PAINT)) != color
                && packet.len() <= mtu
                && match &header {
                    Some(header) => packet.encapsulate_if(header, lower_ttl),
                    None => packet.network_offset() == Some(0) && lower_ttl(packet.data_mut()),
                };
            if !is_done {
                return Some(position);
            }
        }
        None
    }
}
