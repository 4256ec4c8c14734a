//! A value for each conversation.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::{Datagram, Family, FlowTable, Hint, Lifetime, Refusal};
use crate::{Batch, Context, Next, Packet, Reason, Result, Setup};

/// Which way a packet goes in its conversation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// The way of the first packet.
    Forward,
    /// The other way.
    Reply,
}

/// The key of a packet that is not IP, which no conversation has.
const NONE: [u64; 5] = [u64::MAX; 5];
/// Sets IPv4's keys apart from those of IPv6's mapped addresses.
const IPV4: u64 = 1 << 40;

/// A `State` for each IPv4 or IPv6 conversation: a protocol between two addresses and ports, in both directions.
///
/// Its element is push, and calls [`replicate`](Self::replicate), [`inherit`](Self::inherit) and
/// [`expire`](Self::expire) from its own `replicate`, `inherit` and `on_timer`. Fragments count as having no
/// ports, so put `IPReassembler` in front if they matter.
pub struct Flows<State> {
    /// Each with the end of its key that spoke first.
    table: FlowTable<(State, u8), 5>,
    lifetime: Lifetime,
    keys: Vec<[u64; 5]>,
    ends: Vec<u8>,
    hints: Vec<Hint>,
}

fn key_of(packet: &Packet) -> Option<([u64; 5], usize)> {
    fn ports<const W: usize>(ip: &Datagram<impl Family<W>>) -> [u16; 2] {
        ip.ports().filter(|_| ip.fragment.is_none()).unwrap_or_default()
    }
    if let Some(ip) = Ipv4Addr::read(packet.network()) {
        let ([addresses, rest], end) = ip.conversation(ports(&ip));
        return Some(([addresses, 0, 0, 0, rest | IPV4], end));
    }
    Ipv6Addr::read(packet.network()).map(|ip| ip.conversation(ports(&ip)))
}

impl<State: Default> Flows<State> {
    /// Holds up to `capacity` conversations, each until it has been silent for `timeout`.
    pub fn new(capacity: usize, timeout: Duration, setup: &mut Setup) -> Result<Self> {
        Ok(Self::on(FlowTable::new(capacity, setup)?, Lifetime::new(timeout)))
    }

    fn on(table: FlowTable<(State, u8), 5>, lifetime: Lifetime) -> Self {
        Self { table, lifetime, keys: Vec::new(), ends: Vec::new(), hints: Vec::new() }
    }

    /// The share of one more worker.
    pub fn replicate(&self) -> Self {
        Self::on(self.table.replicate(), self.lifetime)
    }

    /// Takes the conversations from before a reload.
    pub fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.table.inherit(&mut old.table, cx);
    }

    /// Frees conversations that have timed out.
    pub fn expire(&mut self, cx: &mut Context) {
        self.table.expire(cx);
    }

    /// How many conversations this worker has.
    pub fn count(&self) -> u64 {
        self.table.len() as u64
    }

    /// Their states.
    pub fn states(&self) -> impl Iterator<Item = &State> {
        self.table.slots().map(|slot| &self.table[slot].value.0)
    }

    /// As [`Context::route`], where `decide` also gets the state of the packet's conversation, which starts as the
    /// default. It runs on the worker that has that state. Packets with no IP header marked are dropped, and so are
    /// those of new conversations while the table is full.
    #[inline]
    pub fn route(
        &mut self,
        input: usize,
        batch: &mut Batch,
        cx: &mut Context,
        mut decide: impl FnMut(&mut State, Direction, &mut Packet) -> Next,
    ) {
        let Self { table, lifetime, keys, ends, hints } = self;
        keys.clear();
        ends.clear();
        for packet in &*batch {
            let (key, end) = key_of(packet).unwrap_or((NONE, 0));
            keys.push(key);
            ends.push(end as u8);
        }
        hints.resize(keys.len(), Hint::default());
        table.prefetch(keys, hints);
        let (now, mut each) = (cx.now(), keys.iter().zip(&*ends).zip(&*hints));
        cx.route(batch, |packet, cx| {
            let Some(((key, &end), &hint)) = each.next().filter(|((key, _), _)| **key != NONE)
            else {
                return Next::Drop(Reason::NO_FLOW);
            };
            let slot = match table.find_near(hint, key, now) {
                Some(found) => Ok(found.slot),
                None => match table.owner(key, cx) {
                    Some(worker) => Err(Refusal::Elsewhere(worker)),
                    None => table.insert([*key], (State::default(), end), *lifetime, cx),
                },
            };
            slot.map_or_else(
                |refusal| refusal.next(input),
                |slot| {
                    table.refresh(slot, *lifetime, now);
                    let (state, first) = &mut table[slot].value;
                    decide(
                        state,
                        if end == *first { Direction::Forward } else { Direction::Reply },
                        packet,
                    )
                },
            )
        });
        table.set_timer(cx);
    }
}
