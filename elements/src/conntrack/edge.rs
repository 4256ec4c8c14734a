//! A tracker at the edge of a network, where the verdict on a packet may be another switch's.
//!
//! A packet from a host is only *judged*, which opens nothing. A connection is *recorded* when one of its packets is
//! delivered to a host, with the state that the sender's switch gave it. So the responder's switch learns of it from the
//! first packet, the opener's from the first reply, and a host's new switch from whatever reaches it there. No switch
//! need have seen the handshake, so TCP is followed by its flags, and not its windows.

use engine::flows::{Datagram, Family, Slot, ipv4_conversation};
use engine::prelude::*;
use rules::ConnectionState::{self, *};
use wire::ethernet::{HEADER, IPV4, IPV6, QINQ, VLAN};
use wire::ipv4::{self, TCP, UDP};
use wire::tcp::{self, ACK, FIN, RST, SYN};
use wire::{Ipv4, udp};

use super::connection::Connection;
use super::tcp::{Segment, Stage, State};
use super::tracker::{Stop, Tracker, Usual, protocol_of, quoted};

/// The IP packet in a frame, if it is of the version whose keys have `W` words.
#[inline(always)]
pub fn datagram<A: Family<W>, const W: usize>(frame: &[u8]) -> Option<Datagram<'_, A>> {
    let (kind, packet) = behind_tags(frame)?;
    A::read(packet).filter(|_| kind == if W == 2 { IPV4 } else { IPV6 })
}

/// A frame's last EtherType, and what follows it.
#[inline(always)]
pub fn behind_tags(frame: &[u8]) -> Option<(u16, &[u8])> {
    let mut rest = frame.get(HEADER - 2..)?;
    loop {
        let (kind, packet) = rest.split_first_chunk()?;
        match u16::from_be_bytes(*kind) {
            VLAN | QINQ => rest = packet.get(2..)?,
            kind => return Some((kind, packet)),
        }
    }
}

/// What a protocol's packet must have to be usual.
#[derive(Clone, Copy)]
#[repr(align(4))]
struct Form {
    /// The bits that count where TCP has its flags, and their value.
    mask: u8,
    flags: u8,
    header: u16,
}

/// By protocol, since traffic mixes them unpredictably.
static FORMS: [Form; 256] = {
    let mut all = [Form { mask: 0, flags: 1, header: 0 }; 256];
    all[TCP as usize] =
        Form { mask: SYN | ACK | FIN | RST, flags: ACK, header: tcp::HEADER as u16 };
    all[UDP as usize] = Form { mask: 0, flags: 0, header: udp::HEADER as u16 };
    all
};

/// The ports and what is acknowledged. `header` is where TCP's would be, and the packet has `length` bytes from `start`
/// bytes before that.
#[inline(always)]
fn transport(
    protocol: u8,
    header: &[u8; tcp::HEADER],
    (start, length): (usize, usize),
) -> Option<[u32; 2]> {
    let (form, long) =
        (&FORMS[usize::from(protocol)], |at: usize| header[at..].first_chunk().copied());
    (header[13] & form.mask == form.flags && length >= start + usize::from(form.header))
        .then_some(())?;
    Some([u32::from_be_bytes(long(0)?), u32::from_be_bytes(long(8)?)])
}

/// A frame that is whole UDP, or whole TCP with no flag that changes a connection.
#[inline(always)]
pub fn usual<A: Family<W>, const W: usize>(frame: &[u8]) -> Option<Usual<W>> {
    // With no tag and no options, all fields have fixed places.
    const PLAIN: usize = HEADER + ipv4::HEADER + tcp::HEADER;
    if W == 2
        && let Some(head) = frame.first_chunk::<PLAIN>()
        && u32::from_le_bytes(*head[HEADER - 2..].first_chunk()?) << 8
            == u32::from_le_bytes([0, 0x08, 0x00, 0x45])
    {
        let (header, rest) = head[HEADER..].split_first_chunk::<{ ipv4::HEADER }>()?;
        let ip = Ipv4::new(header).ok()?;
        (ip.fragment() & (ipv4::MORE_FRAGMENTS | ipv4::OFFSET_MASK) == 0).then_some(())?;
        let length = (ipv4::HEADER, ip.total_len().into());
        let [ports, acknowledged] = transport(ip.protocol(), rest.first_chunk()?, length)?;
        let (key, end) =
            ipv4_conversation(u64::from_be_bytes(*header.last_chunk()?), ip.protocol(), ports);
        return Some(Usual { key, end: end as u8, acknowledged });
    }
    let ip = datagram::<A, W>(frame).filter(|ip| ip.fragment.is_none())?;
    let mut padded = [0; tcp::HEADER];
    let header = match ip.payload.first_chunk() {
        Some(header) => header,
        None => {
            padded[..udp::HEADER].copy_from_slice(ip.payload.get(..udp::HEADER)?);
            &padded
        }
    };
    let [ports, acknowledged] = transport(ip.protocol, header, (0, ip.payload.len()))?;
    let (key, end) = ip.conversation([(ports >> 16) as u16, ports as u16]);
    Some(Usual { key, end: end as u8, acknowledged })
}

/// What one switch tells another of a connection, given one of its packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Testimony {
    pub stage: Stage,
    /// Whether that packet is to the opener.
    pub is_reply: bool,
}

impl Testimony {
    const STAGES: [Stage; 6] = {
        use Stage::*;
        [SynSent, SynReceived, Established, Closing, Finished, Reset]
    };

    /// From 1 up.
    pub fn number(self) -> u16 {
        1 + 2 * self.stage as u16 + u16::from(self.is_reply)
    }

    pub fn numbered(number: u16) -> Option<Self> {
        let place = usize::from(number.checked_sub(1)?);
        Some(Self { stage: *Self::STAGES.get(place / 2)?, is_reply: place % 2 == 1 })
    }
}

/// The state of ICMP that is neither a ping nor an error.
fn of_other_icmp(is_ipv4: bool, kind: u8) -> ConnectionState {
    match (is_ipv4, kind) {
        // Requests for a timestamp, information, a mask or a name.
        (true, 13 | 15 | 17) | (false, 139) => New,
        (false, 130..=136 | 143) => Untracked,
        _ => Invalid,
    }
}

#[inline(always)]
fn of_member(stage: Stage, from: usize) -> ConnectionState {
    const BY_WAY: [ConnectionState; 4] = [Established, New, Reply, Reply];
    BY_WAY[(2 * from + usize::from(stage == Stage::SynSent)) % 4]
}

impl<A: Family<W>, const W: usize> Tracker<A, W> {
    /// A loop with no call, for the packets from the `first` on that go on with established connections. Returns where they
    /// end. `accept` is given each one's state, and may refuse it.
    #[inline(always)]
    pub fn pass_established(
        &mut self,
        (packets, first): (&mut [Packet], usize),
        now: Time,
        accept: impl Fn(&mut Packet, ConnectionState) -> bool,
    ) -> usize {
        // By the last bit of the protocol.
        let ends = [TCP, UDP]
            .map(|it| now + self.lifetimes.of_transport(it, Stage::Established).timeout());
        let (burst, mut flows) = (&*self.burst, self.table.hinted());
        let count = packets.len().min(BURST);
        for (nth, packet) in (first..count).zip(packets.get_mut(first..).unwrap_or_default()) {
            let key = &burst.keys[nth];
            let Some(flow) = flows.get(burst.hints[nth], key, now) else { return nth };
            let from = usize::from(burst.ends[nth] ^ flow.value.opener) % 2;
            if flow.value.state.stage != Stage::Established
                || !accept(packet, if from == 0 { Established } else { Reply })
                || !flow.prolong(ends[usize::from(protocol_of(key) % 2)])
            {
                return nth;
            }
            flow.value.state.acknowledge(from, burst.acknowledged[nth]);
        }
        count
    }

    /// The short way for the `nth` packet that was [prefetched](Self::prefetch): its state, if it leaves its connection's
    /// stage alone. A delivered packet has a `given` state, and must have the same here. With `None`, nothing has changed.
    #[inline(always)]
    pub fn pass(
        &mut self,
        nth: usize,
        given: Option<ConnectionState>,
        now: Time,
        cx: &Context,
    ) -> Option<ConnectionState> {
        let (key, end) = (&self.burst.keys[nth], self.burst.ends[nth]);
        let protocol = protocol_of(key);
        let Some(found) = self.table.find_near(self.burst.hints[nth], key, now) else {
            return (protocol == UDP && given.is_none() && self.table.owner(key, cx).is_none())
                .then_some(New);
        };
        let connection = &mut self.table[found.slot].value;
        let (stage, from) = (connection.state.stage, usize::from(end != connection.opener));
        let state = of_member(stage, from);
        let is_steady = stage == Stage::Established || (protocol, state) == (UDP, New);
        if !is_steady || given.is_some_and(|given| given != state) {
            return None;
        }
        connection.state.acknowledge(from, self.burst.acknowledged[nth]);
        self.table.refresh(found.slot, self.lifetimes.of_transport(protocol, stage), now);
        Some(state)
    }

    /// Takes in a packet that the end `end` of a connection's key has sent, if it fits.
    fn follow(&mut self, slot: Slot, ip: &Datagram<A>, end: usize, now: Time) -> ConnectionState {
        let Connection { opener, state, .. } = &mut self.table[slot].value;
        let from = usize::from(end != usize::from(*opener));
        if ip.protocol != TCP {
            state.stage = if from == 0 { state.stage } else { Stage::Established };
        } else if !segment(ip).is_some_and(|segment| state.follow_flags(from, &segment)) {
            return Invalid;
        }
        let stage = state.stage;
        self.table.refresh(slot, self.lifetimes.of::<A, W>(ip.protocol, stage), now);
        of_member(stage, from)
    }

    /// The general way for a host's packet that is no later fragment. `None` is [`Invalid`] too, but for want of a
    /// connection that another switch may know.
    #[inline(never)]
    pub fn state_of(
        &mut self,
        ip: &Datagram<A>,
        cx: &mut Context,
    ) -> Result<Option<ConnectionState>, Stop> {
        let Some((key, end)) = ip.ports().map(|ports| ip.conversation(ports)) else {
            return Ok(Some(Invalid));
        };
        let kind = ip.payload.first().copied().filter(|_| ip.protocol == A::ICMP);
        let alone = match (kind, ip.protocol) {
            (Some(kind), _) if A::is_error(kind) => return self.state_of_error(ip, cx).map(Some),
            (Some(kind), _) if !A::ECHO.contains(&kind) => {
                return Ok(Some(of_other_icmp(W == 2, kind)));
            }
            (Some(kind), _) => Some(if kind == A::ECHO[0] { New } else { Invalid }),
            (_, TCP) => match segment(ip) {
                Some(segment) if segment.opens() => return Ok(Some(New)),
                Some(segment) => segment.has(RST).then_some(Invalid),
                None => return Ok(Some(Invalid)),
            },
            _ => Some(New),
        };
        // With an identifier of 0, two hosts' pings of each other have one key.
        let is_its_way = |slot: &Slot| {
            let from = usize::from(end as u8 != self.table[*slot].value.opener);
            kind.is_none_or(|kind| kind == A::ECHO[from])
        };
        Ok(match self.find(&key, cx)?.filter(is_its_way) {
            Some(slot) => Some(self.follow(slot, ip, end, cx.now())),
            None => alone,
        })
    }

    /// An error is related if it goes to the sender of a connection's packet. It keeps nothing alive.
    fn state_of_error(&self, ip: &Datagram<A>, cx: &mut Context) -> Result<ConnectionState, Stop> {
        let Ok((key, end)) = quoted(ip) else { return Ok(Invalid) };
        Ok(match self.find(&key, cx)? {
            Some(slot) if self.table[slot].value.opener == end as u8 => RelatedReply,
            Some(_) => Related,
            None => Invalid,
        })
    }

    /// The general way for a packet that is being delivered, to which its sender's switch gave this state.
    #[inline(never)]
    pub fn record(
        &mut self,
        ip: &Datagram<A>,
        given: ConnectionState,
        cx: &mut Context,
    ) -> Result<(), Stop> {
        let Some(ports) = ip.ports().filter(|_| is_tracked(ip)) else { return Ok(()) };
        let ((key, end), from) = (ip.conversation(ports), usize::from(given == Reply));
        let known = self.find(&key, cx)?;
        // What the packet alone says of its connection.
        let implied = match (given, ip.protocol) {
            (Invalid, _) => None,
            (_, TCP) => segment(ip).and_then(|segment| State::joined_at(from, &segment)),
            _ => Some(State::at(if given == New { Stage::SynSent } else { Stage::Established })),
        };
        let opener = (end ^ from) as u8;
        let is_news = |implied: &State| {
            known.map(|slot| self.table[slot].value).is_none_or(|old| {
                let was_answered = old.state.stage == Stage::SynSent && given == Established;
                old.opener != opener || is_reopened(old.state.stage, implied.stage) || was_answered
            })
        };
        match (implied.filter(is_news), known) {
            (Some(state), _) => self.replace(key, Connection { state, opener, input: 0 }, cx)?,
            (None, Some(slot)) if given != Invalid || ip.protocol == TCP => {
                self.follow(slot, ip, end, cx.now());
            }
            (None, _) => {}
        }
        Ok(())
    }

    /// Records the connection of a delivered segment that has none, as if its sender had half opened it.
    pub fn take_up(&mut self, ip: &Datagram<A>, cx: &mut Context) -> Result<(), Stop> {
        let is_plain = |it: Segment| it.has(ACK) && !it.has(SYN | RST);
        let fits = ip.protocol == TCP && is_tracked(ip) && segment(ip).is_some_and(is_plain);
        let Some((key, end)) = ip.ports().filter(|_| fits).map(|it| ip.conversation(it)) else {
            return Ok(());
        };
        if self.find(&key, cx)?.is_none() {
            let state = State::at(Stage::SynReceived);
            self.replace(key, Connection { state, opener: end as u8, input: 0 }, cx)?;
        }
        Ok(())
    }

    fn replace(&mut self, key: [u64; W], new: Connection, cx: &mut Context) -> Result<(), Stop> {
        let lifetime = self.lifetimes.of::<A, W>(protocol_of(&key), new.state.stage);
        self.table.insert([key], new, lifetime, cx)?;
        Ok(())
    }

    /// What this switch can say of the connection of another's packet.
    pub fn testify(&self, ip: &Datagram<A>, cx: &mut Context) -> Result<Option<Testimony>, Stop> {
        let Some((key, end)) = ip.ports().map(|ports| ip.conversation(ports)) else {
            return Ok(None);
        };
        let known = self.find(&key, cx)?.map(|slot| self.table[slot].value);
        let testimony =
            |it: Connection| Testimony { stage: it.state.stage, is_reply: it.opener != end as u8 };
        Ok(known.map(testimony))
    }

    /// Takes up a packet's connection on another switch's word, and says whether it was unknown. Of several answers the
    /// one that has seen most stands, in whatever order they come. A change may also begin it anew.
    pub fn believe(
        &mut self,
        ip: &Datagram<A>,
        (word, is_change): (Testimony, bool),
        cx: &mut Context,
    ) -> Result<bool, Stop> {
        let Some((key, end)) = ip.ports().map(|ports| ip.conversation(ports)) else {
            return Ok(false);
        };
        let known = self.find(&key, cx)?.map(|slot| self.table[slot].value);
        let opener = end as u8 ^ u8::from(word.is_reply);
        let is_news = |old: Connection| {
            (old.state.stage, old.opener) < (word.stage, opener)
                || is_change && (old.opener != opener || is_reopened(old.state.stage, word.stage))
        };
        if known.is_none_or(is_news) {
            self.replace(key, Connection { state: State::at(word.stage), opener, input: 0 }, cx)?;
        }
        Ok(known.is_none())
    }
}

/// Whether a packet can be one of a connection's own.
pub fn is_tracked<A: Family<W>, const W: usize>(ip: &Datagram<A>) -> bool {
    let to: std::net::IpAddr = ip.addresses[1].into();
    let is_group = to.is_multicast() || to == std::net::Ipv4Addr::BROADCAST;
    let is_ping = || ip.payload.first().is_some_and(|kind| A::ECHO.contains(kind));
    !is_group && (ip.protocol != A::ICMP || is_ping())
}

fn is_reopened(old: Stage, new: Stage) -> bool {
    old >= Stage::Closing && new < Stage::Established
}

fn segment<'a, A>(ip: &Datagram<'a, A>) -> Option<Segment<'a>> {
    Segment::read(ip.payload, ip.fragment.is_some()).ok()
}
