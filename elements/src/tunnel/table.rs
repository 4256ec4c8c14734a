//! One worker's copy of an element's endpoints, with its own counts.
//!
//! Every worker makes the same changes in the same order, so an endpoint has one number on all.

use std::net::IpAddr;

use engine::prelude::*;
use rustc_hash::FxHashMap;
use wire::EtherAddr;

use super::endpoint::{Command, Destination, Endpoint, Peer};
use super::format::Format;

/// An address, and what narrows it: a tunnel's identifier, or a prefix's version and length.
type Key = (u128, u64);

#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

impl Traffic {
    #[inline(always)]
    pub fn count(&mut self, length: usize) {
        self.packets += 1;
        self.bytes += length as u64;
    }
}

#[derive(Clone)]
pub struct Entry {
    pub endpoint: Endpoint,
    pub sent: Traffic,
    pub received: Traffic,
}

#[derive(Clone)]
pub struct Table {
    format: Format,
    is_bridged: bool,
    capacity: usize,
    /// By number.
    pub entries: Vec<Option<Entry>>,
    gaps: Vec<u32>,
    /// By what names a tunnel in the packets that arrive.
    tunnels: FxHashMap<Key, u32>,
    destinations: FxHashMap<Key, u32>,
    /// For IPv4 and IPv6, the lengths of prefix in use, longest first, and how many have each.
    lengths: [Vec<(u8, u32)>; 2],
    /// The endpoints of each bridged network.
    segments: FxHashMap<Option<u32>, Vec<u32>>,
}

#[inline(always)]
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

#[inline(always)]
fn key_of(destination: Destination, id: Option<u32>) -> Key {
    match destination {
        Destination::Prefix(address, length) => {
            let network = bits(address) & !u128::MAX.checked_shr(length.into()).unwrap_or(0);
            // The hash is weak for keys that differ only in their highest bits.
            (network.rotate_left(32), u64::from(address.is_ipv6()) << 8 | u64::from(length))
        }
        Destination::Station(EtherAddr([a, b, c, d, e, f])) => {
            (u64::from_be_bytes([0, 0, a, b, c, d, e, f]).into(), id.map_or(u64::MAX, u64::from))
        }
    }
}

impl Table {
    pub fn new(format: Format, is_bridged: bool, capacity: usize) -> Self {
        let (entries, gaps, tunnels, destinations, lengths, segments) = Default::default();
        Self {
            format,
            is_bridged,
            capacity,
            entries,
            gaps,
            tunnels,
            destinations,
            lengths,
            segments,
        }
    }

    pub fn count(&self) -> usize {
        self.tunnels.len()
    }

    /// A GTP tunnel's packets may come from anywhere, as they do during a handover.
    #[inline(always)]
    fn tunnel_key(&self, remote: IpAddr, id: Option<u32>) -> Key {
        let remote = if self.format.is_gtp() { 0 } else { bits(remote).rotate_left(32) };
        (remote, id.map_or(u64::MAX, u64::from))
    }

    #[inline(always)]
    pub fn tunnel(&self, remote: IpAddr, id: Option<u32>) -> Option<u32> {
        self.tunnels.get(&self.tunnel_key(remote, id)).copied()
    }

    #[inline(always)]
    pub fn entry(&mut self, number: u32) -> Option<&mut Entry> {
        self.entries.get_mut(number as usize)?.as_mut()
    }

    /// The endpoint with the longest prefix that holds `address`.
    #[inline(always)]
    pub fn for_address(&self, address: IpAddr) -> Option<u32> {
        self.lengths[usize::from(address.is_ipv6())].iter().find_map(|&(length, _)| {
            self.destinations.get(&key_of(Destination::Prefix(address, length), None)).copied()
        })
    }

    /// The endpoint that lists a station of this network.
    #[inline(always)]
    pub fn for_station(&self, address: EtherAddr, id: Option<u32>) -> Option<u32> {
        self.destinations.get(&key_of(Destination::Station(address), id)).copied()
    }

    #[inline(always)]
    pub fn segment(&self, id: Option<u32>) -> &[u32] {
        self.segments.get(&id).map_or(&[], Vec::as_slice)
    }

    fn text(&self, number: u32) -> String {
        let entry = self.entries[number as usize].as_ref();
        entry.map(|entry| entry.endpoint.peer.text(self.format)).unwrap_or_default()
    }

    fn count_length(&mut self, destination: Destination, change: i32) {
        let Destination::Prefix(address, length) = destination else { return };
        let lengths = &mut self.lengths[usize::from(address.is_ipv6())];
        let at = lengths.partition_point(|&(other, _)| other > length);
        if lengths.get(at).is_none_or(|&(other, _)| other != length) {
            lengths.insert(at, (length, 0));
        }
        lengths[at].1 = lengths[at].1.wrapping_add_signed(change);
        lengths.retain(|&(_, count)| count > 0);
    }

    fn take(&mut self, peer: &Peer) -> Option<Entry> {
        let number = self.tunnels.remove(&self.tunnel_key(peer.remote, peer.id))?;
        let entry = self.entries[number as usize].take()?;
        self.gaps.push(number);
        for &destination in entry.endpoint.destinations.iter() {
            self.destinations.remove(&key_of(destination, peer.id));
            self.count_length(destination, -1);
        }
        if let Some(members) = self.segments.get_mut(&peer.id) {
            members.retain(|&member| member != number);
            if members.is_empty() {
                self.segments.remove(&peer.id);
            }
        }
        Some(entry)
    }

    /// It gets the number that was freed last, so undoing a change restores the numbers too.
    fn insert(&mut self, entry: Entry) {
        let number = self.gaps.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() as u32 - 1
        });
        let Peer { remote, id, .. } = entry.endpoint.peer;
        self.tunnels.insert(self.tunnel_key(remote, id), number);
        for &destination in entry.endpoint.destinations.iter() {
            self.destinations.insert(key_of(destination, id), number);
            self.count_length(destination, 1);
        }
        if self.is_bridged {
            self.segments.entry(id).or_default().push(number);
        }
        self.entries[number as usize] = Some(entry);
    }

    /// Checks an endpoint that would replace the one with the number `old`.
    fn admit(&self, new: &Endpoint, old: Option<u32>) -> Result<()> {
        if old.is_none() && self.count() >= self.capacity {
            return Err(
                format!("the table is full: the limit is {} endpoints", self.capacity).into()
            );
        }
        for &destination in new.destinations.iter() {
            let owner = self.destinations.get(&key_of(destination, new.peer.id));
            if let Some(&owner) = owner.filter(|&&owner| Some(owner) != old) {
                let error = format!("{destination} belongs to `{}` already", self.text(owner));
                return Err(Diagnostic::new(error).help("give each endpoint addresses of its own"));
            }
        }
        Ok(())
    }

    /// Does one command, and returns its tunnel with what that was before.
    pub fn perform(&mut self, command: Command) -> Result<(Peer, Option<Entry>)> {
        let peer = match &command {
            Command::Add(endpoint) | Command::Set(endpoint) => endpoint.peer,
            Command::Remove(peer) => *peer,
        };
        match (command, self.tunnel(peer.remote, peer.id)) {
            (Command::Add(_), Some(old)) => {
                Err(Diagnostic::new(format!("the tunnel `{}` is there already", self.text(old)))
                    .help("give each tunnel once; `set` replaces one"))
            }
            (Command::Remove(_), None) => {
                Err(format!("there is no tunnel `{}`", peer.text(self.format)).into())
            }
            (Command::Remove(_), Some(_)) => Ok((peer, self.take(&peer))),
            (Command::Add(endpoint) | Command::Set(endpoint), old) => {
                self.admit(&endpoint, old)?;
                let old = self.take(&peer);
                let counts = old.as_ref().map(|old| (old.sent, old.received));
                let (sent, received) = counts.unwrap_or_default();
                self.insert(Entry { endpoint, sent, received });
                Ok((peer, old))
            }
        }
    }

    /// Does all the commands, or none. Returns the numbers that were taken from their endpoints.
    pub fn apply(&mut self, commands: impl Iterator<Item = Result<Command>>) -> Result<Vec<u32>> {
        let (mut done, mut freed) = (Vec::new(), Vec::new());
        for command in commands {
            let is_removal = matches!(command, Ok(Command::Remove(_)));
            match command.and_then(|command| self.perform(command)) {
                Ok(undo) => done.push(undo),
                Err(error) => {
                    for (peer, old) in done.into_iter().rev() {
                        self.take(&peer);
                        old.into_iter().for_each(|old| self.insert(old));
                    }
                    return Err(error);
                }
            }
            freed.extend(self.gaps.last().filter(|_| is_removal));
        }
        Ok(freed)
    }
}
