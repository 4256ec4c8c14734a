//! The stages in which a burst of packets probes a flow table.
//!
//! Each stage is a short loop with no call, which prefetches for the next, so that the processor
//! overlaps many packets and their cache misses. The loops serve the usual packet: IP under at most
//! one tag, whose entry is the first with its tag and names up to three rules that do not act on it.
//! [`Probes::settle`] takes the rest.

use bytemuck::{Pod, Zeroable};
use rules::{Key, PortId, SwitchId};

use super::entries::{ACTS, AGE_SHIFT, Entries, Head, LONG};
use super::signature::Addresses;
use super::trail::is_editable;
use super::{Client, Edition, Signature, Trail};
use crate::SlotView;
use crate::sync::prefetch;

pub const BURST: usize = u64::BITS as usize;
/// A position beyond any table.
const NOWHERE: u32 = u32::MAX;

/// What is known of each packet of a burst.
#[derive(Clone, Copy, Zeroable)]
pub struct Probes {
    signatures: [Signature; BURST],
    hashes: [u64; BURST],
    lengths: [u32; BURST],
    /// First a guess, and in the end the entry to count on; beyond the table for none.
    positions: [u32; BURST],
    /// Of IPv6 packets only.
    addresses: [Addresses; BURST],
}

/// The epochs that decide whether an entry still holds, in the form of [`Head::age`].
#[derive(Clone, Copy)]
struct Ages {
    base: u64,
    /// No rule has been removed since.
    trusted: u32,
    current: u32,
}

impl Ages {
    /// Whether all these rules of an entry are still there. If so, it need not ask again for now.
    #[inline(always)]
    fn vouch<A: Pod>(
        self,
        age: u32,
        rules: impl Iterator<Item = u32>,
        slots: SlotView<A>,
    ) -> Option<u32> {
        let epoch = self.base + u64::from(age >> AGE_SHIFT);
        let is_intact =
            rules.fold(true, |all, slot| all & slots.at(slot).is_unchanged_since(epoch));
        is_intact.then_some(self.current | age & (LONG | ACTS))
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
        let age = |epoch: u64| (epoch.saturating_sub(base) as u32) << AGE_SHIFT;
        let ages = Ages { base, trusted: age(edition.pruned), current: age(edition.epoch) };
        let mut others = if self.read::<C>(burst) {
            self.guess::<true>(entries, burst.len());
            self.answer::<C, A, true>(burst, entries, ages, edition.slots, client)
        } else {
            self.guess::<false>(entries, burst.len());
            self.answer::<C, A, false>(burst, entries, ages, edition.slots, client)
        };
        let mut hits = burst.len() - others.count_ones() as usize;
        while others != 0 {
            let index = others.trailing_zeros() as usize;
            others &= others - 1;
            let packet = &mut burst[index];
            hits += usize::from(self.settle(index, packet, entries, (ages, edition), client));
        }
        match edition.now {
            Some(now) => self.count::<A, true>(burst.len(), entries.heads, edition.slots, now),
            None => self.count::<A, false>(burst.len(), entries.heads, edition.slots, 0),
        }
        hits
    }

    /// Takes the signatures of the usual frames, and says whether any is IPv6.
    #[inline(never)]
    fn read<C: Client>(&mut self, packets: &[C::Packet]) -> bool {
        let mut has_ipv6 = false;
        for (packet, index) in packets.iter().zip(0..BURST) {
            let frame = C::frame(packet);
            self.lengths[index] = frame.len() as u32;
            let keep = |addresses| (self.addresses[index], has_ipv6) = (addresses, true);
            match C::port(packet).and_then(|port| Signature::of_usual(frame, port, keep)) {
                Some(signature) => {
                    (self.signatures[index], self.hashes[index]) = (signature, signature.hash());
                }
                None => self.skip(index),
            }
        }
        has_ipv6
    }

    #[cold]
    #[inline(always)]
    fn skip(&mut self, index: usize) {
        self.signatures[index] = Signature::NONE;
    }

    /// Finds and prefetches the first entry with each packet's tag.
    #[inline(never)]
    fn guess<const IPV6: bool>(&mut self, entries: &Entries, count: usize) {
        for (&hash, position) in self.hashes.iter().zip(&mut self.positions).take(count) {
            let first = entries.first_with(hash);
            entries.heads.get(first).into_iter().for_each(prefetch);
            if IPV6 {
                entries.tails.get(first).into_iter().for_each(prefetch);
            }
            *position = first as u32;
        }
    }

    /// Serves the usual packets, and returns a bit for each of the others.
    #[inline(never)]
    fn answer<C: Client, A: Pod, const IPV6: bool>(
        &self,
        packets: &mut [C::Packet],
        entries: &mut Entries,
        ages: Ages,
        slots: SlotView<A>,
        client: &mut C,
    ) -> u64 {
        let (heads, tails, mut others) = (&mut *entries.heads, &*entries.tails, 0);
        for (packet, index) in packets.iter_mut().zip(0..BURST) {
            let position = self.positions[index] as usize;
            let head = heads.get_mut(position).filter(|head| {
                head.signature == self.signatures[index]
                    && head.age & (LONG | ACTS) == 0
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
            match head {
                Some(head) => {
                    slots.at(head.trail[0]).prefetch_counts();
                    client.hit(packet, &head.signature, head.value);
                }
                None => others |= 1 << index,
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
        let guess = std::mem::replace(&mut self.positions[index], NOWHERE) as usize;
        let (Some(port), frame) = (C::port(packet), C::frame(packet)) else { return false };
        let (signature, addresses, may_be_there) = match self.signatures[index] {
            Signature::NONE => {
                // The switch is no part of a signature.
                let Ok(key) = Key::parse(frame, SwitchId(0), PortId(port)) else { return false };
                (Signature::of(&key), Signature::addresses_of(&key), true)
            }
            signature => (signature, self.addresses[index], guess < entries.heads.len()),
        };
        let found = may_be_there.then(|| entries.find(&signature, &addresses)).flatten();
        let found = found.and_then(|position| {
            let age = entries.heads[position].age;
            (age & ACTS == 0 || is_editable(frame)).then_some(())?;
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
        if head.age & ACTS != 0 {
            entries.slots(position).for_each(|slot| trail.push(slot));
            client.replay(packet, &trail, head.value);
            return true;
        }
        for slot in entries.slots(position).map(|slot| edition.slots.at(slot)) {
            slot.count(length);
            edition.now.into_iter().for_each(|now| slot.stamp(now));
        }
        client.hit(packet, &signature, head.value);
        true
    }

    /// Counts each usual hit on its rules.
    #[inline(never)]
    fn count<A: Pod, const TIMED: bool>(
        &self,
        count: usize,
        heads: &[Head],
        slots: SlotView<A>,
        now: u64,
    ) {
        for (&position, &length) in self.positions.iter().zip(&self.lengths).take(count) {
            let Some(head) = heads.get(position as usize) else { continue };
            for slot in head.trail.map(|slot| slots.at(slot)) {
                slot.count(length as usize);
                if TIMED {
                    slot.stamp(now);
                }
            }
        }
    }
}
