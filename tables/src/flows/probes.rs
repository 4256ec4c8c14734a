//! The stages in which a burst of packets probes a flow table.
//!
//! Each stage is a short loop with no call, which prefetches for the next, so that the processor
//! overlaps many packets and their cache misses. The loops serve the usual packet: IP under at most
//! one tag, whose entry is the first with its tag and names up to three rules that do not act on it.
//! [`Probes::settle`] takes the rest.

use bytemuck::{Pod, Zeroable};
use rules::space::vector::{Shape, Wide, dispatch};
use rules::{Key, PortId, SwitchId};

use super::entries::{ACTS, Entries, LONG};
use super::signature::{Addresses, Padded};
use super::trail::is_editable;
use super::{Client, Edition, Signature, Trail};
use crate::SlotView;
use crate::sync::prefetch;

pub const BURST: usize = u64::BITS as usize;

/// The rules to count a packet on: blank slots, unless it is a usual hit.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
struct Count {
    trail: [u32; 3],
    length: u32,
}

/// What is known of each packet of a burst.
#[derive(Clone, Copy, Zeroable)]
pub struct Probes {
    signatures: [Padded; BURST],
    counts: [Count; BURST],
    /// The first entry with its tag; beyond the table for none.
    positions: [u32; BURST],
    /// Of IPv6 packets only.
    addresses: [Addresses; BURST],
}

/// The epochs that decide whether an entry still holds, as entries count them.
#[derive(Clone, Copy)]
struct Ages {
    base: u64,
    /// No rule has been removed since.
    trusted: u16,
    current: u16,
}

impl Ages {
    /// The new age of an entry whose rules are all still there, so that it need not ask again for now.
    #[inline(always)]
    fn vouch<A: Pod>(
        self,
        age: u16,
        rules: impl Iterator<Item = u32>,
        slots: SlotView<A>,
    ) -> Option<u16> {
        let epoch = self.base + u64::from(age);
        let is_intact =
            rules.fold(true, |all, slot| all & slots.at(slot).is_unchanged_since(epoch));
        is_intact.then_some(self.current)
    }
}

impl Probes {
    /// Returns how many packets were hits or replays. `base` is the epoch of age zero.
    #[inline(always)]
    pub fn serve<C: Client, A: Pod>(
        &mut self,
        burst: &mut [C::Packet],
        entries: &mut Entries,
        (edition, base): (Edition<A>, u64),
        client: &mut C,
    ) -> usize {
        let age = |epoch: u64| u16::try_from(epoch.saturating_sub(base)).unwrap_or(u16::MAX);
        let ages = Ages { base, trusted: age(edition.pruned), current: age(edition.epoch) };
        let has_ipv6 = dispatch(
            #[inline(always)]
            |wide| self.read::<C>(burst, wide),
        );
        dispatch(
            #[inline(always)]
            |_| self.guess(entries, burst.len(), has_ipv6),
        );
        let mut others = if has_ipv6 {
            dispatch(
                #[inline(always)]
                |_| self.answer::<C, A, true>(burst, entries, ages, edition.slots, client),
            )
        } else {
            dispatch(
                #[inline(always)]
                |_| self.answer::<C, A, false>(burst, entries, ages, edition.slots, client),
            )
        };
        let mut hits = burst.len() - others.count_ones() as usize;
        match edition.now.filter(|_| hits > 0) {
            Some(now) => self.count::<A, true>(burst.len(), edition.slots, now),
            None if hits > 0 => self.count::<A, false>(burst.len(), edition.slots, 0),
            None => {}
        }
        while others != 0 {
            let index = others.trailing_zeros() as usize;
            others &= others - 1;
            let packet = &mut burst[index];
            hits += usize::from(self.settle(index, packet, entries, (ages, edition), client));
        }
        hits
    }

    /// Takes the signatures of the usual frames, in runs of like shape. Says whether any is IPv6.
    #[inline(always)]
    fn read<C: Client>(&mut self, packets: &[C::Packet], wide: Option<Wide>) -> bool {
        let (packets, mut start, mut has_ipv6) = (&packets[..packets.len().min(BURST)], 0, false);
        while let Some(first) = packets.get(start) {
            let end = Shape::read(
                C::frame(first),
                #[inline(always)]
                |shape| {
                    has_ipv6 |= shape.is_ipv6();
                    Some(self.read_run::<C>(packets, start, shape, wide))
                },
            );
            start = end.filter(|&end| end > start).unwrap_or_else(|| {
                self.signatures[start].set(Signature::NONE);
                start + 1
            });
        }
        has_ipv6
    }

    /// Returns where the run ends.
    #[inline(always)]
    fn read_run<C: Client>(
        &mut self,
        packets: &[C::Packet],
        start: usize,
        like: Shape,
        wide: Option<Wide>,
    ) -> usize {
        for (index, packet) in packets.iter().enumerate().skip(start) {
            let (frame, port) = (C::frame(packet), C::port(packet));
            let (Some(port), Some(shape)) = (port, like.of_like(frame)) else { return index };
            let (to, addresses) = (&mut self.signatures[index], &mut self.addresses[index]);
            if Signature::read(frame, (shape, port), wide, to, addresses).is_none() {
                return index;
            }
            self.counts[index].length = frame.len() as u32;
        }
        packets.len()
    }

    /// Finds and prefetches the first entry with each packet's tag.
    #[inline(always)]
    fn guess(&mut self, entries: &Entries, count: usize, has_ipv6: bool) {
        let (tags, heads, tails) = (entries.tags(), entries.heads.as_ptr(), entries.tails.as_ptr());
        for (signature, position) in self.signatures[..count].iter().zip(&mut self.positions) {
            let first = tags.first_with(signature.get().hash());
            prefetch(heads.wrapping_add(first));
            if has_ipv6 {
                prefetch(tails.wrapping_add(first));
            }
            *position = first as u32;
        }
    }

    /// Serves the usual packets, and returns a bit for each of the others.
    #[inline(always)]
    fn answer<C: Client, A: Pod, const IPV6: bool>(
        &mut self,
        packets: &mut [C::Packet],
        entries: &mut Entries,
        ages: Ages,
        slots: SlotView<A>,
        client: &mut C,
    ) -> u64 {
        let (heads, tails, mut others) = (&mut *entries.heads, &*entries.tails, 0);
        let count = packets.len().min(BURST);
        for (index, packet) in packets[..count].iter_mut().enumerate() {
            let position = self.positions[index] as usize;
            let head = heads.get_mut(position).filter(|head| {
                head.signature == *self.signatures[index].get()
                    && head.marks < ACTS.min(LONG)
                    && !(IPV6
                        && head.signature.is_ipv6()
                        && tails[position].addresses != self.addresses[index])
            });
            let head = head.and_then(|head| {
                if head.age < ages.trusted {
                    head.age = ages.vouch(head.age, head.trail.into_iter(), slots)?;
                }
                Some(head)
            });
            if let Some(head) = head {
                self.counts[index].trail = head.trail;
                client.hit(packet, head.signature.port(), head.marks, head.value);
            } else {
                self.counts[index].trail = [0, 1, 2];
                others |= 1 << index;
            }
        }
        others
    }

    /// Serves any packet, and says whether it had an entry.
    #[inline(never)]
    fn settle<C: Client, A: Pod>(
        &mut self,
        index: usize,
        packet: &mut C::Packet,
        entries: &mut Entries,
        (ages, edition): (Ages, Edition<A>),
        client: &mut C,
    ) -> bool {
        let guess = self.positions[index] as usize;
        let (Some(port), frame) = (C::port(packet), C::frame(packet)) else { return false };
        let (signature, addresses, may_be_there) = match *self.signatures[index].get() {
            signature if signature == Signature::NONE => {
                // The switch is no part of a signature.
                let Ok(key) = Key::parse(frame, SwitchId(0), PortId(port)) else { return false };
                (Signature::of(&key), Signature::addresses_of(&key), true)
            }
            signature => (signature, self.addresses[index], guess < entries.heads.len()),
        };
        let found = may_be_there.then(|| entries.find(&signature, &addresses)).flatten();
        let found = found.and_then(|position| {
            let (age, marks) = (entries.heads[position].age, entries.heads[position].marks);
            (marks & ACTS == 0 || is_editable(frame)).then_some(())?;
            if age < ages.trusted {
                entries.heads[position].age =
                    ages.vouch(age, entries.slots(position), edition.slots)?;
            }
            Some(position)
        });
        let (mut trail, length) =
            (Trail::new(signature, addresses, edition.epoch, frame), frame.len());
        let Some(position) = found else {
            client.miss(packet, &trail);
            return false;
        };
        let head = &entries.heads[position];
        if head.marks & ACTS != 0 {
            entries.slots(position).for_each(|slot| trail.push(slot));
            client.replay(packet, &trail, head.value);
            return true;
        }
        for slot in entries.slots(position).map(|slot| edition.slots.at(slot)) {
            slot.count(length);
            edition.now.into_iter().for_each(|now| slot.stamp(now));
        }
        client.hit(packet, port, head.marks & !LONG, head.value);
        true
    }

    /// Counts each usual hit on its rules.
    #[inline(never)]
    fn count<A: Pod, const TIMED: bool>(&self, count: usize, slots: SlotView<A>, now: u64) {
        for Count { trail, length } in &self.counts[..count] {
            for slot in trail.iter().map(|&slot| slots.at(slot)) {
                slot.count(*length as usize);
                if TIMED {
                    slot.stamp(now);
                }
            }
        }
    }
}
