use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use engine::flows::{Datagram, Family};
use engine::prelude::*;
use rules::{ConnectionState, Field, Key, PortId, SwitchId};
use switch::Places;
use tables::Reader;
use wire::ethernet::{IPV4, IPV6};
use wire::ipv4::TCP;

use super::ORPHAN;
use super::edge::{self, behind_tags, datagram};
use super::fragments::{Fragments, Way};
use super::other_switches::OtherSwitches;
use super::tcp::Stage;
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

A switch that gets a TCP segment of no connection from a host asks the others, since the host may have moved. Switches \
whose uplinks have the same route tell each other of those uplinks' connections. These messages leave by output 2, for `Encap(deliver)`, and come from output 3 of `Decap` to input 2.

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
    fragments: Fragments<ConnectionState>,
    others: OtherSwitches,
    has_restarted: Arc<AtomicBool>,
    /// When the last connection from before the switch's start would have timed out.
    lost_until: Time,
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
            FROM_HOSTS => {
                let state = tracker.pass(nth, None, now, cx)?;
                let may_be_reply =
                    state == ConnectionState::New && self.others.share_port_of(packet);
                (!may_be_reply).then(|| mark(packet, state))
            }
            TO_HOSTS => tracker.pass(nth, Some(given(packet)), now, cx).map(drop),
            _ => None,
        }
    }

    #[inline(never)]
    fn pass_run<A: Family<W>, const W: usize>(
        (packets, first): (&mut [Packet], usize),
        input: usize,
        tracker: &mut Tracker<A, W>,
        now: Time,
    ) -> usize {
        match input {
            FROM_HOSTS => tracker.pass_established((packets, first), now, |packet, state| {
                mark(packet, state);
                true
            }),
            TO_HOSTS => {
                tracker.pass_established((packets, first), now, |it, state| given(it) == state)
            }
            _ => first,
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
                let (port, frame) = (PacketState::known(&mut packet).port, packet.data());
                datagram(frame).map_or(Ok(()), |ip| {
                    let may_be_lost = given == Invalid
                        && self.has_restarted.load(Relaxed)
                        && cx.now() < self.lost_until;
                    let record = |tracker: &mut Tracker<A, W>, cx: &mut Context| {
                        tracker.record(&ip, given, cx)?;
                        if may_be_lost { tracker.take_up(&ip, cx) } else { Ok(()) }
                    };
                    self.others.share((frame, &ip, port), tracker, cx, record)
                })
            }
            (TO_HOSTS, _) => Ok(()),
            (MESSAGES, _) => match PacketState::in_phase(&mut packet, Phase::Leaving).copied() {
                Some(state) if state.connection == QUESTION => {
                    self.others.hear(packet.data(), &state, tracker, cx)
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
        let Self { fragments, others, .. } = self;
        let mut judge = |cx: &mut Context| others.state_of((frame, &ip, port), tracker, cx);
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
}

impl ConnState {
    fn on(tcam: TcamPeer, trackers: Trackers, fragments: Fragments<ConnectionState>) -> Self {
        let (others, has_restarted) = Default::default();
        let rest = Rest { fragments, others, has_restarted, lost_until: Time::NEVER };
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
            .sum("asked", "Packets about which other switches were asked.", |this| {
                this.rest.others.questions.asked
            })
            .sum("resumed", "Connections taken up on another switch's word.", |this| {
                this.rest.others.resumed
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
        let longest = self.trackers.v4.lifetimes.of_transport(TCP, Stage::Established).timeout();
        self.rest.lost_until = self.rest.lost_until.min(cx.now() + longest);
        self.rest.has_restarted = agent.has_restarted();
        let others = &mut self.rest.others;
        (self.places, others.routes, others.learnt) =
            (agent.places(), agent.routes(), agent.learnt());
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.trackers.inherit(&mut old.trackers, cx);
        self.rest.fragments.inherit(&mut old.rest.fragments, cx);
        self.rest.others.questions.asked += old.rest.others.questions.asked;
        self.rest.lost_until = self.rest.lost_until.min(old.rest.lost_until);
        self.rest.others.resumed += old.rest.others.resumed;
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        let state = given(packet);
        if state != ConnectionState::Unseen && PacketState::host_port(packet).is_some() {
            cx.remark(packet, move || state.to_string().into());
        }
    }

    fn process(&mut self, way: Way, batch: &mut Batch, cx: &mut Context) {
        if self.places.latest().is_stateful || way >= MESSAGES {
            self.rest.others.learnt.refresh();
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
