//! A tracker at the edge of a network, where the verdict on a packet may be another switch's.
//!
//! A packet from a host is only *judged*, which opens nothing. A connection is *recorded* when one of its packets is
//! delivered to a host, with the state that the sender's switch gave it. So the responder's switch learns of it from the
//! first packet, the opener's from the first reply, and a host's new switch from whatever reaches it there. No switch
//! need have seen the handshake, so TCP is followed by its flags, and not its windows.

use engine::flows::{Datagram, Family, Hint, Lifetime, Slot};
use engine::prelude::*;
use rules::ConnectionState::{self, *};
use wire::ethernet::{HEADER, IPV4, IPV6, QINQ, VLAN};
use wire::icmp;
use wire::ipv4::{TCP, UDP};
use wire::tcp::{ACK, FIN, RST, SYN};

use super::connection::Connection;
use super::tcp::{Segment, Stage, State};
use super::tracker::{Stop, Tracker};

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

/// What is known of a burst's *usual* packets: whole UDP, and whole TCP with no flag that changes a connection.
pub struct Usual<const W: usize> {
    keys: [[u64; W]; BURST],
    /// The end of the key that sent it, or [`Self::OTHER`].
    ends: [u8; BURST],
    /// What a segment acknowledges.
    numbers: [u32; BURST],
    hints: [Hint; BURST],
}

impl<const W: usize> Usual<W> {
    const OTHER: u8 = 2;

    pub fn new() -> Self {
        let hints = [Hint::default(); BURST];
        Self { keys: [[0; W]; BURST], ends: [Self::OTHER; BURST], numbers: [0; BURST], hints }
    }
}

/// What one switch tells another of a connection, given one of its packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Testimony {
    pub stage: Stage,
    /// Whether that packet is to the opener.
    pub is_reply: bool,
}

impl Testimony {
    /// The stages of connections that are worth taking up.
    const STAGES: [Stage; 4] =
        [Stage::SynSent, Stage::SynReceived, Stage::Established, Stage::Closing];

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
    /// Starts fetching the connections of up to [`BURST`] frames.
    #[inline(always)]
    pub fn gather(&mut self, packets: &[Packet], usual: &mut Usual<W>) {
        for (packet, nth) in packets.iter().zip(0..BURST) {
            let read = |ip: Datagram<A>| {
                let tcp = ip.payload.first_chunk().unwrap_or(&[0; wire::tcp::HEADER]);
                let is_plain = (ip.protocol == TCP) & (tcp[13] & (SYN | ACK | FIN | RST) == ACK);
                (ip.fragment.is_none() & (is_plain | (ip.protocol == UDP))).then_some(())?;
                Some((
                    ip.conversation(ip.ports()?),
                    u32::from_be_bytes([tcp[8], tcp[9], tcp[10], tcp[11]]),
                ))
            };
            match datagram::<A, W>(packet.data()).and_then(read) {
                Some(((key, end), number)) => {
                    (usual.keys[nth], usual.ends[nth], usual.numbers[nth]) =
                        (key, end as u8, number)
                }
                None => usual.ends[nth] = Usual::<W>::OTHER,
            }
        }
        self.table.prefetch(&usual.keys[..packets.len()], &mut usual.hints);
    }

    /// The short way for the `nth` of those: its state, if it leaves its connection's stage alone. A delivered packet has
    /// a `given` state, and must have the same here. With `None`, nothing has changed.
    #[inline(always)]
    pub fn pass(
        &mut self,
        (usual, nth): (&Usual<W>, usize),
        given: Option<ConnectionState>,
        now: Time,
        cx: &Context,
    ) -> Option<ConnectionState> {
        let (key, end) = (&usual.keys[nth], usual.ends[nth]);
        if end == Usual::<W>::OTHER {
            return None;
        }
        let is_udp = (key[W - 1] >> 32) as u8 == UDP;
        let Some(found) = self.table.find_near(usual.hints[nth], key, now) else {
            return (is_udp && given.is_none() && self.table.owner(key, cx).is_none())
                .then_some(New);
        };
        let connection = &mut self.table[found.slot].value;
        let (stage, from) = (connection.state.stage, usize::from(end != connection.opener));
        let state = of_member(stage, from);
        let is_steady = (stage == Stage::Established) | is_udp & (state == New);
        if !is_steady || given.is_some_and(|given| given != state) {
            return None;
        }
        connection.state.acknowledge(from, usual.numbers[nth]);
        let lifetime =
            if is_udp { self.lifetimes.of_others(stage) } else { self.lifetimes.of_tcp(stage) };
        self.table.refresh(found.slot, lifetime, now);
        Some(state)
    }

    fn lifetime(&self, protocol: u8, stage: Stage) -> Lifetime {
        match protocol {
            TCP => self.lifetimes.of_tcp(stage),
            _ if protocol == A::ICMP => self.lifetimes.ping,
            _ => self.lifetimes.of_others(stage),
        }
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
        self.table.refresh(slot, self.lifetime(ip.protocol, stage), now);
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
        let quoted = A::read(&ip.payload[icmp::HEADER..]);
        let quoted = quoted.filter(|quoted| quoted.addresses[0] == ip.addresses[1]);
        let Some((key, end)) = quoted.and_then(|it| Some(it.conversation(it.ports()?))) else {
            return Ok(Invalid);
        };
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
        let to: std::net::IpAddr = ip.addresses[1].into();
        let is_group = to.is_multicast() || to == std::net::Ipv4Addr::BROADCAST;
        let is_ping = || ip.payload.first().is_some_and(|kind| A::ECHO.contains(kind));
        let Some(ports) = ip.ports().filter(|_| !is_group && (ip.protocol != A::ICMP || is_ping()))
        else {
            return Ok(());
        };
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
                let is_reopened =
                    old.state.stage >= Stage::Closing && implied.stage < Stage::Established;
                let was_answered = old.state.stage == Stage::SynSent && given == Established;
                old.opener != opener || is_reopened || was_answered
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

    fn replace(&mut self, key: [u64; W], new: Connection, cx: &mut Context) -> Result<(), Stop> {
        let lifetime = self.lifetime((key[W - 1] >> 32) as u8, new.state.stage);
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
        Ok(known.map(testimony).filter(|it| Testimony::STAGES.contains(&it.stage)))
    }

    /// Takes up a packet's connection on another switch's word, and says whether it was unknown. Of several words the
    /// one that has seen most stands, in whatever order they come.
    pub fn believe(
        &mut self,
        ip: &Datagram<A>,
        word: Testimony,
        cx: &mut Context,
    ) -> Result<bool, Stop> {
        let Some((key, end)) = ip.ports().map(|ports| ip.conversation(ports)) else {
            return Ok(false);
        };
        let known = self.find(&key, cx)?.map(|slot| self.table[slot].value);
        let opener = end as u8 ^ u8::from(word.is_reply);
        if known.is_none_or(|old| (old.state.stage, old.opener) < (word.stage, opener)) {
            self.replace(key, Connection { state: State::at(word.stage), opener, input: 0 }, cx)?;
        }
        Ok(known.is_none())
    }
}

fn segment<'a, A>(ip: &Datagram<'a, A>) -> Option<Segment<'a>> {
    Segment::read(ip.payload, ip.fragment.is_some()).ok()
}
