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
    registry.add::<egress::Egress>();
    registry.add::<switch_ports::SwitchPorts>();
    registry.add::<flood::Flood>();
    registry.add::<LinkWatch>();
    registry.add::<kernel_ports::KernelPorts>();
}
