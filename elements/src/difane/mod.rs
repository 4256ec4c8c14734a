//! The DIFANE switch, as elements that `graphs/difane.click` wires together.
//!
//! `TCAM` holds the rules and the switch's state; the others reach their worker's replica of it.
//! They tell each other about a packet through its `journey`, and `tunnel` is the one place that
//! knows both forms of tunnel. `remark` is what they say of a traced packet.

mod cache_trigger;
mod decap;
mod divert;
mod dynamic_rules;
mod egress;
mod encap;
mod flood;
mod flow_cache;
mod host_watch;
mod journey;
mod kernel_ports;
mod link_watch;
mod lookup;
mod module_id_stage;
mod port_list;
mod remark;
mod signature;
mod switch_ports;
mod tcam;
mod too_big;
mod tunnel;
mod underlay;

pub use divert::SharedGate;
use engine::Registry;
pub(crate) use journey::arrival;
pub use link_watch::{LinkWatch, Watch};
pub use remark::{Citation, Pass, Remark, RuleKind};
pub use tcam::DynamicCounts;
pub use tcam::{Agent, Counts, Ignored, Tally, Tcam, read_network};
pub(crate) use tcam::{Board, Chunks, Epoch, Meter, Slots};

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
    /// A cache message, not a host's packet, was lost. That costs only speed.
    pub const MESSAGE_LOST: Reason = Reason("cache message lost");
}

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<Tcam>();
    registry.add::<host_watch::HostWatch>();
    registry.add::<dynamic_rules::DynamicRules>();
    registry.add::<divert::Divert>();
    registry.add::<flow_cache::FlowCache>();
    registry.add::<module_id_stage::ModuleIdStage>();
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
