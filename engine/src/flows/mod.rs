//! State for each flow, on any number of workers.
//!
//! Most elements need only [`Flows`], which gives each conversation a value. [`FlowTable`] is the table
//! under it, for keys and lifetimes of one's own.
//!
//! **Goal.** A lookup costs about one cache miss for a whole batch, and takes no lock.
//!
//! **Invariant.** A key is in at most one worker's *shard*, and only that worker touches it.
//!
//! A flow belongs to the worker that first saw it. A worker that lacks a key asks the `directory`, a
//! lock-free set of fingerprints, and [hands the packet over](crate::Next::hand_over) if another has it. Where
//! the NIC's hash is symmetric no packet crosses; where it is not, or a NAT has changed the addresses, those
//! of one direction may. A fixed owner by hash would need no directory, but could not keep a NAT's two keys
//! together, and would make packets cross that the NIC had already kept together.
//!
//! A shard finds keys through its `index`, by a keyed `hash`. A packet writes only its flow's deadline, which a
//! lookup checks, so timeouts are exact; `deadlines` catches up when it looks for flows to remove.
//! `datagram` reads what names a packet's flow.

mod conversations;
mod datagram;
mod deadlines;
mod directory;
mod expiry;
mod flow;
mod hash;
mod index;
mod table;

pub use conversations::{Direction, Flows};
pub use datagram::{Datagram, Family, Fragment, ipv4_conversation};
pub use expiry::Lifetime;
pub use flow::{Flow, Found, Hint, Hinted, Ledger, Refusal, Slot};
pub use table::{FlowTable, MAX_FLOWS};
