//! Tables that one thread writes and workers read, without either waiting for the other.
//!
//! - [`Publisher`] posts immutable editions of anything, and a [`Reader`] takes up the latest.
//! - [`Slots`] gives each rule a number, under which its action and each worker's counters stand.
//! - [`RuleTable`] is a list of rules that changes by [`Difference`]; a lookup gives a slot.
//! - [`Programs`] numbers the distinct action programs, for slots to point to.
//! - [`Policer`] is a meter's token bucket, which all workers share.
//! - [`flows`] remembers which slots an exact header meets.
//!
//! A writer takes slots for new rules and retires those of old ones, publishes an edition that holds
//! the classifiers' snapshots and a [`SlotReader`], and then reclaims what
//! [`Publisher::oldest_in_use`] says that nobody can reach.

#![deny(unsafe_code)]

pub mod flows;
mod policer;
mod programs;
mod publication;
mod rule_table;
mod slots;
mod sync;

pub use policer::Policer;
pub use programs::{ProgramReader, Programs};
pub use publication::{Publication, Publisher, Reader};
pub use rule_table::RuleTable;
pub use rules::list::Difference;
pub use slots::{BLANK_SLOTS, Slot, SlotReader, SlotView, Slots, Timing};
