//! What workers read: the flows, groups, meters and ports at one moment.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use control::openflow::Instructions;
use rules::classifier::Snapshot;
use rustc_hash::FxHashMap;
use tables::{ProgramReader, SlotReader};

use super::groups::LiveGroup;
use super::meters::LiveMeter;
use super::shared::Queues;

/// What a slot holds. It is all zeros for a group or a meter, whose slots only count.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct FlowEntry {
    pub cookie: u64,
    /// The number of its instructions. A reactive controller's many flows share a few.
    pub program: u32,
    /// Why a controller would get a packet from this flow.
    pub reason: u16,
    /// 1 for a flow.
    pub is_flow: u16,
}

#[derive(Clone)]
pub struct Version {
    /// The last epoch in which a flow came or went.
    pub flows_changed: u64,
    /// As far as the last table that has had a flow. Each lookup gives a slot.
    pub tables: Vec<Snapshot>,
    pub slots: SlotReader<FlowEntry>,
    pub programs: ProgramReader<Instructions>,
    pub groups: Arc<FxHashMap<u32, Arc<LiveGroup>>>,
    pub meters: Arc<FxHashMap<u32, Arc<LiveMeter>>>,
    /// The configuration bits of each port, as far as the last that has had any.
    pub ports: Arc<Vec<u32>>,
    pub queues: Arc<Queues>,
}

impl Version {
    #[inline(always)]
    pub fn port_config(&self, port: u32) -> u32 {
        self.ports.get(port as usize).copied().unwrap_or(0)
    }

    /// The instructions of one of its flows.
    #[inline(always)]
    pub fn instructions(&self, program: u32) -> &Arc<Instructions> {
        self.programs.get(program).expect("a version has the programs of its flows")
    }
}
