//! Address and port translation, and load balancing.
//!
//! The rewriters and the load balancer are one element, `rewriter`, with different protocols and arguments; its
//! `handlers` stand apart. Its `translator` looks a packet's `flow` up in a `table`, and `edit`s
//! the packet. A new flow is mapped as its `input` says: a `mapper` picks a `pattern`, and `port_search` a port
//! for that. `lifetime` says how long a mapping lasts, `store` lets rewriters share a table, and `sequence`
//! keeps TCP's numbers right after FTP's commands have changed length.

#[macro_use]
mod rewriter;

mod edit;
mod flow;
mod ftp_port_mapper;
mod handlers;
mod icmp_ping_rewriter;
mod icmp_rewriter;
mod input;
mod ip_addr_pair_rewriter;
mod ip_addr_rewriter;
mod ip_mappers;
mod ip_rewriter;
mod ip_rewriter_patterns;
mod lifetime;
mod load_balancer;
mod mapper;
mod pattern;
mod port_search;
mod sequence;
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
        .add::<Rewriter<ip_addr_rewriter::Args>>()
        .add::<Rewriter<ip_addr_pair_rewriter::Args>>()
        .add::<Rewriter<load_balancer::Args>>()
        .add::<icmp_rewriter::IcmpRewriter>()
        .add::<ftp_port_mapper::FtpPortMapper>()
        .add::<ip_mappers::RoundRobinIpMapper>()
        .add::<ip_mappers::SourceIpHashMapper>()
        .add::<ip_rewriter_patterns::IpRewriterPatterns>();
}
