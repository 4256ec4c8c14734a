//! The errors of a graph, gathered so that one run can report them all.

use rustc_hash::FxHashSet;
use text::Diagnostic;

use crate::{Declaration, Element, Result, Setup};

/// The most errors that [`Graph::check`](super::Graph::check) looks for.
pub const MAX_BLOCKERS: usize = 100;

pub(super) struct Blockers {
    found: Vec<Diagnostic>,
    most: usize,
    /// The elements of unknown class, or with the wrong number of ports. They are not built.
    pub unsound: FxHashSet<usize>,
}

impl Blockers {
    pub fn at_most(most: usize) -> Self {
        Self { found: Vec::new(), most, unsound: FxHashSet::default() }
    }

    /// Whether the search is over.
    pub fn is_full(&self) -> bool {
        self.found.len() >= self.most
    }

    /// Notes an error, once however many instances its compound has.
    pub fn add(&mut self, error: Diagnostic) {
        let is_same = |known: &Diagnostic| {
            known.message() == error.message() && place(known) == place(&error)
        };
        if !self.is_full() && !self.found.iter().any(is_same) {
            self.found.push(error);
        }
    }

    /// `value`, or else the first error that was found.
    pub fn or_first<T>(self, value: T) -> Result<T> {
        self.found.into_iter().next().map_or(Ok(value), Err)
    }

    /// The errors, in the order of the text.
    pub fn sorted(mut self) -> Vec<Diagnostic> {
        self.found.sort_by(|a, b| place(a).cmp(&place(b)));
        self.found
    }
}

fn place(error: &Diagnostic) -> Option<(&str, usize, usize)> {
    error.span().map(|span| (span.source().name(), span.line(), span.column()))
}

/// Stands for an element of unknown class, and fits any connection, so that the rest can be checked.
pub(super) struct Unknown;

impl Element for Unknown {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("", "").ports("-/-", "a/a").independent_ports()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }
}
