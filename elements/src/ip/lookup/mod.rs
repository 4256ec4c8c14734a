//! Route lookups, for both versions of IP.
//!
//! - `ip_lookup`, `lookup_ip6_route` and `linux`: the classes. They differ in where routes come from.
//! - `forwarder`: what they share, which is one worker's lookups and the handlers.
//! - `route` and `file`: routes as text. `paths`: where a route leads.
//! - `table`: the routes, and changes to them.
//! - `trie` for IPv4 and `ranges` for IPv6: what packets are looked up in. Both give a `slot`.
//! - `address`: what differs between the versions.

mod address;
mod file;
mod forwarder;
mod ip_lookup;
mod linux;
mod lookup_ip6_route;
mod paths;
mod ranges;
mod route;
mod slot;
mod table;
mod trie;

use std::net::{Ipv4Addr, Ipv6Addr};

use engine::Registry;

pub(super) fn register(registry: &mut Registry) {
    ip_lookup::register(registry);
    registry.add::<linux::LinuxLookup<Ipv4Addr>>();
}

pub(crate) fn register_ip6(registry: &mut Registry) {
    registry.add::<lookup_ip6_route::LookupIp6Route>().add::<linux::LinuxLookup<Ipv6Addr>>();
}
