//! Cache rules: the largest box around a packet in which one rule wins.
//!
//! Caching the winning rule itself is unsafe, since a rule that outranks it may overlap it. So the
//! box starts as the packet alone, and each field in turn is widened as far as the winner and the
//! authority's range allow, stopping short of the nearest *blocker*: an outranking rule that meets
//! the box in all other fields. Widening a later field only adds blockers to the earlier ones, so
//! one pass leaves no field that could be widened.
//!
//! The [order](Field::COVER_ORDER) decides how much traffic a cover catches. The first fields get the
//! most room, so they are those that vary among a host's packets; the protocol, whose values are
//! few, comes last.
//!
//! The index that finds blockers takes long to build, so it outlasts a few [`Amendments`] of its
//! list: it passes over the rules that have gone, and the new ones are tried one by one.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use crate::index::{Focus, Index, Window};
use crate::list::Difference;
use crate::space::smear;
use crate::{Field, FieldMatch, Key, Match, Rule};

/// What the sides of a cover may be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shape {
    /// Ranges, with a mask where the winner or a blocker has one with holes. Maximal means that no
    /// end can move outward and no hole can be filled.
    #[default]
    Ranges,
    /// Prefixes, so that a cover is one entry of a hardware TCAM. Maximal means that none can be
    /// shortened.
    Prefixes,
}

/// Computes covers for one module within one range.
pub struct Covers {
    range: Match,
    shape: Shape,
    /// The patterns that meet the range, winners first.
    patterns: Vec<Match>,
    /// For each rule as given, its place in `patterns`.
    ranks: Vec<Option<u32>>,
    /// For each pattern, once asked: whether one that outranks it overlaps it within the range.
    overlapped: Vec<OnceLock<bool>>,
    /// Which fields any pattern constrains.
    tested: [bool; Field::COUNT],
    index: Index,
}

/// How a list has changed since [`Covers::of_list`] was given it.
#[derive(Clone, Copy)]
pub struct Amendments<'a> {
    /// From that list to the present one.
    pub difference: &'a Difference,
    /// The patterns that are new, each after its position, ascending.
    pub added: &'a [(usize, Match)],
}

/// The rules that outrank a winner.
#[derive(Clone, Copy)]
struct Blockers<'a> {
    /// Those of the index, below this rank.
    limit: u32,
    /// Which of those are still there; `None` if all are.
    difference: Option<&'a Difference>,
    /// Those that the index lacks.
    added: &'a [&'a Match],
}

impl Blockers<'_> {
    #[inline]
    fn has(&self, rank: u32) -> bool {
        self.difference.is_none_or(|it| it.destination(rank as usize).is_some())
    }
}

impl Covers {
    /// Prepares covers inside `range`, in `n log n` time. The rules are a module's, in its order;
    /// they may or may not be clipped to the range already.
    pub fn new<'a>(
        rules: impl IntoIterator<Item = &'a Rule>,
        range: &Match,
        shape: Shape,
    ) -> Covers {
        let mut rules = Vec::from_iter(rules.into_iter().enumerate());
        let mut ranks = vec![None; rules.len()];
        rules.retain(|(_, rule)| rule.pattern.intersects(range));
        rules.sort_by_key(|(_, rule)| std::cmp::Reverse(rule.priority));
        for (rank, (given, _)) in rules.iter().enumerate() {
            ranks[*given] = Some(rank as u32);
        }
        let patterns = Vec::from_iter(rules.iter().map(|(_, rule)| &rule.pattern));
        Covers { ranks, ..Covers::of_list(&patterns, range, shape) }
    }

    /// As [`Covers::new`], for patterns of which the first that matches wins.
    pub fn of_list(patterns: &[&Match], range: &Match, shape: Shape) -> Covers {
        let mut tested = [false; Field::COUNT];
        patterns.iter().flat_map(|it| it.fields()).for_each(|field| tested[field.index()] = true);
        Covers {
            range: range.clone(),
            shape,
            index: Index::new(patterns),
            overlapped: vec![OnceLock::new(); patterns.len()],
            patterns: patterns.iter().copied().cloned().collect(),
            ranks: (0..patterns.len() as u32).map(Some).collect(),
            tested,
        }
    }

    /// A maximal box around `key`, inside the range, in which every packet has the same `winner`:
    /// a position among the rules given to [`Covers::new`], or `None` for no match.
    ///
    /// There is no cover if the key is outside the range or its winner is another. So a trigger
    /// from before a change of rules cannot cause an unsafe one.
    pub fn cover(&self, key: &Key, winner: Option<usize>) -> Option<Match> {
        let (limit, pattern) = match winner {
            Some(given) => {
                let rank = (*self.ranks.get(given)?)?;
                (rank, &self.patterns[rank as usize])
            }
            None => (self.patterns.len() as u32, &self.range),
        };
        let (bound, blockers) = (self.clip(pattern, key)?, Self::first(limit));
        self.grow(key, self.is_overlapped(key, limit, &bound), bound, blockers)
    }

    /// As [`Covers::cover`], in a list that has changed. `winner` is a position in the present one.
    pub fn cover_amended(
        &self,
        key: &Key,
        winner: Option<usize>,
        Amendments { difference, added }: Amendments,
    ) -> Option<Match> {
        let position = winner.unwrap_or(difference.lengths().1);
        let (above, below) = added.split_at(added.partition_point(|it| it.0 < position));
        let (limit, pattern, is_indexed) = match (winner, difference.locate(position)) {
            (None, _) => (self.patterns.len(), &self.range, false),
            (_, Ok(rank)) => (rank, self.patterns.get(rank)?, true),
            (_, Err(limit)) => (limit, &below.first().filter(|it| it.0 == position)?.1, false),
        };
        let (limit, bound) = (limit as u32, self.clip(pattern, key)?);
        let added = Vec::from_iter(above.iter().map(|it| &it.1).filter(|it| it.intersects(&bound)));
        let overlapped = !is_indexed || !added.is_empty() || self.is_overlapped(key, limit, &bound);
        let blockers = Blockers { limit, difference: Some(difference), added: &added };
        self.grow(key, overlapped, bound, blockers)
    }

    /// The position of the first pattern that holds `key`, in a list that has changed.
    pub fn winner_amended(&self, key: &Key, amendments: Amendments) -> Option<usize> {
        let mut best = amendments.added.iter().find(|it| it.1.matches(key)).map(|it| it.0);
        let mut window = self.index.point(key, self.patterns.len() as u32);
        self.index.search::<()>(&mut window, Focus::BEST, |rank, _| {
            if self.patterns[rank as usize].matches(key) {
                let position = amendments.difference.destination(rank as usize);
                best = best.into_iter().chain(position).min();
            }
            ControlFlow::Continue(())
        });
        best
    }

    fn first(limit: u32) -> Blockers<'static> {
        Blockers { limit, difference: None, added: &[] }
    }

    /// The part of a winner that lies in the range, if that holds `key`.
    fn clip(&self, pattern: &Match, key: &Key) -> Option<Match> {
        let bound =
            if self.range.is_any() { pattern.clone() } else { pattern.intersect(&self.range)? };
        bound.matches(key).then_some(bound)
    }

    /// Whether a pattern of the index meets `bound`, which is the one of this rank, and outranks it.
    fn is_overlapped(&self, key: &Key, rank: u32, bound: &Match) -> bool {
        self.overlapped.get(rank as usize).map_or(rank > 0, |known| {
            let growth = || Growth::new(self, key, Self::first(rank), bound.sides());
            *known.get_or_init(|| growth().is_blocked())
        })
    }

    /// A maximal box around `key` within `bound`. If that is not `overlapped`, no blocker meets it.
    fn grow(&self, key: &Key, overlapped: bool, bound: Match, blockers: Blockers) -> Option<Match> {
        if !overlapped && self.shape == Shape::Ranges {
            return Some(bound);
        }
        let mut bound = bound.sides();
        if self.shape == Shape::Prefixes {
            bound = Field::ALL.map(|field| largest_prefix(bound[field.index()], key.get(field)));
        }
        if !overlapped {
            return Some(Match::from_sides(&bound));
        }
        let mut start = bound;
        let tested = Field::ALL.into_iter().filter(|field| self.tested[field.index()]);
        for field in tested.chain(blockers.added.iter().flat_map(|it| it.fields())) {
            start[field.index()] = FieldMatch::exact(key.get(field));
        }
        if start == bound {
            return (!Growth::new(self, key, blockers, start).is_blocked())
                .then(|| Match::from_sides(&bound));
        }
        let window = self.index.point(key, blockers.limit);
        let mut growth = Growth { covers: self, blockers, window, sides: start };
        // Of the two ports, the higher is most likely the one that changes with each connection.
        let reply = key.get(Field::TpSrc) < key.get(Field::TpDst);
        for field in Field::COVER_ORDER {
            let field = match field {
                Field::TpSrc if reply => Field::TpDst,
                Field::TpDst if reply => Field::TpSrc,
                other => other,
            };
            if start[field.index()] != bound[field.index()] {
                growth.widen(field, key.get(field), bound[field.index()])?;
            }
        }
        Some(Match::from_sides(&growth.sides))
    }
}

/// A box being widened, and its window on the rules that outrank its winner.
struct Growth<'a> {
    covers: &'a Covers,
    blockers: Blockers<'a>,
    window: Window,
    sides: [FieldMatch; Field::COUNT],
}

impl<'a> Growth<'a> {
    fn new(
        covers: &'a Covers,
        key: &Key,
        blockers: Blockers<'a>,
        sides: [FieldMatch; Field::COUNT],
    ) -> Self {
        let window = covers.index.point(key, blockers.limit);
        let mut growth = Growth { covers, blockers, window, sides };
        Field::ALL.into_iter().for_each(|field| growth.set(field, sides[field.index()]));
        growth
    }

    fn set(&mut self, field: Field, side: FieldMatch) {
        self.sides[field.index()] = side;
        self.covers.index.set(&mut self.window, field, &side);
    }

    fn is_blocked(&mut self) -> bool {
        let Growth { covers, blockers, window, sides } = self;
        let blocks = |rank, _: &mut Window| match meets(&covers.patterns[rank as usize], sides)
            && blockers.has(rank)
        {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        covers.index.search(window, Focus::BEST, blocks).is_some()
            || blockers.added.iter().any(|pattern| meets(pattern, sides))
    }

    /// Widens a side from `value` alone to all it can be within `bound`. It fails if a blocker
    /// holds the key itself.
    fn widen(&mut self, field: Field, value: u128, bound: FieldMatch) -> Option<()> {
        let focus = self.covers.index.focus(&self.window, field);
        if self.covers.shape == Shape::Prefixes {
            return self.sweep(field, bound, focus, |side, blocker| {
                let outside = exclude_by_range(side, blocker, value)?;
                Some(largest_prefix(outside, value))
            });
        }
        let mut masked = false;
        self.sweep(field, bound, focus, |side, blocker| {
            // A mask with holes, such as one TCP flag, is better avoided by one bit than by a range.
            let differing = (value ^ blocker.value) & blocker.mask;
            if differing == 0 || differing & !holes(blocker) != 0 {
                return exclude_by_range(side, blocker, value);
            }
            masked = true;
            FieldMatch::new(side.low, side.high, value, side.mask | 1 << differing.ilog2())
        })?;
        // A bit taken for one blocker can make an earlier cut needless, and the reverse.
        while masked {
            let before = self.sides[field.index()];
            let widest =
                FieldMatch::new(bound.low, bound.high, value, bound.mask | holes(&before))?;
            self.sweep(field, widest, focus, |side, blocker| {
                exclude_by_range(side, blocker, value)
            })?;
            let taken = holes(&self.sides[field.index()]) & !bound.mask;
            for bit in (0..field.bits()).map(|at| 1 << at).filter(|bit| taken & bit != 0) {
                let side = self.sides[field.index()];
                self.set(field, FieldMatch::new(side.low, side.high, value, side.mask & !bit)?);
                if self.is_blocked() {
                    self.set(field, side);
                }
            }
            masked = self.sides[field.index()] != before;
        }
        Some(())
    }

    /// Sets a side to `widest`, and has `exclude` shrink it past each blocker.
    fn sweep(
        &mut self,
        field: Field,
        widest: FieldMatch,
        focus: Focus,
        mut exclude: impl FnMut(&FieldMatch, &FieldMatch) -> Option<FieldMatch>,
    ) -> Option<()> {
        self.set(field, widest);
        for pattern in self.blockers.added {
            if meets(pattern, &self.sides) {
                self.set(field, exclude(&self.sides[field.index()], &pattern.get(field))?);
            }
        }
        let Growth { covers, blockers, window, sides } = self;
        let failure = covers.index.search(window, focus, |rank, window| {
            let pattern = &covers.patterns[rank as usize];
            if meets(pattern, sides) && blockers.has(rank) {
                let Some(side) = exclude(&sides[field.index()], &pattern.get(field)) else {
                    return ControlFlow::Break(());
                };
                sides[field.index()] = side;
                covers.index.set(window, field, &side);
            }
            ControlFlow::Continue(())
        });
        failure.is_none().then_some(())
    }
}

#[inline]
fn meets(pattern: &Match, sides: &[FieldMatch; Field::COUNT]) -> bool {
    pattern.iter().all(|(field, side)| side.intersects(&sides[field.index()]))
}

/// The bits of a side's mask that its range does not imply.
fn holes(side: &FieldMatch) -> u128 {
    side.mask & smear(side.low ^ side.high)
}

/// The longest run of `side` around `value` that misses `blocker`, unless that holds `value`.
fn exclude_by_range(side: &FieldMatch, blocker: &FieldMatch, value: u128) -> Option<FieldMatch> {
    let blocked = side.intersect(blocker).filter(|blocked| !blocked.contains(value))?;
    let low = blocked.last_until(value).map_or(side.low, |below| below + 1);
    let high = blocked.first_from(value).map_or(side.high, |above| above - 1);
    FieldMatch::new(low, high, side.value, side.mask)
}

/// The shortest prefix of `value`, a member of `side`, that lies within it.
fn largest_prefix(side: FieldMatch, value: u128) -> FieldMatch {
    let mut free = !side.mask & side.mask.wrapping_sub(1);
    if side.low > 0 {
        free &= smear(value ^ (side.low - 1)) >> 1;
    }
    if side.high < u128::MAX {
        free &= smear(value ^ (side.high + 1)) >> 1;
    }
    FieldMatch::range(value & !free, value | free)
}
