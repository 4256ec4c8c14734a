//! A set of values of one field.

use super::Field;

/// The values that lie in a range *and* match a ternary mask. Clipping a mask with holes to a
/// partition's range needs both at once.
///
/// The set is never empty, and the constructors keep it in a normal form, so that equal sets
/// compare equal: `low` and `high` are members, and `mask` holds exactly the bits on which all
/// members agree. That includes the zero bits above the field's width; `mask & field.max()` is the
/// mask as a rule file would give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FieldMatch {
    /// The least member.
    pub low: u128,
    /// The greatest member.
    pub high: u128,
    /// The bits of every member under `mask`.
    pub value: u128,
    /// The bits on which all members agree.
    pub mask: u128,
}

impl FieldMatch {
    /// The values in `low..=high` that equal `value` under `mask`, if there are any.
    #[inline]
    pub fn new(low: u128, high: u128, value: u128, mask: u128) -> Option<FieldMatch> {
        let value = value & mask;
        let low = least_from(low, value, mask)?;
        let high = !least_from(!high, !value & mask, mask)?;
        (low <= high).then(|| FieldMatch::from_members(low, high, mask))
    }

    /// Between two members, every unmasked bit from their first difference down takes both values,
    /// so their common prefix is all that the range adds to the mask.
    #[inline]
    fn from_members(low: u128, high: u128, mask: u128) -> FieldMatch {
        let mask = mask | !smear(low ^ high);
        FieldMatch { low, high, value: low & mask, mask }
    }

    /// Every value of a field.
    #[inline]
    pub const fn any(field: Field) -> FieldMatch {
        FieldMatch { low: 0, high: field.max(), value: 0, mask: !field.max() }
    }

    /// One value.
    #[inline]
    pub const fn exact(value: u128) -> FieldMatch {
        FieldMatch { low: value, high: value, value, mask: u128::MAX }
    }

    /// The values `low..=high`.
    ///
    /// # Panics
    /// If `low > high`. [`FieldMatch::new`] is the checked form.
    #[inline]
    pub fn range(low: u128, high: u128) -> FieldMatch {
        assert!(low <= high, "the range {low}-{high} is empty");
        FieldMatch::from_members(low, high, 0)
    }

    /// The values of a field that equal `value` under `mask`.
    #[inline]
    pub const fn masked(field: Field, value: u128, mask: u128) -> FieldMatch {
        let value = value & mask & field.max();
        let mask = mask | !field.max();
        FieldMatch { low: value, high: value | !mask, value, mask }
    }

    /// The values of a field that share their first `len` bits with `value`.
    #[inline]
    pub const fn prefix(field: Field, value: u128, len: u32) -> FieldMatch {
        let free = if len < field.bits() { field.max() >> len } else { 0 };
        FieldMatch::masked(field, value, !free)
    }

    /// Whether `value` is a member.
    #[inline]
    pub fn contains(&self, value: u128) -> bool {
        self.low <= value && value <= self.high && value & self.mask == self.value
    }

    /// The members of both sets, if there are any.
    #[inline]
    pub fn intersect(&self, other: &FieldMatch) -> Option<FieldMatch> {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        if low > high || (self.value ^ other.value) & self.mask & other.mask != 0 {
            return None;
        }
        FieldMatch::new(low, high, self.value | other.value, self.mask | other.mask)
    }

    /// Whether the sets share a member.
    #[inline]
    pub fn intersects(&self, other: &FieldMatch) -> bool {
        self.low <= other.high
            && other.low <= self.high
            && (self.contains(other.low)
                || other.contains(self.low)
                || self.intersect(other).is_some())
    }

    /// The members that are not in `other`, as disjoint sets.
    pub fn minus(&self, other: &FieldMatch) -> Vec<FieldMatch> {
        if !self.intersects(other) {
            return vec![*self];
        }
        let within = |low: u128, high: u128| {
            FieldMatch::new(low.max(self.low), high.min(self.high), self.value, self.mask)
        };
        let below = other.low.checked_sub(1).and_then(|high| within(0, high));
        let above = other.high.checked_add(1).and_then(|low| within(low, u128::MAX));
        let mut pieces = Vec::from_iter(below.into_iter().chain(above));
        let mut rest = within(other.low, other.high);
        while let Some(set) = rest.filter(|set| !set.is_subset(other)) {
            // The highest bit that `other` fixes and `set` does not; both its values occur.
            let bit = 1 << (other.mask & !set.mask).ilog2();
            let half =
                |bits| FieldMatch::new(set.low, set.high, set.value | bits & bit, set.mask | bit);
            pieces.extend(half(!other.value));
            rest = half(other.value);
        }
        pieces
    }

    /// Whether every member is also a member of `other`.
    #[inline]
    pub fn is_subset(&self, other: &FieldMatch) -> bool {
        other.low <= self.low
            && self.high <= other.high
            && other.mask & !self.mask == 0
            && self.value & other.mask == other.value
    }

    /// Whether the set is the whole field.
    #[inline]
    pub fn is_any(&self, field: Field) -> bool {
        *self == FieldMatch::any(field)
    }

    /// The member, if there is only one.
    #[inline]
    pub fn as_exact(&self) -> Option<u128> {
        (self.low == self.high).then_some(self.low)
    }

    /// Whether the range alone describes the set.
    #[inline]
    pub fn is_range(&self) -> bool {
        self.mask & smear(self.low ^ self.high) == 0
    }

    /// Whether the mask alone describes the set.
    #[inline]
    pub fn is_ternary(&self) -> bool {
        self.low == self.value && self.high == self.value | !self.mask
    }

    /// The prefix length, if the set is a prefix of `field`.
    pub fn prefix_len(&self, field: Field) -> Option<u32> {
        (self.is_range() && self.is_ternary()).then(|| (self.mask & field.max()).count_ones())
    }

    /// The least member that is at least `value`.
    #[inline]
    pub fn first_from(&self, value: u128) -> Option<u128> {
        least_from(value.max(self.low), self.value, self.mask).filter(|&v| v <= self.high)
    }

    /// The greatest member that is at most `value`.
    #[inline]
    pub fn last_until(&self, value: u128) -> Option<u128> {
        let inverse = least_from(!value.min(self.high), !self.value & self.mask, self.mask)?;
        Some(!inverse).filter(|&v| v >= self.low)
    }

    /// How many [`FieldMatch::ternaries`] there are.
    pub fn ternary_count(&self) -> u64 {
        if self.is_ternary() {
            return 1;
        }
        if !self.is_range() {
            return self.ternaries().count() as u64;
        }
        // The blocks shrink outward from the roundest member, one for each bit of the distance.
        let middle = self.high & !(smear(self.low ^ self.high) >> 1);
        ((middle - self.low).count_ones() + (self.high - middle + 1).count_ones()).into()
    }

    /// Disjoint ternary sets whose union is this set, in ascending order: what a TCAM would hold.
    pub fn ternaries(self) -> impl Iterator<Item = FieldMatch> {
        let mut next = Some(self.low);
        std::iter::from_fn(move || {
            let low = next?;
            // Free the unmasked bits from the bottom up, while the block stays aligned and inside.
            let (mut free, mut rest) = (0, !self.mask);
            while rest != 0 {
                let bit = rest & rest.wrapping_neg();
                if low & bit != 0 || low | free | bit > self.high {
                    break;
                }
                free |= bit;
                rest ^= bit;
            }
            let high = low | free;
            next = high.checked_add(1).and_then(|after| self.first_from(after));
            Some(FieldMatch { low, high, value: low, mask: !free })
        })
    }
}

/// The highest set bit of `bits`, and all bits below it.
#[inline]
pub(crate) fn smear(bits: u128) -> u128 {
    u128::MAX.checked_shr(bits.leading_zeros()).unwrap_or(0)
}

/// The least number from `start` up that equals `value` under `mask`.
#[inline]
fn least_from(start: u128, value: u128, mask: u128) -> Option<u128> {
    let wrong = smear((start ^ value) & mask);
    if wrong == 0 {
        return Some(start);
    }
    if value & wrong > start & wrong {
        return Some(start & !wrong | value & wrong);
    }
    // `start` is too large at its first wrong bit: carry into the nearest free zero above it.
    let zeros = !start & !mask & !wrong;
    let carry = zeros & zeros.wrapping_neg();
    (carry != 0).then(|| start & !(carry - 1) | carry | value & (carry - 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(set: &FieldMatch) -> u64 {
        (0..64).filter(|&v| set.contains(v)).map(|v| 1 << v).sum()
    }

    #[test]
    fn operations_agree_with_enumeration() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut sets = Vec::new();
        for _ in 0..1500 {
            let [low, high, value, a, b] = [(); 5].map(|()| rng.u128(..64));
            let mask = a & b;
            let expected: u64 =
                (low..=high).filter(|v| (v ^ value) & mask == 0).map(|v| 1 << v).sum();
            let set = FieldMatch::new(low, high, value, mask);
            assert_eq!(set.as_ref().map_or(0, members), expected);
            sets.extend(set.map(|set| (set, expected)));
        }
        for &(a, in_a) in &sets {
            assert!(a.contains(a.low) && a.contains(a.high));
            assert!(a.ternaries().all(|piece| piece.is_ternary()));
            assert_eq!(a.ternaries().map(|piece| members(&piece)).sum::<u64>(), in_a);
            assert_eq!(a.ternary_count(), a.ternaries().count() as u64);
            assert_eq!(a.is_range(), in_a == members(&FieldMatch::range(a.low, a.high)));
            for &(b, in_b) in &sets {
                assert_eq!(a == b, in_a == in_b);
                assert_eq!(a.minus(&b).iter().map(members).sum::<u64>(), in_a & !in_b);
                assert_eq!(a.is_subset(&b), in_a & !in_b == 0);
                assert_eq!(a.intersect(&b).as_ref().map_or(0, members), in_a & in_b);
            }
        }
    }
}
