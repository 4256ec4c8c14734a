//! The stages in which a burst of packets probes the [flow table](super::flow_table).
//!
//! Each stage is a short loop with no call, which prefetches for the next, so that the processor
//! overlaps many packets and their cache misses. The loops serve the usual packet: plain IPv4, whose
//! entry is the first with its tag and needs no check of its rules. [`Probes::settle`] takes the rest.

use bytemuck::Zeroable;
use dpdk::prefetch;
use engine::{BURST, Packet};

use super::flow_table::{Entries, Head, Hits};
use super::slots::{Borrowed, Meter};
use crate::difane::journey::{Journey, flag, state};
use crate::difane::signature::Signature;

/// A position beyond any table.
const NOWHERE: u32 = u32::MAX;

/// Epochs, as entries count them.
#[derive(Clone, Copy)]
pub struct Ages {
    /// The epoch of age zero.
    pub base: u64,
    /// No rule has been removed since.
    pub trusted: u32,
    pub current: u32,
}

/// What is known of each packet of a burst.
#[derive(Clone, Copy, Zeroable)]
pub struct Probes {
    signatures: [Signature; BURST],
    hashes: [u64; BURST],
    lengths: [u32; BURST],
    /// First a guess, and in the end the entry that the packet hit; beyond the table for none.
    positions: [u32; BURST],
}

#[inline(always)]
fn recall(packet: &mut Packet, head: &Head) {
    let (journey, _) = packet.scratch_mut::<Journey>();
    journey.begin(state::RECALLED, flag::FROM_HOST, head.signature.port());
    (journey.step, journey.hash) = (head.step, head.flow_hash.into());
}

impl Probes {
    /// Takes the signatures of hosts' plain frames.
    #[inline(never)]
    pub fn read(&mut self, packets: &[Packet]) {
        for (packet, index) in packets.iter().zip(0..BURST) {
            self.lengths[index] = packet.len() as u32;
            let port = Journey::host_port(packet);
            match port.and_then(|port| Signature::of_plain(packet.data(), port)) {
                Some(signature) => {
                    (self.signatures[index], self.hashes[index]) = (signature, signature.hash());
                }
                None => self.skip(index),
            }
        }
    }

    #[cold]
    #[inline(always)]
    fn skip(&mut self, index: usize) {
        self.signatures[index] = Signature::NONE;
    }

    /// Finds and prefetches the first entry with each packet's tag.
    #[inline(never)]
    pub fn guess(&mut self, entries: &Entries, count: usize) {
        for (&hash, position) in self.hashes.iter().zip(&mut self.positions).take(count) {
            let first = entries.first_with(hash);
            entries.heads.get(first).into_iter().for_each(prefetch);
            *position = first as u32;
        }
    }

    /// Serves the usual packets, and returns a bit for each of the others.
    #[inline(never)]
    pub fn answer(
        &self,
        packets: &mut [Packet],
        heads: &[Head],
        trusted: u32,
        meters: Borrowed<Meter>,
    ) -> u64 {
        const { assert!(BURST <= u64::BITS as usize) };
        let mut others = 0;
        for (packet, index) in packets.iter_mut().zip(0..BURST) {
            match heads.get(self.positions[index] as usize) {
                Some(head)
                    if head.signature == self.signatures[index]
                        && head.age >= trusted
                        && head.far == 0 =>
                {
                    prefetch(meters.at(head.trail[0]));
                    recall(packet, head);
                }
                _ => others |= 1 << index,
            }
        }
        others
    }

    /// Serves any packet, or marks it as one whose result is to be remembered.
    #[inline]
    pub fn settle(
        &mut self,
        index: usize,
        packet: &mut Packet,
        entries: &mut Entries,
        ages: Ages,
        (meters, now): (Borrowed<Meter>, u64),
    ) {
        let guess = std::mem::replace(&mut self.positions[index], NOWHERE) as usize;
        let Some(port) = Journey::host_port(packet) else { return };
        let found = match &self.signatures[index] {
            &Signature::NONE => entries.find_frame(packet.data(), port),
            signature if guess < entries.heads.len() => entries.find(signature, &[]),
            _ => None,
        };
        let is_sound = |&position: &usize| {
            let age = entries.heads[position].age;
            age >= ages.trusted || entries.is_intact(position, meters, ages.base + u64::from(age))
        };
        let Some(position) = found.filter(is_sound) else {
            let (journey, _) = packet.scratch_mut::<Journey>();
            journey.begin(state::ARRIVED, flag::FROM_HOST | flag::REMEMBER, port);
            journey.epoch = ages.base + u64::from(ages.current);
            return;
        };
        entries.heads[position].age = ages.current;
        self.positions[index] = position as u32;
        entries
            .far_trail(position)
            .iter()
            .for_each(|&slot| meters.at(slot).count(packet.len(), now));
        recall(packet, &entries.heads[position]);
    }

    /// Counts each hit on the rules in its entry's first cache line.
    #[inline(never)]
    pub fn count(
        &self,
        count: usize,
        heads: &[Head],
        (meters, now): (Borrowed<Meter>, u64),
        hits: &mut Hits,
    ) {
        let (mut all, mut local) = (0, 0);
        for (&position, &length) in self.positions.iter().zip(&self.lengths).take(count) {
            if let Some(head) = heads.get(position as usize) {
                head.trail.into_iter().for_each(|slot| meters.at(slot).count(length as usize, now));
                all += 1;
                local += u64::from(head.local);
            }
        }
        hits.all += all;
        hits.local += local;
    }
}
