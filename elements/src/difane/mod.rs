//! The DIFANE switch, as elements that `graphs/difane.click` wires together.
//!
//! `TCAM` ties a graph to the agent of the `switch` crate, from which each other element takes narrow
//! handles on what it reads. They tell each other about a packet through its `packet_state`, part of
//! which is public as `annotations`. `pass_loop` finds out what stands between the passes, and
//! `actions` runs a rule's program. `tunnel` is the one place that knows both forms of tunnel.
//! `remark` is what the elements say of a traced packet, and `explain` says it of the passes.

mod actions;
mod annotations;
mod cache_trigger;
mod decap;
mod divert;
mod dynamic_rules;
mod egress;
mod encap;
mod explain;
mod flood;
mod flow_cache;
mod host_watch;
mod kernel_ports;
mod link_queues;
mod link_watch;
mod lookup;
pub(crate) mod packet_state;
mod pass_loop;
mod port_addresses;
mod port_list;
mod remark;
mod stage;
mod subnets;
mod switch_ports;
mod tcam;
pub(crate) mod too_big;
mod tunnel;
mod underlay;

pub use annotations::PassAnnotations;
use engine::Registry;
pub use link_watch::LinkWatch;
pub(crate) use packet_state::arrival;
pub use port_addresses::PortAddresses;
pub use remark::{Citation, Pass, Remark};
pub use switch_ports::SwitchPorts;
pub(crate) use tcam::TcamPeer;
pub use tcam::{Tally, Tcam, check_tracking, read_network};

#[doc(hidden)]
#[deprecated(note = "use `detent_switch::Agent`")]
pub type Agent = switch::Agent;
#[doc(hidden)]
#[deprecated(note = "use `detent_rules::Counts`")]
pub type Counts = rules::Counts;
#[doc(hidden)]
#[deprecated(note = "use `detent_switch::DynamicCounts`")]
pub type DynamicCounts = switch::DynamicCounts;
#[doc(hidden)]
#[deprecated(note = "use `detent_switch::Ignored`")]
pub type Ignored = switch::Ignored;
#[doc(hidden)]
#[deprecated(note = "use `detent_switch::RuleKind`")]
pub type RuleKind = switch::RuleKind;
#[doc(hidden)]
#[deprecated(note = "use `detent_switch::SharedGate`")]
pub type SharedGate = switch::SharedGate;
#[doc(hidden)]
#[deprecated(note = "use `detent_switch::Watch`")]
pub type Watch = switch::Watch;

/// The reasons for which a switch drops a host's packet by its policy.
pub mod reason {
    use engine::Reason;

    /// A rule says so.
    pub const RULE: Reason = Reason("drop rule");
    /// No rule of some module matches.
    pub const NO_MATCH: Reason = Reason("no matching rule");
    /// The packet has passed every module, but no host has its destination address.
    pub const NO_HOST: Reason = Reason("no such host");
    /// The packet's headers are cut short, or lie.
    pub const MALFORMED: Reason = Reason("malformed");
    /// Its target is a tunnel address that cannot be reached.
    pub const NO_ROUTE: Reason = Reason("no route");
    /// A safe update would hold the packet, but has no more room.
    pub const UPDATE_BUFFER_FULL: Reason = Reason("update buffer full");
    /// A later fragment has waited in vain for its first, whose connection it belongs to.
    pub const ORPHAN: Reason = crate::conntrack::ORPHAN;
    /// Its source address does not belong at its port.
    pub const FOREIGN: Reason = Reason("source outside its subnet");
    /// Another host, or a gateway, has its source address.
    pub const IN_USE: Reason = Reason("address in use");
    /// It is from a new host, at a port that has as many as it may.
    pub const PORT_FULL: Reason = Reason("too many hosts on the port");
    /// Its tags name no subnet of its port.
    pub const NO_VLAN: Reason = Reason("VLAN not on the port");
    /// It is a router advertisement or a redirect from a `[[port]]`.
    pub const NOT_A_ROUTER: Reason = Reason("host posing as a router");
    /// It is DHCP that is damaged, or that its sender has no right to send.
    pub const NOT_RELAYED: Reason = Reason("DHCP refused");
    /// It is a request for DHCP's relay, from a port that sends too many.
    pub const TOO_MUCH_DHCP: Reason = Reason("too much DHCP from the port");
    /// It is neighbour discovery that would have to be routed.
    pub const OFF_LINK: Reason = Reason("neighbour discovery for another subnet");
    /// Its destination is in its own subnet, and behind the port that it came from.
    pub const SAME_PORT: Reason = Reason("destination on the same port");
    /// Too many packets wait for hosts that are being searched for.
    pub const SEARCH_FULL: Reason = Reason("no room to wait for a host");
    /// It is to be routed, and has no hops left.
    pub const TTL_EXPIRED: Reason = Reason(rules::action::Stop::TtlExpired.reason());
    /// A cache message, not a host's packet, was lost. That costs only speed.
    pub const MESSAGE_LOST: Reason = Reason("cache message lost");
}

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<Tcam>();
    registry.add::<host_watch::HostWatch>();
    registry.add::<dynamic_rules::DynamicRules>();
    registry.add::<divert::Divert>();
    registry.add::<flow_cache::FlowCache>();
    registry.add::<stage::ModuleIdStage>();
    registry.add::<lookup::Lookup>();
    registry.add::<cache_trigger::CacheTrigger>();
    registry.add::<encap::Encap>();
    registry.add::<decap::Decap>();
    registry.add::<underlay::Underlay>();
    registry.add::<subnets::Gateway>();
    registry.add::<subnets::Route>();
    registry.add::<egress::Egress>();
    registry.add::<switch_ports::SwitchPorts>();
    registry.add::<flood::Flood>();
    registry.add::<LinkWatch>();
    registry.add::<kernel_ports::KernelPorts>();
}
