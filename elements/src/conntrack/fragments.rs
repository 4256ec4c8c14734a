//! The fate of each fragmented packet's first fragment, for the others to share. Nothing is put together.
//!
//! The worker that first sees a fragment of a packet keeps its record, and the others hand theirs over. If the
//! connection is on yet another worker, the record says so, and the fragments go on in order on a *second leg*, to a
//! record that is that worker's own.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use engine::flows::{Datagram, Family, FlowTable, Fragment, Lifetime, Slot};
use engine::prelude::*;
use wire::ipv4::TCP;

use super::tracker::{Standing, Stop};
use super::{MALFORMED, ORPHAN};

/// How many packets have records, and for how long after their first fragment.
const CAPACITY: usize = 16_384;
const TIMEOUT: Duration = Duration::from_secs(3);
/// How many fragments may wait on each worker for a first that has not come.
const MOST_WAITING: usize = 128;

struct Record<V> {
    /// `None` until the first fragment comes.
    verdict: Option<Result<V, Stop>>,
    /// The length of its transport header, which no later one may overwrite (RFC 1858).
    header: u16,
}

impl<V> Default for Record<V> {
    fn default() -> Self {
        Self { verdict: None, header: 0 }
    }
}

/// Where a packet came from: an input, or for a second leg, that plus the number of inputs.
pub type Way = usize;

/// `V` is what is said of a first fragment that passes.
pub struct Fragments<V = Standing> {
    records: FlowTable<Record<V>, 5>,
    waiting: Vec<(Time, [u64; 5], Packet)>,
}

impl<V: Copy> Fragments<V> {
    pub fn new(setup: &mut Setup) -> Result<Self> {
        setup.reserve_packets(MOST_WAITING * setup.workers());
        Ok(Self::with(FlowTable::new(CAPACITY, setup)?))
    }

    fn with(records: FlowTable<Record<V>, 5>) -> Self {
        Self { records, waiting: Vec::with_capacity(MOST_WAITING) }
    }

    pub fn replicate(&self) -> Self {
        Self::with(self.records.replicate())
    }

    pub fn held(&self) -> usize {
        self.waiting.len()
    }

    /// Fragments that come by different inputs share nothing.
    pub fn key<const W: usize>(
        ip: &Datagram<impl Family<W>>,
        fragment: Fragment,
        way: Way,
        cx: &Context,
    ) -> [u64; 5] {
        let addresses = ip.addresses.map(|address| match address.into() {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        });
        let place = if way < cx.inputs() { 0 } else { cx.worker() + 1 };
        let kind = (place << 20 | way << 1 | usize::from(W == 2)) as u64;
        Ipv6Addr::key(addresses, kind << 32 | u64::from(fragment.id))
    }

    fn record(&mut self, key: [u64; 5], cx: &mut Context) -> Result<Slot, Stop> {
        match (self.records.find(&key, cx.now()), self.records.owner(&key, cx)) {
            (Some(found), _) => Ok(found.slot),
            (None, Some(worker)) => Err(Stop::Elsewhere(worker)),
            (None, None) => {
                let slot = self.records.insert([key], Record::default(), Self::lifetime(), cx)?;
                self.records.set_timer(cx);
                Ok(slot)
            }
        }
    }

    fn lifetime() -> Lifetime {
        Lifetime::with_guarantee(TIMEOUT, Duration::ZERO)
    }

    /// The fate of a fragment, which for a first one `judge` gives; `None` if it must [wait](Self::wait). The error is
    /// about the record, and not the connection.
    pub fn fate<A>(
        &mut self,
        (ip, fragment, key): (&Datagram<A>, Fragment, [u64; 5]),
        cx: &mut Context,
        judge: impl FnOnce(&mut Context) -> Result<V, Stop>,
    ) -> Result<Option<Result<V, Stop>>, Stop> {
        let slot = self.record(key, cx)?;
        if fragment.offset == 0 {
            let words =
                ip.payload.get(12).filter(|_| ip.protocol == TCP).map_or(2, |offset| offset >> 4);
            self.records[slot].value =
                Record { verdict: Some(judge(cx)), header: u16::from(words) * 4 };
            self.records.refresh(slot, Self::lifetime(), cx.now());
        }
        let Record { verdict, header } = self.records[slot].value;
        Ok(if (1..header).contains(&fragment.offset) {
            Some(Err(MALFORMED.into()))
        } else {
            verdict
        })
    }

    pub fn wait(&mut self, key: [u64; 5], packet: Packet, cx: &mut Context) {
        if self.waiting.len() == MOST_WAITING {
            cx.drop(self.waiting.remove(0).2, ORPHAN);
        }
        let deadline = cx.now() + TIMEOUT;
        self.waiting.push((deadline, key, packet));
        cx.wake_at(deadline);
    }

    /// One of those that wait for the first fragment of `key`, oldest first.
    pub fn release(&mut self, key: [u64; 5]) -> Option<Packet> {
        let at = self.waiting.iter().position(|waiting| waiting.1 == key)?;
        Some(self.waiting.remove(at).2)
    }

    pub fn expire(&mut self, cx: &mut Context) {
        self.records.expire(cx);
        let now = cx.now();
        for (.., packet) in self.waiting.extract_if(.., |waiting| waiting.0 <= now) {
            cx.drop(packet, ORPHAN);
        }
        cx.wake_at(self.waiting.first().map_or(Time::NEVER, |waiting| waiting.0));
    }

    pub fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.records.inherit(&mut old.records, cx);
        let room = old.waiting.len().min(MOST_WAITING - self.waiting.len());
        self.waiting.extend(old.waiting.drain(..room));
        self.expire(cx);
    }
}
