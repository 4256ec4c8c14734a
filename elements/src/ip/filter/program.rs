//! Patterns laid out as a chain of comparisons, each of which names the next.

use std::fmt;

use super::expression::{Expression, Headers, Layer, Relation, Test};

/// A pattern's position among its element's. The lowest that matches wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub u32);

/// A step's index, or with [`Jump::DONE`] set, the result.
#[derive(Clone, Copy)]
struct Jump(u32);

impl Jump {
    const DONE: u32 = 1 << 31;

    fn to_result(position: Position) -> Self {
        Self(Self::DONE | position.0)
    }
}

/// A test that passes if `(word & mask) - low <= span`, unsigned, which suits every relation.
struct Comparison {
    layer: Layer,
    offset: u16,
    end: u32,
    mask: u32,
    low: u32,
    span: u32,
    yes: Jump,
    no: Jump,
}

/// Finds the first of some patterns that matches. Steps jump only to lower indices, so it ends.
pub struct Program {
    steps: Vec<Comparison>,
    /// What each step was made from, for the listing.
    tests: Vec<Test>,
    start: Jump,
}

impl Program {
    /// `patterns` are in order, and `none` is the result when none matches.
    pub fn new(patterns: &[(Position, &Expression)], none: Position) -> Self {
        let mut this = Self { steps: Vec::new(), tests: Vec::new(), start: Jump::to_result(none) };
        for &(position, pattern) in patterns.iter().rev() {
            this.start = this.emit(pattern, Jump::to_result(position), this.start);
        }
        this
    }

    /// Adds the steps of `expression`, last first, and returns the way in.
    fn emit(&mut self, expression: &Expression, yes: Jump, no: Jump) -> Jump {
        match expression {
            Expression::Constant(true) => yes,
            Expression::Constant(false) => no,
            Expression::Not(inner) => self.emit(inner, no, yes),
            Expression::All(parts) => parts.iter().rfold(yes, |yes, part| self.emit(part, yes, no)),
            Expression::Any(parts) => parts.iter().rfold(no, |no, part| self.emit(part, yes, no)),
            Expression::Choice(parts) => {
                let otherwise = self.emit(&parts[2], yes, no);
                let then = self.emit(&parts[1], yes, no);
                self.emit(&parts[0], then, otherwise)
            }
            Expression::Test(test) => {
                let shift = test.place.spare_bits();
                let (mask, value) = (test.mask << shift, test.value << shift);
                let (low, span) = match test.relation {
                    Relation::Equal => (value, 0),
                    Relation::Unequal => (value.wrapping_add(1), u32::MAX - 1),
                    Relation::Above => (value + 1, !(value + 1)),
                    Relation::AtMost => (0, value),
                };
                let (layer, offset, end) = (test.place.layer, test.place.offset, test.end() as u32);
                self.steps.push(Comparison { layer, offset, end, mask, low, span, yes, no });
                self.tests.push(*test);
                Jump(self.steps.len() as u32 - 1)
            }
        }
    }

    #[inline(always)]
    pub fn run(&self, headers: &Headers) -> Position {
        let mut next = self.start;
        while let Some(step) = self.steps.get(next.0 as usize) {
            let passes = headers.layer(step.layer).len() >= step.end as usize && {
                let word = headers.word(step.layer, step.offset.into());
                (word & step.mask).wrapping_sub(step.low) <= step.span
            };
            next = if passes { step.yes } else { step.no };
        }
        Position(next.0 & !Jump::DONE)
    }

    /// A line for each step. `result` words a position.
    pub fn list(
        &self,
        out: &mut impl fmt::Write,
        result: impl Fn(Position) -> String,
    ) -> fmt::Result {
        let name = |jump: Jump| match self.steps.len().checked_sub(jump.0 as usize + 1) {
            Some(number) => format!("step {number}"),
            None => result(Position(jump.0 & !Jump::DONE)),
        };
        writeln!(out, "start: {}", name(self.start))?;
        for (number, (step, test)) in self.steps.iter().zip(&self.tests).rev().enumerate() {
            writeln!(out, "step {number}: {test} ? {} : {}", name(step.yes), name(step.no))?;
        }
        Ok(())
    }
}
