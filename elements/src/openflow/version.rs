//! What workers read: the flows, groups, meters and ports at one moment.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bytemuck::{Pod, Zeroable};
use control::openflow::Instructions;
use rules::classifier::Snapshot;
use rustc_hash::FxHashMap;

use super::groups::LiveGroup;
use super::meters::LiveMeter;
use super::shared::Queues;
use crate::difane::{Chunks, Epoch, Meter};

/// Programs come in pages, so that a change copies only one.
const PAGE: usize = 256;

/// What a slot holds.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct FlowEntry {
    /// An index into [`Programs`].
    pub program: u32,
    /// Why a controller would get a packet from this flow.
    pub reason: u32,
}

/// The distinct programs of the flows. A reactive controller's many flows share a few.
#[derive(Clone, Default)]
pub struct Programs(Arc<Vec<Arc<[Arc<Instructions>; PAGE]>>>);

impl Programs {
    #[inline(always)]
    pub fn at(&self, index: u32) -> &Arc<Instructions> {
        &self.0[index as usize / PAGE][index as usize % PAGE]
    }

    /// Clones made before do not see the change. `index` is at most one more than any before.
    pub fn set(&mut self, index: u32, program: Arc<Instructions>) {
        let pages = Arc::make_mut(&mut self.0);
        match pages.get_mut(index as usize / PAGE) {
            Some(page) => Arc::make_mut(page)[index as usize % PAGE] = program,
            None => pages.push(Arc::new(std::array::from_fn(|_| program.clone()))),
        }
    }
}

#[derive(Clone, Default)]
pub struct Version {
    pub epoch: u64,
    /// As far as the last table that has had a flow. Each lookup gives a slot.
    pub tables: Vec<Snapshot>,
    pub programs: Programs,
    /// Each slot's [`FlowEntry`].
    pub steps: Chunks<AtomicU64>,
    pub cookies: Chunks<AtomicU64>,
    /// By worker.
    pub counters: Vec<Chunks<Meter>>,
    pub groups: Arc<FxHashMap<u32, Arc<LiveGroup>>>,
    pub meters: Arc<FxHashMap<u32, Arc<LiveMeter>>>,
    pub queues: Arc<Queues>,
    /// The configuration bits of each port, as far as the last that has had any.
    pub ports: Arc<Vec<u32>>,
}

impl Version {
    #[inline(always)]
    pub fn port_config(&self, port: u32) -> u32 {
        self.ports.get(port as usize).copied().unwrap_or(0)
    }
}

impl Epoch for Version {
    #[inline(always)]
    fn epoch(&self) -> u64 {
        self.epoch
    }
}
