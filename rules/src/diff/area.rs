//! The space in which policies are compared, and what a program leaves in a field, as a function
//! of the point in that space.

use std::collections::BTreeMap;

use crate::{Field, FieldMatch, Match};

/// One set of unknown fields. The default is the key with which the packet arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Layer {
    /// How many branches the packet had come back from.
    pub visits: u32,
    /// How many tags lay over these fields, which are then those of a tag.
    pub depth: u32,
}

/// A box of keys, with a box for each other layer that a cut has needed.
#[derive(Clone)]
pub struct Area {
    pub arrival: Match,
    pub hidden: BTreeMap<Layer, Match>,
}

/// A question that the packets of an area answer differently: does this field lie in this side?
#[derive(Clone, Copy, PartialEq)]
pub struct Cut {
    pub layer: Layer,
    pub field: Field,
    pub side: FieldMatch,
}

/// An answer that holds for a whole area, or else the cut that brings one nearer.
pub type Answer<T = bool> = Result<T, Cut>;

impl Area {
    pub fn get(&self, layer: Layer, field: Field) -> FieldMatch {
        if layer == Layer::default() {
            return self.arrival.get(field);
        }
        self.hidden.get(&layer).map_or(FieldMatch::any(field), |sides| sides.get(field))
    }

    /// The sides into which a cut divides the area, ascending.
    pub fn divide(&self, cut: &Cut) -> Vec<FieldMatch> {
        let whole = self.get(cut.layer, cut.field);
        let mut sides = whole.minus(&cut.side);
        sides.extend(whole.intersect(&cut.side));
        sides.sort_by_key(|side| side.low);
        sides
    }

    /// The piece that has one of those sides.
    pub fn piece(&self, cut: &Cut, side: FieldMatch) -> Area {
        let mut piece = self.clone();
        match cut.layer == Layer::default() {
            true => piece.arrival.set(cut.field, side),
            false => piece.hidden.entry(cut.layer).or_default().set(cut.field, side),
        }
        piece
    }
}

/// A field's value: that in `layer`, less `less`, with the bits of `mask` then overwritten.
#[derive(Clone, Copy, PartialEq)]
pub struct Value {
    pub field: Field,
    pub layer: Layer,
    less: u128,
    bits: u128,
    mask: u128,
}

impl Value {
    pub fn unchanged(field: Field, layer: Layer) -> Value {
        Value { field, layer, less: 0, bits: 0, mask: 0 }
    }

    pub fn constant(field: Field, bits: u128) -> Value {
        Value { field, layer: Layer::default(), less: 0, bits, mask: field.max() }
    }

    fn is_constant(&self) -> bool {
        self.mask == self.field.max()
    }

    pub fn overwritten(self, bits: u128, mask: u128) -> Value {
        let mask = mask & self.field.max();
        let new = Value { bits: self.bits & !mask | bits & mask, mask: self.mask | mask, ..self };
        if new.is_constant() { Value::constant(self.field, new.bits) } else { new }
    }

    /// One less than a value that is nowhere zero.
    pub fn decremented(self, area: &Area) -> Answer<Value> {
        if self.mask == 0 {
            return Ok(Value { less: self.less + 1, ..self });
        }
        let least = self.at(area.get(self.layer, self.field).low);
        self.is_in(&FieldMatch::exact(least), area)?;
        Ok(Value::constant(self.field, least.saturating_sub(1)))
    }

    fn at(&self, unknown: u128) -> u128 {
        unknown.saturating_sub(self.less) & !self.mask | self.bits
    }

    /// Whether it lies in `side`.
    pub fn is_in(&self, side: &FieldMatch, area: &Area) -> Answer {
        self.is_in_given(side, &area.get(self.layer, self.field))
    }

    /// The same, where the unknown lies in `whole`.
    #[inline]
    pub fn is_in_given(&self, side: &FieldMatch, whole: &FieldMatch) -> Answer {
        let relate = |side: FieldMatch| match whole.intersects(&side) {
            true if !whole.is_subset(&side) => {
                Err(Cut { layer: self.layer, field: self.field, side })
            }
            meets => Ok(meets),
        };
        if self.mask | self.less == 0 {
            return relate(*side);
        }
        if self.is_constant() {
            return Ok(side.contains(self.bits));
        }
        self.sources(side).into_iter().map(relate).find(|it| *it != Ok(false)).unwrap_or(Ok(false))
    }

    /// The unknowns that give a value in `side`, as disjoint sets.
    fn sources(&self, side: &FieldMatch) -> Vec<FieldMatch> {
        if self.less == 0 {
            let agrees = |set: &FieldMatch| (set.value ^ self.bits) & set.mask & self.mask == 0;
            let free =
                |set: FieldMatch| FieldMatch::masked(self.field, set.value, set.mask & !self.mask);
            return side.ternaries().filter(agrees).map(free).collect();
        }
        // Only a TTL is decremented, so the values are few.
        let all = (self.less..=self.field.max()).filter(|&it| side.contains(self.at(it)));
        let all = Vec::from_iter(all);
        let runs = all.chunk_by(|a, b| a + 1 == *b);
        runs.map(|run| FieldMatch::range(run[0], run[run.len() - 1])).collect()
    }

    /// Whether it equals another value of its field. Bits that come from two layers are taken to
    /// differ, unless the area fixes them.
    pub fn equals(&self, other: &Value, area: &Area) -> Answer {
        let fixed = |value: &Value| {
            let unknown = area.get(value.layer, value.field).as_exact();
            unknown.map_or(*value, |it| Value::constant(value.field, value.at(it)))
        };
        let (ours, theirs) = (fixed(self), fixed(other));
        let (open, other) = if ours.is_constant() { (theirs, ours) } else { (ours, theirs) };
        if other.is_constant() {
            return open.is_in(&FieldMatch::exact(other.bits), area);
        }
        if open.layer != other.layer {
            return Ok(false);
        }
        if open.less != other.less {
            let whole = area.get(open.layer, open.field);
            let side = FieldMatch::exact(whole.low);
            let cut = Cut { layer: open.layer, field: open.field, side };
            return if open.mask | other.mask == 0 { Ok(false) } else { Err(cut) };
        }
        let written = |by: &Value| FieldMatch::masked(by.field, by.bits, by.mask);
        Ok(open.is_in(&written(&other), area)? && other.is_in(&written(&open), area)?)
    }
}

/// Whether all answers are yes. It asks for a cut only if none is no.
pub fn all(answers: impl IntoIterator<Item = Answer>) -> Answer {
    let mut so_far = Ok(true);
    for answer in answers {
        if answer == Ok(false) {
            return answer;
        }
        so_far = so_far.and(answer);
    }
    so_far
}
