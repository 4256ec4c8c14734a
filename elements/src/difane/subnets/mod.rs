//! The fabric as the router of a network's subnets.
//!
//! `gateway` stands before the policy: it checks and learns sources, and has the fabric's `answers`,
//! its `advertiser` and its DHCP `relay`. `route` stands behind it, and sends each packet to its
//! `next_hop` by `forwarding`, or has it wait for a `search`. Each remembers its `recent` results. `floods`
//! keeps a flood in its subnet, `learning` carries the learner's packets, and `frame` reads and makes the
//! frames of them all. `allowance` limits what each port can ask of them, and `host_list` is the text of a handler.

mod advertiser;
mod allowance;
mod answers;
mod floods;
mod forwarding;
mod frame;
mod gateway;
mod host_list;
mod learning;
mod next_hop;
mod recent;
mod relay;
mod route;
mod search;

pub(super) use self::floods::Audience;
pub(super) use self::gateway::Gateway;
pub(super) use self::learning::DeliveryWatch;
pub(super) use self::route::Route;
