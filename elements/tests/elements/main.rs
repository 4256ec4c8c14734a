//! The behaviour of the elements, a module for each family.

mod aggregates;
mod analysis;
mod annotations;
mod arp;
mod basics;
mod blockers;
mod captures;
mod config;
mod connections;
mod driver;
mod dynamic_rules;
mod edit;
mod ethernet;
mod filter;
mod gateways;
mod generators;
mod headers;
mod ip;
mod ip6;
mod load_balancer;
mod measure;
mod nat;
mod nat_mappers;
mod nat_workers;
mod observe;
mod openflow;
mod passes;
mod queue;
mod reconfiguring;
mod replay;
mod rss;
mod sharing;
mod sockets;
mod source;
mod span_tree;
mod steer;
mod summaries;
mod switches;
mod timing;
mod traces;
mod translation;
mod tunnels;
mod udp_checksum;
mod wifi;

use engine::testing::Rig;

#[track_caller]
fn rig(graph: &str) -> Rig {
    Rig::new(&detent_elements::registry(), graph)
}

#[track_caller]
fn rig_on(workers: usize, graph: &str) -> Rig {
    Rig::on_workers(&detent_elements::registry(), graph, workers)
}

/// Feeds IP packets, lets them cross between workers, and takes what reaches `out`.
#[track_caller]
fn through(rig: &mut Rig, feed: &str, packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
    rig.feed_ip(feed, packets);
    rig.run_for(std::time::Duration::ZERO);
    rig.take("out")
}

#[track_caller]
fn error(graph: &str) -> String {
    Rig::error(&detent_elements::registry(), graph)
}
