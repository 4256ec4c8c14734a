//! The behaviour of the elements, a module for each family.

mod annotations;
mod arp;
mod basics;
mod captures;
mod config;
mod dynamic_rules;
mod edit;
mod ethernet;
mod filter;
mod ip;
mod ip6;
mod measure;
mod nat;
mod observe;
mod openflow;
mod passes;
mod queue;
mod reconfiguring;
mod rss;
mod sharing;
mod source;
mod steer;
mod summaries;
mod tunnels;
mod udp_checksum;

use engine::testing::Rig;

#[track_caller]
fn rig(graph: &str) -> Rig {
    Rig::new(&detent_elements::registry(), graph)
}

#[track_caller]
fn error(graph: &str) -> String {
    Rig::error(&detent_elements::registry(), graph)
}
