use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::Ipv4Addr;
use std::time::Duration;

use engine::prelude::*;
use engine::value::Anno;
use wire::Ipv4;
use wire::ipv4::{self, MORE_FRAGMENTS, OFFSET_MASK};

use super::partial_payload::{BAD_FRAGMENT, Payload};

const TIMED_OUT: Reason = Reason("reassembly timed out");
const EVICTED: Reason = Reason("reassembly memory full");
const TIMEOUT: Duration = Duration::from_secs(30);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// Each datagram holds a buffer of the pool.
const MAX_DATAGRAMS: usize = 4096;
/// What a datagram costs beyond its payload.
const OVERHEAD: usize = 40;
const MAX_HIMEM: usize = 1 << 28;
const MAX_LENGTH: usize = u16::MAX as usize;
/// Payloads of up to this size are recycled, so that ordinary traffic allocates nothing.
const SPARE_SIZE: usize = 4096;
const SPARES: usize = 64;

arguments! {
    pub struct Args {
        /// The bytes of payload to hold, at most 256 MiB. Past this, the datagrams that have waited
        /// longest are given up until a quarter is free.
        keyword himem: usize = "262144",
        /// An annotation of 2 bytes, for the length of a reassembled packet's longest fragment.
        keyword max_mtu_anno: Option<Anno>,
    }
}

/// Source, destination, protocol and ID.
type Key = (Ipv4Addr, Ipv4Addr, u8, u16);

struct Datagram {
    /// The fragment whose headers and annotations the whole will have.
    head: Packet,
    payload: Payload,
    longest: u16,
    /// The latest fragment's timestamp, its time of arrival, and its number among all fragments.
    stamped: Time,
    arrived: Time,
    serial: u64,
}

#[derive(Default)]
pub struct IpReassembler {
    limit: usize,
    mtu_anno: Option<usize>,
    is_pulled: bool,
    /// Keyed at random, since senders choose the keys.
    datagrams: HashMap<Key, Datagram>,
    spares: Vec<Payload>,
    used: usize,
    next_sweep: Time,
    fragments: u64,
    completed: u64,
    failed: u64,
    bad: u64,
}

/// Puts `payload` after the header of `head`.
fn join(head: &mut Packet, payload: &Payload) -> Option<()> {
    let header = Ipv4::new(head.network()).ok()?.header_len();
    head.truncate(head.len().checked_sub(head.network().len() - header)?);
    head.append(payload.bytes().len())?.copy_from_slice(payload.bytes());
    let mut ip = Ipv4::new(head.network_mut()).ok()?;
    ip.set_total_len(ip.bytes().len().try_into().ok()?);
    let more = if payload.has_end() { 0 } else { MORE_FRAGMENTS };
    ip.set_fragment(ip.fragment() & !(MORE_FRAGMENTS | OFFSET_MASK) | more);
    ip.fill_checksum();
    Some(())
}

/// The worker that puts a fragment's datagram together. It stays the same across a reload.
fn home(ip: Ipv4<&[u8]>, cx: &Context) -> usize {
    let addresses = ip.source().to_bits() ^ ip.destination().to_bits();
    let mixed = (addresses ^ u32::from(ip.id())).wrapping_mul(0x9e37_79b1) >> 16;
    let nth = mixed % cx.holders().iter().count() as u32;
    cx.holders().iter().nth(nth as usize).unwrap_or(cx.worker())
}

impl IpReassembler {
    /// Takes a datagram out of the table, as one packet.
    fn release(&mut self, key: Key, cx: &mut Context) -> Option<Packet> {
        let Datagram { mut head, mut payload, longest, stamped, .. } =
            self.datagrams.remove(&key)?;
        self.used -= OVERHEAD + payload.bytes().len();
        let joined = join(&mut head, &payload);
        if self.spares.len() < SPARES && payload.capacity() <= SPARE_SIZE {
            payload.clear();
            self.spares.push(payload);
        }
        if joined.is_none() {
            cx.drop(head, Reason::NO_BUFFER);
            return None;
        }
        head.set_timestamp(stamped);
        head.set_anno(anno::EXTRA_LENGTH, 0_u32);
        if let Some(offset) = self.mtu_anno {
            head.set_anno(offset, longest);
        }
        Some(head)
    }

    /// Gives up each datagram for which `is_due` holds when its turn comes, the stalest first.
    fn give_up(
        &mut self,
        reason: Reason,
        cx: &mut Context,
        is_due: impl Fn(&Self, &Datagram) -> bool,
    ) {
        let due = self.datagrams.iter().filter(|(_, datagram)| is_due(self, datagram));
        let mut order: Vec<(u64, Key)> =
            due.map(|(&key, datagram)| (datagram.serial, key)).collect();
        order.sort_unstable();
        for (_, key) in order {
            if is_due(self, &self.datagrams[&key]) {
                self.failed += 1;
                if let Some(packet) = self.release(key, cx) {
                    cx.reject(packet, reason);
                }
            }
        }
    }

    /// Whether more than this many quarters of either limit are in use.
    fn is_over(&self, quarters: usize) -> bool {
        self.used > self.limit * quarters / 4 || self.datagrams.len() > MAX_DATAGRAMS * quarters / 4
    }

    /// Adds a fragment's payload to its datagram. Returns the key and whether it is at offset 0,
    /// with the payload itself if the datagram is new.
    fn insert(&mut self, packet: &Packet) -> Result<(Key, bool, Option<Payload>), Reason> {
        let ip = Ipv4::checked(packet.network()).map_err(|_| BAD_FRAGMENT)?;
        let key = (ip.source(), ip.destination(), ip.protocol(), ip.id());
        let (offset, piece) = (ip.fragment_offset(), ip.payload());
        let is_last = ip.fragment() & MORE_FRAGMENTS == 0;
        if !Payload::is_sound(piece, is_last) || ipv4::HEADER + offset + piece.len() > MAX_LENGTH {
            return Err(BAD_FRAGMENT);
        }
        let mut new = None;
        let payload = match self.datagrams.get_mut(&key) {
            Some(datagram) => &mut datagram.payload,
            None => new.insert(self.spares.pop().unwrap_or_default()),
        };
        let before = payload.bytes().len();
        payload.insert(offset, piece, is_last)?;
        self.used += payload.bytes().len() - before;
        Ok((key, offset == 0, new))
    }

    /// Takes a fragment, and returns the packet that it completes.
    fn take(&mut self, mut packet: Packet, cx: &mut Context) -> Option<Packet> {
        let arrived = cx.now();
        let stamped = if packet.timestamp() == Time::ZERO { arrived } else { packet.timestamp() };
        if stamped >= self.next_sweep {
            self.next_sweep = stamped + SWEEP_INTERVAL;
            self.give_up(TIMED_OUT, cx, |_, datagram| stamped - datagram.stamped > TIMEOUT);
        }
        self.fragments += 1;
        let (key, is_first, new) = match self.insert(&packet) {
            Ok(inserted) => inserted,
            Err(reason) => {
                self.bad += 1;
                cx.drop(packet, reason);
                return None;
            }
        };
        let (serial, longest) = (self.fragments, packet.network().len() as u16);
        let datagram = match self.datagrams.entry(key) {
            Entry::Vacant(entry) => {
                self.used += OVERHEAD;
                cx.wake_at(arrived + TIMEOUT);
                let payload = new.unwrap_or_default();
                entry.insert(Datagram { head: packet, payload, longest, stamped, arrived, serial })
            }
            Entry::Occupied(entry) => {
                let datagram = entry.into_mut();
                if is_first {
                    std::mem::swap(&mut datagram.head, &mut packet);
                }
                cx.consume(packet);
                (datagram.stamped, datagram.arrived, datagram.serial) = (stamped, arrived, serial);
                datagram.longest = datagram.longest.max(longest);
                datagram
            }
        };
        if datagram.payload.is_complete() {
            self.completed += 1;
            return self.release(key, cx);
        }
        if self.is_over(4) {
            self.give_up(EVICTED, cx, |this, _| this.is_over(3));
        }
        None
    }
}

impl Element for IpReassembler {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IPReassembler", "Puts IPv4 fragments together.")
            .manual("Needs the network header to be marked. Other packets pass at once. A whole packet has the headers and annotations of its first fragment, and the timestamp of the last to arrive. Where fragments overlap, the later one wins. A fragment is dropped if it is empty or misaligned, ends past 65,535 bytes, or disagrees about where the packet ends.\n\nA datagram is given up after 30 seconds without a fragment, by the clock or by the packets' timestamps, or to keep within HIMEM and 4,096 datagrams. What had come of it then leaves by output 1, with zeros in the gaps, or is dropped.\n\nOn several workers, a datagram's fragments meet on one of them, and each has these limits to itself. Only one worker may pull from it.")
            .ports("1/1-2", "a/ah")
            .drops(&[BAD_FRAGMENT, TIMED_OUT, EVICTED])
            .deliberate(&[BAD_FRAGMENT])
            .gathered_in(
                "dump",
                "Counts of fragments and datagrams.",
                |this, _, _| Ok([this.fragments, this.completed, this.failed, this.bad]),
                |workers| {
                    let [fragments, completed, failed, bad] =
                        [0, 1, 2, 3].map(|at| workers.iter().map(|counts| counts[at]).sum::<u64>());
                    format!("frags seen total:    {fragments}\ngood reassemblies:   {completed}\nfailed reassemblies: {failed}\nbad fragments seen:  {bad}\n")
                },
            )
            .sum("memory", "The bytes that count towards HIMEM.", |this| this.used as u64)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.himem > MAX_HIMEM {
            return Err(setup.at("HIMEM").error(format!("HIMEM is over the limit of {MAX_HIMEM}")));
        }
        let mtu_anno = args.max_mtu_anno.map(|anno| anno.offset_for(2)).transpose();
        let mtu_anno = mtu_anno.map_err(|error| error.at(setup.at("MAX_MTU_ANNO")))?;
        setup.reserve_packets(setup.workers() * MAX_DATAGRAMS.min(args.himem / OVERHEAD));
        let is_pulled = setup.input_is_pull(0);
        if !is_pulled {
            setup.allow_handovers();
        }
        Ok(Self { limit: args.himem, mtu_anno, is_pulled, ..Self::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        let Self { limit, mtu_anno, is_pulled, .. } = *self;
        (!is_pulled).then(|| Self { limit, mtu_anno, ..Self::default() })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        let Self { limit, mtu_anno, is_pulled, .. } = *self;
        // If there are fewer workers now, the datagrams of all but one are lost.
        if self.datagrams.is_empty() {
            *self = Self { limit, mtu_anno, is_pulled, ..std::mem::take(old) };
        }
        cx.wake_after(Duration::ZERO);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let is_fragment =
            |packet: &Packet| Ipv4::new(packet.network()).is_ok_and(|ip| ip.is_fragment());
        if batch.iter().any(is_fragment) {
            let mut arrived = std::mem::replace(batch, cx.batch());
            for packet in arrived.drain(..) {
                let fragment = Ipv4::new(packet.network()).ok().filter(Ipv4::is_fragment);
                match fragment.map(|ip| home(ip, cx)) {
                    None => batch.push(packet),
                    Some(worker) if worker == cx.worker() => batch.extend(self.take(packet, cx)),
                    Some(worker) => cx.hand_over(worker, 0, packet),
                }
            }
            cx.recycle(arrived);
        }
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        self.give_up(TIMED_OUT, cx, |_, datagram| now - datagram.arrived >= TIMEOUT);
        if let Some(oldest) = self.datagrams.values().map(|datagram| datagram.arrived).min() {
            // At most one sweep a second, however the deadlines are spread.
            cx.wake_at((oldest + TIMEOUT).max(now + Duration::from_secs(1)));
        }
    }

    fn held(&self) -> usize {
        self.datagrams.len()
    }
}
