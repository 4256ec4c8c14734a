//! A list of operations, and the one runner of such lists.

use std::fmt;
use std::ops::{ControlFlow, Deref};
use std::sync::Arc;

use super::operation::Break;
use super::{Meter, Operation, SetField, Subject};
use crate::Target;

/// Operations, in order. It is one word, cheap to clone, and allocates nothing while empty.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Program<T = Target>(Option<Arc<Listing<T>>>);

#[derive(PartialEq, Eq, Hash)]
struct Listing<T> {
    /// Never empty.
    operations: Box<[Operation<T>]>,
    writes_bytes: bool,
}

/// Why a program dropped its packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stop {
    /// `dec_ttl` met a TTL of 0 or 1.
    TtlExpired,
    /// A meter had no tokens for it.
    OverRate,
    /// There was no room in front of the frame for a tag.
    NoBuffer,
    /// Its rules together named more than [`MAX_VIAS`](super::MAX_VIAS) switches.
    TooManyVias,
}

impl Stop {
    /// The reason under which such drops are counted.
    pub const fn reason(self) -> &'static str {
        match self {
            Self::TtlExpired => "ttl expired",
            Self::OverRate => "over the meter's rate",
            Self::NoBuffer => "no buffer",
            Self::TooManyVias => "too many vias",
        }
    }
}

/// How far a program got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Progress {
    /// Every operation has run.
    Finished,
    /// It met `visit:N`.
    Suspended {
        /// That N.
        visit: u8,
        /// The position to run from when the packet is back.
        resume: usize,
    },
    /// The packet is to be dropped.
    Stopped(Stop),
}

/// [`Program::run`], for operations that are no whole program.
#[inline]
pub fn run<T>(operations: &[Operation<T>], from: usize, subject: &mut impl Subject<T>) -> Progress {
    for (position, operation) in operations.iter().enumerate().skip(from) {
        match operation.apply(subject) {
            ControlFlow::Continue(()) => {}
            ControlFlow::Break(Break::Stop(stop)) => return Progress::Stopped(stop),
            ControlFlow::Break(Break::Visit(visit)) => {
                return Progress::Suspended { visit, resume: position + 1 };
            }
        }
    }
    Progress::Finished
}

impl<T> Program<T> {
    /// The program that does nothing.
    pub const EMPTY: Self = Self(None);

    /// Runs the operations from position `from` on. It allocates nothing.
    #[inline]
    pub fn run(&self, from: usize, subject: &mut impl Subject<T>) -> Progress {
        run(self, from, subject)
    }

    /// Whether it has no operation.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Whether any operation [writes bytes](Operation::writes_bytes). It takes no search.
    #[inline]
    pub fn writes_bytes(&self) -> bool {
        self.0.as_ref().is_some_and(|listing| listing.writes_bytes)
    }

    /// The meters that it names.
    pub fn meters(&self) -> impl Iterator<Item = &Meter> {
        self.iter()
            .filter_map(|it| if let Operation::Meter(meter) = it { Some(meter) } else { None })
    }

    /// The same program, with its targets named another way.
    pub fn map_targets<U>(&self, mut rename: impl FnMut(&T) -> U) -> Program<U> {
        self.iter().map(|operation| operation.map_target(&mut rename)).collect()
    }
}

impl<T> Default for Program<T> {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl<T> Deref for Program<T> {
    type Target = [Operation<T>];

    #[inline]
    fn deref(&self) -> &[Operation<T>] {
        self.0.as_ref().map_or(&[], |listing| &listing.operations)
    }
}

impl<T> FromIterator<Operation<T>> for Program<T> {
    fn from_iter<I: IntoIterator<Item = Operation<T>>>(operations: I) -> Self {
        let operations: Box<[_]> = operations.into_iter().collect();
        let writes_bytes = operations.iter().any(Operation::writes_bytes);
        Self((!operations.is_empty()).then(|| Arc::new(Listing { operations, writes_bytes })))
    }
}

impl<T: fmt::Debug> fmt::Debug for Program<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// Flow syntax, with a comma after each operation, so that the ending action can follow.
impl<T: fmt::Display> fmt::Display for Program<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut rest = &self[..];
        while let Some(first) = rest.first() {
            let written = SetField::write_alike(rest, f);
            rest = &rest[written.unwrap_or_else(|| write!(f, "{first}").map(|()| 1))?..];
            f.write_str(",")?;
        }
        Ok(())
    }
}
