//! Sets of numbers, and of addresses.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::space::ether_type::{IPV4, IPV6};
use crate::{Field, FieldMatch, Key, Match};

/// An address and a prefix length.
pub type Prefix = (IpAddr, u8);

/// The least and the greatest number of a range.
pub type Span = (u128, u128);

/// A version of IP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Family {
    /// Both, in the order of their indices.
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    /// That of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// That of a packet.
    pub fn of_key(key: &Key) -> Option<Self> {
        Self::BOTH.into_iter().find(|it| key.get(Field::DlType) == it.ether_type().into())
    }

    /// Its EtherType.
    pub fn ether_type(self) -> u16 {
        [IPV4, IPV6][self as usize]
    }

    /// The field of its source address.
    pub fn source(self) -> Field {
        [Field::NwSrc, Field::Ipv6Src][self as usize]
    }

    /// The field of its destination address.
    pub fn destination(self) -> Field {
        [Field::NwDst, Field::Ipv6Dst][self as usize]
    }

    /// All its packets.
    pub fn packets(self) -> Match {
        Match::any().with(Field::DlType, FieldMatch::exact(self.ether_type().into()))
    }

    /// All its addresses.
    pub fn everything(self) -> Ranges {
        Ranges::from_iter([(0, self.source().max())])
    }
}

/// The addresses of a prefix, as numbers.
pub fn span_of((address, length): Prefix) -> Span {
    let bits = match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    };
    let side = FieldMatch::prefix(Family::of(address).source(), bits, length.into());
    (side.low, side.high)
}

/// A set of numbers, as ascending ranges that do not touch. Clones share them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<Span>", into = "Vec<Span>")]
pub struct Ranges(Arc<[Span]>);

impl FromIterator<Span> for Ranges {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        let mut spans = Vec::from_iter(spans.into_iter().filter(|(low, high)| low <= high));
        spans.sort_unstable();
        spans.dedup_by(|next, last| {
            let touches = next.0 <= last.1.saturating_add(1);
            last.1 = if touches { last.1.max(next.1) } else { last.1 };
            touches
        });
        Self(spans.into())
    }
}

impl From<Vec<Span>> for Ranges {
    fn from(spans: Vec<Span>) -> Self {
        spans.into_iter().collect()
    }
}

impl From<Ranges> for Vec<Span> {
    fn from(ranges: Ranges) -> Self {
        ranges.0.to_vec()
    }
}

impl Ranges {
    /// The set of these.
    pub fn of(numbers: impl IntoIterator<Item = u128>) -> Self {
        numbers.into_iter().map(|number| (number, number)).collect()
    }

    /// The number of ranges.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether it has no member.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its ranges, ascending.
    pub fn spans(&self) -> impl Iterator<Item = Span> + '_ {
        self.0.iter().copied()
    }

    /// The same, as sides of boxes.
    pub fn sides(&self) -> impl Iterator<Item = FieldMatch> + '_ {
        self.spans().map(|(low, high)| FieldMatch::range(low, high))
    }

    /// What its clones have in common, for as long as one of them lives.
    pub fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    /// The members within a range.
    pub fn within(&self, (low, high): Span) -> impl Iterator<Item = Span> + '_ {
        let rest = &self.0[self.0.partition_point(|span| span.1 < low)..];
        let met = rest.iter().take_while(move |span| span.0 <= high);
        met.map(move |span| (span.0.max(low), span.1.min(high)))
    }

    /// Whether all of a range is in it.
    pub fn holds(&self, span: Span) -> bool {
        self.within(span).next() == Some(span)
    }

    /// Whether a number is.
    pub fn contains(&self, number: u128) -> bool {
        self.holds((number, number))
    }

    /// Whether all its members are in the other.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.hull().is_none_or(|hull| other.holds(hull)) || self.spans().all(|it| other.holds(it))
    }

    /// Its least and its greatest member.
    pub fn hull(&self) -> Option<Span> {
        Some((self.0.first()?.0, self.0.last()?.1))
    }

    /// Whether they have a member in common.
    pub fn intersects(&self, other: &Self) -> bool {
        let (few, many) = if self.len() < other.len() { (self, other) } else { (other, self) };
        few.spans().any(|span| many.within(span).next().is_some())
    }

    /// The members of both.
    pub fn intersection(&self, other: &Self) -> Self {
        let (few, many) = if self.len() < other.len() { (self, other) } else { (other, self) };
        if many.hull().is_some_and(|hull| few.holds(hull)) {
            return many.clone();
        }
        few.spans().flat_map(|span| many.within(span)).collect()
    }

    /// The members of either.
    pub fn union(&self, other: &Self) -> Self {
        self.spans().chain(other.spans()).collect()
    }

    /// Its members that the other lacks.
    pub fn minus(&self, other: &Self) -> Self {
        if !self.intersects(other) {
            return self.clone();
        }
        let below = other.0.first().and_then(|first| Some((0, first.0.checked_sub(1)?)));
        let above = other.0.last().and_then(|last| Some((last.1.checked_add(1)?, u128::MAX)));
        self.intersection(&other.gaps().spans().chain(below).chain(above).collect())
    }

    /// The numbers between its ranges.
    pub fn gaps(&self) -> Self {
        self.0.windows(2).map(|pair| (pair[0].1 + 1, pair[1].0 - 1)).collect()
    }

    /// A set of no more ranges that differs from this one only within `open`.
    pub fn simplified(&self, open: &Self) -> Self {
        let mut spans = Vec::from_iter(self.spans().filter(|&span| !open.holds(span)));
        spans.dedup_by(|next, last| {
            let joins = open.holds((last.1 + 1, next.0 - 1));
            last.1 = if joins { next.1 } else { last.1 };
            joins
        });
        Self(spans.into())
    }
}

/// A set of addresses of both families.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Addresses([Ranges; 2]);

impl Addresses {
    pub fn from_fn(ranges: impl FnMut(Family) -> Ranges) -> Self {
        Self(Family::BOTH.map(ranges))
    }

    pub fn of(prefixes: &[Prefix]) -> Self {
        Self::from_fn(|family| {
            prefixes.iter().filter(|it| Family::of(it.0) == family).map(|&it| span_of(it)).collect()
        })
    }

    pub fn everything() -> Self {
        Self::from_fn(Family::everything)
    }

    pub fn union<'a>(sets: impl Iterator<Item = &'a Self> + Clone) -> Self {
        if let (Some(only), None) = (sets.clone().next(), sets.clone().nth(1)) {
            return only.clone();
        }
        Self::from_fn(|family| sets.clone().flat_map(|set| set[family].spans()).collect())
    }

    pub fn minus(&self, other: &Self) -> Self {
        Self::from_fn(|family| self[family].minus(&other[family]))
    }

    pub fn only(&self, family: Family) -> Self {
        Self::from_fn(|it| if it == family { self[it].clone() } else { Ranges::default() })
    }

    /// The number of ranges.
    pub fn len(&self) -> usize {
        self.0[0].len() + self.0[1].len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl std::ops::Index<Family> for Addresses {
    type Output = Ranges;

    fn index(&self, family: Family) -> &Ranges {
        &self.0[family as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_agree_with_those_on_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        let set = |bits: u16| Ranges::of((0..16).filter(|bit| bits >> bit & 1 != 0));
        for _ in 0..3000 {
            let [a, b] = [(); 2].map(|()| random.u16(..) & random.u16(..) >> random.u8(..3));
            assert_eq!(set(a).union(&set(b)), set(a | b));
            assert_eq!(set(a).intersection(&set(b)), set(a & b));
            assert_eq!(set(a).minus(&set(b)), set(a & !b));
            assert_eq!(set(a).intersects(&set(b)), a & b != 0);
            assert_eq!(set(a & b).is_subset(&set(b)) && set(a).is_subset(&set(b)), a & !b == 0);
            let simple = set(a).simplified(&set(b));
            assert!(simple.len() <= set(a).len() && simple.minus(&set(b)) == set(a & !b));
        }
    }
}
