//! The OpenFlow 1.3 switch, as elements that `graphs/openflow.click` wires together.
//!
//! The switch's state is a service of the router. `FlowTables` is a worker's view of it; the other
//! elements reach their worker's replica, and tell each other about a packet through its `transit`.
//! The `agent` is the control plane, which runs on the thread of whichever element speaks to
//! controllers. Its `writer` publishes each immutable `version` of the flows, `groups` and `meters`.
//! The `pipeline` takes each packet, as a `walker`, through a version; the `flow_cache` spares it
//! lookups, and `actions` runs its programs.

mod actions;
mod agent;
mod explain;
mod flow_cache;
mod flow_input;
mod flow_output;
mod flow_tables;
mod groups;
mod interface_watch;
mod meters;
mod packet_in;
mod packet_out;
mod pipeline;
mod shared;
mod transit;
mod version;
mod walker;
mod writer;

pub use agent::Agent;
use engine::Registry;
pub use flow_tables::FlowTables;

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<FlowTables>();
    registry.add::<flow_input::FlowInput>();
    registry.add::<flow_output::FlowOutput>();
    registry.add::<packet_in::PacketIn>();
    registry.add::<packet_out::PacketOut>();
}
