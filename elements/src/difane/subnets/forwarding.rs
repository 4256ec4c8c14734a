//! Giving a packet its delivery, and remembering that for the packets that follow.

use std::net::IpAddr;

use control::Endpoint;
use control::campus::{Campus, DefaultRouted, GATEWAY_ETHER, Learnt, is_anonymous, source_hash};
use engine::prelude::*;
use rules::PortId;
use switch::{Decision, Kind};
use wire::{Ipv4, ethernet};

use super::frame::Link;
use super::next_hop::{Delivery, Heading, Tags};
use super::recent::{Question, Recent};
use crate::difane::packet_state::{PacketState, Phase};

/// A [`Delivery`] in two words: its port and its tag; and its Ethernet address, and what kind it is.
#[derive(Clone, Copy)]
struct Packed([u64; 2]);

impl Packed {
    const KEEP_TAGS: u16 = u16::MAX;
    const BRIDGED: u16 = 0;
    const ROUTED: u16 = 1;
    const ROUTED_WITH_TAG: u16 = 2;
    /// No delivery: that depends on the source.
    const BY_SOURCE: u16 = 3;

    fn of(Delivery { at, tags, ether }: Delivery) -> Self {
        let tag = if let Tags::Set(tag) = tags { tag.unwrap_or(0) } else { Self::KEEP_TAGS };
        let address = u64::from(u32::from_le_bytes(at.address.octets()));
        let kind = match (ether, tag) {
            (None, _) => Self::BRIDGED,
            (Some(_), 0) => Self::ROUTED,
            (Some(_), _) => Self::ROUTED_WITH_TAG,
        };
        let [a, b, c, d, e, f] = ether.unwrap_or_default().0;
        Self([
            address | u64::from(at.port.0) << 32 | u64::from(tag) << 48,
            u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) | u64::from(kind) << 48,
        ])
    }

    #[inline(always)]
    fn kind(self) -> u16 {
        (self.0[1] >> 48) as u16
    }

    #[inline(always)]
    fn at(self) -> Endpoint {
        let address = (self.0[0] as u32).to_le_bytes().into();
        Endpoint { address, port: PortId((self.0[0] >> 32) as u16) }
    }

    /// Gives a frame the Ethernet addresses of the gateway and the host, and takes a hop from its packet.
    #[inline(always)]
    fn pass_router(self, frame: &mut [u8], kind: u16, start: usize) {
        let (header, rest) = frame.split_at_mut(start);
        header[..8].copy_from_slice(&self.0[1].to_le_bytes());
        header[6..12].copy_from_slice(&GATEWAY_ETHER.0);
        match Ipv4::new(&mut *rest) {
            Ok(mut ip) if kind == ethernet::IPV4 => ip.lower_ttl(),
            _ => rest[7] -= 1,
        }
    }

    /// A packet that is to be routed must have hops left.
    #[inline(always)]
    fn deliver(self, packet: &mut Packet, link: Link) -> Result<(), Reason> {
        let tag = (self.0[0] >> 48) as u16;
        if tag != Self::KEEP_TAGS {
            link.retag(packet, (tag != 0).then_some(tag))?;
        }
        if self.kind() != Self::BRIDGED {
            let start = ethernet::HEADER + usize::from(tag != 0) * wire::vlan::TAG;
            self.pass_router(packet.data_mut(), link.kind, start);
        }
        send_to(packet, self.at());
        Ok(())
    }
}

pub fn deliver(packet: &mut Packet, link: Link, delivery: Delivery) -> Result<(), Reason> {
    Packed::of(delivery).deliver(packet, link)
}

/// The rest of the decision stays, so the packet keeps its vias and its annotations.
#[inline(always)]
fn decided(decision: Decision, to: Endpoint) -> Decision {
    decision.with_address(to.address.octets()).with_port(to.port.0)
}

#[inline(always)]
pub fn send_to(packet: &mut Packet, to: Endpoint) {
    let state = PacketState::known(packet);
    state.decision = decided(state.decision, to);
}

#[inline(always)]
fn is_for_lookup(packet: &Packet) -> bool {
    packet.extension::<PacketState>().is_some_and(|state| {
        state.is(Phase::Leaving)
            && state.decision.is(Kind::Deliver)
            && state.decision.address() == Endpoint::ROUTED.octets()
    })
}

/// A frame to the gateway goes the same way from every port, and the whole Internet needs but one answer.
#[inline(always)]
fn routed(destination: IpAddr, default_routed: &DefaultRouted) -> Question {
    Question::new(destination, 0, 0).general_if(default_routed.holds(destination))
}

#[inline(always)]
fn routed_from(source: IpAddr, destination: IpAddr, campus: &Campus) -> Question {
    Question::one_of_many(destination, 2 << 48 | source_hash(source), 0)
        .general_if(campus.default_routed().holds(destination))
}

#[inline(always)]
fn question(heading: &Heading, campus: &Campus) -> Question {
    let Heading { link, destination, from: Endpoint { address, port }, .. } = *heading;
    let is_arp = link.kind == ethernet::ARP;
    if link.to == GATEWAY_ETHER && !is_arp {
        return routed(destination, campus.default_routed());
    }
    let from = 1 << 48 | u64::from(address.to_bits()) << 16 | u64::from(port.0);
    let details = u16::from(link.to == GATEWAY_ETHER) << 13 | u16::from(is_arp) << 12;
    Question::one_of_many(destination, from, details | link.tci.id())
}

/// The deliveries that a worker has lately made.
#[derive(Default)]
pub struct Deliveries(Recent<6>);

impl Deliveries {
    /// See [`Recent::renew`].
    #[inline(always)]
    pub fn renew(&mut self, epoch: u64, now: Time) {
        self.0.renew(epoch, now);
    }

    pub fn remember(&mut self, heading: &Heading, campus: &Campus, delivery: Delivery) {
        self.0.put(question(heading, campus), &Packed::of(delivery).0);
    }

    /// The same for a delivery that holds only for the packet's source.
    pub fn remember_choice(&mut self, heading: &Heading, campus: &Campus, delivery: Delivery) {
        let Heading { link, source, destination, .. } = *heading;
        if link.to == GATEWAY_ETHER {
            self.0.put(question(heading, campus), &[0, u64::from(Packed::BY_SOURCE) << 48]);
            let by_source = routed_from(source, destination, campus);
            self.0.put(by_source, &Packed::of(delivery).0);
        }
    }

    /// Sends leading packets the way that others lately went, and says how many.
    #[inline(always)]
    pub fn follow_leading(&self, learnt: &Learnt, packets: &mut [Packet]) -> usize {
        let mut done = 0;
        while let Some(first) = packets.get(done) {
            done += match Link::plain::<true>(first.data()) {
                None => {
                    self.route_run::<false>(learnt.campus.default_routed(), &mut packets[done..])
                }
                Some(_) => {
                    self.route_run::<true>(learnt.campus.default_routed(), &mut packets[done..])
                }
            };
            match packets.get_mut(done).and_then(|packet| self.follow(learnt, packet)) {
                Some(()) => done += 1,
                None => break,
            }
        }
        done
    }

    /// A loop with no call, for the leading packets that are routed and have no tag before or after.
    #[inline(never)]
    fn route_run<const IS_IPV6: bool>(
        &self,
        default_routed: &DefaultRouted,
        packets: &mut [Packet],
    ) -> usize {
        for (nth, packet) in packets.iter_mut().enumerate() {
            if self.route_plain::<IS_IPV6>(default_routed, packet).is_none() {
                return nth;
            }
        }
        packets.len()
    }

    #[inline(always)]
    fn route_plain<const IS_IPV6: bool>(
        &self,
        default_routed: &DefaultRouted,
        packet: &mut Packet,
    ) -> Option<()> {
        is_for_lookup(packet).then_some(())?;
        let (state, frame) = packet.known_extension::<PacketState>();
        let link = Link::plain::<IS_IPV6>(frame)?;
        let (source, destination) = link.addresses(frame)?;
        let is_for_gateway =
            frame[..4] == GATEWAY_ETHER.0[..4] && frame[2..6] == GATEWAY_ETHER.0[2..];
        if !is_for_gateway || frame[link.ttl()] <= 1 || is_anonymous(source) {
            return None;
        }
        let answer = self.0.get_if_first(routed(destination, default_routed))?;
        let found =
            Some(Packed(*answer.first_chunk()?)).filter(|it| it.kind() == Packed::ROUTED)?;
        state.decision = decided(state.decision, found.at());
        found.pass_router(frame, link.kind, link.start);
        Some(())
    }

    /// The same for any packet. `None`, with the packet unchanged, if there is more to do.
    #[inline(never)]
    pub fn follow(&self, learnt: &Learnt, packet: &mut Packet) -> Option<()> {
        if !is_for_lookup(packet) {
            return Some(());
        }
        let heading = Heading::of(packet, learnt).filter(|it| !it.link.to.is_group())?;
        let (Heading { link, source, destination, .. }, campus) = (heading, &learnt.campus);
        let find = |question| self.0.get(question).and_then(|it| it.first_chunk().copied());
        let mut found = Packed(find(question(&heading, campus))?);
        if found.kind() == Packed::BY_SOURCE {
            found = Packed(find(routed_from(source, destination, campus))?);
        }
        let may_be_routed = || packet.data()[link.ttl()] > 1 && !is_anonymous(source);
        (found.kind() == Packed::BRIDGED || may_be_routed()).then_some(())?;
        found.deliver(packet, link).ok()
    }
}
