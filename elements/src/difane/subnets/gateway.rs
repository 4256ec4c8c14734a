use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use control::Endpoint;
use control::campus::{
    Admission, Binding, Campus, GATEWAY_ETHER, GATEWAY_LINK_LOCAL, Learnt, Member, Notice, Owner,
    Probe, is_anonymous,
};
use control::network::SubnetId;
use crossbeam_channel::{Receiver, Sender, bounded, never};
use engine::prelude::*;
use rules::PortId;
use rustc_hash::FxBuildHasher;
use switch::Kind;
use tables::Reader;
use wire::{Udp, ethernet, icmpv6, ipv4, ipv6, router_advertisement};

use super::answers;
use super::frame::{self, Link};
use super::host_list::HostList;
use super::recent::{Question, Recent};
use super::relay::{self, Datagram, Role};
use crate::difane::packet_state::PacketState;
use crate::difane::reason::{FOREIGN, IN_USE, NO_VLAN, NOT_A_ROUTER, NOT_RELAYED, PORT_FULL};
use crate::difane::tcam::TcamPeer;

/// A refusal is reported no more often, so that a flood of them leaves room for other hosts.
const REPEAT: Duration = Duration::from_millis(50);
const REFUSALS: usize = 128;
/// Router advertisements start quickly, and then slow down to the second interval.
const ADVERTISING: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(200)];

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
    probes: Receiver<Probe>,
    /// The sources that were lately let in.
    recent: Recent<4>,
    /// When a refusal may next be reported, by its hash.
    refusals: [Time; REFUSALS],
    /// The subnets that have been advertised, and the wait after the next advertisement.
    advertised: (Arc<Campus>, Duration),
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
    let place = u32::from(link.tci.id()) << 16 | u32::from(port);
    Question::new(source, sender | u64::from(link.kind) << 48, place)
}

impl Gateway {
    fn of(tcam: TcamPeer) -> Self {
        Self {
            tcam,
            learnt: Reader::default(),
            notices: bounded(0).0,
            probes: never(),
            recent: Recent::default(),
            refusals: [Time::ZERO; REFUSALS],
            advertised: Default::default(),
            taken: 0,
            made: 0,
        }
    }

    /// Whether a packet is data, from a source that was lately let in.
    #[inline(always)]
    fn is_known(&self, packet: &Packet) -> bool {
        if let Some(link) = Link::plain_ipv4(packet.data()) {
            self.recall(link, packet).is_some()
        } else {
            self.is_other_known(packet)
        }
    }

    #[inline(never)]
    fn is_other_known(&self, packet: &Packet) -> bool {
        Link::of(packet.data()).and_then(|link| self.recall(link, packet)).is_some()
    }

    #[inline(always)]
    fn recall(&self, link: Link, packet: &Packet) -> Option<()> {
        let frame = packet.data();
        (link.is_plain() && link.is_data(frame)).then_some(())?;
        let (source, port) = (link.addresses(frame)?.0, PacketState::host_port(packet)?);
        self.recent.get(question(frame, link, source, port)).map(drop)
    }

    fn report_refusal(&mut self, notice: Notice, now: Time) {
        let due = &mut self.refusals[FxBuildHasher.hash_one(notice) as usize % REFUSALS];
        if *due <= now && self.notices.try_send(notice).is_ok() {
            *due = now + REPEAT;
        }
    }

    fn check_room(&mut self, binding: Binding, now: Time) -> Result<(), Reason> {
        if self.learnt.has_room(binding.at.port, binding.ether) {
            return Ok(());
        }
        self.report_refusal(Notice::Full(binding.at.port), now);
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
                self.report_refusal(Notice::Seen(address, binding), now);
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
        if self.claim(from, link, source, cx.now())? {
            self.recent.put(question(frame, link, source, port), &[]);
        }
        let campus = &self.learnt.campus;
        let handling = match (link.transport(frame), source, destination) {
            _ if link.kind == ethernet::ARP => {
                let reply = answers::arp_reply(campus, from, &frame[link.start..]);
                made.extend(reply.and_then(|reply| frame::make_for(from, &[&reply], cx)));
                (reply.is_some() || link.to == GATEWAY_ETHER).then_some(Handling::Taken)
            }
            (Some((ipv4::UDP, bytes)), IpAddr::V4(source), IpAddr::V4(destination)) => {
                let Ok(udp) = Udp::new(bytes) else { return Ok(Handling::Pass) };
                self.relay(Datagram { source, destination, udp }, (link, from), made, cx)?
            }
            (Some((ipv6::ICMP, message)), IpAddr::V6(source), _) => {
                self.discover((frame, message), (link, from, source), made, cx)?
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

    fn relay(
        &mut self,
        datagram: Datagram,
        (link, from): (Link, Member),
        made: &mut Batch,
        cx: &mut Context,
    ) -> Result<Option<Handling>, Reason> {
        if ![wire::dhcp::SERVER_PORT, wire::dhcp::CLIENT_PORT]
            .contains(&datagram.udp.destination_port())
        {
            return Ok(None);
        }
        let campus = self.learnt.campus.clone();
        match datagram.role(&campus, from) {
            None => return Ok(None),
            Some(Role::Rogue) => return Err(NOT_RELAYED),
            Some(Role::Reply) => made.push(relay::reply(datagram, &campus, cx)?),
            Some(Role::Request(subnet)) => {
                if is_anonymous(datagram.source.into()) {
                    self.check_room(Binding { at: from.at, ether: link.from }, cx.now())?;
                }
                relay::request(datagram, (link, from, subnet), made, cx)?
            }
        }
        Ok(Some(Handling::Taken))
    }

    fn discover(
        &mut self,
        (frame, message): (&[u8], &[u8]),
        (link, from, source): (Link, Member, Ipv6Addr),
        made: &mut Batch,
        cx: &mut Context,
    ) -> Result<Option<Handling>, Reason> {
        let (campus, to) = (&self.learnt.campus, answers::solicitor(link, source));
        let is_learning = campus.socket(from.at).is_some_and(|it| it.listed().is_none());
        let is_sound = || answers::is_discovery(&frame[link.start..], message);
        let answer = match (message.first().copied(), answers::target(message)) {
            (Some(router_advertisement::ADVERTISEMENT | icmpv6::REDIRECT), _) if is_learning => {
                return Err(NOT_A_ROUTER);
            }
            (Some(router_advertisement::SOLICITATION), _) if is_learning && is_sound() => {
                answers::router_advertisement(campus, from, to, cx)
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
                 Output 1 leads to `Route`, and gives the fabric's own packets: answers, relayed DHCP, router advertisements, and \
                 probes of hosts that may have gone. In a network without subnets it looks at no packet.",
            )
            .ports("1/2", "h/h")
            .drops(&[FOREIGN, IN_USE, PORT_FULL, NO_VLAN, NOT_A_ROUTER, NOT_RELAYED])
            .deliberate(&[FOREIGN, IN_USE, PORT_FULL, NO_VLAN, NOT_A_ROUTER, NOT_RELAYED])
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
            .write("hosts", "Takes such lines for the hosts of other switches, which only a controller would tell of.", |this, HostList(hosts), cx| {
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
        (self.learnt, self.notices, self.probes) =
            (agent.learnt(), agent.notices(), agent.probes());
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.learnt.latest().campus.is_empty() {
            return;
        }
        self.recent.renew(self.learnt.epoch(), cx.now());
        if batch.iter().all(|packet| self.is_known(packet)) {
            return;
        }
        let (mut arrived, mut made) = (std::mem::replace(batch, cx.batch()), cx.batch());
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
        // Virtual time may leap by years, so there hosts must ask.
        if !Arc::ptr_eq(campus, &self.advertised.0) && !cx.clock().is_virtual() {
            self.advertised = (campus.clone(), ADVERTISING[0]);
            cx.wake_at(Time::ZERO);
        }
        if self.probes.is_empty() {
            return false;
        }
        let mut made = cx.batch();
        for Probe { address, ether, place } in self.probes.try_iter().take(BURST) {
            let probe =
                answers::question(campus, (place.subnet, place.tag), address, Some(ether), cx);
            made.extend(probe.map(|mut probe| {
                frame::address(&mut probe, Kind::Output, place.at);
                probe
            }));
        }
        self.send(made, cx);
        true
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        let Learnt { campus, switch, .. } = self.learnt.latest();
        let (all, mut made) =
            ((ipv6::group_ether(icmpv6::ALL_NODES), icmpv6::ALL_NODES), cx.batch());
        for subnet in campus.subnet_ids() {
            let ports = campus.members_at(subnet, *switch).iter();
            for &port in
                ports.filter(|it| campus.socket(it.at).is_some_and(|it| it.listed().is_none()))
            {
                made.extend(answers::router_advertisement(campus, port, all, cx));
            }
        }
        self.send(made, cx);
        cx.wake_after(self.advertised.1);
        self.advertised.1 = ADVERTISING[1].min(2 * self.advertised.1);
    }
}
