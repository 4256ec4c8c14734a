use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use engine::flows::{Datagram, Family};
use engine::prelude::*;
use rules::{ConnectionState, Field, Key, PortId, SwitchId};
use switch::{Places, Routes};
use tables::Reader;
use wire::ethernet::{IPV4, IPV6};

use super::ORPHAN;
use super::conn_tracker::listing;
use super::connection::{Lifetimes, Timeouts};
use super::edge::{Testimony, Usual, behind_tags, datagram};
use super::fragments::{Fragments, Way};
use super::questions::{self, Questions};
use super::tracker::{Stop, Tracker};
use crate::difane::TcamPeer;
use crate::difane::packet_state::{PacketState, Phase, QUESTION};

const FROM_HOSTS: Way = 0;
const TO_HOSTS: Way = 1;
const MESSAGES: Way = 2;
const INPUTS: usize = 3;
const NOT_A_QUESTION: Reason = Reason("not a question about a connection");

const MANUAL: &str = "\
Input 0 takes the hosts' packets, after `Divert` and in front of `FlowCache`, and gives each its `ct_state`. That opens \
nothing: a connection is recorded at input 1, between `Egress` and `SwitchPorts`, when one of its packets is delivered. \
Both pass their packets to the output of the same number, and look at none unless the policy matches on `ct_state`.

A switch that gets a TCP segment of no connection from a host asks the others, since the host may have moved. These \
messages leave by output 2, for `Encap(deliver)`, and come from output 3 of `Decap` to input 2.

TCP is followed by its flags, and only a reset has its sequence number checked. Later fragments have the state of their first, and \
wait up to 3 s for it. Connections last through a reload and a change of policy; the rules decide what they are worth.";

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
        /// The most connections of each IP version, up to 16,777,216. Beyond it a new one takes the place of one that is
        /// unanswered, half open or over; if there is none, it is not recorded, and gets no replies.
        keyword capacity: usize = "262144",
        /// How long an established TCP connection lasts when idle.
        keyword tcp_timeout: Duration = "24h",
        /// The same before its handshake is complete.
        keyword tcp_opening_timeout: Duration = "1min",
        /// The same after a FIN.
        keyword tcp_closing_timeout: Duration = "2min",
        /// The same after a reset.
        keyword tcp_reset_timeout: Duration = "10s",
        /// How long UDP, and any other protocol, lasts when idle and unanswered.
        keyword udp_timeout: Duration = "30s",
        /// The same once it has been answered.
        keyword udp_answered_timeout: Duration = "2min",
        /// How long a ping's answers are awaited.
        keyword icmp_timeout: Duration = "30s",
    }
}

/// What does not depend on the version of IP.
struct Rest {
    routes: Reader<Routes>,
    fragments: Fragments<ConnectionState>,
    questions: Questions,
    asked: u64,
    resumed: u64,
}

pub struct ConnState {
    tcam: TcamPeer,
    places: Reader<Places>,
    v4: Tracker<Ipv4Addr, 2>,
    v6: Tracker<Ipv6Addr, 5>,
    usual: Box<(Usual<2>, Usual<5>)>,
    rest: Rest,
}

#[inline(always)]
fn mark(packet: &mut Packet, state: ConnectionState) {
    PacketState::of(packet).0.connection = state as u8;
}

/// The state of a packet that is being delivered.
#[inline(always)]
fn given(packet: &Packet) -> ConnectionState {
    packet.extension::<PacketState>().map_or_else(Default::default, |it| it.status().connection())
}

/// A frame as far as the end of its fixed TCP header.
fn headers<'a, A>(frame: &'a [u8], ip: &Datagram<A>) -> &'a [u8] {
    let start = ip.payload.as_ptr().addr() - frame.as_ptr().addr();
    &frame[..start + ip.payload.len().min(wire::tcp::HEADER)]
}

/// Sends a host's packet on. `onward` is the way by which another worker would get it.
fn conclude(
    mut packet: Packet,
    state: Result<ConnectionState, Stop>,
    onward: Way,
    cx: &mut Context,
) {
    if let Err(Stop::Elsewhere(worker)) = state {
        return cx.hand_over(worker, onward, packet);
    }
    mark(&mut packet, state.unwrap_or(ConnectionState::Invalid));
    cx.send(FROM_HOSTS, packet);
}

impl Rest {
    /// The general way, for any input.
    fn take<A: Family<W>, const W: usize>(
        &mut self,
        mut packet: Packet,
        way: Way,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    ) {
        use ConnectionState::*;
        let done = match (way, given(&packet)) {
            (TO_HOSTS, given @ (New | Established | Reply | Invalid)) => {
                datagram(packet.data()).map_or(Ok(()), |ip| tracker.record(&ip, given, cx))
            }
            (TO_HOSTS, _) => Ok(()),
            (MESSAGES, _) => match PacketState::in_phase(&mut packet, Phase::Leaving).copied() {
                Some(state) if state.connection == QUESTION => {
                    self.hear(packet.data(), &state, tracker, cx)
                }
                _ => return cx.drop(packet, NOT_A_QUESTION),
            },
            _ => return self.judge(packet, way, tracker, cx),
        };
        match done {
            Err(Stop::Elsewhere(worker)) => cx.hand_over(worker, way, packet),
            _ if way == MESSAGES => cx.consume(packet),
            _ => cx.send(TO_HOSTS, packet),
        }
    }

    fn judge<A: Family<W>, const W: usize>(
        &mut self,
        mut packet: Packet,
        way: Way,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    ) {
        let port = PacketState::of(&mut packet).0.port;
        let frame = packet.data();
        // The state must be that of the header which the rules will see.
        let key = Key::parse(frame, SwitchId(0), PortId(0));
        let is_alike =
            |ip: &Datagram<A>| key.is_ok_and(|key| key.get(Field::NwProto) == ip.protocol.into());
        let Some(ip) = datagram(frame).filter(is_alike) else {
            let is_ip = matches!(behind_tags(frame), Some((IPV4 | IPV6, _)));
            let state = if is_ip { ConnectionState::Invalid } else { ConnectionState::Unseen };
            return conclude(packet, Ok(state), way, cx);
        };
        let Self { routes, fragments, questions, asked, .. } = self;
        let mut judge = |cx: &mut Context| {
            Ok(tracker.state_of(&ip, cx)?.unwrap_or_else(|| {
                *asked += u64::from(questions.ask(headers(frame, &ip), port, routes.latest(), cx));
                ConnectionState::Invalid
            }))
        };
        let Some(fragment) = ip.fragment else {
            let state = judge(cx);
            return conclude(packet, state, way, cx);
        };
        let key = <Fragments>::key(&ip, fragment, way, cx);
        match fragments.fate((&ip, fragment, key), cx, judge) {
            Err(stop) => conclude(packet, Err(stop), way, cx),
            Ok(None) => fragments.wait(key, packet, cx),
            Ok(Some(state)) => {
                conclude(packet, state, FROM_HOSTS + INPUTS, cx);
                while let Some(later) =
                    (fragment.offset == 0).then(|| self.fragments.release(key)).flatten()
                {
                    self.judge(later, way, tracker, cx);
                }
            }
        }
    }

    /// Answers another switch's question, or takes its answer.
    fn hear<A: Family<W>, const W: usize>(
        &mut self,
        frame: &[u8],
        state: &PacketState,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    ) -> Result<(), Stop> {
        let Some(ip) = datagram(frame) else { return Ok(()) };
        if let Some(testimony) = Testimony::numbered(state.port) {
            self.resumed += u64::from(tracker.believe(&ip, testimony, cx)?);
        } else if let Some(testimony) = tracker.testify(&ip, cx)? {
            questions::send(frame, state.ingress.into(), testimony.number(), cx);
        }
        Ok(())
    }
}

/// Passes as many leading packets as simply go on with connections of one version of IP, which is usually all.
#[inline(never)]
fn pass_leading<A: Family<W>, const W: usize, const IS_DELIVERED: bool>(
    tracker: &mut Tracker<A, W>,
    usual: &mut Usual<W>,
    batch: &mut [Packet],
    cx: &mut Context,
) -> usize {
    let (mut passed, now) = (0, cx.now());
    for packets in batch.chunks_mut(BURST) {
        tracker.gather(packets, usual);
        for (nth, packet) in packets.iter_mut().enumerate() {
            if pass::<A, W>(tracker, (usual, nth), packet, IS_DELIVERED, (now, cx)).is_none() {
                return passed;
            }
            passed += 1;
        }
    }
    passed
}

/// The short way for one packet.
#[inline(always)]
fn pass<A: Family<W>, const W: usize>(
    tracker: &mut Tracker<A, W>,
    place: (&Usual<W>, usize),
    packet: &mut Packet,
    is_delivered: bool,
    (now, cx): (Time, &Context),
) -> Option<()> {
    if is_delivered {
        tracker.pass(place, Some(given(packet)), now, cx).map(drop)
    } else {
        tracker.pass(place, None, now, cx).map(|state| mark(packet, state))
    }
}

fn is_ipv6(packet: &Packet) -> bool {
    matches!(behind_tags(packet.data()), Some((IPV6, _)))
}

impl ConnState {
    /// Takes up to [`BURST`] packets of any kind, in order.
    #[inline(never)]
    fn take_mixed(&mut self, way: Way, packets: &mut Batch, cx: &mut Context) {
        let Self { v4, v6, usual, rest, .. } = self;
        let (now, output, is_delivered) = (cx.now(), way % INPUTS, way == TO_HOSTS);
        v4.gather(packets, &mut usual.0);
        if packets.iter().any(is_ipv6) {
            v6.gather(packets, &mut usual.1);
        }
        for (nth, mut packet) in packets.drain(..).enumerate() {
            let is_ipv6 = is_ipv6(&packet);
            let passed = match is_ipv6 {
                _ if way == MESSAGES => None,
                true => pass(v6, (&usual.1, nth), &mut packet, is_delivered, (now, cx)),
                false => pass(v4, (&usual.0, nth), &mut packet, is_delivered, (now, cx)),
            };
            match passed {
                Some(()) => cx.send(output, packet),
                None if is_ipv6 => rest.take(packet, way, v6, cx),
                None => rest.take(packet, way, v4, cx),
            }
        }
    }

    #[inline(never)]
    fn track(&mut self, way: Way, batch: &mut Batch, cx: &mut Context) {
        let Self { v4, v6, usual, .. } = self;
        let passed = match (way, batch.first().is_some_and(is_ipv6)) {
            (FROM_HOSTS, false) => pass_leading::<_, 2, false>(v4, &mut usual.0, batch, cx),
            (FROM_HOSTS, true) => pass_leading::<_, 5, false>(v6, &mut usual.1, batch, cx),
            (TO_HOSTS, false) => pass_leading::<_, 2, true>(v4, &mut usual.0, batch, cx),
            (TO_HOSTS, true) => pass_leading::<_, 5, true>(v6, &mut usual.1, batch, cx),
            _ => 0,
        };
        if passed < batch.len() {
            let (mut others, mut some) = (cx.batch(), cx.batch());
            others.extend(batch.drain(passed..));
            cx.send_all(way % INPUTS, batch);
            while !others.is_empty() {
                some.extend(others.drain(..others.len().min(BURST)));
                self.take_mixed(way, &mut some, cx);
            }
            [others, some].into_iter().for_each(|spare| cx.recycle(spare));
        }
        cx.wake_at(self.v4.table.next_expiry().min(self.v6.table.next_expiry()));
    }

    fn on(
        tcam: TcamPeer,
        trackers: (Tracker<Ipv4Addr, 2>, Tracker<Ipv6Addr, 5>),
        fragments: Fragments<ConnectionState>,
    ) -> Self {
        let (routes, questions) = (Reader::default(), Questions::new());
        Self {
            tcam,
            places: Reader::default(),
            v4: trackers.0,
            v6: trackers.1,
            usual: Box::new((Usual::new(), Usual::new())),
            rest: Rest { routes, fragments, questions, asked: 0, resumed: 0 },
        }
    }
}

impl Element for ConnState {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "ConnState",
            "Tracks the connections of a DIFANE switch's hosts, for rules to match as `ct_state`.",
        )
        .read_only()
        .manual(MANUAL)
        .ports("3/3", "h/h")
        .drops(&[ORPHAN, NOT_A_QUESTION])
        .all_deliberate()
        .sum("count", "Connections.", |this| (this.v4.table.len() + this.v6.table.len()) as u64)
        .sum("refused", "Connections that found no room.", |this| {
            this.v4.table.refused() + this.v6.table.refused()
        })
        .sum("asked", "Segments about which the other switches were asked.", |this| this.rest.asked)
        .sum("resumed", "Connections taken up on another switch's word.", |this| this.rest.resumed)
        .gathered_in(
            "table",
            "A line for each connection: its protocol, opener, other end, state and seconds left.",
            |this, _, cx| Ok((cx.now(), this.v4.rows().chain(this.v6.rows()).collect())),
            listing,
        )
        .action(
            "clear",
            "Forgets every connection. Those that another switch knows can come back.",
            |this, _| {
                this.v4.table.retain(|_| false);
                this.v6.table.retain(|_| false);
            },
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let lifetimes = Lifetimes::new(Timeouts {
            opening: args.tcp_opening_timeout,
            established: args.tcp_timeout,
            closing: args.tcp_closing_timeout,
            reset: args.tcp_reset_timeout,
            unanswered: args.udp_timeout,
            answered: args.udp_answered_timeout,
            ping: args.icmp_timeout,
        });
        let v4 = Tracker::new(args.capacity, lifetimes, setup)
            .map_err(|error| error.at(setup.at("CAPACITY")))?;
        let v6 = Tracker::new(args.capacity, lifetimes, setup)?;
        Ok(Self::on(TcamPeer::find(args.tcam, setup)?, (v4, v6), Fragments::new(setup)?))
    }

    fn replicate(&mut self) -> Option<Self> {
        let trackers = (self.v4.replicate(), self.v6.replicate());
        Some(Self::on(self.tcam, trackers, self.rest.fragments.replicate()))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.places, self.rest.routes) = (agent.places(), agent.routes());
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.v4.table.inherit(&mut old.v4.table, cx);
        self.v6.table.inherit(&mut old.v6.table, cx);
        self.rest.fragments.inherit(&mut old.rest.fragments, cx);
        self.rest.asked += old.rest.asked;
        self.rest.resumed += old.rest.resumed;
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        let state = given(packet);
        if state != ConnectionState::Unseen && PacketState::host_port(packet).is_some() {
            cx.remark(packet, move || state.to_string().into());
        }
    }

    fn process(&mut self, way: Way, batch: &mut Batch, cx: &mut Context) {
        if self.places.latest().is_stateful || way >= MESSAGES {
            self.track(way, batch, cx);
        }
        if way == TO_HOSTS {
            cx.send_all(TO_HOSTS, batch);
        }
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.v4.table.expire(cx);
        self.v6.table.expire(cx);
        self.rest.fragments.expire(cx);
    }

    fn held(&self) -> usize {
        self.rest.fragments.held()
    }
}
