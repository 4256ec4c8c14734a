//! Recasts a pattern as a union of boxes, for packets that have a whole IP header.
//!
//! Lengths are fields too, so short packets and fragments need no path of their own. The union can
//! be exponentially larger than the pattern, so the work is bounded.

use rules::{Field, FieldMatch, Match};
use wire::ipv4;

use super::expression::{Expression, Layer, Relation, Test};
use super::slots::{Probe, Slots};

/// The steps that any pattern may take, and how many more each of its comparisons earns it.
const FUEL: (usize, usize) = (1024, 32);

/// The constrained sides of a box.
type Sides = Vec<(Field, FieldMatch)>;

/// The boxes of `pattern`, or `None` if they are too many or need more fields than are left.
pub fn of(pattern: &Expression, slots: &mut Slots) -> Option<Vec<Match>> {
    let mut builder = Builder { slots, fuel: FUEL.0 + FUEL.1 * pattern.size() };
    Some(builder.union(pattern, true)?.into_iter().map(Match::from_iter).collect())
}

fn intersection(mut sides: Sides, other: &Sides) -> Option<Sides> {
    for &(field, side) in other {
        match sides.iter_mut().find(|known| known.0 == field) {
            Some(known) => known.1 = known.1.intersect(&side)?,
            None => sides.push((field, side)),
        }
    }
    Some(sides)
}

struct Builder<'a> {
    slots: &'a mut Slots,
    fuel: usize,
}

impl Builder<'_> {
    fn spend(&mut self, steps: usize) -> Option<()> {
        self.fuel = self.fuel.checked_sub(steps)?;
        Some(())
    }

    /// The keys for which `expression` is `wanted`.
    fn union(&mut self, expression: &Expression, wanted: bool) -> Option<Vec<Sides>> {
        self.spend(1)?;
        match (expression, wanted) {
            (&Expression::Constant(value), _) => Some(vec![Sides::new(); (value == wanted).into()]),
            (Expression::Test(test), _) => self.test(test, wanted),
            (Expression::Not(inner), _) => self.union(inner, !wanted),
            (Expression::All(parts), true) | (Expression::Any(parts), false) => {
                parts.iter().try_fold(vec![Sides::new()], |so_far, part| {
                    let part = self.union(part, wanted)?;
                    self.product(so_far, &part)
                })
            }
            (Expression::All(parts) | Expression::Any(parts), _) => {
                parts.iter().try_fold(Vec::new(), |mut so_far, part| {
                    so_far.extend(self.union(part, wanted)?);
                    Some(so_far)
                })
            }
            (Expression::Choice(parts), _) => {
                let mut both = Vec::new();
                for (holds, branch) in [(true, &parts[1]), (false, &parts[2])] {
                    let condition = self.union(&parts[0], holds)?;
                    let branch = self.union(branch, wanted)?;
                    both.extend(self.product(condition, &branch)?);
                }
                Some(both)
            }
        }
    }

    fn product(&mut self, left: Vec<Sides>, right: &[Sides]) -> Option<Vec<Sides>> {
        self.spend(left.len().checked_mul(right.len())?)?;
        let Some((last, others)) = right.split_last() else { return Some(Vec::new()) };
        let mut product = Vec::new();
        for sides in left {
            product.extend(others.iter().filter_map(|other| intersection(sides.clone(), other)));
            product.extend(intersection(sides, last));
        }
        Some(product)
    }

    fn test(&mut self, test: &Test, wanted: bool) -> Option<Vec<Sides>> {
        let Test { place, mask, relation, value } = *test;
        // A box can mask a field for equality, but order needs a field that is masked already.
        let (field, set) = match relation {
            Relation::Equal | Relation::Unequal => {
                let field = self.slots.field(Probe::whole(place))?;
                (field, FieldMatch::new(0, place.max().into(), value.into(), mask.into())?)
            }
            Relation::Above | Relation::AtMost => {
                (self.slots.field(Probe::Bits(place, mask))?, FieldMatch::range(0, value.into()))
            }
        };
        let inside = matches!(relation, Relation::Equal | Relation::AtMost) == wanted;
        let sets =
            if inside { vec![set] } else { FieldMatch::range(0, place.max().into()).minus(&set) };
        let sets = sets.iter().filter_map(|set| set.intersect(&FieldMatch::any(field)));
        let mut union: Vec<Sides> = sets.map(|set| vec![(field, set)]).collect();

        if place.layer != Layer::Network || test.end() > ipv4::HEADER {
            let length = self.slots.field(Probe::Length(place.layer))?;
            let end = u16::try_from(test.end()).ok()?.into();
            if wanted {
                let enough = FieldMatch::range(end, u16::MAX.into());
                union.iter_mut().for_each(|sides| sides.push((length, enough)));
            } else {
                union.push(vec![(length, FieldMatch::range(0, end - 1))]);
            }
        }
        self.spend(union.len())?;
        Some(union)
    }
}
