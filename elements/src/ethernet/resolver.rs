//! One worker's part in address resolution, for ARP and Neighbor Discovery alike.

use engine::prelude::*;
use rustc_hash::FxHashMap;
use wire::{EtherAddr, ethernet};

use super::frame::{encapsulate, prompted_by};
use super::neighbors::{Address, Neighbors, Pace};

pub const NO_NEXT_HOP: Reason = Reason("no next hop");

/// What differs between the protocols.
pub trait Protocol {
    type Address: Address;
    /// The EtherType of the packets that are sent on.
    const ETHER_TYPE: u16;

    /// This host's link address.
    fn ether(&self) -> EtherAddr;
    /// A packet's next hop, unless it has none.
    fn next_hop(packet: &Packet) -> Option<Self::Address>;
    /// The link address of a broadcast or multicast address.
    fn group(&self, address: Self::Address) -> Option<EtherAddr>;
    /// A frame that asks for `address`, which may be `believed` to have a link address already.
    fn query(&self, address: Self::Address, believed: Option<EtherAddr>) -> impl AsRef<[u8]>;
}

pub struct Resolver<P: Protocol> {
    pub protocol: P,
    pub table: Neighbors<P::Address>,
    pub queries: u64,
    /// Packets dropped here rather than by the table.
    pub drops: u64,
    pace: Pace,
    /// Answers of the table, each with the time until which it may be used.
    remembered: FxHashMap<P::Address, (EtherAddr, Time)>,
    generation: u64,
}

impl<P: Protocol + Clone> Resolver<P> {
    pub fn new(protocol: P, table: Neighbors<P::Address>, pace: Pace) -> Self {
        Self {
            protocol,
            table,
            queries: 0,
            drops: 0,
            pace,
            remembered: FxHashMap::default(),
            generation: 0,
        }
    }

    pub fn replica(&self) -> Self {
        Self::new(self.protocol.clone(), self.table.share(), self.pace)
    }

    pub fn inherit(&mut self, old: &Self, cx: &mut Context) {
        self.queries += old.queries;
        self.drops += old.drops;
        self.table.inherit(&old.table, cx);
    }

    pub fn counts(&self) -> Counts {
        Counts { drops: self.drops, table_drops: self.table.lock().drops(), queries: self.queries }
    }

    #[inline(always)]
    fn address_to(&self, ether: EtherAddr, packet: &mut Packet) -> Result<(), Reason> {
        encapsulate(packet, &ethernet::header(ether, self.protocol.ether(), P::ETHER_TYPE))
    }

    #[inline(always)]
    fn recall(&self, address: P::Address, now: Time) -> Option<EtherAddr> {
        self.protocol.group(address).or_else(|| {
            self.remembered
                .get(&address)
                .filter(|&&(_, until)| now < until)
                .map(|&(ether, _)| ether)
        })
    }

    /// Leaves in `batch` the packets whose next hop is known, with their Ethernet headers, and
    /// keeps the others. Queries go to the last output.
    #[inline]
    pub fn resolve(&mut self, batch: &mut Batch, cx: &mut Context) {
        let (now, generation) = (cx.now(), self.table.generation());
        if generation != self.generation {
            self.generation = generation;
            self.remembered.clear();
        }
        let first_miss = batch.iter_mut().position(|packet| {
            let ether = P::next_hop(packet).and_then(|address| self.recall(address, now));
            ether.is_none_or(|ether| self.address_to(ether, packet).is_err())
        });
        if let Some(first_miss) = first_miss {
            let mut rest = cx.batch();
            rest.extend(batch.drain(first_miss..));
            rest.drain(..).for_each(|packet| self.resolve_slowly(packet, batch, cx));
            cx.recycle(rest);
        }
    }

    #[cold]
    fn resolve_slowly(&mut self, packet: Packet, batch: &mut Batch, cx: &mut Context) {
        let Some(address) = P::next_hop(&packet) else {
            self.drops += 1;
            return cx.drop(packet, NO_NEXT_HOP);
        };
        if let Some(ether) = self.recall(address, cx.now()) {
            return self.deliver(ether, [packet], batch, cx);
        }
        let mut table = self.table.lock();
        let mut ask = |believed, cx: &mut Context| {
            let frame = self.protocol.query(address, believed);
            let Some(mut query) = prompted_by(&packet, frame.as_ref(), cx) else { return };
            query.set_timestamp(packet.timestamp());
            self.queries += 1;
            if cx.outputs() > 1 { cx.send(1, query) } else { batch.push(query) }
        };
        let Some(known) = table.look_up(address, cx.now(), self.pace) else {
            if table.want(address, self.pace, cx) {
                ask(None, cx);
            }
            return table.wait(address, packet, cx);
        };
        drop(table);
        if known.poll {
            ask(Some(known.ether), cx);
        }
        self.remembered.insert(address, (known.ether, known.until));
        self.deliver(known.ether, [packet], batch, cx);
    }

    /// Replaces the replies in `batch` by the packets that waited for them. A frame in which `read`
    /// finds no unicast answer is dropped for the reason `refusal`.
    pub fn hear(
        &mut self,
        batch: &mut Batch,
        refusal: Reason,
        cx: &mut Context,
        read: impl Fn(&[u8], &Neighbors<P::Address>) -> Option<(P::Address, EtherAddr)>,
    ) {
        let mut replies = std::mem::replace(batch, cx.batch());
        for reply in replies.drain(..) {
            match read(reply.data(), &self.table).filter(|(_, ether)| !ether.is_group()) {
                Some((address, ether)) => {
                    self.learn(address, ether, batch, cx);
                    cx.consume(reply);
                }
                None => cx.drop(reply, refusal),
            }
        }
        cx.recycle(replies);
    }

    /// Records an answer, and appends the packets that waited for it to `batch`.
    pub fn learn(
        &mut self,
        address: P::Address,
        ether: EtherAddr,
        batch: &mut Batch,
        cx: &mut Context,
    ) {
        let waiting = self.table.lock().learn(address, ether, cx);
        self.deliver(ether, waiting, batch, cx);
    }

    fn deliver(
        &mut self,
        ether: EtherAddr,
        packets: impl IntoIterator<Item = Packet>,
        batch: &mut Batch,
        cx: &mut Context,
    ) {
        for mut packet in packets {
            match self.address_to(ether, &mut packet) {
                Ok(()) => batch.push(packet),
                Err(reason) => {
                    self.drops += 1;
                    cx.drop(packet, reason);
                }
            }
        }
    }
}

/// What one replica has counted.
pub struct Counts {
    drops: u64,
    /// Those of the table, which the replicas share.
    table_drops: u64,
    queries: u64,
}

impl Counts {
    /// The drops and the queries of all `replicas`.
    pub fn total(replicas: &[Self]) -> (u64, u64) {
        let by_table = replicas.iter().map(|it| it.table_drops).max().unwrap_or(0);
        let sum = |count: fn(&Self) -> u64| replicas.iter().map(count).sum::<u64>();
        (by_table + sum(|it| it.drops), sum(|it| it.queries))
    }
}
