//! The connections of one version of IP, and what they say of a packet.

use std::marker::PhantomData;

use engine::flows::{Datagram, Family, FlowTable, Hint, Refusal, Slot};
use engine::prelude::*;
use wire::icmp;
use wire::ipv4::{TCP, UDP};

use super::connection::{Connection, Lifetimes};
use super::row::Row;
use super::tcp::{Segment, Stage, State};
use super::{MALFORMED, NOT_OPENED, UNKNOWN, WRONG_STATE};

/// How a packet that passes stands to the connections.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It opens one, or goes the same way before any answer.
    New = 1,
    Established = 2,
    /// It is an error about one.
    Related = 3,
    /// It is ICMP that has no connections.
    Untracked = 4,
}

/// Why a packet does not pass, here.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Refused(Reason),
    /// This worker has its connection.
    Elsewhere(usize),
}

impl From<Reason> for Stop {
    fn from(reason: Reason) -> Self {
        Self::Refused(reason)
    }
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Full => Self::Refused(Reason::FLOW_TABLE_FULL),
            Refusal::Elsewhere(worker) => Self::Elsewhere(worker),
        }
    }
}

pub type Verdict = Result<Standing, Stop>;

/// What the short way needs of a whole TCP or UDP packet.
pub struct Usual<const W: usize> {
    pub key: [u64; W],
    /// The end of the key that sent it.
    pub end: u8,
    /// What a segment acknowledges.
    pub acknowledged: u32,
}

/// Where an element's packets have their IP header.
pub trait Framing {
    fn is_ipv6(packet: &Packet) -> bool;

    /// A packet that may take the short way, if it is of this version of IP.
    fn read<A: Family<W>, const W: usize>(packet: &Packet) -> Option<Usual<W>>;
}

/// What is [`Usual`] of a burst, and where the connections probably are.
pub struct Burst<const W: usize> {
    pub keys: [[u64; W]; BURST],
    pub ends: [u8; BURST],
    pub acknowledged: [u32; BURST],
    pub hints: [Hint; BURST],
}

impl<const W: usize> Burst<W> {
    /// The key of a packet that is not usual. No connection has it.
    const NONE: [u64; W] = [u64::MAX; W];
}

/// The protocol in a connection's key.
#[inline(always)]
pub fn protocol_of<const W: usize>(key: &[u64; W]) -> u8 {
    (key[W - 1] >> 32) as u8
}

pub struct Tracker<A, const W: usize> {
    pub table: FlowTable<Connection, W>,
    pub lifetimes: Lifetimes,
    pub burst: Box<Burst<W>>,
    family: PhantomData<fn(A)>,
}

impl<A: Family<W>, const W: usize> Tracker<A, W> {
    pub fn new(capacity: usize, lifetimes: Lifetimes, setup: &mut Setup) -> Result<Self> {
        Ok(Self::on(FlowTable::new(capacity, setup)?, lifetimes))
    }

    pub fn replicate(&self) -> Self {
        Self::on(self.table.replicate(), self.lifetimes)
    }

    fn on(table: FlowTable<Connection, W>, lifetimes: Lifetimes) -> Self {
        let burst = Box::new(Burst {
            keys: [Burst::NONE; BURST],
            ends: [0; BURST],
            acknowledged: [0; BURST],
            hints: [Hint::default(); BURST],
        });
        Self { table, lifetimes, burst, family: PhantomData }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.table.slots().map(|slot| Row::of::<A, W>(&self.table[slot]))
    }

    /// The connection of a packet, if this worker has it.
    pub fn row_of(&self, packet: &Packet, now: Time) -> Option<Row> {
        let ip = A::read(packet.network())?;
        let found = self.table.find(&ip.conversation(ip.ports()?).0, now)?;
        Some(Row::of::<A, W>(&self.table[found.slot]))
    }

    /// Starts fetching the connections of up to [`BURST`] packets.
    #[inline(never)]
    pub fn prefetch<F: Framing>(&mut self, packets: &[Packet]) {
        let Burst { keys, ends, acknowledged, hints } = &mut *self.burst;
        let count = packets.len().min(BURST);
        self.table.prefetch_with(
            &mut hints[..count],
            #[inline(always)]
            |nth| {
                let Some(it) = F::read::<A, W>(&packets[nth]) else {
                    keys[nth] = Burst::NONE;
                    return Burst::NONE;
                };
                (keys[nth], ends[nth], acknowledged[nth]) = (it.key, it.end, it.acknowledged);
                it.key
            },
        );
    }

    /// The short way for the `nth` of those: whether it simply goes on with a connection. If not, nothing has changed.
    #[inline(always)]
    pub fn continues(
        &mut self,
        packet: &Packet,
        nth: usize,
        input: usize,
        now: Time,
    ) -> Option<Standing> {
        let key = &self.burst.keys[nth];
        let slot = self.table.find_near(self.burst.hints[nth], key, now)?.slot;
        let connection = &mut self.table[slot].value;
        let from = usize::from(self.burst.ends[nth] != connection.opener);
        if (from == 0) & (usize::from(connection.input) != input) {
            return None;
        }
        if protocol_of(key) == UDP {
            return Some(self.exchange(slot, from, now));
        }
        let segment = Segment::read(A::read(packet.network())?.payload, false).ok();
        self.stream(slot, from, &segment.filter(|segment| !segment.opens())?, now).ok()
    }

    fn standing(stage: Stage) -> Standing {
        if stage == Stage::SynSent { Standing::New } else { Standing::Established }
    }

    #[inline(always)]
    fn exchange(&mut self, slot: Slot, from: usize, now: Time) -> Standing {
        let state = &mut self.table[slot].value.state;
        let stage = if from == 0 { state.stage } else { Stage::Established };
        state.stage = stage;
        self.table.refresh(slot, self.lifetimes.of_transport(UDP, stage), now);
        Self::standing(stage)
    }

    #[inline(always)]
    fn stream(
        &mut self,
        slot: Slot,
        from: usize,
        segment: &Segment,
        now: Time,
    ) -> Result<Standing, Reason> {
        let state = &mut self.table[slot].value.state;
        state.follow(from, segment)?;
        let stage = state.stage;
        self.table.refresh(slot, self.lifetimes.of_transport(TCP, stage), now);
        Ok(Self::standing(stage))
    }

    /// The connection of a key, unless another worker has it.
    pub fn find(&self, key: &[u64; W], cx: &mut Context) -> Result<Option<Slot>, Stop> {
        match self.table.find(key, cx.now()) {
            Some(found) => Ok(Some(found.slot)),
            None => {
                self.table.owner(key, cx).map_or(Ok(None), |worker| Err(Stop::Elsewhere(worker)))
            }
        }
    }

    /// The general way, for any packet but a later fragment. `may_open` is what its input's rule says of it.
    #[inline(never)]
    pub fn judge(
        &mut self,
        ip: &Datagram<A>,
        input: usize,
        may_open: &dyn Fn() -> bool,
        cx: &mut Context,
    ) -> Verdict {
        let (key, end) = ip.conversation(ip.ports().ok_or(MALFORMED)?);
        let permit = |standing| if may_open() { Ok(standing) } else { Err(Stop::from(NOT_OPENED)) };
        let kind = ip.payload.first().copied().filter(|_| ip.protocol == A::ICMP);
        match kind {
            Some(kind) if A::is_error(kind) => return self.judge_error(ip, cx),
            Some(kind) if !A::ECHO.contains(&kind) => return permit(Standing::Untracked),
            _ => {}
        }
        let segment = (ip.protocol == TCP)
            .then(|| Segment::read(ip.payload, ip.fragment.is_some()))
            .transpose()?;
        let opens = segment.as_ref().map_or(kind != Some(A::ECHO[1]), Segment::opens);
        let is_over = |slot: &Slot| opens && self.table[*slot].value.state.is_over();
        let Some(slot) = self.find(&key, cx)?.filter(|slot| !is_over(slot)) else {
            opens.then_some(()).ok_or(UNKNOWN)?;
            permit(Standing::New)?;
            let state = segment.as_ref().map_or_else(State::default, State::opened_by);
            let lifetime = self.lifetimes.of::<A, W>(ip.protocol, Stage::SynSent);
            self.table.insert(
                [key],
                Connection { state, opener: end as u8, input: input as u16 },
                lifetime,
                cx,
            )?;
            return Ok(Standing::New);
        };
        let (connection, now) = (self.table[slot].value, cx.now());
        let from = usize::from(end as u8 != connection.opener);
        // Otherwise a sender outside could pass for the opener.
        if from == 0 && usize::from(connection.input) != input {
            permit(Standing::New)?;
        }
        match (segment, kind) {
            (Some(segment), _) => Ok(self.stream(slot, from, &segment, now)?),
            (_, Some(kind)) if kind != A::ECHO[from] => match from == 1 && may_open() {
                // With an identifier of 0, two hosts' pings of each other have one key.
                true => Ok(Standing::New),
                false => Err(WRONG_STATE.into()),
            },
            (_, Some(_)) => {
                let standing = self.exchange(slot, from, now);
                self.table.refresh(slot, self.lifetimes.of::<A, W>(A::ICMP, Stage::SynSent), now);
                Ok(standing)
            }
            _ => Ok(self.exchange(slot, from, now)),
        }
    }

    /// An error passes if it goes to the sender of a connection's packet. It keeps nothing alive.
    fn judge_error(&self, ip: &Datagram<A>, cx: &mut Context) -> Verdict {
        self.find(&quoted(ip)?.0, cx)?.map(|_| Standing::Related).ok_or(UNKNOWN.into())
    }
}

/// The key of the packet that an ICMP error quotes, and the end that sent it, if the error goes to that end.
pub fn quoted<A: Family<W>, const W: usize>(
    error: &Datagram<A>,
) -> Result<([u64; W], usize), Reason> {
    let quoted = A::read(&error.payload[icmp::HEADER..]).ok_or(MALFORMED)?;
    let ports = quoted.ports().filter(|_| quoted.addresses[0] == error.addresses[1]);
    Ok(quoted.conversation(ports.ok_or(UNKNOWN)?))
}
