//! The OpenFlow 1.3 switch, as elements that `graphs/openflow.click` wires together.
//!
//! `FlowTables` holds the switch's state; the others reach their worker's replica of it, and tell
//! each other about a packet through its `transit`. The `agent` is the control plane, which runs
//! on the thread of whichever element speaks to controllers. Its `writer` posts each immutable
//! `picture` of the tables, as a TCAM's does and with the same slots. The `pipeline` takes packets
//! through a picture, `actions` runs their actions, and `rewrite` edits their headers.

mod actions;
mod agent;
mod explain;
mod flow_input;
mod flow_output;
mod flow_tables;
mod packet_in;
mod packet_out;
mod picture;
mod pipeline;
mod rewrite;
mod shared;
mod transit;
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
