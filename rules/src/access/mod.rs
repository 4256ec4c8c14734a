//! Access sentences, such as "staff may not reach payroll on ssh". `docs/sentences.md` defines them.
//!
//! - [`Sentences`] is one module of them, with every name resolved.
//! - `ranges` has the sets that all the rest works on: of addresses, ports and hosts.
//! - `hosts` says which addresses are whose, and `service` what may follow `on`.
//! - `senders` says which packets are from a party.
//! - `connections` turns "may connect to" into sentences about packets.
//! - `compile` makes the rules, and `hoist` keeps large sets from multiplying each other.
//! - `floods` says which packets go to many hosts. One rule cannot give each host its own answer,
//!   so the rules let those by, and a [`FloodFilter`] judges each copy.
//! - `unused` finds the sentences that never apply.

mod compile;
mod connections;
mod filter;
mod floods;
mod hoist;
mod hosts;
mod ranges;
mod senders;
mod sentences;
mod service;
mod unused;

pub use compile::Size;
pub use filter::{FloodFilter, Verdicts};
pub use floods::{
    Relays, arp, flooded_groups, groups, link_local, link_local_prefixes, neighbour_discovery,
};
pub use hosts::{Host, Hosts, Port, Roaming};
pub use ranges::{Family, Prefix, Ranges, Span, span_of};
pub use sentences::{ELSEWHERE, Party, Sentence, Sentences, Verb};
pub use service::{Detail, Service};
pub use unused::Unused;
