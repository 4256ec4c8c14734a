//! Seeded rules, keys and frames for tests and benchmarks. The same seed gives the same output.

mod classbench;
mod dense;
mod frame;
mod keys;
mod program;

pub use classbench::{Flavour, classbench};
pub use dense::{dense_key, dense_match, dense_policy};
pub use fastrand::Rng;
pub use frame::{exact_frame, frame};
pub use keys::{key_in, point_in};
pub use program::{Repertoire, add_programs, program};
