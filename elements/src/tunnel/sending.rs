//! Into tunnels.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;

use engine::prelude::*;
use wire::ethernet::{self, IPV4, IPV6};
use wire::{EtherAddr, Ethernet, Ipv4, Ipv6, gre, ipv4, traffic_class};

use super::endpoint::Peer;
use super::gateway::{Gateway, Mode, Segment, Selector, within};
use super::underlay::Addressing;
use super::{NO_ENDPOINT, TOO_BIG, WRONG_PAYLOAD, mark_ip, strip_to_network};
use crate::difane::too_big;
use crate::io::capture::LinkType;
use crate::ip::flow_hash;

const FIRST_SOURCE_PORT: u16 = 0xc000;
/// Every path of IPv6 must carry this much, in fragments if need be.
const LEAST_IPV6_MTU: usize = 1280;

/// What the outer headers take from the packet inside.
#[derive(Clone, Copy)]
struct Inner {
    /// As GRE names it.
    kind: u16,
    class: u8,
    flow: u64,
}

/// The EtherType, the length, and the source and destination of a sound IP packet.
#[inline(always)]
pub(super) fn outline(packet: &[u8]) -> Option<(u16, usize, [IpAddr; 2])> {
    if let Ok(ip) = Ipv4::checked(packet) {
        return Some((IPV4, ip.total_len().into(), [ip.source().into(), ip.destination().into()]));
    }
    let ip = Ipv6::checked(packet).ok()?;
    Some((IPV6, ip.total_len(), [ip.source().into(), ip.destination().into()]))
}

/// The error for a frame that is longer than `room`, unless its tunnel may be fragmented instead.
fn complaint(frame: &[u8], room: usize, cx: &mut Context) -> Option<Packet> {
    let (kind, start) = LinkType::ETHERNET.network(frame).ok()?;
    let (_, length, [_, destination]) = outline(&frame[start..])?;
    let mtu = room.checked_sub(start).filter(|_| !destination.is_multicast())?;
    let mtu = match kind {
        IPV4 if Ipv4::new(&frame[start..]).ok()?.fragment() & ipv4::DONT_FRAGMENT != 0 => mtu,
        IPV6 => mtu.max(LEAST_IPV6_MTU),
        _ => return None,
    };
    let mut answer = too_big::answer(frame, u16::try_from(mtu).ok().filter(|_| length > mtu)?, cx)?;
    answer.set_mac(0);
    mark_ip(&mut answer, start);
    Some(answer)
}

impl Gateway {
    /// Tells the sender of a packet that is longer than `room`, if it is due that.
    #[cold]
    fn turn_back(
        &self,
        packet: &mut Packet,
        kind: u16,
        room: usize,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let answer = if kind == gre::ETHERNET {
            complaint(packet.data(), room, cx)
        } else {
            let link = ethernet::header(EtherAddr::default(), EtherAddr::default(), kind);
            packet.prepend(link.len()).ok_or(Reason::NO_BUFFER)?.copy_from_slice(&link);
            let mut answer = complaint(packet.data(), room + link.len(), cx);
            answer.iter_mut().chain([packet]).for_each(|it| it.strip(link.len()));
            answer
        };
        let Some(answer) = answer else { return Ok(()) };
        cx.send(1, answer);
        Err(TOO_BIG)
    }

    #[inline(always)]
    fn check_size(
        &mut self,
        packet: &mut Packet,
        number: u32,
        kind: u16,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let entry = self.table.entry(number).ok_or(NO_ENDPOINT)?;
        let room = self.mtu - self.underlay.size() - self.syntax.format.size(&entry.endpoint.peer);
        if packet.len() <= room { Ok(()) } else { self.turn_back(packet, kind, room, cx) }
    }

    /// Puts a packet into the tunnel of one endpoint.
    #[inline(always)]
    fn wrap(
        &mut self,
        packet: &mut Packet,
        number: u32,
        inner: Inner,
        id: u16,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let (format, entry) = (self.syntax.format, self.table.entry(number).ok_or(NO_ENDPOINT)?);
        let (peer, length) = (&entry.endpoint.peer, packet.len());
        packet.prepend(self.underlay.size() + format.size(peer)).ok_or(Reason::NO_BUFFER)?;
        format.write(&mut packet.data_mut()[self.underlay.size()..], peer, inner.kind);
        let to = Addressing {
            remote: peer.remote,
            ports: [
                self.source_port.unwrap_or(FIRST_SOURCE_PORT | inner.flow as u16),
                peer.port.or(self.underlay.port).unwrap_or(0),
            ],
            class: self.dscp.map_or(inner.class, |dscp| dscp << 2 | inner.class & 3),
            flow: inner.flow,
            id,
            dont_fragment: self.dont_fragment && packet.len() <= self.mtu,
        };
        self.underlay.write(packet, &to);
        // The outer packet is this host's own, even if it holds a broadcast.
        packet.set_packet_type(engine::PacketType::Host);
        if cx.is_tracing() {
            let peer: Peer = *peer;
            cx.remark(packet, move || format!("into the tunnel to {}", peer.text(format)).into());
        }
        entry.sent.count(length);
        Ok(())
    }

    #[inline(always)]
    fn send_packet(
        &mut self,
        packet: &mut Packet,
        selector: Selector,
        id: u16,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        strip_to_network(packet);
        let (kind, length, [source, destination]) = outline(packet.data()).ok_or(WRONG_PAYLOAD)?;
        packet.truncate(length);
        let address = match selector {
            Selector::Destination => destination,
            Selector::Source => source,
            Selector::NextHop if kind == IPV4 => packet.dst_ip().into(),
            Selector::NextHop => packet.anno::<[u8; 16]>(anno::DST_IP).into(),
        };
        let number = self.table.for_address(address).ok_or(NO_ENDPOINT)?;
        self.check_size(packet, number, kind, cx)?;
        let class = traffic_class::of_packet(packet.data());
        self.wrap(
            packet,
            number,
            Inner { kind, class, flow: flow_hash::of_packet(packet.data()) },
            id,
            cx,
        )
    }

    /// The one endpoint that a station is known to be at.
    #[inline(always)]
    fn whereabouts(&mut self, station: EtherAddr, network: Option<u32>, now: Time) -> Option<u32> {
        let Mode::Bridged { timeout, .. } = self.mode else { return None };
        self.table.for_station(station, network).or_else(|| {
            let number =
                self.stations.as_ref()?.port(within(station, network), now, timeout)? as u32;
            (self.table.entry(number)?.endpoint.peer.id == network).then_some(number)
        })
    }

    #[inline(always)]
    fn send_frame(
        &mut self,
        packet: &mut Packet,
        segment: Segment,
        id: u16,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let station = Ethernet::new(packet.data()).map_err(|_| WRONG_PAYLOAD)?.destination();
        let network = match segment {
            Segment::Fixed(network) => network,
            Segment::Annotated => Some(packet.anno(anno::AGGREGATE)),
        };
        let (class, flow) = (traffic_class::of(packet.data()), flow_hash::of_frame(packet.data()));
        let inner = Inner { kind: gre::ETHERNET, class, flow };
        let known = self.whereabouts(station, network, cx.now());
        let last =
            known.or_else(|| self.table.segment(network).last().copied()).ok_or(NO_ENDPOINT)?;
        self.check_size(packet, last, inner.kind, cx)?;
        let others = if known.is_some() { 0 } else { self.table.segment(network).len() - 1 };
        for nth in 0..others {
            let Some(mut copy) = cx.copy(packet) else { continue };
            match self.wrap(&mut copy, self.table.segment(network)[nth], inner, id, cx) {
                Ok(()) => cx.send(0, copy),
                Err(reason) => cx.drop(copy, reason),
            }
        }
        self.wrap(packet, last, inner, id, cx)
    }

    pub fn send(&mut self, batch: &mut Batch, cx: &mut Context) {
        let mut id = self.next_id.fetch_add(batch.len() as u16, Relaxed);
        cx.route(batch, |packet, cx| {
            id = id.wrapping_add(1);
            let sent = match self.mode {
                Mode::Bridged { segment, .. } => self.send_frame(packet, segment, id, cx),
                Mode::Routed { selector, .. } => self.send_packet(packet, selector, id, cx),
            };
            sent.map_or_else(|reason| self.refuse(reason, packet, 0, cx), |()| Next::Output(0))
        });
    }
}
