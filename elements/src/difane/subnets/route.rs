use control::Endpoint;
use control::campus::{Campus, GATEWAY_ETHER, Learnt, is_anonymous, source_hash};
use control::network::SubnetId;
use engine::prelude::*;
use rules::PortId;
use rules::action::answer::IcmpError;
use switch::{Decision, Kind, Routes};
use tables::Reader;
use wire::{EtherAddr, Ipv4, ethernet};

use super::allowance::Allowance;
use super::answers;
use super::frame::Link;
use super::next_hop::{Delivery, Finder, Heading, Hop, Tags};
use super::recent::{Question, Recent};
use super::search::{self, Searches, Waiting};
use crate::difane::packet_state::{PacketState, Phase};
use crate::difane::reason::{NO_HOST, NO_VLAN, SAME_PORT, SEARCH_FULL, TTL_EXPIRED};
use crate::difane::tcam::TcamPeer;

/// The most ICMP errors a second for one port.
const ERRORS: u64 = 1000;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

pub struct Route {
    tcam: TcamPeer,
    learnt: Reader<Learnt>,
    routes: Reader<Routes>,
    recent: Recent<6>,
    searches: Searches,
    /// The epoch in which the waiting packets were last tried.
    tried: u64,
    errors: Allowance,
    taken: u64,
    made: u64,
}

/// In place of a delivery's first word: the answer depends on the source.
const BY_SOURCE: u64 = u64::MAX;
const KEEP_TAGS: u16 = u16::MAX;

fn pack(Delivery { at, tags, ether }: Delivery) -> [u64; 2] {
    let tag = if let Tags::Set(tag) = tags { tag.unwrap_or(0) } else { KEEP_TAGS };
    let place = u64::from(at.address.to_bits()) << 32 | u64::from(at.port.0) << 16 | u64::from(tag);
    let routed = |EtherAddr([a, b, c, d, e, f])| u64::from_le_bytes([a, b, c, d, e, f, 1, 0]);
    [place, ether.map_or(0, routed)]
}

#[inline(always)]
fn unpack(words: &[u64]) -> Delivery {
    let (tag, [ether @ .., is_routed, _]) = (words[0] as u16, words[1].to_le_bytes());
    let (address, port) = ((words[0] >> 32) as u32, (words[0] >> 16) as u16);
    Delivery {
        at: Endpoint { address: address.into(), port: PortId(port) },
        tags: if tag == KEEP_TAGS { Tags::Keep } else { Tags::Set((tag != 0).then_some(tag)) },
        ether: (is_routed != 0).then_some(EtherAddr(ether)),
    }
}

#[inline(always)]
fn is_routed_untagged(words: &[u64]) -> bool {
    words[0] as u16 == 0 && words[1] >> 48 != 0
}

impl Heading {
    /// A frame to the gateway goes the same way from every port, and the whole Internet needs but one answer.
    #[inline(always)]
    fn question(&self, campus: &Campus) -> Question {
        let kind = u32::from(self.link.kind) << 16;
        if self.link.to == GATEWAY_ETHER {
            return Question::new(self.destination, 0, kind)
                .general_if(campus.is_default_routed(self.destination));
        }
        let Endpoint { address, port } = self.from;
        let from = 1 << 48 | u64::from(address.to_bits()) << 16 | u64::from(port.0);
        Question::one_of_many(self.destination, from, kind | u32::from(self.link.tci.id()))
    }

    #[inline(always)]
    fn question_by_source(&self, campus: &Campus) -> Question {
        let source = 2 << 48 | source_hash(self.source);
        Question::one_of_many(self.destination, source, u32::from(self.link.kind) << 16)
            .general_if(campus.is_default_routed(self.destination))
    }

    /// Where the TTL or the hop limit is.
    #[inline(always)]
    fn ttl(&self) -> usize {
        self.link.start + if self.link.kind == ethernet::IPV4 { 8 } else { 7 }
    }
}

#[inline(always)]
fn is_for_lookup(packet: &Packet) -> bool {
    packet.extension::<PacketState>().is_some_and(|state| {
        state.is(Phase::Leaving)
            && state.decision.is(Kind::Deliver)
            && state.decision.address() == Endpoint::ROUTED.octets()
    })
}

/// The rest of the decision stays, so the packet keeps its vias and its annotations.
#[inline(always)]
fn decided(decision: Decision, to: Endpoint) -> Decision {
    decision.with_address(to.address.octets()).with_port(to.port.0)
}

fn send_to(packet: &mut Packet, to: Endpoint) {
    let state = PacketState::known(packet);
    state.decision = decided(state.decision, to);
}

/// Gives a frame the Ethernet addresses of the gateway and of a [packed](pack) host, and takes a hop from the packet of
/// this kind at this place.
#[inline(always)]
fn pass_router(frame: &mut [u8], (kind, start): (u16, usize), host: u64) {
    let (header, rest) = frame.split_at_mut(start);
    header[..8].copy_from_slice(&host.to_le_bytes());
    header[6..12].copy_from_slice(&GATEWAY_ETHER.0);
    match Ipv4::new(&mut *rest) {
        Ok(mut ip) if kind == ethernet::IPV4 => ip.lower_ttl(),
        _ => rest[7] -= 1,
    }
}

/// A packet that is to be routed must have hops left.
#[inline(never)]
fn deliver(packet: &mut Packet, link: Link, delivery: Delivery) -> Result<(), Reason> {
    if let Tags::Set(tag) = delivery.tags {
        link.retag(packet, tag)?;
    }
    if delivery.ether.is_some() {
        let is_tagged = matches!(delivery.tags, Tags::Set(Some(_)));
        let start = ethernet::HEADER + usize::from(is_tagged) * wire::vlan::TAG;
        pass_router(packet.data_mut(), (link.kind, start), pack(delivery)[1]);
    }
    send_to(packet, delivery.at);
    Ok(())
}

impl Route {
    fn of(tcam: TcamPeer) -> Self {
        Self {
            tcam,
            learnt: Reader::default(),
            routes: Reader::default(),
            recent: Recent::default(),
            searches: Searches::default(),
            tried: 0,
            errors: Allowance::new(ERRORS),
            taken: 0,
            made: 0,
        }
    }

    /// Takes up the latest tables, and gives a number that differs whenever they do.
    #[inline(always)]
    fn refresh(&mut self) -> u64 {
        self.learnt.refresh();
        self.routes.refresh();
        self.learnt.epoch() + self.routes.epoch()
    }

    fn heading(&self, packet: &Packet) -> Option<Heading> {
        self.heading_on(Link::of(packet.data())?, packet)
    }

    #[inline(always)]
    fn heading_on(&self, link: Link, packet: &Packet) -> Option<Heading> {
        let state = packet.extension::<PacketState>()?;
        let (source, destination) = link.addresses(packet.data())?;
        let from =
            Endpoint { address: state.ingress(self.learnt.switch), port: PortId(state.port) };
        Some(Heading { link, source, destination, from })
    }

    /// Sends a packet the way that another lately went. `None`, with the packet unchanged, if there
    /// is more to do.
    #[inline(always)]
    fn follow(&self, campus: &Campus, packet: &mut Packet) -> Option<()> {
        if !is_for_lookup(packet) {
            return Some(());
        }
        match Link::plain_ipv4(packet.data()) {
            Some(link) => self.follow_on(link, campus, packet),
            None => self.follow_other(campus, packet),
        }
    }

    #[inline(never)]
    fn follow_other(&self, campus: &Campus, packet: &mut Packet) -> Option<()> {
        match Link::plain_ipv6(packet.data()) {
            Some(link) => self.follow_on(link, campus, packet),
            None => self.follow_on(Link::of(packet.data())?, campus, packet),
        }
    }

    #[inline(always)]
    fn follow_on(&self, link: Link, campus: &Campus, packet: &mut Packet) -> Option<()> {
        let heading = self.heading_on(link, packet).filter(|it| !it.link.to.is_group())?;
        let mut words = self.recent.get(heading.question(campus))?;
        if words[0] == BY_SOURCE {
            words = self.recent.get(heading.question_by_source(campus))?;
        }
        let delivery = unpack(words);
        if delivery.ether.is_some()
            && (packet.data()[heading.ttl()] <= 1 || is_anonymous(heading.source))
        {
            return None;
        }
        if link.start == ethernet::HEADER && is_routed_untagged(words) {
            let (state, frame) = packet.known_extension::<PacketState>();
            state.decision = decided(state.decision, delivery.at);
            pass_router(frame, (link.kind, ethernet::HEADER), words[1]);
            return Some(());
        }
        deliver(packet, link, delivery).ok()
    }

    /// Puts a packet, or what answers it, into `out`. One that must wait is given back, with its
    /// heading.
    #[inline(never)]
    fn route(
        &mut self,
        mut packet: Packet,
        out: &mut Batch,
        cx: &mut Context,
    ) -> Option<(Packet, Heading)> {
        let is_group = Link::of(packet.data()).is_some_and(|link| link.to.is_group());
        let Some(heading) = self.heading(&packet).filter(|_| !is_group) else {
            if is_group {
                send_to(&mut packet, Endpoint::switch(Endpoint::EVERYONE));
                out.push(packet);
            } else {
                cx.drop(packet, NO_HOST);
            }
            return None;
        };
        let finder = Finder { learnt: &self.learnt, routes: &self.routes };
        let is_spent = heading.link.kind != ethernet::ARP && packet.data()[heading.ttl()] <= 1;
        let before = out.len();
        let hop = finder.find(heading, |sought| {
            if !is_spent {
                out.extend(self.searches.ask(&finder.learnt.campus, (sought, heading.from), cx));
            }
            self.searches.is_fresh(sought, cx.now())
        });
        self.made += (out.len() - before) as u64;
        let expired = Err((TTL_EXPIRED, Some(IcmpError::TIME_EXCEEDED)));
        let outcome = match hop {
            Hop::Deliver(it) | Hop::Chosen(it) if is_spent && it.ether.is_some() => expired,
            Hop::Unknown if is_spent => expired,
            Hop::Unknown => return Some((packet, heading)),
            Hop::Deliver(delivery) => {
                self.recent.put(heading.question(&self.learnt.campus), &pack(delivery));
                deliver(&mut packet, heading.link, delivery).map_err(|reason| (reason, None))
            }
            Hop::Chosen(delivery) => {
                if heading.link.to == GATEWAY_ETHER {
                    self.recent.put(heading.question(&self.learnt.campus), &[BY_SOURCE, 0]);
                    self.recent
                        .put(heading.question_by_source(&self.learnt.campus), &pack(delivery));
                }
                deliver(&mut packet, heading.link, delivery).map_err(|reason| (reason, None))
            }
            Hop::Flood => {
                send_to(&mut packet, Endpoint::switch(Endpoint::EVERYONE));
                Ok(())
            }
            Hop::Gateway => answers::echo(&mut packet, heading.link, heading.from)
                .map(|()| (self.taken, self.made) = (self.taken + 1, self.made + 1))
                .ok_or((NO_HOST, Some(IcmpError::NO_PORT))),
            Hop::Drop(reason, error) => Err((reason, error)),
        };
        match outcome {
            Ok(()) => out.push(packet),
            Err((reason, error)) => self.refuse(packet, (reason, error), out, cx),
        }
        None
    }

    fn refuse(
        &mut self,
        packet: Packet,
        (reason, error): (Reason, Option<IcmpError>),
        out: &mut Batch,
        cx: &mut Context,
    ) {
        let campus = &self.learnt.campus;
        let heading = self.heading(&packet).filter(|it| it.from.port != Campus::OWN_PORT);
        if let Some((error, Heading { link, source, destination, from })) = error.zip(heading)
            && self.errors.take(from, cx.now())
        {
            let subnet =
                campus.arrival(from, link.tci.id()).map_or(SubnetId::OUTSIDE, |it| it.subnet);
            let router = match error {
                IcmpError::NO_PORT => Some(destination),
                _ => campus.gateway_towards(subnet, source),
            };
            let answer = router.and_then(|it| answers::error(packet.data(), error, (it, from), cx));
            self.made += u64::from(answer.is_some());
            out.extend(answer);
        }
        cx.drop(packet, reason);
    }

    /// Tries the waiting packets again, and gives up on the old ones.
    #[cold]
    fn retry(&mut self, cx: &mut Context) {
        self.tried = self.refresh();
        self.recent.renew(self.tried, cx.now());
        let mut out = cx.batch();
        for _ in 0..self.searches.waiting.len() {
            let Some(Waiting { packet, until, .. }) = self.searches.waiting.pop_front() else {
                break;
            };
            if until <= cx.now() {
                self.refuse(packet, (NO_HOST, Some(IcmpError::NO_HOST)), &mut out, cx);
            } else if let Some((packet, heading)) = self.route(packet, &mut out, cx) {
                self.searches.waiting.push_back(Waiting { packet, heading, until });
            }
        }
        cx.send_all(0, &mut out);
        cx.recycle(out);
    }
}

impl Element for Route {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Route", "Sends a packet that has passed the policy to its host, within its subnet or across.")
            .manual(
                "Takes output 1 of `ModuleIdStage` and of `Gateway`, and leads to `Encap(deliver)`. It acts on the packets that the \
                 module of hosts leaves to it, which are none in a network without subnets. Each gets the port of the host that has its \
                 IP destination, and that port's VLAN tag. One that is routed also gets new Ethernet addresses, and loses a hop.\n\n\
                 A packet for a host that has not been heard waits up to 3 s, while that is searched for. The sender is told by ICMP \
                 if there is no route or no host, or the TTL has run out.",
            )
            .ports("1/1", "h/h")
            .drops(&[NO_HOST, NO_VLAN, SAME_PORT, SEARCH_FULL, TTL_EXPIRED])
            .deliberate(&[NO_HOST, NO_VLAN, SAME_PORT, TTL_EXPIRED])
            .sum("taken", "Pings for the gateway of another subnet.", |this| this.taken)
            .sum("made", "Packets of the fabric's own: searches, errors and echo replies.", |this| this.made)
            .sum("waiting", "Packets that wait for a search.", |this| this.held() as u64)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task_on_each_replica();
        setup.reserve_packets(setup.workers() * search::MAX_WAITING);
        Ok(Self::of(TcamPeer::find(args.tcam, setup)?))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::of(self.tcam))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.learnt, self.routes) = (agent.learnt(), agent.routes());
        Ok(())
    }

    fn held(&self) -> usize {
        self.searches.waiting.len()
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.learnt.latest().campus.is_empty() {
            return;
        }
        // What has waited goes first, so that no flow is reordered.
        let epoch = self.refresh();
        if epoch != self.tried {
            self.retry(cx);
        }
        self.recent.renew(self.tried, cx.now());
        let campus = &*self.learnt.campus;
        let Some(first) = batch.iter_mut().position(|it| self.follow(campus, it).is_none()) else {
            return;
        };
        let mut rest = cx.batch();
        rest.extend(batch.drain(first..));
        for mut packet in rest.drain(..) {
            if self.follow(&self.learnt.campus, &mut packet).is_some() {
                batch.push(packet);
            } else if let Some((packet, heading)) = self.route(packet, batch, cx) {
                self.searches.hold(packet, heading, cx);
            }
        }
        cx.recycle(rest);
    }

    fn run_task(&mut self, _: &mut Batch, cx: &mut Context) -> bool {
        let has_news = !self.searches.waiting.is_empty() && self.refresh() != self.tried;
        if has_news {
            self.retry(cx);
        }
        has_news
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.retry(cx);
        if !self.searches.waiting.is_empty() {
            cx.wake_after(search::INTERVAL);
        }
    }
}
