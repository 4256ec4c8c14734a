use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use control::Endpoint;
use control::campus::{
    Admission, Binding, GATEWAY_ETHER, GATEWAY_LINK_LOCAL, Learnt, Member, Notice, Outgoing, Owner,
    is_anonymous,
};
use control::network::SubnetId;
use crossbeam_channel::{Receiver, Sender, bounded, never};
use engine::prelude::*;
use rules::PortId;
use rustc_hash::FxBuildHasher;
use switch::Routes;
use tables::Reader;
use wire::{ethernet, icmpv6, ipv6, router_advertisement};

use super::advertiser::{Advertiser, advertisement};
use super::frame::{self, Link};
use super::host_list::HostList;
use super::recent::{Question, Recent};
use super::relay::{self, Datagram, Relay, Role};
use super::{answers, learning};
use crate::difane::packet_state::PacketState;
use crate::difane::reason::{
    FOREIGN, IN_USE, NO_VLAN, NOT_A_ROUTER, NOT_RELAYED, OFF_LINK, PORT_FULL, TOO_MUCH_DHCP,
};
use crate::difane::tcam::TcamPeer;

/// A refusal is reported no more often, so that a flood of them leaves room for other hosts.
const REPEAT: Duration = Duration::from_millis(50);
const REFUSALS: usize = 1024;
/// How many of those places one port's refusals can take.
const REFUSALS_OF_A_PORT: usize = 32;
const DROPS: [Reason; 8] =
    [FOREIGN, IN_USE, PORT_FULL, NO_VLAN, NOT_A_ROUTER, OFF_LINK, NOT_RELAYED, TOO_MUCH_DHCP];

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

pub struct Gateway {
    tcam: TcamPeer,
    learnt: Reader<Learnt>,
    notices: Sender<Notice>,
    outgoing: Receiver<Outgoing>,
    routes: Reader<Routes>,
    /// The sources that were lately let in.
    recent: Recent<4>,
    /// When a refusal may next be reported, by its hash.
    refusals: Vec<Time>,
    advertiser: Advertiser,
    relay: Relay,
    taken: u64,
    made: u64,
}

/// What becomes of a packet that is not dropped.
enum Handling {
    Pass,
    /// It was for the fabric.
    Taken,
    /// It has become its own answer.
    Turned,
}

/// `frame` has this `link`.
#[inline(always)]
fn question(frame: &[u8], link: Link, source: IpAddr, port: u16) -> Question {
    let sender = frame[4..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes) >> 16);
    Question::new(source, sender | u64::from(port) << 48, link.tci.id())
}

#[inline(always)]
fn question_of_data(packet: &Packet, link: Link) -> Option<Question> {
    let frame = packet.data();
    (link.is_plain() && link.is_data(frame)).then_some(())?;
    Some(question(frame, link, link.addresses(frame)?.0, PacketState::host_port(packet)?))
}

impl Gateway {
    fn of(tcam: TcamPeer) -> Self {
        Self {
            tcam,
            learnt: Reader::default(),
            notices: bounded(0).0,
            outgoing: never(),
            routes: Reader::default(),
            recent: Recent::default(),
            refusals: vec![Time::ZERO; REFUSALS],
            advertiser: Advertiser::default(),
            relay: Relay::default(),
            taken: 0,
            made: 0,
        }
    }

    /// Whether a packet is data, from a source that was lately let in.
    #[inline(never)]
    fn is_known(&self, packet: &Packet) -> bool {
        let question = Link::of(packet.data()).and_then(|link| question_of_data(packet, link));
        question.and_then(|it| self.recent.get(it)).is_some()
    }

    /// How many leading packets are.
    #[inline(always)]
    fn count_known(&self, packets: &[Packet]) -> usize {
        let mut known = 0;
        while let Some(first) = packets.get(known) {
            known += match Link::plain::<true>(first.data()) {
                None => self.known_run::<false>(&packets[known..]),
                Some(_) => self.known_run::<true>(&packets[known..]),
            };
            match packets.get(known) {
                Some(packet) if self.is_known(packet) => known += 1,
                _ => break,
            }
        }
        known
    }

    /// A loop with no call, for those of them that have no tag.
    #[inline(never)]
    fn known_run<const IS_IPV6: bool>(&self, packets: &[Packet]) -> usize {
        for (nth, packet) in packets.iter().enumerate() {
            let Some(link) = Link::plain::<IS_IPV6>(packet.data()) else { return nth };
            let Some(question) = question_of_data(packet, link) else { return nth };
            if self.recent.get_if_first(question).is_none() {
                return nth;
            }
        }
        packets.len()
    }

    fn report_refusal(&mut self, notice: Notice, port: PortId, now: Time) {
        let own = FxBuildHasher.hash_one(notice) as usize % REFUSALS_OF_A_PORT;
        let due = &mut self.refusals[(usize::from(port.0) * REFUSALS_OF_A_PORT + own) % REFUSALS];
        if *due <= now && self.notices.try_send(notice).is_ok() {
            *due = now + REPEAT;
        }
    }

    fn check_room(&mut self, binding: Binding, now: Time) -> Result<(), Reason> {
        if self.learnt.has_room(binding.at.port, binding.ether) {
            return Ok(());
        }
        self.report_refusal(Notice::Full(binding.at.port), binding.at.port, now);
        Err(PORT_FULL)
    }

    /// Lets an interface use an address, or not. A new one passes while it is being learnt. Returns
    /// whether the learner knows, or will.
    fn claim(
        &mut self,
        from: Member,
        link: Link,
        address: IpAddr,
        now: Time,
    ) -> Result<bool, Reason> {
        let binding = Binding { at: from.at, ether: link.from };
        match (self.learnt.campus.admission(from, address), self.learnt.get(address)) {
            (Admission::Pass, _) => return Ok(true),
            (Admission::Taken, _) => return Err(IN_USE),
            (Admission::Foreign, _) => return Err(FOREIGN),
            (_, Some(entry)) if entry.binding == binding => {
                entry.activity.iter().for_each(|it| it.hear(now.since_epoch()));
                return Ok(true);
            }
            (Admission::Learnable, Some(_)) => {
                self.report_refusal(Notice::Seen(address, binding), from.at.port, now);
                return Err(IN_USE);
            }
            (Admission::Learnable, None) => self.check_room(binding, now)?,
            (Admission::Listed, _) => {}
        }
        Ok(self.notices.try_send(Notice::Seen(address, binding)).is_ok())
    }

    /// A frame that cannot be read passes, for the policy to drop.
    #[inline(never)]
    fn handle(
        &mut self,
        packet: &mut Packet,
        made: &mut Batch,
        cx: &mut Context,
    ) -> Result<Handling, Reason> {
        let (frame, campus) = (packet.data(), &self.learnt.campus);
        let Some((link, port)) = Link::of(frame).zip(PacketState::host_port(packet)) else {
            return Ok(Handling::Pass);
        };
        let at = Endpoint { address: self.learnt.switch, port: PortId(port) };
        let from = campus.socket(at).and_then(|_| campus.arrival(at, link.tci.id()));
        let from =
            from.filter(|it| link.is_plain() || it.subnet == SubnetId::OUTSIDE).ok_or(NO_VLAN)?;
        if link.from.is_group() || link.from == GATEWAY_ETHER {
            return Err(FOREIGN);
        }
        let Some((source, destination)) = link.addresses(frame) else { return Ok(Handling::Pass) };
        let claimed = self.claim(from, link, source, cx.now());
        let datagram = Datagram::of(link, frame);
        match datagram.and_then(|it| Some((it, it.role(&self.learnt.campus, from)?))) {
            None => {}
            // A client whose address is wrong here must be able to hear so from its server.
            Some((datagram, Role::Request)) => {
                if claimed.is_err() || is_anonymous(source) {
                    self.check_room(Binding { at, ether: link.from }, cx.now())?;
                }
                self.relay.request(datagram, (&self.learnt.campus, from, link.from), made, cx)?;
                return Ok(Handling::Taken);
            }
            Some((datagram, Role::Reply)) => {
                made.push(claimed.and_then(|_| relay::reply(datagram, &self.learnt.campus, cx))?);
                return Ok(Handling::Taken);
            }
            Some((_, Role::Rogue)) => return claimed.and(Err(NOT_RELAYED)),
        }
        if claimed? {
            self.recent.put(question(frame, link, source, port), &[]);
        }
        let campus = &self.learnt.campus;
        let handling = match (link.transport(frame), source) {
            _ if link.kind == ethernet::ARP => {
                let reply = answers::arp_reply(campus, from, &frame[link.start..]);
                made.extend(reply.and_then(|reply| frame::make_for(from, &[&reply], cx)));
                (reply.is_some() || link.to == GATEWAY_ETHER).then_some(Handling::Taken)
            }
            (Some((ipv6::ICMP, message)), IpAddr::V6(source)) => {
                let handling = self.discover((frame, message), (link, from, source), made, cx)?;
                // Sentences pass all neighbour discovery, so none of it may leave its subnet.
                let is_routed = link.to == GATEWAY_ETHER
                    || !link.to.is_group()
                        && !self.learnt.campus.is_on_link(from.subnet, destination);
                match (handling, message) {
                    (None, [icmpv6::SOLICITATION | icmpv6::ADVERTISEMENT, ..]) if is_routed => {
                        return Err(OFF_LINK);
                    }
                    (handling, _) => handling,
                }
            }
            _ => None,
        };
        let is_for_gateway = || {
            destination == GATEWAY_LINK_LOCAL
                || self.learnt.campus.owner(destination) == Some(&Owner::Gateway(from.subnet))
        };
        Ok(match handling {
            Some(handling) => handling,
            None if link.is_data(frame) || !is_for_gateway() => Handling::Pass,
            None => answers::echo(packet, link, at).map_or(Handling::Pass, |()| Handling::Turned),
        })
    }

    fn discover(
        &mut self,
        (frame, message): (&[u8], &[u8]),
        (link, from, source): (Link, Member, Ipv6Addr),
        made: &mut Batch,
        cx: &mut Context,
    ) -> Result<Option<Handling>, Reason> {
        let (campus, to) = (&self.learnt.campus, answers::solicitor(link, source));
        let is_learning = campus.learns_at(from.at);
        let is_sound = || answers::is_discovery(&frame[link.start..], message);
        let answer = match (message.first().copied(), answers::target(message)) {
            (Some(router_advertisement::ADVERTISEMENT | icmpv6::REDIRECT), _) if is_learning => {
                return Err(NOT_A_ROUTER);
            }
            (Some(router_advertisement::SOLICITATION), _) if is_learning && is_sound() => {
                advertisement(campus, (from, None), to, cx)
            }
            (Some(icmpv6::SOLICITATION), Some(target)) if is_sound() => {
                let answer = answers::neighbor_advertisement(campus, from, target, to);
                answer.and_then(|answer| frame::make_for(from, &[&answer], cx))
            }
            (Some(icmpv6::ADVERTISEMENT), Some(target)) => {
                self.claim(from, link, target.into(), cx.now())?;
                return Ok((link.to == GATEWAY_ETHER).then_some(Handling::Taken));
            }
            _ => None,
        };
        Ok(answer.map(|answer| made.push(answer)).map(|()| Handling::Taken))
    }

    fn send(&mut self, mut made: Batch, cx: &mut Context) {
        self.made += made.len() as u64;
        cx.send_all(1, &mut made);
        cx.recycle(made);
    }
}

impl Element for Gateway {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Gateway", "Learns the hosts of subnets, and answers for their gateways.")
            .manual(
                "Put it before the policy, after output 0 of `SwitchPorts`. It drops a packet whose source does not belong at its \
                 port, and has new sources learnt. It takes ARP, neighbour discovery and pings for the subnet's gateway, router \
                 solicitations, and DHCP that is to be relayed. All else leaves by output 0, unchanged.\n\n\
                 Output 1 leads to `Route`, and gives the fabric's own packets: answers, relayed DHCP, router advertisements, \
                 probes of hosts that may have gone, and reports of hosts to other switches. In a network without subnets it looks at no packet.",
            )
            .ports("1/2", "h/h")
            .drops(&DROPS)
            .deliberate(&DROPS)
            .sum("taken", "Packets that were for the fabric.", |this| this.taken)
            .sum("made", "Packets of the fabric's own.", |this| this.made)
            .deferred("hosts", "A line for each address that the switch knows: it, its Ethernet address, and its switch's address and port.", |this| {
                let mut learnt = this.learnt.clone();
                Box::new(move || {
                    let mut all = Vec::from_iter(learnt.latest().iter().map(|it| (it.0, it.1.binding)));
                    all.sort_by_key(|it| it.0);
                    HostList(all).to_string()
                })
            })
            .write("hosts", "Takes such lines for the hosts of other switches, and believes them until a controller or their switch says otherwise.", |this, HostList(hosts), cx| {
                let campus = &this.learnt.latest().campus;
                if let Some((address, it)) = hosts.iter().find(|it| campus.place(it.0, it.1.at).is_none()) {
                    return Err(format!("{address} cannot be at {}", it.at).into());
                }
                this.tcam.agent(cx)?.assume_hosts(hosts);
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self::of(TcamPeer::find(args.tcam, setup)?))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::of(self.tcam))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.learnt, self.routes) = (agent.learnt(), agent.routes());
        (self.notices, self.outgoing) = (agent.notices(), agent.outgoing());
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.learnt.latest().campus.is_empty() {
            return;
        }
        self.recent.renew(self.learnt.epoch(), cx.now());
        let known = self.count_known(batch);
        if known == batch.len() {
            return;
        }
        let (mut arrived, mut made) = (cx.batch(), cx.batch());
        arrived.extend(batch.drain(known..));
        for mut packet in arrived.drain(..) {
            if self.is_known(&packet) {
                batch.push(packet);
                continue;
            }
            let handling = self.handle(&mut packet, &mut made, cx);
            self.taken += u64::from(matches!(handling, Ok(Handling::Taken | Handling::Turned)));
            match handling {
                Ok(Handling::Pass) => batch.push(packet),
                Ok(Handling::Taken) => cx.consume(packet),
                Ok(Handling::Turned) => made.push(packet),
                Err(reason) => cx.drop(packet, reason),
            }
        }
        cx.recycle(arrived);
        self.send(made, cx);
    }

    fn run_task(&mut self, _: &mut Batch, cx: &mut Context) -> bool {
        let campus = &self.learnt.latest().campus;
        if campus.is_empty() {
            return false;
        }
        self.advertiser.follow(campus, cx);
        if self.outgoing.is_empty() {
            return false;
        }
        let mut made = cx.batch();
        while made.len() < BURST
            && let Ok(outgoing) = self.outgoing.try_recv()
        {
            learning::send(outgoing, (campus, self.routes.latest()), &mut made, cx);
        }
        self.send(made, cx);
        true
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        let mut made = cx.batch();
        self.advertiser.on_timer(self.learnt.latest(), &mut made, cx);
        self.send(made, cx);
    }
}
