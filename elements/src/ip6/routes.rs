//! Longest-prefix match for IPv6.
//!
//! The prefixes cut the address space into ranges, each with one winning route, and a lookup is a
//! binary search of their starts. Its cost depends on the number of routes, not on their lengths.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

/// A network and the length of its mask.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Prefix {
    pub network: Ipv6Addr,
    pub length: u32,
}

impl Prefix {
    fn last(self) -> u128 {
        self.network.to_bits() | u128::MAX.checked_shr(self.length).unwrap_or(0)
    }
}

/// Where a route leads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hop {
    /// Unspecified if the destination is on the link.
    pub gateway: Ipv6Addr,
    pub output: usize,
}

#[derive(Clone)]
pub struct Ranges {
    /// Ascending, from zero. Of equal starts, the last counts.
    starts: Vec<u128>,
    hops: Vec<Option<Hop>>,
}

impl Ranges {
    pub fn new(routes: &BTreeMap<Prefix, Hop>) -> Self {
        let mut ranges = Self { starts: vec![0], hops: vec![None] };
        // The map's order puts each prefix before those inside it.
        let mut open: Vec<(u128, Hop)> = Vec::new();
        for (prefix, &hop) in routes {
            ranges.close_before(prefix.network.to_bits(), &mut open);
            ranges.push(prefix.network.to_bits(), Some(hop));
            open.push((prefix.last(), hop));
        }
        ranges.close_before(u128::MAX, &mut open);
        ranges
    }

    fn push(&mut self, start: u128, hop: Option<Hop>) {
        self.starts.push(start);
        self.hops.push(hop);
    }

    /// Ends the `open` prefixes that lie below `address`, resuming the one around each.
    fn close_before(&mut self, address: u128, open: &mut Vec<(u128, Hop)>) {
        while let Some((last, _)) = open.pop_if(|(last, _)| *last < address) {
            self.push(last + 1, open.last().map(|&(_, hop)| hop));
        }
    }

    #[inline]
    pub fn look_up(&self, address: Ipv6Addr) -> Option<Hop> {
        self.hops[self.starts.partition_point(|&start| start <= address.to_bits()) - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_agree_with_a_scan_for_the_longest_prefix() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..300 {
            let bases = [0, u128::MAX, random.u128(..)];
            let mut routes = BTreeMap::new();
            for output in 0..random.usize(..20) {
                let length = if random.bool() { random.u32(..=128) } else { random.u32(124..=128) };
                let address = bases[random.usize(..3)] ^ 1 << random.u32(..128) ^ random.u128(..4);
                let network = address & !u128::MAX.checked_shr(length).unwrap_or(0);
                let hop = Hop { gateway: Ipv6Addr::UNSPECIFIED, output };
                routes.insert(Prefix { network: network.into(), length }, hop);
            }
            let ranges = Ranges::new(&routes);
            let edges = routes.keys().flat_map(|prefix| [prefix.network.to_bits(), prefix.last()]);
            for address in edges
                .chain(bases)
                .flat_map(|edge| [edge.wrapping_sub(1), edge, edge.wrapping_add(1)])
            {
                let matching = routes.iter().filter(|(prefix, _)| {
                    (prefix.network.to_bits() ^ address).leading_zeros() >= prefix.length
                });
                let longest = matching.max_by_key(|(prefix, _)| prefix.length).map(|(_, &hop)| hop);
                assert_eq!(ranges.look_up(address.into()), longest);
            }
        }
    }
}
