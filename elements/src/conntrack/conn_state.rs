use engine::flows::{Datagram, Family};
use engine::prelude::*;
use rules::{ConnectionState, Field, Key, PortId, SwitchId};
use switch::{Places, Routes};
use tables::Reader;
use wire::ethernet::{IPV4, IPV6};

use super::ORPHAN;
use super::edge::{self, Testimony, behind_tags, datagram};
use super::fragments::{Fragments, Way};
use super::questions::{self, Questions};
use super::tracker::{Framing, Stop, Tracker, Usual};
use super::trackers::{HasTrackers, Purpose, Trackers, tracker_arguments, with_handlers};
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
wait up to 3 s for it. Connections last through a reload and a change of policy; the rules decide what they are worth. After `clear`, \
those that another switch knows can come back.";

tracker_arguments! {
    /// The TCAM; by default the graph's only one.
    positional tcam: Option<String>,
    /// The most connections of each IP version, up to 16,777,216. Beyond it a new one takes the place of one that is
    /// unanswered, half open or over; if there is none, it is not recorded, and gets no replies.
    keyword capacity: usize = "262144",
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
    trackers: Trackers,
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

impl Framing for Rest {
    #[inline(always)]
    fn is_ipv6(packet: &Packet) -> bool {
        matches!(behind_tags(packet.data()), Some((IPV6, _)))
    }

    #[inline(always)]
    fn read<A: Family<W>, const W: usize>(packet: &Packet) -> Option<Usual<W>> {
        edge::usual::<A, W>(packet.data())
    }
}

impl Purpose for Rest {
    #[inline(always)]
    fn input(&self, way: Way) -> usize {
        way % INPUTS
    }

    #[inline(always)]
    fn pass<A: Family<W>, const W: usize>(
        &self,
        (packet, nth): (&mut Packet, usize),
        input: usize,
        tracker: &mut Tracker<A, W>,
        (now, cx): (Time, &Context),
    ) -> Option<()> {
        match input {
            FROM_HOSTS => tracker.pass(nth, None, now, cx).map(|state| mark(packet, state)),
            TO_HOSTS => tracker.pass(nth, Some(given(packet)), now, cx).map(drop),
            _ => None,
        }
    }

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
}

impl Rest {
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

impl ConnState {
    fn on(tcam: TcamPeer, trackers: Trackers, fragments: Fragments<ConnectionState>) -> Self {
        let (routes, questions) = (Reader::default(), Questions::new());
        let rest = Rest { routes, fragments, questions, asked: 0, resumed: 0 };
        Self { tcam, places: Reader::default(), trackers, rest }
    }
}

impl HasTrackers for ConnState {
    fn trackers(&self) -> &Trackers {
        &self.trackers
    }

    fn trackers_mut(&mut self) -> &mut Trackers {
        &mut self.trackers
    }
}

impl Element for ConnState {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new(
            "ConnState",
            "Tracks the connections of a DIFANE switch's hosts, for rules to match as `ct_state`.",
        )
        .read_only()
        .manual(MANUAL)
        .ports("3/3", "h/h")
        .drops(&[ORPHAN, NOT_A_QUESTION])
        .all_deliberate();
        with_handlers(class)
            .sum("asked", "Segments about which the other switches were asked.", |this| {
                this.rest.asked
            })
            .sum("resumed", "Connections taken up on another switch's word.", |this| {
                this.rest.resumed
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let trackers = Trackers::new(args.capacity, args.timeouts(), setup)?;
        Ok(Self::on(TcamPeer::find(args.tcam, setup)?, trackers, Fragments::new(setup)?))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::on(self.tcam, self.trackers.replicate(), self.rest.fragments.replicate()))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.places, self.rest.routes) = (agent.places(), agent.routes());
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.trackers.inherit(&mut old.trackers, cx);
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
            self.trackers.process(&mut self.rest, way, batch, cx);
        } else if way == TO_HOSTS {
            cx.send_all(TO_HOSTS, batch);
        }
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.trackers.expire(cx);
        self.rest.fragments.expire(cx);
    }

    fn held(&self) -> usize {
        self.rest.fragments.held()
    }
}
