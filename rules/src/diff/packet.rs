//! All that programs have done so far to the packets of an area.

use super::area::{Answer, Area, Layer, Value, all};
use super::headers::{Edit, Headers};
use super::{Comparison, Outcome};
use crate::action::{MAX_VIAS, Operation, Program, RateUnit};
use crate::{Field, Target};

/// An operation that shows whatever becomes of the packet, and what it saw of it.
#[derive(Clone, PartialEq)]
struct Effect {
    operation: Operation,
    headers: Headers,
    paint: Option<u8>,
    /// How many tags a meter of bits has found added.
    growth: i64,
}

impl Effect {
    /// Copies and records do not affect each other, so their order does not count.
    fn sort_key(&self) -> Option<String> {
        let commutes = matches!(self.operation, Operation::Mirror(_) | Operation::Log(_));
        commutes.then(|| format!("{:?}", self.operation))
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct History {
    headers: Headers,
    /// `None` if it is whatever a branch left.
    paint: Option<u8>,
    vias: Vec<Target>,
    effects: Vec<Effect>,
    /// For reports: the operations that have run, less those that found nothing to edit.
    operations: Vec<Operation>,
}

#[derive(Clone)]
pub struct Packet {
    pub history: History,
    /// Apart from the rest, since it matters only to later rules.
    pub metadata: Value,
}

impl Packet {
    pub fn arriving(comparison: &Comparison) -> Packet {
        let metadata =
            match comparison.any_metadata || comparison.within.constrains(Field::Metadata) {
                true => Value::unchanged(Field::Metadata, Layer::default()),
                false => Value::constant(Field::Metadata, 0),
            };
        Packet { history: History { paint: Some(0), ..History::default() }, metadata }
    }

    pub fn get(&self, field: Field) -> Value {
        if field == Field::Metadata { self.metadata } else { self.history.headers.get(field) }
    }

    /// Runs a program, and says whether the packet outlives it. Meters let it through.
    pub fn run(&mut self, program: &Program, area: &Area, comparison: &Comparison) -> Answer {
        for operation in program.iter() {
            if let &Operation::WriteMetadata { value, mask } = operation {
                self.metadata = self.metadata.overwritten(value.into(), mask.into());
                self.history
                    .operations
                    .extend(comparison.keeps_metadata.then(|| operation.clone()));
                continue;
            }
            let history = &mut self.history;
            let before = history.headers.clone();
            match (history.headers.edit(operation, area)?, operation) {
                (Edit::Expired, _) => return Ok(false),
                (Edit::Done, _) if history.headers == before => continue,
                (Edit::Done, _) => {}
                (_, Operation::Paint(color)) => history.paint = Some(*color),
                (_, Operation::Via(_)) if history.vias.len() == MAX_VIAS => return Ok(false),
                (_, Operation::Via(switch)) => history.vias.push(switch.clone()),
                _ => history.record(operation, comparison.branches_rewrite),
            }
            history.operations.push(operation.clone());
        }
        Ok(true)
    }
}

impl History {
    /// How many operations have run.
    pub fn len(&self) -> usize {
        self.operations.len()
    }

    fn record(&mut self, operation: &Operation, branches_rewrite: bool) {
        let (headers, paint, growth) = match operation {
            Operation::Meter(meter) if meter.unit == RateUnit::Packets => Default::default(),
            Operation::Meter(_) => (Headers::default(), None, self.headers.growth()),
            Operation::Log(_) => (self.headers.clone(), None, 0),
            _ => (self.headers.clone(), self.paint, 0),
        };
        let effect = Effect { operation: operation.clone(), headers, paint, growth };
        let key = effect.sort_key();
        let later = self.effects.iter().rev().take_while(|it| key.is_some() && it.sort_key() > key);
        self.effects.insert(self.effects.len() - later.count(), effect);
        if branches_rewrite && operation.writes_bytes() {
            self.headers.forget();
            self.paint = None;
        }
    }

    /// Whether nobody could tell the two apart, if both end in `end`.
    pub fn equals(&self, other: &History, end: &Outcome, area: &Area) -> Answer {
        let goes_on = !matches!(end, Outcome::Drop | Outcome::Reject);
        let is_alike = self.effects.len() == other.effects.len()
            && (!goes_on || (self.paint, &self.vias) == (other.paint, &other.vias));
        let effects = self.effects.iter().zip(&other.effects).map(|(a, b)| {
            let is_alike = (&a.operation, a.paint, a.growth) == (&b.operation, b.paint, b.growth);
            if is_alike { a.headers.equals(&b.headers, area) } else { Ok(false) }
        });
        // The answer to a rejected packet is made from its headers.
        let last = (*end != Outcome::Drop).then(|| self.headers.equals(&other.headers, area));
        all([Ok(is_alike)].into_iter().chain(effects).chain(last))
    }

    /// The whole outcome of a packet that ends in `end`.
    pub fn outcome(&self, end: &Outcome) -> Outcome {
        if self.operations.is_empty() || *end == Outcome::Drop && self.effects.is_empty() {
            return end.clone();
        }
        Outcome::List(self.operations.iter().cloned().collect(), Box::new(end.clone()))
    }
}
