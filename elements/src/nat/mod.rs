//! Address and port translation.
//!
//! The four rewriters are one element, `rewriter`, with different protocols and arguments; its
//! `handlers` stand apart. Its `translator` looks a packet's `flow` up in a `table`, and `edit`s
//! the packet. A new flow is mapped as its `input` says, usually by a `pattern`. `lifetime` says
//! how long a mapping lasts, and `store` lets rewriters share a table.

#[macro_use]
mod rewriter;

mod edit;
mod flow;
mod handlers;
mod icmp_ping_rewriter;
mod icmp_rewriter;
mod input;
mod ip_rewriter;
mod ip_rewriter_patterns;
mod lifetime;
mod pattern;
mod store;
mod table;
mod tcp_rewriter;
mod translator;
mod udp_rewriter;

use engine::Registry;
use rewriter::Rewriter;

pub(crate) fn register(registry: &mut Registry) {
    registry
        .add::<Rewriter<ip_rewriter::Args>>()
        .add::<Rewriter<tcp_rewriter::Args>>()
        .add::<Rewriter<udp_rewriter::Args>>()
        .add::<Rewriter<icmp_ping_rewriter::Args>>()
        .add::<icmp_rewriter::IcmpRewriter>()
        .add::<ip_rewriter_patterns::IpRewriterPatterns>();
}
