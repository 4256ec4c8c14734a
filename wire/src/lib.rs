//! Checked zero-copy views of packet headers.
//!
//! A view wraps a byte slice, shared or mutable. Its `new` checks that the fixed header is there;
//! after that, no accessor panics, whatever the bytes say.
//!
//! - [`ethernet`], [`vlan`], [`arp`], [`ipv4`], [`ipv6`], [`icmp`], [`icmpv6`], [`tcp`], [`udp`]: the views.
//! - [`dhcp`], [`dhcpv6`], [`router_advertisement`]: what a gateway relays, and says of itself.
//! - [`checksum`]: the Internet checksum, whole and incremental.
//! - [`vxlan`], [`gre`], [`gtp`]: the standard tunnels.
//! - [`traffic_class`]: DSCP and ECN, into a tunnel and out of it.
//! - [`openflow`]: OpenFlow 1.3 messages.
//! - [`tunnel`], [`tag_stack`], [`cache_message`], [`bfd`], [`link_report`], [`host_report`]: what DIFANE switches send each other.

#![forbid(unsafe_code)]

#[macro_use]
mod view;

pub mod arp;
pub mod bfd;
pub mod cache_message;
pub mod checksum;
pub mod dhcp;
pub mod dhcpv6;
pub mod ethernet;
pub mod extras;
pub mod gre;
pub mod gtp;
pub mod host_report;
pub mod icmp;
pub mod icmpv6;
pub mod ipv4;
pub mod ipv6;
pub mod link_report;
pub mod openflow;
pub mod repeat;
pub mod router_advertisement;
pub mod tag_stack;
pub mod tcp;
pub mod traffic_class;
pub mod tunnel;
pub mod udp;
pub mod vlan;
pub mod vxlan;

pub use arp::Arp;
pub use ethernet::{EtherAddr, Ethernet};
pub use icmp::Icmp;
pub use ipv4::Ipv4;
pub use ipv6::Ipv6;
pub use tcp::Tcp;
pub use udp::Udp;
pub use view::Error;
